"""From a table's columns to ports, delays and raw counts, in the library's units."""

import hashlib
import re

import numpy as np

from bayeschar.base.limits import MAX_COUNTS, MAX_MODES
from bayeschar.base.messages import InputError
from bayeschar.io.readers.columns import Part
from bayeschar.io.readers.source import TOML, Columns, Source
from bayeschar.io.tables.headers import (
    HERTZ,
    METRES,
    PICOSECONDS,
    SECONDS,
    has_factor,
    unit_in,
    unit_named,
)
from bayeschar.io.tables.log import quoted
from bayeschar.io.tables.table import Table
from bayeschar.optics.block import port_list
from bayeschar.optics.spectra import SPEED_OF_LIGHT

COUNTED = ("counts", "rate", "duration")
COUNTING_KEYS = ("duration_s", "subtracted", "keep_duplicates")
PAIR_KEYS = ("inputs", "outputs", "input_pairs", "output_pairs", "axes")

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


def read_ports(part: Part) -> Columns:
    """All the ports that the kind of table needs. Those of a pair come in rising order."""
    table, source = part.table, part.source
    found = {name: read_port(part, name) for name in source.kind.ports}
    if source.first_port == 0 and found:
        table.note("its ports count from 0; results count them from 1")
    for side in ("input", "output") if source.has_pairs else ():
        a, b = found[f"{side}_a"], found[f"{side}_b"]
        for index in np.flatnonzero(a == b)[:1]:
            raise InputError(
                f"{table.where(index)}: both {side}s are port {a[index]}, but a two-photon "
                "measurement needs two different ones. Correct or remove the row."
            )
        found[f"{side}_a"], found[f"{side}_b"] = np.minimum(a, b), np.maximum(a, b)
    for name, ports in found.items() if source.block else ():
        known = getattr(source.block, side := f"{name.partition('_')[0]}s")
        for index in np.flatnonzero(~np.isin(ports, known))[:1]:
            raise InputError(
                f"{table.where(index)}: port {ports[index]} is unknown, as the singles have "
                f"{side} {port_list(known)}. Correct the port, or add its singles."
            )
    return found


def read_port(part: Part, name: str) -> np.ndarray:
    """A port for each row, counted from 1: from its column, from a column of pairs, or stated."""
    table, source, side = part.table, part.source, name.partition("_")[0]
    if name in part.fields and not {name, side} & set(part.columns):
        if not 1 <= part.fields[name] <= MAX_MODES:
            port = part.fields[name] - 1 + source.first_port
            raise table.error(f"{name} {port:g} {_not_a_port(port, source)}")
        return np.full(len(table), part.fields[name], np.int8)
    if name in part.columns or side not in part.columns:
        labelled = _without_prefix(table, column := part.need(name).index)
        given = table.numbers(column) if labelled is None else labelled
    else:
        labels, codes = np.unique(
            table.text(column := part.columns[side].index), return_inverse=True
        )
        pairs = np.array([pair_in(label) or (np.nan, np.nan) for label in labels.tolist()], float)
        given = pairs[codes, "ab".index(name[-1])]
        complaint = f"is not a pair of ports. Give the columns {side}_a and {side}_b."
        table.refuse(column, np.isnan(given), complaint)
    ports = given + 1 - source.first_port
    wrong = ~np.isin(ports, np.arange(1, MAX_MODES + 1))
    table.refuse(column, wrong, _not_a_port(given[wrong.argmax()], source))
    complaint = f"is not the {name} that the file's name or settings give. Correct one of them."
    table.refuse(column, ports != part.fields.get(name, ports), complaint)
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
    table.refuse(column, labels[codes] == "", f"is blank. Give the {name} in every row.")
    return np.array([_label_number(label) for label in labels.tolist()])[codes]


def _label_number(label: str) -> float:
    label_form = r"(?:rep[a-z]*|run|sweep)?[ _#]?([0-9]{1,15})([.,]0+)?"
    if match := re.fullmatch(label_form, label.lower()):
        return float(match[1])
    return -float(int.from_bytes(hashlib.sha256(label.encode()).digest()[:6]))


