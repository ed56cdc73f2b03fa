"""Finding the position and the coincidences among the columns of an instrument's file."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from bayeschar.base.limits import MIN_DELAYS
from bayeschar.base.messages import InputError, listing
from bayeschar.io.readers.columns import Part
from bayeschar.io.readers.vocabulary import meaning, name_of, units_of
from bayeschar.io.tables.headers import HERTZ, METRES, unit_in, words
from bayeschar.io.tables.table import Table

_COUNTED = ("counts", "rate")
_POSITION = re.compile(r"\b(pos|delay|stage|motor|tau|displace|dist|path|x\b|z\b)")
_COINCIDENCES = re.compile(
    r"\b([ck]o[iï]n|(cc\d*|[cn] ?(01|12|ab)|ab|pairs)\b"
    r"|(ch|det|d) ?\w (and )?((ch|det|d) ?\w|\d)\b)"
)
_BACKGROUND = r"(?:acc(?:id\w*|s)?|background|bk?g|dark|randoms?)"
_MINUS = re.compile(rf"(?<=[\w)\]]) ?[-−–] ?(?={_BACKGROUND}\b)", re.IGNORECASE)
SUBTRACTED = re.compile(
    rf"(?<!not )\b(net|corr|corrected|sub|subtr\w*|removed|true|minus|without|w o"
    rf"|(no|less|excl\w*) {_BACKGROUND})\b"
)
_OF_BACKGROUND = re.compile(rf"\b{_BACKGROUND}\b")
_INCLUDED = re.compile(r"\b(incl\w*|with|plus|raw|not|uncorr\w*)\b")
_SUBTRACTED_IN_A_TITLE = re.compile(
    rf"\b({_BACKGROUND}( \w+){{0,3}} (subtracted|removed|corrected)"
    rf"|(minus|net of|corrected for|subtract\w*( of)?) (the )?{_BACKGROUND})\b"
)
_DENIED = re.compile(r"\b(no|not|never|none|false|off|before|without|0|be)\b")
_DERIVED = re.compile(
    r"\b(acc|err|std|sd\b|sigma|unc(?!orr)|window|fit|ratio|random|expected|dark|background|time|temp)"
)
# What a header may say about its coincidences, in words that would otherwise name another column.
_QUALIFIER = re.compile(
    rf"\b((incl\w*|with|without|w o|minus|no|less|excl\w*|net of|corr\w* for) {_BACKGROUND}"
    rf"|{_BACKGROUND} (not )?(sub\w*|removed|corr\w*|included)|\d+ ?[np]s window)\b"
)
_SCALED = re.compile(r"\bnorm")
_ACCIDENTALS = re.compile(
    r"\b(accid|randoms|(random|acc) (co[iu]n|cc|est|calc)|(est|calc)\w* acc\b)"
)
_NOT_A_LEVEL = re.compile(r"\b(err|std|sd\b|sigma|unc|ratio|to\b|window|percent|frac|norm)")
_CLEAR_CHANGE = 3e-3  # a mean square, of the relative change across the scan
_SINGLES = re.compile(r"\b(singles?|ch|chan|channel|det|detector|apd|spcm|idler|herald|s) ?\w?\b")
_DETECTOR = re.compile(
    r"((counts?|rate) )?((ch|chan|channel|det|detector|apd|spcm|spad|snspd|[dsn]|counts?|rate)"
    r" ?[a-d\d]|[ab]|alice|bob|signal|idler|herald)( (channel|counts?|rate|pers|cps|[km]?hz))*"
)
_FAINT = 0.05  # of a working channel; dark counts and their accidentals stay below it
_IDLE = 0.8  # the share of zeros from which counts are strays
_FAR = 3  # the ratio by which singles exceed coincidences, and a dip any change in the singles
_TWINS = 1.5  # the ratio within which two detectors' singles usually lie
_BEYOND_CHANCE = 3.5  # sd of the correlation between neighbouring points
_SMOOTH = 0.4  # a correlation that even a coarse scan of a dip reaches


@dataclass(frozen=True, eq=False)
class Candidate:
    """A first look at one column: what its header says, and what its numbers do."""

    table: Table
    index: int

    @property
    def header(self) -> str:
        return self.table.header[self.index]

    @property
    def label(self) -> str:
        return self.table.label(self.index)

    @property
    def name(self) -> str:
        return name_of(self.header)

    @cached_property
    def spoken(self) -> str:
        return " ".join(words(_MINUS.sub(" minus ", self.header)))

    @cached_property
    def values(self) -> np.ndarray:
        """A fault in the column does not matter yet."""
        try:
            return np.nan_to_num(self.table.numbers(self.index)).clip(-1e100, 1e100)
        except InputError:
            return np.arange(len(self.table)) % 2.0

    def says(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.search(self.spoken))

    def varies(self) -> bool:
        return bool(np.ptp(self.values) > 0)

    def is_index(self) -> bool:
        return self.table.is_index(self.index)

    def is_derived(self) -> bool:
        return bool(_DERIVED.search(_QUALIFIER.sub("", self.spoken)))

    def is_stray(self) -> bool:
        return bool(np.mean(self.values == 0) > _IDLE)

    def is_axis(self) -> bool:
        """Whether values run one way for long stretches, or lie on an even grid in any order."""
        values, steps = self.values, np.diff(self.values)
        signs = np.sign(steps[steps != 0])
        if signs.size < 3:
            return False
        gaps = np.diff(np.unique(values))
        is_grid = (
            2 * gaps.size > len(values) and np.mean(abs(gaps / np.median(gaps) - 1) < 0.05) > 0.9
        )
        # Small whole counts lie on a grid too, but not each on a place of its own.
        is_grid &= gaps.size + 1 == len(values) or (values != values.round()).any()
        turns = np.mean(signs[1:] != signs[:-1])
        is_even = np.mean(np.isclose(abs(steps), np.median(abs(steps)), rtol=0.2, atol=0)) > 0.7
        return bool(abs(signs.mean()) > 0.8 or is_grid or (is_even and turns < 0.2))

    def names_singles(self) -> bool:
        is_other = self.says(_COINCIDENCES) or self.is_derived()
        return bool(("single" in self.spoken or _DETECTOR.fullmatch(self.spoken)) and not is_other)

    def names_accidentals(self) -> bool:
        """Whether a header of any wording, such as "Estimated accidentals", names them."""
        is_other = any(map(self.says, (_QUALIFIER, _NOT_A_LEVEL, SUBTRACTED)))
        return self.says(_ACCIDENTALS) and not is_other and not _COINCIDENCES.match(self.spoken)

    def take_for(self, what: str, why: str) -> int:
        self.table.note(f"{self.label} is taken for the {what}: {why}")
        return self.index


def candidates(table: Table, columns: Iterable[int]) -> list[Candidate]:
    return [Candidate(table, k) for k in columns if table.is_numeric(k)]


def _prefer(options: list[Candidate], *tests: Callable[[Candidate], object]) -> list[Candidate]:
    """The options that pass each test in turn. A test that none passes is skipped."""
    for test in tests:
        options = list(filter(test, options)) or options
    return options


def _on_zeros(dark: Sequence[Candidate]) -> str:
    named = listing([c.label for c in dark])
    return f" If the coincidences are in {named}, they are all 0." if dark else ""


def _undecided(
    table: Table, what: str, options: list[Candidate], setting: str, dark: Sequence[Candidate] = ()
) -> InputError:
    fault = f"no column seems to hold the {what}. {table.contents()}"
    if options:
        among = ", ".join(c.label for c in options[:8])
        fault = f"{among} could{' each' * (len(options) > 1)} hold the {what}.{_on_zeros(dark)}"
    return table.error(f"{fault} Choose one with {setting}.")


def find_position(table: Table, unit: str | None = None) -> int:
    """The column of delays or stage positions. Of several that agree, one in `unit` is taken."""
    numeric = candidates(table, table.others())
    named = [c for c in numeric if c.name == "delay"]
    named = _prefer(named, lambda c: meaning(c.header) not in (("delay", ""), ("delay", "steps")))
    named = _prefer(named or [c for c in numeric if c.says(_POSITION)], Candidate.varies)
    if len(named) > 1:
        if not all(_move_together(named[0].values, c.values) for c in named[1:]):
            raise _undecided(table, "position", named, "the setting position")
        units = {c: unit_in(c.header, units_of("delay")) for c in named}
        # A delay needs no setting passes.
        best = min(named, key=lambda c: (units[c] != unit, not units[c], units[c] in METRES))
        return best.take_for("position", "the others like it move in step")
    if named:
        return named[0].take_for("position", "its header says so")
    for column, header in enumerate(table.header):
        if name_of(header) == "delay":
            table.require_numbers(column)
    free = [c for c in numeric if not c.name and not c.is_derived()]
    options = _prefer(
        [c for c in free if c.is_axis()],
        lambda c: not c.is_index() and c.values.min() <= 1e9,  # more are seconds since 1970
        lambda c: unit_in(c.header, [*METRES, "fs", "ps"]),
    )
    if len(options) == 1 or (options and len(numeric) == 2):
        return options[0].take_for("position", "it moves in steady steps")
    if not options and len(numeric) == 2 and numeric[0] in free:
        return numeric[0].take_for("position", "it is the first of two")
    raise _undecided(table, "position", options, "the setting position")


def _move_together(x: np.ndarray, y: np.ndarray) -> bool:
    if not (np.ptp(x) > 1e-100 and np.ptp(y) > 1e-100):
        return False
    return bool(abs(np.corrcoef(x / np.ptp(x), y / np.ptp(y))[0, 1]) > 0.9999)


def find_counts(table: Table, position: int, setting: str, *, guess: bool = True) -> int:
    """The column of coincidences. With `guess`, a scan's contents may tell them from singles."""
    x, numeric = Candidate(table, position), candidates(table, table.others([position]))
    free = [c for c in numeric if c.name in _COUNTED or not (c.name or c.is_derived())]
    free = [c for c in free if not c.is_index()]
    if headed := [c for c in free if c.says(_COINCIDENCES)]:
        return _best_headed(x, headed, setting)
    for other in table.others([position, *(c.index for c in numeric)]):
        if (column := Candidate(table, other)).name in _COUNTED and column.says(_COINCIDENCES):
            table.require_numbers(other)
    options = [c for c in free if not _SINGLES.match(c.spoken)]
    if sum(c.names_singles() for c in free) > 1:
        options = [c for c in options if not c.names_singles()]
    dark = [c for c in options if not c.values.any()]
    options = _prefer(options, lambda c: c not in dark)
    if any(c.name for c in dark) and not any(c.name for c in options):
        raise _undecided(table, "coincidences", options, setting, dark)
    named = _prefer([c for c in options if c.name], lambda c: c.name == "counts")
    unscaled = [c for c in options if not c.says(_SCALED)]
    if len(named) == 1:
        if not _looks_like_singles(x, named[0], unscaled):
            return named[0].take_for("coincidences", "its header says so")
    elif any(_has_dip(x, c) for c in unscaled):
        options = unscaled
    options = [c for c in _prefer(options, Candidate.varies) if not (numeric[1:] and c.is_axis())]
    dark = [c for c in dark if c not in options]
    if len(options) == 1 and (not dark or _has_dip(x, options[0])):
        why = "the others are singles, settings or empty" if numeric[1:] else "there is no other"
        return options[0].take_for("coincidences", why)
    if not guess or (best := _by_contents(x, options)) is None:
        raise _undecided(table, "coincidences", options, setting, dark)
    message = f"{table.name}: no header names the coincidences; {best.label} is used."
    advice = f"If that is wrong, choose one with {setting}."
    table.log.warn("guessed_column", message + _on_zeros(dark), advice)
    return best.take_for("coincidences", "it looks least like singles")


