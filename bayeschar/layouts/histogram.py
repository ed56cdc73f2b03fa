"""A start-stop histogram, straight from an instrument's file."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayeschar.layouts import instruments, quantities
from bayeschar.layouts.coincidences import CALIBRATION
from bayeschar.layouts.scan_columns import find_pair
from bayeschar.layouts.source import Source
from bayeschar.limits import MIN_DELAYS
from bayeschar.messages import InputError
from bayeschar.tables.headers import PICOSECONDS, has_factor, unit_in, unit_named
from bayeschar.tables.log import Log, quoted
from bayeschar.tables.table import Table

TIME_UNITS = dict(sorted((PICOSECONDS | {"us": 1e6, "ms": 1e9}).items(), key=lambda unit: unit[1]))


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
    x, y = find_pair(table, position, counts, "--counts")
    symbol, table = _unit(table, x, unit), table.filled_in([x, y])
    time, values = quantities.filled(table, x), quantities.filled(table, y, whole=True)
    table.refuse(y, values < 0, "is no count. Give the counts with nothing subtracted.")
    order = np.argsort(time, kind="stable")
    for index in order[uneven_bins(time[order])][:1]:
        complaint = "breaks the even steps of a histogram. List each bin once, also an empty one."
        raise table.bad_cell(x, index, complaint)
    return HistogramFile(time[order], values[order], symbol, table.log)


def uneven_bins(time: np.ndarray) -> np.ndarray:
    """The indices of rising times that lie off an even grid by more than rounding explains."""
    if len(time) < 2:
        return np.empty(0, int)
    grid, step = np.linspace(time[0], time[-1], len(time), retstep=True)
    jumps = 1 + np.flatnonzero(abs(np.diff(time) - step) >= 0.75 * step)
    return jumps if jumps.size else np.flatnonzero(abs(time - grid) > step)


def _unit(table: Table, column: int, stated: str | None) -> str:
    header, known = table.header[column], ", ".join(TIME_UNITS)
    named = "" if has_factor(header) else unit_in(f"time {header}", TIME_UNITS)
    given = named if stated is None else unit_named(stated)
    if has_factor(header):
        fault = "has a factor in its unit. Save the times in a plain unit"
    elif given not in TIME_UNITS:
        got = "has no known unit" if stated is None else f"cannot be in {quoted(stated)}"
        fault = f"{got}. Give --unit as one of {known}"
    elif named and named != given:
        fault = f"is in {named}, but --unit says {given}. Leave it out, or correct the header"
    else:
        return str(given)
    raise table.error(f"{table.label(column)} {fault}.")
