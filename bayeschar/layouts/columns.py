"""Which column of a table holds which quantity."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeschar.layouts.layout import PORTS, SCAN_PORTS, Source
from bayeschar.limits import MAX_MODES
from bayeschar.messages import InputError
from bayeschar.tables import patterns
from bayeschar.tables.headers import (
    Meaning,
    may_be_time,
    meaning,
    resembles,
    squashed,
    unit_in,
    units_of,
)
from bayeschar.tables.log import quoted
from bayeschar.tables.table import Table

_COUNTED = ("counts", "rate", "duration")
_SINGLES = ("input", "output", "repetition", *_COUNTED, "dark_counts", "dark_rate")
_SCAN = ("delay", *_COUNTED, "accidentals", "accidental_rate")
SPECTRAL_AXES = ("wavelength", "frequency", "angular_frequency")
SPECTRAL_LEVELS = ("intensity", "amplitude", "transmission")
QUANTITIES = {
    "singles": _SINGLES,
    "calibration_singles": _SINGLES,
    "coincidences": (*SCAN_PORTS, "input", "output", "sweep", *_SCAN),
    "calibration": _SCAN,
    "visibilities": (*SCAN_PORTS, "input", "output", "visibility", "sigma"),
    "spectra": ("input", *SPECTRAL_AXES, *SPECTRAL_LEVELS),
}
# What a word means in a table that has no use for its first meaning.
_SECOND_MEANINGS = {
    "repetition": ("sweep",),
    "sweep": ("repetition",),
    "background": ("accidentals", "dark_counts"),
    "background_rate": ("accidental_rate", "dark_rate"),
    "counts": ("intensity",),
    "rate": ("intensity",),
}
_RIVALS = [{"counts", "rate"}, {"accidentals", "accidental_rate"}, {"dark_counts", "dark_rate"}]
_RIVALS += [set(SPECTRAL_AXES), set(SPECTRAL_LEVELS)]


@dataclass(frozen=True)
class Column:
    index: int
    unit: str = ""


@dataclass(frozen=True)
class Part:
    """Columns of a table that make one list of measurements, and what all its rows share.

    `fields` are ports, counted from 1, and labels of sweeps or repetitions.
    """

    table: Table
    columns: Mapping[str, Column]
    fields: Mapping[str, Any]


def field_names(role: str) -> list[str]:
    """What a name pattern may hold for this kind of table."""
    extra = ("input",) if role == "spectra" else ()
    return [*PORTS[role], *extra, *(g for g in patterns.GROUPS if g in QUANTITIES[role])]


def parse_fields(texts: Mapping[str, str], source: Source) -> dict[str, Any]:
    return {
        key: text if key in patterns.GROUPS else float(text) + 1 - source.first_port
        for key, text in texts.items()
    }


def meaning_in(role: str, header: str) -> Meaning | None:
    found = meaning(header)
    options = (found.name, *_SECOND_MEANINGS.get(found.name, ())) if found else ()
    name = next((option for option in options if option in QUANTITIES[role]), None)
    return Meaning(name, found.unit) if found and name else None


def column_setting(source: Source, quantity: str) -> str:
    """How to tell a user to choose the column of this quantity."""
    if source.section:
        return source.setting(f"columns.{quantity}")
    keywords = dict.fromkeys(SPECTRAL_AXES, "axis") | dict.fromkeys(SPECTRAL_LEVELS, "column")
    return source.setting((keywords | {"delay": "position"}).get(quantity, quantity))


def stated_meaning(source: Source, key: str) -> Meaning:
    """What a key of the setting `columns` stands for."""
    found = meaning_in(source.role, key)
    if found is None:
        raise InputError(
            f"{source.section or 'Settings'}: unknown key {quoted(key)} in columns. Use a column "
            f"name of {source.role}.csv, such as {QUANTITIES[source.role][-1]}."
        )
    return found


def split_into_parts(table: Table, source: Source, fields: Mapping[str, Any]) -> list[Part]:
    """One part, or one for each column where ports or sweeps have a column each."""
    plain: dict[str, Column] = {}
    wide: dict[str, dict[tuple[tuple[str, Any], ...], Column]] = {}
    for key, given in source.columns.items():
        name, unit = stated_meaning(source, key)
        if name in plain or name in wide:
            raise InputError(f"{source.section}: columns names {name} twice. Remove one.")
        if isinstance(given, list) or patterns.has_fields(given):
            wide[name] = {
                tuple(sorted(own.items())): _column(table, index, name, unit)
                for own, index in _several(table, source, given, fields)
            }
        else:
            plain[name] = _column(table, table.select(given), name, unit)
    taken = {c.index for c in plain.values()} | {c.index for g in wide.values() for c in g.values()}
    if len(taken) < len(plain) + sum(map(len, wide.values())):
        where = f"{source.section}: columns" if source.section else f"{table.name}: the choice"
        raise InputError(f"{where} uses a column twice. Correct it.")
    taken |= {table.select(column) for column in source.ignore}
    plain |= _by_header(table, source, taken, {*plain, *wide})
    if not wide:
        return [Part(table, plain, fields)]
    keys = list(next(iter(wide.values())))
    if any(set(group) != set(keys) for group in wide.values()):
        raise InputError(
            f"{table.name}: the columns of {' and '.join(wide)} are not for the same ports. Give "
            "one of each for all."
        )
    return [
        Part(table, plain | {name: wide[name][key] for name in wide}, {**fields, **dict(key)})
        for key in keys
    ]


def _column(table: Table, index: int, name: str, unit: str) -> Column:
    return Column(index, unit or unit_in(table.header[index], units_of(name)))


def _several(
    table: Table, source: Source, given: Any, fields: Mapping[str, Any]
) -> Iterator[tuple[dict[str, Any], int]]:
    if isinstance(given, list):
        meant = _listed_fields(table, source, len(given), fields)
        return zip(meant, map(table.select, given), strict=True)
    tight = re.sub(r"\s", "", given)
    expression = patterns.compile_pattern(tight, field_names(source.role), source.section)
    found = [
        (parse_fields(match.groupdict(), source), index)
        for index, header in enumerate(table.header)
        if (match := expression.fullmatch(re.sub(r"\s", "", header[:200])))
    ]
    if len({tuple(own.values()) for own, _ in found}) != max(len(found), 1):
        fault = "several columns have the same ports in" if found else "no column matches"
        raise InputError(f"{table.name}: {fault} {quoted(given)}. {table.contents()}")
    return iter(found)


def _listed_fields(
    table: Table, source: Source, count: int, fields: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """What the columns of a list stand for, in turn."""
    if source.role == "spectra" or "output" in PORTS[source.role]:
        side = "input" if source.role == "spectra" else "output"
        return [{side: port} for port in source.ports_in_turn(side, count, table.name)]
    if source.output_pairs is None and (source.role == "calibration" or "output_a" in fields):
        return [{"sweep": k + 1} for k in range(count)]
    if len(source.output_pairs or ()) != count:
        raise InputError(
            f"{source.section}: columns lists {count} columns, so output_pairs must list their "
            f"{count} pairs of outputs, such as [[1, 2], [1, 3]]."
        )
    return [{"output_a": a, "output_b": b} for a, b in source.output_pairs or ()]


def _by_header(
    table: Table, source: Source, taken: set[int], stated: set[str]
) -> dict[str, Column]:
    """The other columns, by their headers. Those that are not understood are reported."""
    found: dict[str, Column] = {}
    unknown = []
    for index, header in enumerate(table.header):
        if index in taken:
            continue
        known = meaning_in(source.role, header)
        if known is None or _rivals(known.name) & stated or holds_singles(table, index):
            unknown.append(index)
        elif table.is_empty(index):
            table.log.note(table.name, f"{table.label(index)} is empty")
        elif clash := _rivals(known.name) & set(found):
            other = clash.pop()
            loser = _less_apt(table, source, {other: found[other].index}, (known.name, index))
            unknown.append(loser)
            if loser != index:
                del found[other]
                found[known.name] = Column(index, known.unit)
        else:
            found[known.name] = Column(index, known.unit)
    for index in unknown:
        _report_unused(table, source, index, stated | set(found))
    return found


def holds_singles(table: Table, index: int) -> bool:
    """Whether a column such as "Detector 1" has that detector's counts, and not a port's number."""
    known = meaning(table.header[index])
    if not known or known.name not in SCAN_PORTS or not table.is_numeric(index):
        return False
    values = table.numbers(index, whole=True)
    return bool(np.unique(values).size > 3 and np.mean(values > MAX_MODES) > 0.5)


def may_be_duration(table: Table, index: int) -> bool:
    """Whether a column of unknown meaning has times that differ, and do not run as a clock's do."""
    header = table.header[index]
    if meaning(header) or not may_be_time(header) or not table.is_numeric(index):
        return False
    try:
        times = table.numbers(index).clip(max=1e100)
    except InputError:
        return False
    if not times.min() > 0 or times.max() < 1.05 * times.min():
        return False
    steps = np.diff(times)
    return bool(np.mean(steps > 0) < 0.6 and ((steps < 0).any() or np.count_nonzero(steps) < 3))


