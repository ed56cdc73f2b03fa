"""Finding the table among rows of cells: its header, its data, and what is neither."""

import re
from collections import Counter
from dataclasses import replace
from itertools import zip_longest

from bayeschar.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, MAX_TEXT_ROWS
from bayeschar.messages import InputError
from bayeschar.tables.body import Body, ragged_row
from bayeschar.tables.delimited import COMMENT, too_many_rows
from bayeschar.tables.grid import Grid, Shape, known_names, no_numbers, sample_rows, trim
from bayeschar.tables.headers import meaning, unit_named, units_of
from bayeschar.tables.log import Log, quoted
from bayeschar.tables.numbers import is_missing, is_number
from bayeschar.tables.table import Table

_HEADER_REACH = 30
_START_OF_DATA = re.compile(r"\W*(begin|start)\b[\w ]*data\W*$|\W*\[data\]\W*$", re.IGNORECASE)
_SET_ONCE = ("duration", "dark_counts", "background", "repetition", "sweep", "remark")
_SWITCH = re.compile(r"yes|no|true|false|on|off|enabled|disabled|none", re.IGNORECASE)


def find_table(grid: Grid, log: Log, decimal: str | None = None) -> Table:
    """The one table of the grid. Every row that is left out goes into the `log`."""
    shape = _usual_shape(grid)
    _check_size(grid.name, shape.width, grid.length - MAX_TEXT_ROWS)
    first = _first_data_row(grid, shape)
    while first and _has_gaps(grid.trimmed(first - 1), shape):
        first -= 1
    header, header_rows = _find_header(grid, shape, first)
    start = header_rows[-1] + 1 if header_rows else first
    width = max(shape.width, len(header))
    _check_size(grid.name, width, grid.length - start)
    _report_rows_above(grid, shape, [row for row in range(start) if row not in header_rows], log)
    cells, rows = Body(grid, shape, header, log).read(start, width)
    if len(rows) > MAX_ROWS:
        raise too_many_rows(grid.name)
    table = Table(
        grid.name,
        tuple(header + [""] * (width - len(header))),
        tuple(cells.T),
        rows,
        log,
        "\n".join(map(grid.line, range(min(start, 500)))),
        grid.delimiter,
        decimal,
    )
    return _with_row_names(table, len(header), shape)


def _check_size(name: str, width: int, length: int) -> None:
    if width > MAX_COLUMNS or width * length > MAX_CELLS:
        raise InputError(
            f"{name} is too large: the limits are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} "
            "cells. Remove the columns that are not needed."
        )


def _report_rows_above(grid: Grid, shape: Shape, rows: list[int], log: Log) -> None:
    filled = [row + 1 for row in rows if grid.trimmed(row)]
    log.skip(grid.name, sorted({row + 1 for row in rows} - set(filled)), "blank")
    last = grid.trimmed(filled[-1] - 1) if filled and len(rows) == filled[-1] else []
    if last and shape.resembles(last) and not _is_setting(last):
        log.drop(grid.name, [filled.pop()], "it is neither a header nor all numbers")
    log.skip(grid.name, filled, "text above the table")


def _usual_shape(grid: Grid) -> Shape:
    sample = []
    for row in sample_rows(grid.length):
        sample.append(grid.trimmed(row))
        _check_size(grid.name, len(sample[-1]), 1)
    names = next((k for k, cells in enumerate(sample[:60]) if known_names(cells[:50]) > 1), -1)
    # With no header to go by, a long list of "setting, value" lines must not outvote a short table.
    for part, power in ((sample[names + 1 :], 0 if names >= 0 else 2), (sample, 2)):
        marked = [
            (len(cells), tuple(k for k, cell in enumerate(cells) if is_number(cell)))
            for cells in part
            if cells and not COMMENT.match(cells[0])
        ]
        votes: Counter[tuple[int, tuple[int, ...]]] = Counter()
        for width, numeric in marked:
            votes[width, numeric] += len(numeric) ** power if numeric else 0
        if +votes:
            return Shape(*votes.most_common(1)[0][0])
    raise no_numbers(grid.name)


def _first_data_row(grid: Grid, shape: Shape) -> int:
    """The first usual row, unless it is a stray one, such as a date, above the header."""
    found: list[int] = []
    for row in range(min(grid.length, MAX_TEXT_ROWS)):
        cells = grid.trimmed(row)
        if shape.fits(cells) and not COMMENT.match(cells[0]):
            found.append(row)
        elif known_names(cells[:50]) > 1 and found and not _names_above(grid, found[0]):
            found.clear()
        if (
            sum(all(map(is_number, filter(None, grid.trimmed(k)))) for k in found) == 3
            or len(found) == 10
        ):
            break
    if not found:
        raise no_numbers(grid.name)
    return found[0]


def _names_above(grid: Grid, row: int) -> bool:
    return any(
        known_names(grid.trimmed(k)[:50]) > 1 for k in range(max(row - _HEADER_REACH, 0), row)
    )


