"""A start-stop histogram, straight from an instrument's file."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bayeschar.base.limits import MIN_DELAYS
from bayeschar.base.messages import InputError
from bayeschar.io.readers import instruments, quantities
from bayeschar.io.readers.coincidences import CALIBRATION
from bayeschar.io.readers.scan_columns import candidates, find_counts, find_position
from bayeschar.io.readers.source import Source
from bayeschar.io.readers.units import stated_unit
from bayeschar.io.tables.headers import PICOSECONDS, has_factor, unit_in, unit_named
from bayeschar.io.tables.log import Log, quoted
from bayeschar.io.tables.table import Table

TIME_UNITS = dict(sorted((PICOSECONDS | {"us": 1e6, "ms": 1e9}).items(), key=lambda unit: unit[1]))
_TIME = re.compile(r"\btime")
_FEWEST_SNAPSHOTS = 3  # two columns are as often two settings, such as parallel and crossed
_BY_CHANCE = 1e-4  # that snapshots of one histogram fail one of the tests of being alike
_COUNTS_FOR_A_TEST = 10  # expected in a column's block of bins; fewer do not follow χ²


class HistogramFile(NamedTuple):
    """`counts` in even bins at the rising `time`, which is in `unit`."""

    time: np.ndarray
    counts: np.ndarray
    unit: str
    log: Log


def read_histogram(
    path: Path,
    unit: str | None = None,
    position: str | None = None,
    counts: str | None = None,
    encoding: str | None = None,
    **options: str | None,
) -> HistogramFile:
    """Read times and counts, in rows or in columns. The arguments are as for `read_scan`."""
    source = Source.from_keywords(CALIBRATION, options | {"encoding": encoding})
    table = instruments.upright(source.read(path))
    if len(table.header) < 2 or len(table) < MIN_DELAYS:
        raise InputError(f"{path} needs the times of many bins, and their counts. Export both.")
    x = _find_times(table) if position is None else table.select(position)
    chosen = _snapshots(table, x) if counts is None else [table.select(counts)]
    chosen = chosen or [find_counts(table, x, "--counts", guess=False)]
    symbol, table = _unit(table, x, unit), table.filled_in([x, *chosen])
    time, values = quantities.filled(table, x), np.zeros(len(table))
    for y in chosen:
        values += (column := quantities.filled(table, y, whole=True))
        table.refuse(y, column < 0, "is no count. Give the counts with nothing subtracted.")
    order = np.argsort(time, kind="stable")
    for index in order[uneven_bins(time[order])][:1]:
        complaint = "breaks the even steps of a histogram. List each bin once, also an empty one."
        raise table.bad_cell(x, index, complaint)
    return HistogramFile(time[order], values[order], symbol, table.log)


def _find_times(table: Table) -> int:
    """Beside a scan a time is a clock's, but in a histogram it is the axis."""
    columns = candidates(table, table.others())
    timed = [c for c in columns if c.says(_TIME) and c.is_axis()]
    if len(timed) == 1 and not any(c.name == "delay" for c in columns):
        return timed[0].take_for("times", "its header says so")
    return find_position(table)


def _snapshots(table: Table, times: int) -> list[int]:
    """The columns to sum: all, if neither names nor counts tell them apart; or else none."""
    columns = [c for c in candidates(table, table.others([times])) if not c.is_index()]
    names = {re.sub(r"[\d ]+", "", column.spoken) for column in columns}
    if len(columns) < _FEWEST_SNAPSHOTS or len(names) > 1:
        return []
    counts = np.array([column.values for column in columns])
    if (counts != abs(counts).round()).any() or not _are_alike(counts[counts.any(1)]):
        return []
    table.note(f"its {len(columns)} columns of counts agree within shot noise, and are summed")
    return [column.index for column in columns]


def _are_alike(counts: np.ndarray) -> bool:
    """Whether rows are independent draws of one histogram, in blocks of bins of every size.

    Copies and running totals agree too well, and other settings differ in some block.
    """
    if len(counts) < 2:
        return False
    share, dof, is_tested = counts.sum(1, keepdims=True) / counts.sum(), len(counts) - 1, False
    for size in 2 ** np.arange(int(np.log2(counts.shape[1])) - 1):
        blocks = np.add.reduceat(counts, np.arange(0, counts.shape[1], size), axis=1)
        blocks = blocks[:, blocks.sum(0) * share.min() >= _COUNTS_FOR_A_TEST]
        chi2 = ((blocks - share * blocks.sum(0)) ** 2 / (share * blocks.sum(0))).sum(0)
        if chi2.size < 2:
            continue
        is_tested, worst = True, chdtrc(dof, chi2.max()) * chi2.size
        overall = chdtrc(dof * (chi2.size - 1), chi2.sum())
        if min(worst, overall, 1 - overall) < _BY_CHANCE:
            return False
    return is_tested


def uneven_bins(time: np.ndarray) -> np.ndarray:
    """The indices of rising times that lie off an even grid by more than rounding explains."""
    if len(time) < 2:
        return np.empty(0, int)
    grid, step = np.linspace(time[0], time[-1], len(time), retstep=True)
    jumps = 1 + np.flatnonzero(abs(np.diff(time) - step) >= 0.75 * step)
    return jumps if jumps.size else np.flatnonzero(abs(time - grid) > step)


def _unit(table: Table, column: int, stated: str | None) -> str:
    header, known = table.header[column], ", ".join(TIME_UNITS)
    named = unit_in(f"time {header}", TIME_UNITS) or stated_unit(table, column, TIME_UNITS)
    given = named if stated is None else unit_named(stated)
    if has_factor(header):
        fault = "has a factor in its unit. Save the times in a plain unit"
    elif given not in TIME_UNITS:
        got = "has no known unit" if stated is None else f"cannot be in {quoted(stated)}"
        fault = f"{got}. Give --unit as one of {known}"
    elif named and named != given:
        fault = f"is in {named}, but --unit says {given}. Leave it out, or correct the file"
    else:
        return str(given)
    raise table.error(f"{table.label(column)} {fault}.")
