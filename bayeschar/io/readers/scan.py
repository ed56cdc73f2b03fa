"""One scan, straight from an instrument's file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bayeschar.base.limits import MAX_SCAN_FILE_CELLS, MIN_DELAYS
from bayeschar.base.messages import InputError, Notice, listing
from bayeschar.io.readers import instruments, quantities, scan_columns
from bayeschar.io.readers.by_setting import refuse_several
from bayeschar.io.readers.coincidences import CALIBRATION
from bayeschar.io.readers.columns import (
    Column,
    Part,
    holds_singles,
    may_be_duration,
    meaning_in,
    with_stated_background,
)
from bayeschar.io.readers.source import Source
from bayeschar.io.readers.units import with_stated_units
from bayeschar.io.readers.vocabulary import SCAN_PORTS, meaning, name_of, units_of
from bayeschar.io.tables import advice
from bayeschar.io.tables.headers import HERTZ, SECONDS, unit_in, unit_named, words
from bayeschar.io.tables.request import too_large
from bayeschar.io.tables.table import Table

_OPTIONAL = ("duration", "accidentals", "accidental_rate")
_RATE_WORDS = {"rate", "rates", "cps", "countrate"}
_LIKE_COUNTS, _LIKE_RATES = 0.5, 0.3  # powers of the counting time, of which counts have 1
_LEAST_CHANGE = 0.04  # of the counting time; less is a timer's jitter
_ROUNDING = 0.02  # of a count, left by rates that were printed with a few decimals
_ROUNDED_COPY = 0.003  # relative: what rounding leaves between counts and a scaled copy
_SECONDS = r"(in )?([um]?s|[um]?secs?|(milli)?seconds?|min)"
_PLAIN_TIME = re.compile(
    rf"((meas\w*|live|real|bin|sampl\w*|gate|collection) ?)?(time|zeit|gate)( per \w+)?"
    rf"( {_SECONDS})?|(d?t( \w+)?|messzeit) {_SECONDS}"
)
_NO_TIME = re.compile(r"\b(norm|rel|scaled|fit|smooth|g2)|^(?!delta)\w+ t$")  # as in "C(t)"


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanFile:
    """A scan as read, by rising `position`, which is in `unit`.

    `counts` include the expected `accidentals`. `raw` says that they are whole counts of events;
    if not, their noise has an unknown scale. `notes` say how the file was understood. `singles`
    holds the counts of each detector that the file has, under its column's label.
    """

    name: str
    position: np.ndarray
    unit: str
    ps_per_unit: float
    counts: np.ndarray
    duration_s: np.ndarray
    accidentals: np.ndarray
    raw: bool
    notes: tuple[str, ...]
    notices: tuple[Notice, ...]
    singles: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def delay_ps(self) -> np.ndarray:
        return self.position * self.ps_per_unit


@advice.refusals_worded(advice.as_keywords)
def read_scan(
    path: str | Path,
    *,
    unit: str | None = None,
    passes: float = 1,
    step: float | None = None,
    position: str | int | None = None,
    counts: str | int | None = None,
    singles: str | int | Sequence[str | int] | None = None,
    duration_s: float | None = None,
    subtracted: bool = False,
    sheet: str | int | None = None,
    variable: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> ScanFile:
    """Read coincidences against a delay or a stage position from any table that `read_table` takes.

    `unit` is needed unless the header gives it. `step` is the size of a motor step in that unit,
    and `passes` is how often the light covers the stage's travel. `position` and `counts` choose
    columns, by header or by number from 1. So does `singles`, which takes several, or "none".
    `duration_s` is the counting time of each point. `subtracted` says that accidentals have been
    taken off.
    """
    source = Source.from_keywords(CALIBRATION, locals())
    table = instruments.name_qucr_columns(instruments.upright(source.read(path)))
    part = _with_loose_columns(_choose_columns(table, position, counts, source))
    part = with_stated_units(with_stated_background(part))
    table, column = part.table, part.columns["delay"].index
    symbol, step_size, ps_per_unit = quantities.delay_scale(part)
    if (unit is not None and unit_named(unit) != symbol) or step_size != (step or 1):
        raise table.error(
            f"{table.label(column)} is in {symbol}, but it is stated otherwise. "
            "Leave out the settings step and unit, or correct the header."
        )
    values, is_raw = _read_values(part)
    values = {"position": quantities.filled(table, column) * step_size} | values
    order = np.lexsort([values["counts"], values["position"]])
    order = order[_measured(table, values)[order]]
    if (found := np.unique(values["position"][order]).size) < MIN_DELAYS:
        raise table.error(
            f"a scan needs at least {MIN_DELAYS} different positions, and "
            f"{table.label(column)} has {found}. Check the file and the setting position."
        )
    if not np.nan_to_num(table.numbers(counted := part.counted.index, whole=True)).any():
        raise table.error(
            f"the coincidences in {table.label(counted)} are all 0. Check the "
            "coincidence window and the delay between the detectors' cables; or, if they are in "
            "another column, choose it with the setting counts."
        )
    detectors = _read_singles(part, singles, values["duration_s"])
    return ScanFile(
        singles={label: counts[order] for label, counts in detectors.items()},
        name=table.name,
        unit=symbol,
        ps_per_unit=ps_per_unit,
        raw=is_raw,
        notes=table.log.lines(),
        notices=table.log.notices,
        **{key: array[order] for key, array in values.items()},
    )


def _choose_columns(
    table: Table, position: str | int | None, counts: str | int | None, source: Source
) -> Part:
    if len(table) * len(table.header) > MAX_SCAN_FILE_CELLS:
        remedy = "Check that it is the right file, or sum repeated points"
        raise too_large(table.name, f"{MAX_SCAN_FILE_CELLS:,} cells for one scan", remedy)
    for column in table.others():
        refuse_several(table, column)
    _refuse_several_scans(table)
    unit = unit_named(source.unit or "") or None
    x = scan_columns.find_position(table, unit) if position is None else table.select(position)
    setting = "the setting counts"
    y = scan_columns.find_counts(table, x, setting) if counts is None else table.select(counts)
    if x == y:
        remedy = "Change the setting position or the setting counts."
        raise table.error(f"position and counts are both {table.label(x)}. {remedy}")
    known = meaning(table.header[x])
    unit = known.unit if known and known.name == "delay" else ""
    columns = {"delay": Column(x, unit or unit_in(table.header[x], units_of("delay")))}
    columns |= _counts_or_rate(table, y, "counts", "rate")
    for index in table.others([x, y]):
        other = meaning_in(CALIBRATION, table.header[index])
        if other and other.name in _OPTIONAL and table.is_numeric(index):
            columns.setdefault(other.name, Column(index, other.unit))
            table.note(f"{table.label(index)} gives the {other.name}")
    if not len(table := table.filled_in([x, y])):
        raise InputError(f"{table.name} has no row with both a position and counts.")
    return Part(instruments.without_padding(table, x, [y]), source, columns, {}, table.rows)


def _counts_or_rate(table: Table, index: int, counts: str, rate: str) -> dict[str, Column]:
    unit = unit_in(table.header[index], HERTZ)
    is_rate = unit or _RATE_WORDS & set(words(table.header[index]))
    return {rate if is_rate else counts: Column(index, unit)}


def _with_loose_columns(part: Part) -> Part:
    """Accidentals and counting times under headers of the lab's own wording."""
    table, columns = part.table, dict(part.columns)
    spare = scan_columns.candidates(table, part.spare)
    found = [c for c in spare if c.names_accidentals()]
    if found and not {"accidentals", "accidental_rate"} & set(columns):
        columns |= _counts_or_rate(table, found[0].index, "accidentals", "accidental_rate")
        table.note(f"{found[0].label} gives the accidentals")
    if "counts" in columns and "duration" not in columns and part.source.duration_s is None:
        for c in spare:
            if _is_counting_time(part, c):
                columns["duration"] = Column(c.index, unit_in(c.header, SECONDS))
                break
    return replace(part, columns=columns)