def _best_headed(x: Candidate, headed: list[Candidate], setting: str) -> int:
    """Of the columns headed as coincidences, the raw one that is not idle."""
    table, lit = x.table, _prefer(headed, lambda c: c.values.any(), Candidate.varies)
    mean = np.array([abs(c.values).mean() for c in lit])
    is_faint = (mean < _FAINT * mean.max()) & ~_change(x, lit)[2]
    for column in compress(lit, is_faint):
        if not column.is_stray() and not column.says(_SCALED):
            table.log.warn(
                "guessed_column",
                f"{table.name}: {column.label} is faint and level, so it is taken for an idle "
                "pair of detectors.",
                f"If it is the one to read, choose it with {setting}.",
            )
    named = list(compress(lit, ~is_faint))
    raw = _prefer(named, lambda c: not c.says(_SCALED), lambda c: not c.says(SUBTRACTED))
    best, *rivals = _prefer(raw, lambda c: c.name == "counts")
    if rivals and best.values.any():
        raise _undecided(table, "coincidences", [best, *rivals], setting)
    for column in named:
        if column.says(SUBTRACTED) and not best.says(SUBTRACTED):
            table.note(f"{column.label} is not used; {setting} chooses it")
    why = "the other such columns are idle" if named != headed else "its header says so"
    return best.take_for("coincidences", why)


