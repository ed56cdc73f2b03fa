"""Finding the position and the coincidences among the columns of an instrument's file."""

import re
from collections.abc import Sequence

import numpy as np

from bayeschar.messages import InputError, listing
from bayeschar.tables.headers import HERTZ, METRES, Meaning, meaning, unit_in, units_of, words
from bayeschar.tables.table import Table

_POSITION = re.compile(r"\b(pos|delay|stage|motor|tau|displace|dist|path|x\b|z\b)")
_COINCIDENCES = re.compile(
    r"\b([ck]o[iï]n|(cc\d*|[cn] ?(01|12|ab)|ab|pairs)\b"
    r"|(ch|det|d) ?\w (and )?((ch|det|d) ?\w|\d)\b)"
)
_SUBTRACTED = re.compile(r"\b(net|corr|corrected|subtracted|true|minus|without|w o)\b")
_DERIVED = re.compile(
    r"\b(acc|err|std|sd\b|sigma|unc(?!orr)|window|fit|ratio|random|expected|dark|background|time|temp)"
)
# What a header may say about its coincidences, in words that would otherwise name another column.
_QUALIFIER = re.compile(
    r"\b((incl\w*|with|without|w o|minus|corr\w* for) (acc|background|dark|random)\w*"
    r"|(acc|background|dark|random)\w* (subtracted|corr\w*|included)|\d+ ?[np]s window)\b"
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
_TWINS = 1.5  # the ratio within which two detectors' singles usually lie
_BEYOND_CHANCE = 3.5  # sd of the correlation between neighbouring points
_SMOOTH = 0.4  # a correlation that even a coarse scan of a dip reaches


def _spoken(table: Table, column: int) -> str:
    return " ".join(words(table.header[column]))


def _is_derived(table: Table, column: int) -> bool:
    return bool(_DERIVED.search(_QUALIFIER.sub("", _spoken(table, column))))


def names_accidentals(table: Table, column: int) -> bool:
    """Whether a header of any wording, such as "Estimated accidentals", names them."""
    spoken = _spoken(table, column)
    is_other = (
        _QUALIFIER.search(spoken) or _NOT_A_LEVEL.search(spoken) or _COINCIDENCES.match(spoken)
    )
    return bool(_ACCIDENTALS.search(spoken) and not is_other and not is_subtracted(table, column))


def _meaning(table: Table, column: int) -> str:
    return (meaning(table.header[column]) or Meaning("")).name


def is_subtracted(table: Table, column: int) -> bool:
    """Whether the header says that accidentals have been taken off."""
    return bool(_SUBTRACTED.search(_spoken(table, column)))


def _values(table: Table, column: int) -> np.ndarray:
    """The column's numbers for a first look, at which a fault in it does not matter yet."""
    try:
        return np.nan_to_num(table.numbers(column)).clip(-1e100, 1e100)
    except InputError:
        return np.arange(len(table)) % 2.0


def _choose(table: Table, column: int, what: str, why: str) -> int:
    table.log.note(table.name, f"{table.label(column)} is taken for the {what}: {why}")
    return column


def _on_zeros(table: Table, dark: Sequence[int]) -> str:
    named = listing([table.label(k) for k in dark])
    return f" If the coincidences are in {named}, they are all 0." if dark else ""


def _undecided(
    table: Table, what: str, options: list[int], setting: str, dark: Sequence[int] = ()
) -> InputError:
    among = ", ".join(map(table.label, options[:8]))
    fault = (
        f"{among} could{' each' * (len(options) > 1)} hold"
        if options
        else "no column seems to hold"
    )
    contents = _on_zeros(table, dark) if options else f" {table.contents()}"
    return InputError(f"{table.name}: {fault} the {what}.{contents} Choose one with {setting}.")


def find_position(table: Table, unit: str | None = None) -> int:
    """The column of delays or stage positions. Of several that agree, one in `unit` is taken."""
    numeric = [k for k in range(len(table.header)) if table.is_numeric(k)]
    named = [k for k in numeric if _meaning(table, k) == "delay"]
    with_unit = [
        k for k in named if (meaning(table.header[k]) or Meaning("")).unit not in ("", "steps")
    ]
    named = with_unit or named or [k for k in numeric if _POSITION.search(_spoken(table, k))]
    named = [k for k in named if np.ptp(_values(table, k)) > 0] or named
    if len(named) > 1:
        if not all(_move_together(table, named[0], k) for k in named[1:]):
            raise _undecided(table, "position", named, "the setting position")
        units = {k: unit_in(table.header[k], units_of("delay")) for k in named}
        # A delay needs no setting passes.
        best = min(named, key=lambda k: (units[k] != unit, not units[k], units[k] in METRES))
        return _choose(table, best, "position", "the others like it move in step")
    if named:
        return _choose(table, named[0], "position", "its header says so")
    for column in range(len(table.header)):
        if _meaning(table, column) == "delay":
            table.require_numbers(column)
    free = [k for k in numeric if not _meaning(table, k) and not _is_derived(table, k)]
    steady = [k for k in free if _is_swept(_values(table, k))]
    options = [k for k in steady if not _is_clock_or_index(table, k)] or steady
    options = [k for k in options if unit_in(table.header[k], [*METRES, "fs", "ps"])] or options
    if len(options) == 1 or (options and len(numeric) == 2):
        return _choose(table, options[0], "position", "it moves in steady steps")
    if not options and len(numeric) == 2 and numeric[0] in free:
        return _choose(table, numeric[0], "position", "it is the first of two")
    raise _undecided(table, "position", options, "the setting position")


def _move_together(table: Table, first: int, second: int) -> bool:
    x, y = (_values(table, k) for k in (first, second))
    if not (np.ptp(x) > 1e-100 and np.ptp(y) > 1e-100):
        return False
    return bool(abs(np.corrcoef(x / np.ptp(x), y / np.ptp(y))[0, 1]) > 0.9999)


def _is_clock_or_index(table: Table, column: int) -> bool:
    return table.is_index(column) or _values(table, column).min() > 1e9  # seconds since 1970


def _is_swept(values: np.ndarray) -> bool:
    """Whether values run one way for long stretches, or lie on an even grid in any order."""
    steps = np.diff(values)
    signs = np.sign(steps[steps != 0])
    if signs.size < 3:
        return False
    gaps = np.diff(np.unique(values))
    is_grid = gaps.size > len(values) / 2 and np.mean(abs(gaps / np.median(gaps) - 1) < 0.05) > 0.9
    # Small whole counts lie on a grid too, but not each on a place of its own.
    is_grid &= gaps.size + 1 == len(values) or (values != values.round()).any()
    turns = np.mean(signs[1:] != signs[:-1])
    is_even = np.mean(np.isclose(abs(steps), np.median(abs(steps)), rtol=0.2, atol=0)) > 0.7
    return bool(abs(signs.mean()) > 0.8 or is_grid or (is_even and turns < 0.2))


def find_counts(table: Table, position: int, setting: str) -> int:
    """The column of coincidences."""
    numeric = [k for k in range(len(table.header)) if k != position and table.is_numeric(k)]
    free = [
        k
        for k in numeric
        if not table.is_index(k)
        and (
            _meaning(table, k) in ("counts", "rate")
            or not (_meaning(table, k) or _is_derived(table, k))
        )
    ]
    if headed := [k for k in free if _COINCIDENCES.search(_spoken(table, k))]:
        named = _without_idle(table, position, headed, setting)
        raw = [k for k in named if not _SCALED.search(_spoken(table, k))] or named
        raw = [k for k in raw if not is_subtracted(table, k)] or raw
        raw = [k for k in raw if _meaning(table, k) == "counts"] or raw
        if len(raw) > 1 and _values(table, raw[0]).any():
            raise _undecided(table, "coincidences", raw, setting)
        for k in named:
            if is_subtracted(table, k) and not is_subtracted(table, raw[0]):
                table.log.note(table.name, f"{table.label(k)} is not used; {setting} chooses it")
        why = "the other such columns are idle" if named != headed else "its header says so"
        return _choose(table, raw[0], "coincidences", why)
    for other in set(range(len(table.header))) - {position, *numeric}:
        is_counted = _meaning(table, other) in ("counts", "rate")
        if is_counted and _COINCIDENCES.search(_spoken(table, other)):
            table.require_numbers(other)
    options = [k for k in free if not _SINGLES.match(_spoken(table, k))]
    detectors = [k for k in free if _names_singles(table, k)]
    if len(detectors) > 1:
        options = [k for k in options if k not in detectors]
    dark = [k for k in options if not _values(table, k).any()]
    options = [k for k in options if k not in dark] or options
    if _meaning_of_any(table, dark) and not _meaning_of_any(table, options):
        raise _undecided(table, "coincidences", options, setting, dark)
    named = [k for k in options if _meaning(table, k) == "counts"]
    named = named or [k for k in options if _meaning(table, k) == "rate"]
    unscaled = [k for k in options if not _SCALED.search(_spoken(table, k))]
    if len(named) == 1:
        if not _looks_like_singles(table, position, named[0], unscaled):
            return _choose(table, named[0], "coincidences", "its header says so")
    elif any(_change(table, position, [k])[1][0] > _CLEAR_CHANGE for k in unscaled):
        options = unscaled
    options = [k for k in options if np.ptp(_values(table, k)) > 0] or options
    options = [k for k in options if len(numeric) == 1 or not _is_swept(_values(table, k))]
    dark = [k for k in dark if k not in options]
    if len(options) == 1 and (not dark or _change(table, position, options)[1][0] > _CLEAR_CHANGE):
        why = "the others are singles, settings or empty" if numeric[1:] else "there is no other"
        return _choose(table, options[0], "coincidences", why)
    column = _by_contents(table, position, options)
    if column is None:
        raise _undecided(table, "coincidences", options, setting, dark)
    table.log.warn(
        "guessed_column",
        f"{table.name}: no header names the coincidences; {table.label(column)} is used."
        + _on_zeros(table, dark),
        f"If that is wrong, choose one with {setting}.",
    )
    return _choose(table, column, "coincidences", "it looks least like singles")


def _meaning_of_any(table: Table, columns: list[int]) -> bool:
    return any(_meaning(table, k) for k in columns)


def _without_idle(table: Table, position: int, columns: list[int], setting: str) -> list[int]:
    """Of several columns of coincidences, those that hold more than a constant or stray counts."""
    lit = [k for k in columns if _values(table, k).any()] or columns
    lit = [k for k in lit if np.ptp(_values(table, k)) > 0] or lit
    mean = np.array([abs(_values(table, k)).mean() for k in lit])
    is_faint = (mean < _FAINT * mean.max()) & ~_change(table, position, lit)[2]
    for column in np.array(lit)[is_faint].tolist():
        if not _is_stray(table, column) and not _SCALED.search(_spoken(table, column)):
            table.log.warn(
                "guessed_column",
                f"{table.name}: {table.label(column)} is faint and level, so it is taken for an "
                "idle pair of detectors.",
                f"If it is the one to read, choose it with {setting}.",
            )
    return np.array(lit)[~is_faint].tolist()


def _is_stray(table: Table, column: int) -> bool:
    return bool(np.mean(_values(table, column) == 0) > _IDLE)


def _change(
    table: Table, position: int, columns: list[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's size; the mean square of its relative change, less that of its noise; and
    whether that change is beyond chance."""
    order = np.argsort(_values(table, position))
    values = np.array([_values(table, k)[order] for k in columns]).reshape(len(columns), len(table))
    lit = values[:, values.any(0)]
    values = lit if 2 * lit.shape[1] > len(table) else values
    if values.shape[1] < 5:
        return np.zeros(len(columns)), np.zeros(len(columns)), np.zeros(len(columns), bool)
    size = np.median(abs(values), axis=1)
    size = np.where(size > 0, size, abs(values).mean(1)).clip(1e-3 * abs(values).max(1) + 1e-100)
    line = np.vander(np.linspace(-1, 1, values.shape[1]), 2)
    relative = values / size[:, None]
    relative -= (line @ np.linalg.lstsq(line, relative.T)[0]).T  # singles drift too
    shared = np.mean(relative[:, 1:] * relative[:, :-1], axis=1)
    chance = min(_BEYOND_CHANCE / np.sqrt(values.shape[1]), _SMOOTH) * relative.var(1)
    return size, shared, shared > chance


def _looks_like_singles(table: Table, position: int, column: int, options: list[int]) -> bool:
    """Whether a plain "Counts" is level and large, beside a column that shows a dip."""
    others = [k for k in options if k != column and not _is_swept(_values(table, k))]
    others = [k for k in others if not _is_stray(table, k)]
    size, change, _ = _change(table, position, [column, *others])
    return bool(np.any((3 * size < size[0]) & (change > max(9 * change[0], _CLEAR_CHANGE))))


def refuse_singles(
    table: Table, position: int, counts: int, spare: list[int], setting: str
) -> None:
    """A plain "Counts" may be a detector's, with the coincidences in a column that goes unread."""
    named = [
        k for k in spare if _COINCIDENCES.search(_spoken(table, k)) and not _is_derived(table, k)
    ]
    named = [k for k in named if table.is_numeric(k)]
    if named and _looks_like_singles(table, position, counts, named):
        raise _undecided(table, "coincidences", [counts, *named], setting)


def _by_contents(table: Table, position: int, options: list[int]) -> int | None:
    """Coincidences change with the position far more than singles do, and are far fewer."""
    values = {k: _values(table, k) for k in options}
    options = [
        k
        for k in options
        if not (_is_stray(table, k) and len(values) > 1)
        and not any(np.allclose(values[k] ** 2, abs(values[j]), rtol=0.2) for j in values if j != k)
    ]  # the second kind are error bars
    size, change, is_real = _change(table, position, options)
    if not size.any() or len(options) == 1:
        has_strays = any(_is_stray(table, k) for k in values if k not in options)
        return options[0] if size.any() and (is_real[0] or not has_strays) else None
    change = np.where(is_real, change, 0)
    most, least = int(change.argmax()), int(size.argmin())
    stands_out = change[most] > 9 * np.delete(change, most).max()
    # Singles come in pairs of like size, of which one may change alone.
    has_twin = np.sum(abs(np.log(size / size[most])) < np.log(_TWINS)) > 1
    if stands_out and (most == least or (change[most] > _CLEAR_CHANGE and not has_twin)):
        return options[most]
    if stands_out and (len(options) == 2 or change[most] > _CLEAR_CHANGE):
        return options[most] if 3 * size[least] > size[most] else None
    # Where the singles change too, a level column is an idle detector's.
    among = np.flatnonzero(change > _CLEAR_CHANGE)
    among = among if len(among) > 2 else np.arange(len(options))
    first, second, *_ = among[np.argsort(size[among])]
    is_alone = 3 * size[first] < size[second] and size[among].max() < 3 * size[second]
    return options[first] if is_alone else None


def _names_singles(table: Table, column: int) -> bool:
    spoken = _spoken(table, column)
    is_other = _COINCIDENCES.search(spoken) or _is_derived(table, column)
    return bool(("single" in spoken or _DETECTOR.fullmatch(spoken)) and not is_other)


def find_singles(table: Table, spare: list[int], counts: int, *, guess: bool) -> list[int]:
    """The `spare` columns that hold the singles of working detectors.

    With `guess`, columns of unknown meaning count too, if they are far above the coincidences.
    """
    varied = [k for k in spare if guess or _names_singles(table, k)]
    varied = [k for k in varied if table.is_numeric(k) and not table.is_index(k)]
    if not varied:
        return []
    varied = [k for k in varied if np.ptp(_values(table, k)) > 0]
    level = {k: float(np.median(_values(table, k))) for k in (*varied, counts)}
    found = [k for k in varied if _names_singles(table, k)]
    # No detector has fewer singles than coincidences, unless they are in another unit.
    has_unit = [
        k for k in found if "single" in _spoken(table, k) or unit_in(table.header[k], HERTZ)
    ]
    found = [k for k in found if level[k] > (0 if k in has_unit else level[counts])]
    if guess and not found:
        found = [
            k
            for k in varied
            if level[k] > 3 * level[counts]
            and _meaning(table, k) in ("", "counts", "rate")
            and not (_COINCIDENCES.search(_spoken(table, k)) or _is_derived(table, k))
            and not (_SCALED.search(_spoken(table, k)) or _is_swept(_values(table, k)))
        ]
        found = found if len(found) > 1 else [k for k in found if _FAINT * level[k] > level[counts]]
    return [k for k in found if level[k] > _FAINT * max(level[j] for j in found)]