def _is_counting_time(part: Part, column: scan_columns.Candidate) -> bool:
    """Counts follow their counting time, but also any copy of themselves. The name must tell."""
    table = part.table
    if not may_be_duration(table, column.index) or column.says(_NO_TIME):
        return False
    per_count = table.numbers(part.counted.index, whole=True) / column.values
    is_copy = np.nanstd(per_count) < _ROUNDED_COPY * np.nanmean(per_count)
    is_set = 4 * np.unique(column.values).size < len(table)  # as no measured "T" is
    is_plain = _PLAIN_TIME.fullmatch(column.spoken) or (column.spoken == "t" and is_set)
    if (is_copy and not is_plain) or not _power_of_time(part, column.values) > _LIKE_COUNTS:
        return False
    if not is_plain:
        raise table.error(
            f"the counts follow {column.label}, which may be their counting time. If it is, name "
            "it duration_s. If all points were counted alike, give the setting duration_s."
        )
    return True


def _power_of_time(part: Part, duration: np.ndarray) -> float:
    """1 if the values follow the counting time, as counts do; 0 for rates; NaN if it is unclear."""
    values = part.table.numbers(part.counted.index, whole=True)
    order = np.argsort(part.table.numbers(part.columns["delay"].index), kind="stable")
    order = order[(values[order] > 0) & (duration[order] > 0)]
    longer, more = np.diff(np.log(duration[order])), np.diff(np.log(values[order]))
    changed = abs(longer) > _LEAST_CHANGE
    if not changed.any() or changed.all():
        return float(more @ longer / (longer @ longer)) if changed.sum() > 9 else np.nan
    # The steps beside each change of time show the curve's own slope, and its noise.
    steady = np.flatnonzero(~changed)
    more -= np.interp(np.arange(len(more)), steady, more[steady])
    noise = np.median(abs(np.diff(np.log(values[order]))[steady])) * 2.5
    if np.linalg.norm(longer[changed]) < 4 * noise:
        return np.nan
    return float(more[changed] @ longer[changed] / (longer[changed] @ longer[changed]))


