"""From a table's columns to ports, delays and raw counts, in the library's units."""

import hashlib
import re
from dataclasses import replace

import numpy as np

from bayeschar.layouts.columns import Column, Part, missing_column
from bayeschar.layouts.layout import TOML, Source
from bayeschar.limits import MAX_COUNTS, MAX_MODES
from bayeschar.messages import InputError
from bayeschar.optics.spectra import SPEED_OF_LIGHT
from bayeschar.tables.headers import (
    HERTZ,
    METRES,
    PICOSECONDS,
    SECONDS,
    has_factor,
    unit_in,
    unit_named,
)
from bayeschar.tables.log import quoted
from bayeschar.tables.table import Table

_LABELLED = re.compile(r"([^\W\d]+[ .#]*)([0-9]{1,12})")
_PAIR = re.compile(r"\D*?(\d{1,9})[^\d.]+(\d{1,9})\D*|\D*(\d)(\d)(?:\.0)?\D*")
_STATED_TIME = re.compile(
    r"(?:integration|counting|exposure|acquisition|dwell)[ _]time\W{0,9}?(?:[(\[](\w+)[)\]])?"
    r"[\s:=,;\"]{1,9}(\d+(?:[.,]\d+)?(?:e-?\d)?) ?([^\W\d]*)",
    re.IGNORECASE,
)


def _without_prefix(table: Table, column: int) -> np.ndarray | None:
    """The numbers in labels that share a prefix, such as "ch1" and "ch2"."""
    if table.is_numeric(column):
        return None
    labels, codes = np.unique(table.text(column), return_inverse=True)
    matches = [match for label in labels.tolist() if (match := _LABELLED.fullmatch(label))]
    if len(matches) < len(labels) or len({match[1].casefold() for match in matches}) > 1:
        return None
    return np.array([float(match[2]) for match in matches])[codes]


def pair_in(label: str) -> tuple[int, ...]:
    """The two ports in a label such as "1-2", "(1, 2)" or "12", or nothing."""
    match = _PAIR.fullmatch(label[:100])
    return tuple(int(port) for port in match.groups() if port) if match else ()


def read_port(part: Part, source: Source, name: str) -> np.ndarray:
    """A port for each row, counted from 1: from its column, from a column of pairs, or stated."""
    table, side = part.table, name.partition("_")[0]
    column = part.columns.get(name) or part.columns.get(side)
    if column is None:
        if name not in part.fields:
            raise missing_column(table, source, name)
        if not 1 <= part.fields[name] <= MAX_MODES:
            port = part.fields[name] - 1 + source.first_port
            raise InputError(f"{table.name}: {name} {port:g} {_not_a_port(port, source)}")
        return np.full(len(table), part.fields[name], np.int8)
    if name in part.columns:
        labelled = _without_prefix(table, column.index)
        given = table.numbers(column.index) if labelled is None else labelled
    else:
        labels, codes = np.unique(table.text(column.index), return_inverse=True)
        pairs = np.array([pair_in(label) or (np.nan, np.nan) for label in labels.tolist()], float)
        given = pairs[codes, "ab".index(name[-1])]
        for index in np.flatnonzero(np.isnan(given))[:1]:
            complaint = f"is not a pair of ports. Give the columns {side}_a and {side}_b."
            raise table.bad_cell(column.index, index, complaint)
    ports = given + 1 - source.first_port
    for index in np.flatnonzero(~np.isin(ports, np.arange(1, MAX_MODES + 1)))[:1]:
        raise table.bad_cell(column.index, index, _not_a_port(given[index], source))
    for index in np.flatnonzero(ports != part.fields.get(name, ports))[:1]:
        complaint = f"is not the {name} that the file's name or settings give. Correct one of them."
        raise table.bad_cell(column.index, index, complaint)
    return ports.astype(np.int8)


def _not_a_port(port: float, source: Source) -> str:
    if port == 0:
        return (
            "is not a port: ports count from 1. If these count from 0, set first_port = 0 under "
            f"[files] in {TOML}."
        )
    first = source.first_port
    return (
        f"is not a port: expected a whole number from {first} to {MAX_MODES - 1 + first}, as the "
        f"limit is {MAX_MODES} modes. Correct it."
    )


