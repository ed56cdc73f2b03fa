"""Finding the position and the coincidences among the columns of an instrument's file."""

import re

import numpy as np

from bayeschar.io.headers import METRES, Meaning, meaning, unit_in, units_of, words
from bayeschar.io.table import Table
from bayeschar.messages import InputError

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


def _undecided(table: Table, what: str, options: list[int], setting: str) -> InputError:
    among = ", ".join(map(table.label, options[:8]))
    fault = f"{among} could each hold" if options else "no column seems to hold"
    contents = "" if options else f" {table.contents()}"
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
    lit = [k for k in free if _values(table, k).any()] or free
    if named := [k for k in lit if _COINCIDENCES.search(_spoken(table, k))]:
        raw = [k for k in named if not _SCALED.search(_spoken(table, k))] or named
        raw = [k for k in raw if not is_subtracted(table, k)] or raw
        raw = [k for k in raw if _meaning(table, k) == "counts"] or raw
        if len(raw) > 1:
            raise _undecided(table, "coincidences", raw, setting)
        rivals = sum(bool(_COINCIDENCES.search(_spoken(table, k))) for k in free) > len(named)
        for k in named:
            if is_subtracted(table, k) and not is_subtracted(table, raw[0]):
                table.log.note(table.name, f"{table.label(k)} is not used; {setting} chooses it")
        why = "the other coincidence columns are all 0" if rivals else "its header says so"
        return _choose(table, raw[0], "coincidences", why)
    options = [k for k in lit if not _SINGLES.match(_spoken(table, k))]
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
    if len(options) == 1:
        why = "the others are singles, settings or empty" if numeric[1:] else "there is no other"
        return _choose(table, options[0], "coincidences", why)
    return _by_contents(table, position, options, setting)


def _change(table: Table, position: int, columns: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Each column's size, and the mean square of its relative change, less that of its noise."""
    order = np.argsort(_values(table, position))
    values = np.array([_values(table, k)[order] for k in columns]).reshape(len(columns), len(table))
    values = values[:, values.any(0)]
    if values.shape[1] < 5:
        return np.zeros(len(columns)), np.zeros(len(columns))
    size = np.maximum(np.median(abs(values), axis=1), 1e-3 * abs(values).max(1) + 1e-100)
    relative = values / size[:, None] - 1
    return size, np.mean(relative[:, 1:] * relative[:, :-1], axis=1)


def _looks_like_singles(table: Table, position: int, column: int, options: list[int]) -> bool:
    """Whether a plain "Counts" is level and large, beside a column that shows a dip."""
    others = [k for k in options if k != column and not _is_swept(_values(table, k))]
    size, change = _change(table, position, [column, *others])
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


def _by_contents(table: Table, position: int, options: list[int], setting: str) -> int:
    """Coincidences change with the position far more than singles do, and are far fewer."""
    size, change = _change(table, position, options)
    if not size.any():
        raise _undecided(table, "coincidences", options, setting)
    values = [_values(table, k) for k in options]
    best = int(change.argmax())
    # A column of error bars follows the counts, at half their relative change.
    errors = np.array([np.allclose(v**2, abs(values[best]), rtol=0.2) for v in values])
    others = (np.arange(len(options)) != best) & ~errors
    if (3 * size[best] > size[others]).any() and (9 * change[others] > change[best]).any():
        raise _undecided(table, "coincidences", options, setting)
    table.log.warn(
        "guessed_column",
        f"{table.name}: no header names the coincidences; {table.label(options[best])} is used.",
        f"If that is wrong, choose one with {setting}.",
    )
    return _choose(table, options[best], "coincidences", "it changes most with the position")