def _rivals(name: str) -> set[str]:
    return next((group for group in _RIVALS if name in group), {name})


def _less_apt(table: Table, source: Source, first: dict[str, int], second: tuple[str, int]) -> int:
    """Of two columns for one quantity, the one to ignore, if that is beyond doubt."""
    both = [*first.items(), second]
    is_scan = "delay" in QUANTITIES[source.role]

    def aptness(name: str, index: int) -> tuple[bool, ...]:
        text = squashed(table.header[index])
        is_other_count = "single" in text if is_scan else text.startswith(("coin", "cc"))
        is_row_number = len(text) < 2 or text in ("step", "steps")
        return not is_other_count, not is_row_number, name != "rate"

    ranks = [aptness(*option) for option in both]
    if ranks[0] == ranks[1]:
        remedy = f"choose one with {column_setting(source, second[0])}"
        if source.section:
            remedy = f"name the one to skip with {source.setting('ignore')}"
        raise InputError(
            f"{table.name}: {table.label(both[0][1])} and {table.label(second[1])} both give the "
            f"{second[0]}. Remove one, or {remedy}."
        )
    return both[ranks[1] < ranks[0]][1]


def _report_unused(table: Table, source: Source, index: int, present: set[str]) -> None:
    header, label = table.header[index], table.label(index)
    absent = [name for name in QUANTITIES[source.role] if not _rivals(name) & present]
    if "input_a" in QUANTITIES[source.role]:
        absent = [name for name in absent if name not in ("input", "output")]
    remedy = f"or skip it with {source.setting(f'ignore = [{index + 1}]')}"
    known = meaning(header)
    close = None if known else resembles(header, absent)
    if not source.section:  # a spectrum on its own, whose columns are chosen and not skipped
        remedy = f"or name the spectrum's column with {column_setting(source, 'intensity')}"
        close = None if source.columns else close
    is_bare_spectrum = source.role == "spectra" and len(table.header) == 2
    if close and not source.columns and not is_bare_spectrum:
        raise InputError(
            f"{table.name}: {label} is not understood, but resembles {_example(close)}. Rename it, "
            f"{remedy}."
        )
    if not header and table.is_empty(index):
        return
    is_index = table.is_index(index)
    is_complete = present & set(SPECTRAL_AXES) and present & set(SPECTRAL_LEVELS)
    if source.role == "spectra" and not is_index and not is_complete:
        return  # it may yet be taken, since a spectrum's two columns need no names
    table.log.note(table.name, f"{label} {'numbers the rows' if is_index else 'is not used'}")
    is_harmless = is_index or not header or header.startswith("Unnamed") or known == ("remark", "")
    if "duration" in absent and source.duration_s is None and may_be_duration(table, index):
        message = f"{table.name}: {label} is not used, so all rows count as equally long."
        advice = f"If it is the counting time, name it duration_s, {remedy}."
        table.log.warn("ignored_column", message, advice)
    elif close or (not is_harmless and not source.columns and table.is_numeric(index)):
        message = f"{table.name}: {label} is not used."
        table.log.warn("ignored_column", message, f"Rename it if it matters, {remedy}.")


def _example(name: str) -> str:
    with_unit = {"delay": "delay_ps or position_mm", "duration": "duration_s"}
    return (with_unit | {"wavelength": "wavelength_nm", "frequency": "frequency_thz"}).get(
        name, name
    )


def missing_column(table: Table, source: Source, name: str) -> InputError:
    remedy = "Add or rename a column"
    if not any(table.header):
        remedy = "Add a header"
    remedy += f", or point to it with {column_setting(source, name)}."
    if (
        PORTS[source.role]
        and "delay" not in QUANTITIES[source.role]
        and len(table.header) >= len(table)
    ):
        remedy += ' For a bare matrix, set rows = "inputs" or rows = "outputs" there.'
    return InputError(f"{table.name} has no column {_example(name)}. {table.contents()} {remedy}")