def delay_scale(part: Part) -> tuple[str, float, float]:
    """The unit of a delay column, how many of it one of the column's makes, and its size in ps."""
    table, source, (column, own) = part.table, part.source, part.need("delay")
    label = table.label(column)
    stated = None if source.unit is None else unit_named(source.unit)
    units = [*PICOSECONDS, *METRES]
    # A unit in the table's own section hides the step under [delay].
    is_shared = source.section and source.unit is None
    both = f"step and unit under [delay] in {TOML}" if is_shared else "the settings step and unit"
    setting = f"unit under [delay] in {TOML}" if is_shared else "the setting unit"
    if source.unit is not None and stated not in units:
        raise InputError(
            f"Unknown unit of delay {quoted(source.unit)}. Use one of: {', '.join(units)}. For "
            f"motor steps, give the size of one with {both}."
        )
    if own in units and has_factor(table.header[column]):
        own = "steps"
    unit, step = (own, 1.0) if own in units else (stated, source.step or 1.0)
    if own == "steps" and (source.step is None or not unit):
        fault = f"{label} is in motor steps, or in multiples of a unit"
        raise table.error(f"{fault}. Give the size of one with {both}.")
    if not unit:
        raise table.error(
            f"{label} has no unit. Put one in its header, as in position_mm or delay_ps, or give "
            f"{setting}: {', '.join(units)}."
        )
    text = f"{label} is the {'stage position' if unit in METRES else 'delay'} in "
    text += unit if step == 1 else f"steps of {step:g} {unit}"
    if unit in PICOSECONDS:
        table.note(text + (", so passes do not apply" if source.passes != 1 else ""))
        return unit, step, PICOSECONDS[unit]
    table.note(f"{text}; delay = {source.passes:g} × position / c")
    return unit, step, source.passes * METRES[unit] / SPEED_OF_LIGHT * 1e12


def filled(table: Table, column: int, *, whole: bool = False) -> np.ndarray:
    """A column that must have a number of a sensible size in every row."""
    values = table.numbers(column, whole=whole)
    for index in np.flatnonzero(~(abs(values) <= MAX_COUNTS))[:1]:
        fault = "is missing" if np.isnan(values[index]) else f"is over the limit of {MAX_COUNTS:g}"
        raise table.bad_cell(column, index, f"{fault}. Correct it, or remove the row.")
    return values


def _not_negative(table: Table, column: int) -> np.ndarray:
    values = filled(table, column)
    table.refuse(column, values < 0, "is negative. Correct it.")
    return values


def read_counted(part: Part) -> Columns:
    """The counts, the background and the duration of each row."""
    table, duration = part.table, read_duration(part)
    counts, background = read_counts(part, duration), read_background(part, duration)
    duration = np.ones(len(table)) if duration is None else duration
    for index in np.flatnonzero((duration == 0) & (counts != 0))[:1]:
        raise InputError(f"{table.where(index)}: there are counts in a time of 0. Correct it.")
    if part.source.subtracted:
        table.note("a background was subtracted" + ", and is added back" * bool(background.any()))
        if not background.any():
            table.log.warn(
                "subtracted_counts",
                f"The {part.source.kind.name} have had a background of unknown size subtracted, "
                "so they scatter more than their size suggests.",
                f"If it is known, give the setting {_background_names(part)[0]}.",
            )
    elif "counts" in part.columns:
        for index in np.flatnonzero(counts != counts.round())[:1]:
            table.log.warn(
                "fractional_counts",
                f"{table.where(index)}: {counts[index]:g} is not a whole count. Error bars assume "
                "raw counts.",
                "For rates, name the column rate and give the setting duration_s. If a background "
                "was subtracted, give the setting subtracted = true.",
            )
    return {"counts": counts, "background": background, "duration": duration}