def _change(x: Candidate, columns: list[Candidate]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's size; the mean square of its relative change along `x`, less that of its
    noise; and whether that change is beyond chance."""
    order = np.argsort(x.values)
    values = np.array([c.values[order] for c in columns]).reshape(len(columns), len(order))
    lit = values[:, values.any(0)]
    values = lit if 2 * lit.shape[1] > len(order) else values
    if values.shape[1] < MIN_DELAYS:
        return np.zeros(len(columns)), np.zeros(len(columns)), np.zeros(len(columns), bool)
    size = np.median(abs(values), axis=1)
    size = np.where(size > 0, size, abs(values).mean(1)).clip(1e-3 * abs(values).max(1) + 1e-100)
    line = np.vander(np.linspace(-1, 1, values.shape[1]), 2)
    relative = values / size[:, None]
    relative -= (line @ np.linalg.lstsq(line, relative.T)[0]).T  # singles drift too
    shared = np.mean(relative[:, 1:] * relative[:, :-1], axis=1)
    chance = min(_BEYOND_CHANCE / np.sqrt(values.shape[1]), _SMOOTH) * relative.var(1)
    return size, shared, shared > chance


def _has_dip(x: Candidate, column: Candidate) -> bool:
    return bool(_change(x, [column])[1][0] > _CLEAR_CHANGE)


def _looks_like_singles(x: Candidate, column: Candidate, options: list[Candidate]) -> bool:
    """Whether a plain "Counts" is level and large, beside a column that shows a dip."""
    others = [c for c in options if c is not column and not c.is_axis() and not c.is_stray()]
    size, change, _ = _change(x, [column, *others])
    stands_out = change > max(_FAR**2 * change[0], _CLEAR_CHANGE)
    return bool(np.any((_FAR * size < size[0]) & stands_out))


def refuse_singles(part: Part, setting: str) -> None:
    """A plain "Counts" may be a detector's, with the coincidences in a column that goes unread."""
    x, counts = (Candidate(part.table, part.columns[key].index) for key in ("delay", "counts"))
    spare = candidates(part.table, part.spare)
    named = [c for c in spare if c.says(_COINCIDENCES) and not c.is_derived()]
    if named and _looks_like_singles(x, counts, named):
        raise _undecided(part.table, "coincidences", [counts, *named], setting)


def are_subtracted(part: Part, *, has_accidentals: bool) -> bool:
    """Whether the settings, the header or a title say that accidentals are already taken off."""
    table, counts = part.table, Candidate(part.table, part.counted.index)
    if part.source.subtracted or counts.says(SUBTRACTED):
        return True
    if counts.says(_INCLUDED) or "+" in counts.header:
        return False
    if has_accidentals and counts.says(_OF_BACKGROUND):
        raise table.error(
            f"{counts.label} does not say plainly whether it includes the accidentals. If they are "
            "taken off, give the setting subtracted = true; if not, name it coincidences."
        )
    others = candidates(table, table.others([counts.index]))
    if any(c.says(SUBTRACTED) for c in others):  # a title then speaks of that column
        return False
    lines = (" ".join(words(line)) for _, line in table.captions)
    return any(_SUBTRACTED_IN_A_TITLE.search(line) and not _DENIED.search(line) for line in lines)


def _by_contents(x: Candidate, columns: list[Candidate]) -> Candidate | None:
    """Coincidences change with the position far more than singles do, and are far fewer."""

    def is_error_bar(column: Candidate) -> bool:
        others = (abs(c.values) for c in columns if c is not column)
        return any(np.allclose(column.values**2, other, rtol=0.2) for other in others)

    options = [c for c in columns if not (columns[1:] and c.is_stray()) and not is_error_bar(c)]
    size, change, is_real = _change(x, options)
    if not size.any() or len(options) == 1:
        has_strays = any(c.is_stray() for c in columns if c not in options)
        return options[0] if size.any() and (is_real[0] or not has_strays) else None
    change = np.where(is_real, change, 0)
    most, least = int(change.argmax()), int(size.argmin())
    stands_out = change[most] > _FAR**2 * np.delete(change, most).max()
    # Singles come in pairs of like size, of which one may change alone.
    has_twin = np.sum(abs(np.log(size / size[most])) < np.log(_TWINS)) > 1
    if stands_out and (most == least or (change[most] > _CLEAR_CHANGE and not has_twin)):
        return options[most]
    if stands_out and (len(options) == 2 or change[most] > _CLEAR_CHANGE):
        return options[most] if _FAR * size[least] > size[most] else None
    # Where the singles change too, a level column is an idle detector's.
    among = np.flatnonzero(change > _CLEAR_CHANGE)
    among = among if len(among) > 2 else np.arange(len(options))
    first, second, *_ = among[np.argsort(size[among])]
    is_alone = _FAR * size[first] < size[second] and size[among].max() < _FAR * size[second]
    return options[first] if is_alone else None


def find_singles(part: Part, *, guess: bool) -> list[int]:
    """The spare columns that hold the singles of working detectors.

    With `guess`, columns of unknown meaning count too, if they are far above the coincidences.
    """
    varied = [c for c in candidates(part.table, part.spare) if guess or c.names_singles()]
    if not (varied := [c for c in varied if not c.is_index() and c.varies()]):
        return []
    level = {c: float(np.median(c.values)) for c in varied}
    pairs = np.median(Candidate(part.table, part.counted.index).values)
    # No detector has fewer singles than coincidences, unless they are in another unit.
    has_unit = [c for c in varied if "single" in c.spoken or unit_in(c.header, HERTZ)]
    found = [c for c in varied if c.names_singles() and level[c] > (0 if c in has_unit else pairs)]
    if guess and not found:
        found = [
            c
            for c in varied
            if level[c] > _FAR * pairs
            and c.name in ("", *_COUNTED)
            and not (c.says(_COINCIDENCES) or c.is_derived() or c.says(_SCALED) or c.is_axis())
        ]
        found = found if len(found) > 1 else [c for c in found if _FAINT * level[c] > pairs]
    return [c.index for c in found if level[c] > _FAINT * max(level[other] for other in found)]
