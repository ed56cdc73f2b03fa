"""One scan, straight from an instrument's file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bayeschar.layouts import instruments, quantities
from bayeschar.layouts.columns import Column, Part, holds_singles, may_be_duration, meaning_in
from bayeschar.layouts.layout import SCAN_PORTS, Source
from bayeschar.layouts.records import blank_rows
from bayeschar.layouts.scan_columns import (
    find_counts,
    find_position,
    find_singles,
    is_subtracted,
    names_accidentals,
)
from bayeschar.limits import MAX_SCAN_FILE_CELLS, MIN_DELAYS
from bayeschar.messages import InputError, Notice, listing
from bayeschar.tables import advice
from bayeschar.tables.headers import HERTZ, SECONDS, meaning, unit_in, unit_named, units_of, words
from bayeschar.tables.reader import read_table
from bayeschar.tables.table import Table

_OPTIONAL = ("duration", "accidentals", "accidental_rate")
_RATE_WORDS = {"rate", "rates", "cps", "countrate"}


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
    source = Source(
        role="calibration",
        unit=unit,
        passes=passes,
        step=step,
        duration_s=duration_s,
        subtracted=subtracted,
    )
    table = read_table(
        path,
        sheet=sheet,
        variable=variable,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
    )
    part = _choose_columns(
        instruments.name_qucr_columns(instruments.upright(table)), position, counts, source
    )
    table, column = part.table, part.columns["delay"].index
    symbol, step_size, ps_per_unit = quantities.delay_scale(table, part.columns["delay"], source)
    if (unit is not None and unit_named(unit) != symbol) or step_size != (step or 1):
        raise InputError(
            f"{table.name}: {table.label(column)} is in {symbol}, but it is stated otherwise. "
            "Leave out the settings step and unit, or correct the header."
        )
    values, is_raw = _read_values(part, source)
    values = {"position": quantities.filled(table, column) * step_size} | values
    order = np.lexsort([values["counts"], values["position"]])
    order = order[_measured(table, values)[order]]
    if (found := np.unique(values["position"][order]).size) < MIN_DELAYS:
        raise InputError(
            f"{table.name}: a scan needs at least {MIN_DELAYS} different positions, and "
            f"{table.label(column)} has {found}. Check the file and the setting position."
        )
    counted = (part.columns.get("counts") or part.columns["rate"]).index
    if not np.nan_to_num(table.numbers(counted, whole=True)).any():
        raise InputError(
            f"{table.name}: the coincidences in {table.label(counted)} are all 0. Check the "
            "coincidence window and the delay between the detectors' cables; or, if they are in "
            "another column, choose it with the setting counts."
        )
    detectors = _read_singles(part, counted, singles, values["duration_s"])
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
        raise InputError(
            f"{table.name} has more than the limit of {MAX_SCAN_FILE_CELLS:,} cells for one scan. "
            "Check that it is the right file, or sum repeated points."
        )
    _refuse_several_scans(table)
    unit = unit_named(source.unit or "") or None
    x = find_position(table, unit) if position is None else table.select(position)
    y = find_counts(table, x, "the setting counts") if counts is None else table.select(counts)
    if x == y:
        raise InputError(
            f"{table.name}: position and counts are both {table.label(x)}. Change the setting "
            "position or the setting counts."
        )
    known = meaning(table.header[x])
    unit = known.unit if known and known.name == "delay" else ""
    columns = {"delay": Column(x, unit or unit_in(table.header[x], units_of("delay")))}
    per_second = unit_in(table.header[y], HERTZ)
    is_rate = per_second or _RATE_WORDS & set(words(table.header[y]))
    columns["rate" if is_rate else "counts"] = Column(y, per_second)
    for index, header in enumerate(table.header):
        other = meaning_in("calibration", header)
        if other and other.name in _OPTIONAL and index not in (x, y) and table.is_numeric(index):
            columns.setdefault(other.name, Column(index, other.unit))
            table.log.note(table.name, f"{table.label(index)} gives the {other.name}")
    table = table.take(~blank_rows(table, [x, y]))
    if not len(table):
        raise InputError(f"{table.name} has no row with both a position and counts.")
    return _with_loose_columns(
        Part(instruments.without_padding(table, x, [y]), columns, {}), source
    )


def _with_loose_columns(part: Part, source: Source) -> Part:
    """Accidentals and counting times under headers of the lab's own wording."""
    table, columns = part.table, dict(part.columns)
    taken = {column.index for column in columns.values()}
    spare = [k for k in range(len(table.header)) if k not in taken and table.is_numeric(k)]
    found = [k for k in spare if names_accidentals(table, k)]
    if found and not {"accidentals", "accidental_rate"} & set(columns):
        unit = unit_in(table.header[found[0]], HERTZ)
        is_rate = unit or _RATE_WORDS & set(words(table.header[found[0]]))
        columns["accidental_rate" if is_rate else "accidentals"] = Column(found[0], unit)
        table.log.note(table.name, f"{table.label(found[0])} gives the accidentals")
    if "counts" in columns and "duration" not in columns and source.duration_s is None:
        for k in spare:
            if may_be_duration(table, k) and _power_of_time(part, table.numbers(k)) > 0.5:
                columns["duration"] = Column(k, unit_in(table.header[k], SECONDS))
                break
    return replace(part, columns=columns)