def _find_header(grid: Grid, shape: Shape, first: int) -> tuple[list[str], list[int]]:
    """The names, and the rows that they stand in: one, or two if the units have their own."""
    above = [row for row in range(max(first - _HEADER_REACH, 0), first) if grid.trimmed(row)]
    worded = [row for row in above if re.search(r"\w", grid.line(row))]
    marker = max((row for row in worded if _START_OF_DATA.match(grid.line(row)[:200])), default=-1)
    worded = [row for row in worded if row != marker]
    options = []
    for row in worded:
        for rank, reading in enumerate(map(trim, grid.readings(row))):
            reading = _without_side_notes(reading, shape.width)
            hits, lead = known_names(reading[:50]), reading[shape.numeric[0] :][:1]
            if not lead or is_number(lead[0]) or (not hits and _is_damaged_row(reading)):
                continue
            exact = len(reading) == shape.width
            if _is_setting(reading) or (row < marker and not (exact and hits > 1)):
                continue
            known = hits > 1 and 2 * hits >= len(reading)
            if known or (
                exact and row in worded[-2:] and (hits or (rank < 3 and row == worded[-1]))
            ):
                options.append(((hits > 1, exact, hits, row, -rank), row, reading))
    if not options:
        return [], []
    _, row, names = max(options)
    if row != worded[0] and _are_units(names):
        upper = worded[worded.index(row) - 1]
        own = trim(next(iter(grid.readings(upper))))
        if (
            upper > marker
            and len(own) >= len(names)
            and len(own) == shape.width
            and not _is_setting(own)
            and not any(map(is_number, own))
        ):
            row, names = upper, own
    if len(names) < shape.width <= len(grid.cells(row)) == len(grid.cells(first)):
        names += [""] * (shape.width - len(names))
    for below in worded[worded.index(row) + 1 :][:1]:
        units = grid.trimmed(below)
        if (
            len(units) <= len(names)
            and any(map(unit_named, units))
            and not any(map(is_number, units))
        ):
            named = [
                _with_unit(*pair, grid.name) for pair in zip_longest(names, units, fillvalue="")
            ]
            return named, [row, below]
    return names, [row]


def _is_setting(cells: list[str]) -> bool:
    """Whether these are the words of a line such as "Dark spectrum: yes", and not names."""
    bare = [re.sub(r"[(\[][^()\[\]]*[)\]]", "", cell[:200]).strip() for cell in cells]
    keys = [cell.endswith((":", "=")) for cell in bare]
    if (any(keys[:-1]) and not keys[-1]) or _SWITCH.fullmatch(re.split("[:=] ?", bare[-1])[-1]):
        return True
    known = meaning(cells[0])
    return len(cells) == 2 and is_number(cells[1]) and known is not None and known.name in _SET_ONCE


def _are_units(cells: list[str]) -> bool:
    """Whether a row such as "[nm]; [counts]" holds only the units of the names above it."""
    are_bracketed = [cell.startswith(("[", "(")) and cell.endswith(("]", ")")) for cell in cells]
    return all(are_bracketed) and any(map(unit_named, cells))


def _without_side_notes(cells: list[str], width: int) -> list[str]:
    """A spreadsheet often has sums and remarks beyond an empty column."""
    is_apart = len(cells) > width and cells[width - 1] and not cells[width]
    has_names = known_names(cells[width:][:50]) and not any(map(is_number, cells[width:]))
    return cells[:width] if is_apart and not has_names else cells


def _with_unit(name: str, cell: str, file: str) -> str:
    """A header joined with the unit below it."""
    known, unit = meaning(name), unit_named(cell)
    if unit and known and known.unit not in ("", unit) and unit in units_of(known.name):
        raise InputError(
            f"{file}: {quoted(name)} has the unit {quoted(cell)} below it. Correct one."
        )
    is_news = (unit and not known.unit) if known else (unit or (unit == "" and meaning(cell)))
    return f"{name} ({cell.strip('()[]')})" if is_news else name


def _is_damaged_row(cells: list[str]) -> bool:
    """Whether a would-be header is rather a row of measurements that lacks its first."""
    found = [cell for cell in cells if is_number(cell)]
    are_ports = len(set(found)) == len(found) > 1 and all(len(cell) < 3 for cell in found)
    return bool(found) and not are_ports


def _has_gaps(cells: list[str], shape: Shape) -> bool:
    """Whether this is a row of data with values missing, and not the labels above a matrix."""
    return (
        any(map(is_number, cells))
        and (bool(cells[0]) or _is_damaged_row(cells))
        and abs(len(cells) - shape.width) <= 1
        and all(is_number(cell) or is_missing(cell) for cell in cells)
    )


def _with_row_names(table: Table, named: int, shape: Shape) -> Table:
    """Settle a header that is shorter than the rows. R leaves the row numbers unnamed."""
    if not table.delimiter or not named or shape.numeric[-1] < named:
        return table
    if named + 1 == len(table.header) and table.delimiter != "," and table.is_index(0):
        return replace(table, header=("", *table.header[:-1]))
    line = table.delimiter.join(column[0] for column in table.columns)
    raise ragged_row(table.name, table.rows[0], shape.width, named, line, table.delimiter)