def read_group(part: Part, name: str) -> np.ndarray:
    """A number for each row's sweep or repetition, whatever the labels look like."""
    table = part.table
    if name not in part.columns:
        return np.full(len(table), _label_number(str(part.fields.get(name, 0))))
    column = part.columns[name].index
    labels, codes = np.unique(table.text(column), return_inverse=True)
    for index in np.flatnonzero(labels[codes] == "")[:1]:
        raise table.bad_cell(column, index, f"is blank. Give the {name} in every row.")
    return np.array([_label_number(label) for label in labels.tolist()])[codes]


def _label_number(label: str) -> float:
    if match := re.fullmatch(
        r"(?:rep[a-z]*|run|sweep)?[ _#]?([0-9]{1,15})([.,]0+)?", label.lower()
    ):
        return float(match[1])
    return -float(int.from_bytes(hashlib.sha256(label.encode()).digest()[:6]))


def delay_scale(table: Table, delay: Column, source: Source) -> tuple[str, float, float]:
    """The unit of a delay column, how many of it one of the column's makes, and its size in ps."""
    column, own = delay.index, delay.unit
    stated = None if source.unit is None else unit_named(source.unit)
    units = [*PICOSECONDS, *METRES]
    # A unit in the table's own section hides the step under [delay].
    place = replace(source, role="delay") if source.unit is None else source
    both = place.setting("step and unit").replace("the setting ", "the settings ")
    if source.unit is not None and stated not in units:
        raise InputError(
            f"Unknown unit of delay {quoted(source.unit)}. Use one of: {', '.join(units)}. For "
            f"motor steps, give the size of one with {both}."
        )
    if own in units and has_factor(table.header[column]):
        own = "steps"
    unit, step = (own, 1.0) if own in units else (stated, source.step or 1.0)
    if own == "steps" and (source.step is None or not unit):
        raise InputError(
            f"{table.name}: {table.label(column)} is in motor steps, or in multiples of a unit. "
            f"Give the size of one with {both}."
        )
    if not unit:
        raise InputError(
            f"{table.name}: {table.label(column)} has no unit. Put one in its header, as in "
            f"position_mm or delay_ps, or give {place.setting('unit')}: {', '.join(units)}."
        )
    text = f"{table.label(column)} is the {'stage position' if unit in METRES else 'delay'} in "
    text += unit if step == 1 else f"steps of {step:g} {unit}"
    if unit in PICOSECONDS:
        table.log.note(
            table.name, text + (", so passes do not apply" if source.passes != 1 else "")
        )
        return unit, step, PICOSECONDS[unit]
    table.log.note(table.name, f"{text}; delay = {source.passes:g} × position / c")
    return unit, step, source.passes * METRES[unit] / SPEED_OF_LIGHT * 1e12


def filled(table: Table, column: int, *, whole: bool = False) -> np.ndarray:
    """A column that must have a number of a sensible size in every row."""
    values = table.numbers(column, whole=whole)
    for index in np.flatnonzero(~(abs(values) <= MAX_COUNTS))[:1]:
        fault = "is missing" if np.isnan(values[index]) else f"is over the limit of {MAX_COUNTS:g}"
        raise table.bad_cell(column, index, f"{fault}. Correct it, or remove the row.")
    return values


def _not_negative(table: Table, column: int, whole: bool = False) -> np.ndarray:
    values = filled(table, column, whole=whole)
    for index in np.flatnonzero(values < 0)[:1]:
        raise table.bad_cell(column, index, "is negative. Correct it.")
    return values


def read_duration(part: Part, source: Source) -> np.ndarray | None:
    """Counting times in s: from their column, the settings or the text above the table."""
    table = part.table
    if column := part.columns.get("duration"):
        if source.duration_s is not None:
            raise _given_twice(table, column.index, "duration_s")
        if not column.unit and "rate" in part.columns:
            raise InputError(
                f"{table.name}: {table.label(column.index)} has no unit, which rates need. Name "
                "it duration_s or duration_ms."
            )
        unit = f"in {column.unit}" if column.unit else "in any unit"
        table.log.note(table.name, f"{table.label(column.index)} is the counting time, {unit}")
        return _not_negative(table, column.index) * SECONDS[column.unit or "s"]
    seconds = source.duration_s
    if seconds is None and "rate" in part.columns and (m := _STATED_TIME.search(table.preamble)):
        seconds = float(m[2].replace(",", ".")) * SECONDS.get(
            unit_named(m[3] or m[1] or "") or "", 0
        )
    if not seconds:
        return None
    origin = "as set" if source.duration_s else "from the text above the table"
    table.log.note(table.name, f"the counting time is {seconds:g} s, {origin}")
    return np.full(len(table), float(seconds))


