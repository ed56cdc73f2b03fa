"""What instruments add to a scan: their own column orders, and rows that were never measured."""

import re
from dataclasses import replace

import numpy as np

from bayeschar.base.limits import MIN_DELAYS
from bayeschar.io.readers.baseline import noise_of
from bayeschar.io.tables.table import Table

_QUCR_SINGLES = 4
_BRIGHT = 25.0  # counts, at which a true 0 does not happen by chance


def is_qucr(table: Table) -> bool:
    return "qucr" in table.preamble.lower() and len(table.header) > 1 + _QUCR_SINGLES


def name_qucr_columns(table: Table) -> Table:
    """A qutools quCR scan has the position, the rates of four channels, then coincidence rates."""
    if not is_qucr(table):
        return table
    unit = re.search(r"position\s*\((\w+)\)", table.preamble, re.IGNORECASE)
    singles = [f"channel {k}" for k in range(_QUCR_SINGLES)]
    pairs = [f"coincidences {k + 1} (1/s)" for k in range(len(table.header) - 1 - _QUCR_SINGLES)]
    table.note("a qutools quCR export: coincidence rates start in column 6")
    return table.headed([f"position ({unit[1]})" if unit else "position", *singles, *pairs])


def upright(table: Table) -> Table:
    """A scan or spectrum that was saved as a few long rows, turned into columns."""
    if any(table.header):
        return table
    is_wide = len(table) > 1 and len(table.header) >= 2 * MIN_DELAYS
    if not is_wide or (len(table) >= MIN_DELAYS and not _has_axis_row(table)):
        return _without_column_numbers(table)
    start = 0 if table.is_numeric(0) else 1
    header = tuple(table.text(0).tolist()) if start else ("",) * len(table)
    table.note("each quantity is a row of the file, so rows and columns are swapped")
    columns = tuple(np.array(table.columns[start:]).T)
    rows = np.arange(start, len(table.header)) + 1
    return replace(table, header=header, columns=columns, rows=rows)


def _has_axis_row(table: Table) -> bool:
    """Whether the rows are long, and one of them only rises or falls, as no column does."""
    if 2 * len(table) > len(table.header):
        return False
    try:
        values = np.array([column.astype(float) for column in table.columns])
    except ValueError:
        return False
    rows, first = (abs(np.sign(np.diff(v, axis=0)).mean(0)) == 1 for v in (values, values[0]))
    return bool(rows.any() and not first)


def _without_column_numbers(table: Table) -> Table:
    """pandas heads unnamed columns 0, 1, …, which would pass for a first point."""
    first = [str(column[0]) for column in table.columns]
    if len(table) <= MIN_DELAYS or first != [str(k) for k in range(len(first))]:
        return table
    x, y = (table.numbers(k)[:4].clip(-1e100, 1e100) for k in (0, len(first) - 1))
    if np.isclose(x[1] - x[0], x[2] - x[1], rtol=0.5, atol=0) and not y[1:].min() > _BRIGHT:
        return table
    return table.skip(np.arange(len(table)) == 0, "it numbers the columns")


def without_padding(table: Table, position: int, counts: list[int]) -> Table:
    """Drop the rows of zeros that instruments write before a scan, or after an early stop."""
    others = [k for k in table.others([position]) if _is_signal(table, k)]
    values = np.nan_to_num([table.numbers(k) for k in {*counts, *others}])
    signal = values != 0
    lit = np.flatnonzero(signal.any(0))
    if not lit.size or np.isnan(table.numbers(position)[lit]).all():
        return table
    level = abs(values).max(0).clip(max=1e100)
    where = table.numbers(position).clip(-1e100, 1e100)
    low, high = np.nanmin(where[lit]), np.nanmax(where[lit])
    order = np.argsort(where[lit])
    # Normalized values have no size of their own, so their scatter says what is bright.
    bright = _BRIGHT
    if (level != level.round()).any() and lit.size > MIN_DELAYS:
        noise = float(noise_of(level[lit[order]]))
        bright = min(_BRIGHT, np.sqrt(_BRIGHT) * noise)
    first_is_bright, last_is_bright = level[lit[order[[0, -1]]]] > bright
    beyond = ((where < low) & first_is_bright) | ((where > high) & last_is_bright)
    # Memory that was never written shows as numbers too small to be normal, or as repeats of 0.
    is_no_point = np.sum(where == 0) > 2 or not low < 0 < high
    unwritten = (abs(where) < 1e-100) & ((where != 0) | is_no_point)
    far = (where < low - (high - low)) | (where > high + (high - low))
    has_singles = len(others) > len(counts) and np.median(level[lit]) > _BRIGHT
    junk = ~signal.any(0) & (beyond | unwritten | far | has_singles)
    return table.drop(junk, "every count is 0, so nothing was measured")


def _is_signal(table: Table, column: int) -> bool:
    """Whether a column looks like a detector's: numbers that rise and fall."""
    if not table.is_numeric(column) or table.is_index(column):
        return False
    try:
        values = table.columns[column].astype(float)
    except ValueError:
        return False
    return np.unique(values).size > 3 and bool((values == 0).any())