def read_duration(part: Part) -> np.ndarray | None:
    """Counting times in s: from their column, the settings or the text above the table."""
    table, source = part.table, part.source
    has_rates = any(name.endswith("rate") for name in part.columns)
    if column := part.columns.get("duration"):
        if source.duration_s is not None:
            raise _given_twice(table, column.index, "duration_s")
        if not column.unit and has_rates:
            fault = f"{table.label(column.index)} has no unit, which rates need"
            raise table.error(f"{fault}. Name it duration_s or duration_ms.")
        unit = f"in {column.unit}" if column.unit else "in any unit"
        table.note(f"{table.label(column.index)} is the counting time, {unit}")
        return _not_negative(table, column.index) * SECONDS[column.unit or "s"]
    seconds = source.duration_s
    is_needed = has_rates or "dark_counts" in source.kind.columns  # singles are compared as rates
    if seconds is None and is_needed and (m := _STATED_TIME.search(table.preamble)):
        unit = unit_named(m[3] or m[1] or "") or ""
        seconds = float(m[2].replace(",", ".")) * SECONDS.get(unit, 0)
    if not seconds:
        return None
    origin = "as set" if source.duration_s else "from the text above the table"
    table.note(f"the counting time is {seconds:g} s, {origin}")
    return np.full(len(table), float(seconds))


def _given_twice(table: Table, column: int, key: str) -> InputError:
    fault = f"{key} is given both as a setting and as {table.label(column)}"
    return table.error(f"{fault}. Remove the column, or the setting {key}.")


def read_counts(part: Part, duration: np.ndarray | None) -> np.ndarray:
    """Counts as the file has them, or its rates times their counting time."""
    table, column = part.table, part.counted
    counts = filled(table, column.index, whole=True)
    remedy = "or, if a background has been subtracted, say so with the setting subtracted = true"
    if not part.source.subtracted:
        table.refuse(column.index, counts < 0, f"is a negative count. Correct it; {remedy}.")
    if "counts" in part.columns:
        return counts
    if duration is None:
        raise table.error(
            f"{table.label(column.index)} holds rates, whose noise depends on the "
            f"counting time. Add a column duration_s, or give the setting duration_s."
        )
    table.note(f"{table.label(column.index)} is a rate: counts = rate × time")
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
            table.note(f"{table.label(column)} has faulty cells, and is not used")
            continue
        unit = unit_in(table.header[column], HERTZ)
        is_rate = bool(unit) or "rate" in part.columns
        usable = (values > 0) & (duration > 0)
        if usable.any() and np.ptp(duration[usable]) > 0:  # then the values tell, not their header
            steps = [np.diff(np.log(v[usable])) for v in (values, duration)]
            is_rate = steps[0] @ steps[1] < steps[1] @ steps[1] / 2
        found[table.label(column)] = values * HERTZ[unit or "hz"] * (duration if is_rate else 1)
    return found


def _background_names(part: Part) -> tuple[str, str]:
    is_dark = "dark_counts" in part.source.kind.columns
    return ("dark_counts", "dark_rate") if is_dark else ("accidentals", "accidental_rate")


def read_background(part: Part, duration: np.ndarray | None) -> np.ndarray:
    """The expected accidentals or dark counts of each row; 0 where none are stated."""
    table, source, (key, rate) = part.table, part.source, _background_names(part)
    column = part.columns.get(key) or part.columns.get(rate)
    if column is None:
        if (getattr(source, key) or 0) < 0:
            raise table.error(f"the setting {key} must be a count, 0 or more. Correct it.")
        return np.full(len(table), float(getattr(source, key) or 0))
    if getattr(source, key) is not None:
        raise _given_twice(table, column.index, key)
    values, label = _not_negative(table, column.index), table.label(column.index)
    if column.unit not in ("", *HERTZ):
        raise table.error(f"{label} is a power, but the readings are counts. Correct one header.")
    if rate in part.columns:
        if duration is None:
            raise table.error(
                f"{label} is a rate, but the counting time is not given. Add a "
                f"column duration_s, or give the setting duration_s."
            )
        return values * HERTZ[column.unit or "hz"] * duration
    is_stated = any(name.startswith(key) for name in source.columns)
    per_second = HERTZ[part.columns["rate"].unit or "hz"] if "rate" in part.columns else 0
    if per_second and duration is not None and (per_second * duration != 1).any() and not is_stated:
        remedy = "after dividing any counts by the counting time"
        if source.section:
            remedy = f"or confirm counts with the setting columns.{key} = {column.index + 1}"
        fault = f"{label} stands beside rates, and may hold counts or rates"
        raise table.error(f"{fault}. Name it {rate}, {remedy}.")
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