def _refuse_several_scans(table: Table) -> None:
    for index, header in enumerate(table.header):
        is_port = name_of(header) in SCAN_PORTS and not holds_singles(table, index)
        if is_port and np.unique(table.text(index)).size > 1:
            raise InputError(
                f"{table.name} holds scans of several ports ({table.label(index)} varies). Give a "
                "file with one scan, or analyse the whole folder with `bayeschar run`."
            )


def _read_values(part: Part) -> tuple[dict[str, np.ndarray], bool]:
    table, column = part.table, part.counted
    given = quantities.filled(table, column.index, whole=True)
    is_whole = _is_whole(given, 0)
    duration = quantities.read_duration(part)
    if duration is not None and "counts" in part.columns and _are_rates(part, given, duration):
        others = {key: c for key, c in part.columns.items() if key != "counts"}
        part = replace(part, columns=others | {"rate": column})
        duration = quantities.read_duration(part)
    is_timed = duration is not None or "rate" not in part.columns
    # Beside rates, a rate of accidentals needs no counting time; beside counts it does.
    background = quantities.read_background(part, duration if is_timed else np.ones(len(table)))
    duration = np.ones(len(table)) if duration is None else duration
    # Fractions that the accidentals make whole show that these have been taken off.
    is_net = not is_whole and background.any() and _is_whole(given + background, 1e-3)
    is_net = is_net or (given.min() < 0 and not is_whole)
    is_stated = bool(background.any())
    subtracted = bool(is_net or scan_columns.are_subtracted(part, has_accidentals=is_stated))
    part = replace(part, source=replace(part.source, subtracted=subtracted))
    counts = quantities.read_counts(part, duration)
    is_raw = is_timed and not subtracted and _is_whole(counts, 0)
    if subtracted:
        counts, background = quantities.restore_background(counts, background)
        table.note("accidentals have been subtracted from the counts")
    elif not is_raw:
        cause = "not whole numbers" if is_timed else "rates with no counting time"
        table.note(f"the values are {cause}, so they are not taken as raw counts")
    return {"counts": counts, "duration_s": duration, "accidentals": background}, is_raw


def _read_singles(
    part: Part, chosen: str | int | Sequence[str | int] | None, duration: np.ndarray
) -> dict[str, np.ndarray]:
    table = part.table
    if chosen is None:
        columns = scan_columns.find_singles(part, guess=True)
    else:
        names = chosen.split(",") if isinstance(chosen, str) else np.ravel(chosen).tolist()
        columns = [table.select(str(name).strip()) for name in names if name != "none"]
        for column in set(columns) - set(part.spare):
            fault = f"{table.label(column)} is in use, and cannot hold singles too"
            raise table.error(f"{fault}. Correct the setting singles.")
    found = quantities.read_singles(part, columns, duration)
    if found:
        table.note(f"the singles are taken from {listing(list(found))}")
    return found


def _are_rates(part: Part, values: np.ndarray, duration: np.ndarray) -> bool:
    """Whether values that are not headed as rates have been divided by their counting time."""
    is_divided = not _is_whole(values, _ROUNDING) and _is_whole(values * duration, _ROUNDING)
    return is_divided or _power_of_time(part, duration) < _LIKE_RATES


def _is_whole(values: np.ndarray, tolerance: float) -> bool:
    return bool(abs(values - values.round()).max() <= tolerance)


def _measured(table: Table, values: dict[str, np.ndarray]) -> np.ndarray:
    """The mask of the rows that were counted for some time, and are not copies of others."""
    idle = values["duration_s"] == 0
    table.drop(idle, "the counting time is 0")
    points = values["position"] + 1j * values["counts"]
    copies = np.ones(len(table), bool)
    copies[np.unique(points, return_index=True)[1]] = False
    # Repeated sweeps agree at a few points by chance, but not at all of them.
    repeats = len(table) - np.unique(values["position"]).size
    if copies.sum() < repeats or np.sum(np.log1p(4 * np.pi * values["counts"][copies])) < 6:
        return ~idle
    table.drop(copies, "exact duplicates of other rows")
    return ~idle & ~copies
