"""Columns of optical power, and of the dark level that they include."""

from dataclasses import replace

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.io.readers.columns import Column, Part
from bayeschar.io.readers.quantities import filled
from bayeschar.io.readers.records import Records
from bayeschar.io.readers.source import Columns
from bayeschar.io.readers.vocabulary import ending
from bayeschar.io.tables.headers import has_factor
from bayeschar.io.tables.table import Table
from bayeschar.io.tables.units import AMPERES, DECIBELS, LOSS, VOLTS, WATTS, spelt, symbol, unit_of

_RARER = "fw v mv uv ma ua na pa watts volts"  # than the units that any header may end in
_DARK = "dark darkpower darklevel background backgroundpower"
SPELLINGS = {
    "power": (
        f"power powers opticalpower outputpower intensity {ending('power', _RARER)}",
        ["", "db"],
    ),
    "dark_counts": (f"{_DARK} {ending(_DARK, _RARER)}", ["", "db"]),
}
_SIZES = WATTS | VOLTS | AMPERES
# The unit in which a reading comes back. Its place in this list is the record's "unit".
_BASES = ("", "w", "v", "a", "dbm", "db")
_MOST_DECIBELS = 150


def read_power(part: Part) -> Columns:
    """As `quantities.read_counted`. Powers with a unit come back in W, V or A; dBm in mW."""
    table, source, column = part.table, part.source, part.need("power")
    dark_column = part.columns.get("dark_counts")
    for name in part.columns.keys() & {"duration", "dark_rate"}:
        raise table.error(
            f"{table.label(part.columns[name].index)} has no meaning beside powers. Remove it, or "
            "skip it with the setting ignore. For photon counts, name their column counts."
        )
    if source.subtracted:
        raise table.error("the setting subtracted is for counts. Remove it, and any dark column.")
    if dark_column and source.dark_counts is not None:
        raise table.error(
            "the dark level is both a column and the setting dark_counts. Remove one."
        )
    column = column._replace(unit=_loss_or_gain(part, column))
    power, base = _linear(table, column)
    level = source.dark_counts or 0.0
    if column.unit in DECIBELS and level < 0:
        level = 10 ** (level / 10) * (1e3 if column.unit == "dbw" else 1)
    dark = np.full(len(table), level * _SIZES.get(column.unit, 1))
    if dark_column:
        is_bare = not dark_column.unit and column.unit not in DECIBELS
        dark, own = _linear(
            table, Column(dark_column.index, column.unit) if is_bare else dark_column
        )
        if {own, base} == {"w", "dbm"}:
            dark, own = dark * (1e3 if own == "w" else 1e-3), base
        if own != base or has_factor(table.header[column.index]):
            raise table.error(
                f"{table.label(dark_column.index)} may be in another unit than "
                f"{table.label(column.index)}. Put each one's unit in its header, such as mW."
            )
    found = {"counts": power, "background": dark, "duration": np.ones(len(table))}
    return found | {"unit": np.full(len(table), _BASES.index(base))}


def _loss_or_gain(part: Part, column: Column) -> str:
    """Positive decibels under no name are more often losses than powers, so they must be told."""
    table, stated = part.table, symbol(part.source.unit or "")
    if column.unit != "db" or stated in DECIBELS:
        return LOSS if column.unit == "db" and stated == LOSS else column.unit
    if not unit_of(table.header[column.index]) and filled(table, column.index).min() >= 0:
        raise table.error(
            "its readings are in dB and positive, so they may be powers or losses. Give the "
            'setting unit = "dB" or the setting unit = "dB loss".'
        )
    return column.unit


def _linear(table: Table, column: Column) -> tuple[np.ndarray, str]:
    """The column's values on a linear scale, and the one of `_BASES` that they are then in."""
    values, unit = filled(table, column.index), column.unit
    if unit not in DECIBELS:
        return values * _SIZES.get(unit, 1), unit[-1:] if unit in _SIZES else ""
    values = -values if unit == LOSS else values + 30 * (unit == "dbw")
    table.refuse(column.index, values > _MOST_DECIBELS, "is too large for decibels. Correct it.")
    table.note(f"{table.label(column.index)} is in decibels" + " of loss" * (unit == LOSS))
    return 10 ** (values / 10), "dbm" if DECIBELS[unit] else "db"


def in_one_unit(records: Records, *together: str) -> Records:
    """Readings from several files or columns. Those that agree in `together` must be comparable."""
    unit, watts, dbm = records["unit"], _BASES.index("w"), _BASES.index("dbm")
    if (unit == watts).any():
        scale = np.where(unit == dbm, 1e-3, 1)
        scaled = {key: records[key] * scale for key in ("counts", "background")}
        unit = np.where(unit == dbm, watts, unit)
        records = replace(records, columns=records.columns | scaled)
    first = records.first_alike(*together)
    for index in np.flatnonzero(unit != unit[first])[:1]:
        one, other = (spelt(_BASES[unit[k]]) or "no unit" for k in (first[index], index))
        raise InputError(
            f"{records.where(index)}: output {records['output'][index]} is read in {other}, but "
            f"output {records['output'][first[index]]} ({records.where(first[index])}) in {one}. "
            "Give each reading its unit, or give one for all with the setting unit."
        )
    return records