def _given_twice(table: Table, column: int, key: str) -> InputError:
    return InputError(
        f"{table.name}: {key} is given both as a setting and as {table.label(column)}. Remove the "
        f"column, or the setting {key}."
    )


def read_counts(part: Part, source: Source, duration: np.ndarray | None) -> np.ndarray:
    """Counts as the file has them, or its rates times their counting time."""
    table = part.table
    column = part.columns.get("counts") or part.columns.get("rate")
    if column is None:
        raise missing_column(table, source, "counts")
    counts = filled(table, column.index, whole=True)
    for index in np.flatnonzero((counts < 0) & (not source.subtracted))[:1]:
        raise table.bad_cell(
            column.index,
            index,
            "is a negative count. Correct it; or, if a background has been subtracted, say so with "
            f"{source.setting('subtracted = true')}.",
        )
    if "counts" in part.columns:
        return counts
    if duration is None:
        raise InputError(
            f"{table.name}: {table.label(column.index)} holds rates, whose noise depends on the "
            f"counting time. Add a column duration_s, or give {source.setting('duration_s')}."
        )
    table.log.note(table.name, f"{table.label(column.index)} is a rate: counts = rate × time")
    counts = counts * HERTZ[column.unit or "hz"] * duration
    return np.where(np.isclose(counts, counts.round(), rtol=1e-9), counts.round(), counts)


def read_singles(part: Part, columns: list[int], duration: np.ndarray) -> dict[str, np.ndarray]:
    """The singles beside a scan, as counts in each row's `duration`, by their column's label.

    They only serve as a check, so a column with a fault is passed over, and a gap is NaN.
    """
    table, found = part.table, {}
    for column in columns:
        try:
            values = table.numbers(column, whole=True).clip(0, MAX_COUNTS)
        except InputError:
            table.log.note(table.name, f"{table.label(column)} has faulty cells, and is not used")
            continue
        unit = unit_in(table.header[column], HERTZ)
        is_rate = bool(unit) or "rate" in part.columns
        usable = (values > 0) & (duration > 0)
        if usable.any() and np.ptp(duration[usable]) > 0:  # then the values tell, not their header
            steps = [np.diff(np.log(v[usable])) for v in (values, duration)]
            is_rate = steps[0] @ steps[1] < steps[1] @ steps[1] / 2
        found[table.label(column)] = values * HERTZ[unit or "hz"] * (duration if is_rate else 1)
    return found


def read_background(part: Part, source: Source, duration: np.ndarray | None) -> np.ndarray:
    """The expected accidentals or dark counts of each row; 0 where none are stated."""
    table = part.table
    key, rate = ("dark_counts", "dark_rate")
    if "singles" not in source.role:
        key, rate = ("accidentals", "accidental_rate")
    column = part.columns.get(key) or part.columns.get(rate)
    if column is None:
        return np.full(len(table), float(getattr(source, key) or 0))
    if getattr(source, key) is not None:
        raise _given_twice(table, column.index, key)
    values, label = _not_negative(table, column.index), table.label(column.index)
    if rate in part.columns:
        if duration is None:
            raise InputError(
                f"{table.name}: {label} is a rate, but the counting time is not given. Add a "
                f"column duration_s, or give {source.setting('duration_s')}."
            )
        return values * HERTZ[column.unit or "hz"] * duration
    is_stated = any(name.startswith(key) for name in source.columns)
    per_second = HERTZ[part.columns["rate"].unit or "hz"] if "rate" in part.columns else 0
    if per_second and duration is not None and (per_second * duration != 1).any() and not is_stated:
        remedy = "after dividing any counts by the counting time"
        if source.section:
            remedy = (
                f"or confirm counts with {source.setting(f'columns.{key} = {column.index + 1}')}"
            )
        raise InputError(
            f"{table.name}: {label} stands beside rates, and may hold counts or rates. Name it "
            f"{rate}, {remedy}."
        )
    return values


def restore_background(net: np.ndarray, background: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Raw counts and their background, from counts that have had it subtracted.

    Negative values show a background at least that large, and as large as their variance. Where
    the stated one is too small for them, the rest is added to both, which changes no net count.
    """
    counts = net + background
    below = counts[counts < 0]
    floor = max(-below.min(), np.mean(below**2)) if below.size else 0.0
    return counts + floor, background + floor
