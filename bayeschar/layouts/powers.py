"""Columns of optical power, and of the dark level that they include."""

import numpy as np

from bayeschar.layouts.columns import Column, Part
from bayeschar.layouts.quantities import filled
from bayeschar.layouts.source import Columns
from bayeschar.tables.headers import has_factor, words
from bayeschar.tables.table import Table

SPELLINGS = {
    "power": ("power powers opticalpower outputpower intensity powerv powermv", ["", "db"]),
    "dark_counts": ("darkpower darklevel darkv darkmv", [""]),
}
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_UNITS = {prefix + unit: size for prefix, size in _PREFIXES.items() for unit in "wv"}


def read_power(part: Part) -> Columns:
    """As `quantities.read_counted`. Powers that name their unit come back in W or V."""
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
    power, size = _linear(table, column)
    dark = np.full(len(table), source.dark_counts or 0.0)
    if dark_column:
        dark, own = _linear(table, dark_column)
        if column.unit == "db" or has_factor(table.header[column.index]) or (own and not size):
            raise table.error(
                f"{table.label(dark_column.index)} may be in another unit than "
                f"{table.label(column.index)}. Give both in one linear unit, such as mW."
            )
        dark = dark * (own / size if own else 1)
    scaled = {"counts": power * (size or 1), "background": dark * (size or 1)}
    return scaled | {"duration": np.ones(len(table))}


def _linear(table: Table, column: Column) -> tuple[np.ndarray, float]:
    """The column's values, and the size of the unit that its header names; 0 if it names none."""
    values = filled(table, column.index)
    if column.unit == "db":
        table.refuse(column.index, values > 150, "is too large for decibels. Correct it.")
        table.note(f"{table.label(column.index)} is in decibels")
        return 10 ** (values / 10), 0.0
    return values, _UNITS.get((words(table.header[column.index]) or [""])[-1], 0.0)