def _power_of_time(part: Part, duration: np.ndarray) -> float:
    """1 if the values follow the counting time, as counts do; 0 for rates; NaN if it is unclear."""
    position, values = (
        part.table.numbers(part.columns[k].index, whole=k == "counts") for k in ("delay", "counts")
    )
    order = np.argsort(position, kind="stable")
    order = order[(values[order] > 0) & (duration[order] > 0)]
    longer, more = np.diff(np.log(duration[order])), np.diff(np.log(values[order]))
    changed = abs(longer) > 0.04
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
        known = meaning(header)
        is_port = known and known.name in SCAN_PORTS and not holds_singles(table, index)
        if is_port and np.unique(table.text(index)).size > 1:
            raise InputError(
                f"{table.name} holds scans of several ports ({table.label(index)} varies). Give a "
                "file with one scan, or analyse the whole folder with `bayeschar run`."
            )


def _read_values(part: Part, source: Source) -> tuple[dict[str, np.ndarray], bool]:
    table = part.table
    column = part.columns.get("counts") or part.columns["rate"]
    given = quantities.filled(table, column.index, whole=True)
    is_whole = bool((given == given.round()).all())
    duration = quantities.read_duration(part, source)
    if duration is not None and "counts" in part.columns and _are_rates(part, given, duration):
        others = {key: c for key, c in part.columns.items() if key != "counts"}
        part = replace(part, columns=others | {"rate": column})
        duration = quantities.read_duration(part, source)
    is_timed = duration is not None or "rate" not in part.columns
    # Beside rates, a rate of accidentals needs no counting time; beside counts it does.
    background = quantities.read_background(
        part, source, np.ones(len(table)) if not is_timed else duration
    )
    duration = np.ones(len(table)) if duration is None else duration
    # Fractions that the accidentals make whole show that these have been taken off.
    is_net = not is_whole and background.any() and _is_whole(given + background, 1e-3)
    if (given.min() < 0 and not is_whole) or is_net or is_subtracted(table, column.index):
        source = replace(source, subtracted=True)
    counts = quantities.read_counts(part, source, duration)
    is_raw = is_timed and not source.subtracted and bool((counts == counts.round()).all())
    if source.subtracted:
        counts, background = quantities.restore_background(counts, background)
        table.log.note(table.name, "accidentals have been subtracted from the counts")
    elif not is_raw:
        cause = "not whole numbers" if is_timed else "rates with no counting time"
        table.log.note(table.name, f"the values are {cause}, so they are not taken as raw counts")
    return {"counts": counts, "duration_s": duration, "accidentals": background}, is_raw


def _read_singles(
    part: Part,
    counted: int,
    chosen: str | int | Sequence[str | int] | None,
    duration: np.ndarray,
) -> dict[str, np.ndarray]:
    table, taken = part.table, {column.index for column in part.columns.values()}
    if chosen is None:
        spare = [k for k in range(len(table.header)) if k not in taken]
        columns = find_singles(table, spare, counted, guess=True)
    else:
        names = chosen.split(",") if isinstance(chosen, str) else np.ravel(chosen).tolist()
        columns = [table.select(str(name).strip()) for name in names if name != "none"]
        for column in taken.intersection(columns):
            raise InputError(
                f"{table.name}: {table.label(column)} is in use, and cannot hold singles too. "
                "Correct the setting singles."
            )
    found = quantities.read_singles(part, columns, duration)
    if found:
        table.log.note(table.name, f"the singles are taken from {listing(list(found))}")
    return found


def _are_rates(part: Part, values: np.ndarray, duration: np.ndarray) -> bool:
    """Whether values that are not headed as rates have been divided by their counting time."""
    is_divided = not _is_whole(values, 0.02) and _is_whole(values * duration, 0.02)
    return is_divided or _power_of_time(part, duration) < 0.3


def _is_whole(values: np.ndarray, tolerance: float) -> bool:
    return bool(abs(values - values.round()).max() <= tolerance)


def _measured(table: Table, values: dict[str, np.ndarray]) -> np.ndarray:
    """The mask of the rows that were counted for some time, and are not copies of others."""
    idle = values["duration_s"] == 0
    table.log.drop(table.name, table.rows[idle], "the counting time is 0")
    points = values["position"] + 1j * values["counts"]
    copies = np.ones(len(table), bool)
    copies[np.unique(points, return_index=True)[1]] = False
    # Repeated sweeps agree at a few points by chance, but not at all of them.
    repeats = len(table) - np.unique(values["position"]).size
    if copies.sum() < repeats or np.sum(np.log1p(4 * np.pi * values["counts"][copies])) < 6:
        return ~idle
    table.log.drop(table.name, table.rows[copies], "exact duplicates of other rows")
    return ~idle & ~copies
