"""From a grid to its table: which rows are data, and what the others are."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bayeschar.base.limits import MAX_TEXT_ROWS
from bayeschar.base.messages import InputError
from bayeschar.io.tables.grid import COMMENT, Grid, find_header, trim
from bayeschar.io.tables.headers import squashed
from bayeschar.io.tables.log import quoted
from bayeschar.io.tables.numbers import is_missing, is_number
from bayeschar.io.tables.request import check_rows, no_numbers, too_large
from bayeschar.io.tables.table import TEXT, Table
from bayeschar.io.tables.units import has_suffix

_CELLS_IN_A_CHUNK = 20_000
_MOST_CAPTIONS = 2000
_LABELS_COMPARED = 200  # enough to meet every kind of row, and quick in a long table
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|median|min|max|std)\b", re.I)


def find_table(grid: Grid) -> Table:
    """The one table of the grid. Every row that is left out goes into the log."""
    request, usual = grid.request, grid.usual
    grid.check_size(usual.width, grid.length - MAX_TEXT_ROWS)
    header, header_rows, start = find_header(grid)
    width = max(usual.width, len(header))
    grid.check_size(width, grid.length - start)
    _report_rows_above(grid, [row for row in range(start) if row not in header_rows])
    cells, rows = _read_rows(grid, header, start, width)
    check_rows(request.name, len(rows))
    names = tuple(header + [""] * (width - len(header)))
    preamble = "\n".join(map(grid.line, range(min(start, 500))))
    rest = np.setdiff1d(np.arange(grid.length), np.r_[rows - 1, header_rows], assume_unique=True)
    lines = ((row + 1, grid.line(row)) for row in rest[:_MOST_CAPTIONS].tolist())
    repeated = set(map(grid.line, header_rows))
    captions = tuple((row, line) for row, line in lines if line and line not in repeated)
    remarks = ((row, grid.line(row - 1).partition(" # ")[2]) for row in rows[:_MOST_CAPTIONS])
    captions += tuple((int(row), remark) for row, remark in remarks if remark)
    more = preamble, grid.delimiter, request.options.decimal, captions
    table = Table(request.name, names, tuple(cells.T), rows, request.log, *more)
    if not grid.delimiter or not 0 < len(header) <= usual.numeric[-1]:
        return table
    if len(header) + 1 == width and grid.delimiter != "," and table.is_index(0):
        return table.headed(["", *header])  # R leaves the row numbers unnamed
    raise _ragged_row(grid, rows[0] - 1, usual.width, len(header))


def _report_rows_above(grid: Grid, rows: list[int]) -> None:
    name, log = grid.request.name, grid.request.log
    filled = [row + 1 for row in rows if grid.trimmed(row)]
    log.skip(name, sorted({row + 1 for row in rows} - set(filled)), "blank")
    if filled and len(rows) == filled[-1] and _may_be_data(grid, grid.trimmed(filled[-1] - 1)):
        log.drop(name, [filled.pop()], "it is neither a header nor all numbers")
    log.skip(name, filled, "text above the table")


def _may_be_data(grid: Grid, cells: list[str]) -> bool:
    """Whether a row that does not fit may be a damaged one of data."""
    if COMMENT.match(cells[0]) or re.search("[:=]", "".join(cells)) or grid.is_setting(cells):
        return False
    return 0 <= len(cells) - grid.usual.width <= 1 and (is_number(cells[0]) or is_number(cells[-1]))


def _read_rows(grid: Grid, header: list[str], start: int, width: int) -> tuple[np.ndarray, ...]:
    """The cells of the rows of data, shape (rows, width), and those rows' numbers from 1."""
    name, log, size = grid.request.name, grid.request.log, _CELLS_IN_A_CHUNK // width + 1
    others: dict[str, list[int]] = defaultdict(list, blank=[])
    chunks, numbers = [], []
    for first in range(start, grid.length, size):
        span = range(first, min(first + size, grid.length))
        if flat := grid.plain_cells(span, width):
            numbers.append(np.arange(span.start, span.stop) + 1)
        else:
            found = dict(_data_rows(grid, header, span, width, others))
            flat = [cell.strip() for cells in found.values() for cell in cells]
            numbers.append(np.array(list(found), int) + 1)
        chunks.append(np.array(flat, TEXT))
        if sum(map(len, others.values())) - len(others["blank"]) > MAX_TEXT_ROWS:
            raise too_large(name, f"{MAX_TEXT_ROWS:,} rows that are not data")
    if not sum(map(len, numbers)):
        raise no_numbers(name)
    rows, text = np.concatenate(numbers), others.pop("text", [])
    body = np.concatenate(chunks).reshape(-1, width)
    end = _last_labelled_row(grid, body[:, 0], text, rows[-1])
    log.drop(name, (row for row in text if row <= end), "text among the data")
    log.skip(name, (row for row in text if row > end), "text below the table")
    for reason, skipped in others.items():
        log.skip(name, skipped, reason)
    return body, rows


def _last_labelled_row(grid: Grid, labels: np.ndarray, text: list[int], last: int) -> int:
    """Where the data end. A row that is labelled like them but lacks its numbers is no footer."""
    below = [row for row in text if row > last]
    if not below or not grid.usual.numeric[0]:
        return last
    forms = set(map(_form, labels[-_LABELS_COMPARED:])) - {""}
    return max((row for row in below if _form(grid.cells(row - 1)[0]) in forms), default=last)


def _form(label: str) -> str:
    """A label with its numbers made alike, so that the ports "1 2 3" resemble "2 4"."""
    return re.sub(r"\d[\d ]*", "0", label.strip().lower())


def _data_rows(
    grid: Grid, header: list[str], span: range, width: int, others: dict[str, list[int]]
) -> Iterator[tuple[int, list[str]]]:
    """Each row of data as `width` cells. The numbers of the rest go to `others`, by kind."""
    for row in span:
        cells = grid.cells(row)
        if len(cells) > width and not any(cells[width:]):
            cells = cells[:width]
        if len(cells) == width and _starts_data(cells, grid.usual.numeric[0]):
            yield row, cells
        elif len(cells) <= width and _is_entry(grid, cells):
            yield row, cells + [""] * (width - len(cells))
        elif kind := _other_kind(grid, header, trim(cells), row):
            others[kind].append(row + 1)
        elif cells := _fitted(grid, header, trim(cells), row, width):
            yield row, cells


def _is_entry(grid: Grid, cells: list[str]) -> bool:
    is_entry = grid.request.vocabulary.is_entry
    if is_entry is None or not cells or COMMENT.match(cells[0]) or _SUMMARY.match(cells[0]):
        return False
    return is_entry(trim(cells))


def _starts_data(cells: list[str], lead: int) -> bool:
    """A quick test that passes nearly all rows of data, and no title, comment or footer."""
    opening = cells[lead].strip()
    if not (opening.isdecimal() or is_number(opening)):
        return False
    return not lead or not (COMMENT.match(cells[0]) or _SUMMARY.match(cells[0]))


def _other_kind(grid: Grid, header: list[str], cells: list[str], row: int) -> str | None:
    """What a row is, if it is not data."""
    if not cells:
        return "blank"
    opening = next(filter(None, cells))
    if COMMENT.match(opening):
        return "a comment"
    if not re.search(r"\w", "".join(cells)):
        return "a ruled line"
    if _SUMMARY.match(opening):
        return "text"
    # A number in brackets or with a unit marks a row of data too, to be converted or refused.
    is_full = len(cells) == grid.usual.width == len(grid.usual.numeric)
    if is_full and all(is_number(cell.strip("()")) or has_suffix(cell) for cell in cells):
        return None
    count = sum(map(is_number, cells))
    if header and squashed("".join(cells)) == squashed("".join(header)):
        return "the header again"
    if not count and grid.known(cells) > max(1, len(cells) / 2):
        raise InputError(
            f"{grid.request.name}, row {row + 1}: a second, different header begins here. Put "
            "each table in a file of its own."
        )
    words = sum(not is_number(cell) and not is_missing(cell) for cell in cells)
    if is_number(opening):
        return None if len(cells) == grid.usual.width or count > words else "text"
    expected = len(grid.usual.numeric) if len(cells) == grid.usual.width else len(cells)
    return None if count > 0 and (not words or 2 * count > expected) else "text"


def _fitted(grid: Grid, header: list[str], cells: list[str], row: int, width: int) -> list[str]:
    """An irregular row of data at the table's width, or nothing if it is the cut-off end."""
    request, usual = grid.request, grid.usual
    needed = min(usual.numeric[-1] + 1, len(header) or width)
    if grid.delimiter and len(grid.cells(row)) < needed:
        later = range(row + 1, min(row + MAX_TEXT_ROWS, grid.length))
        is_last = not any(usual.fits(grid.trimmed(k)) for k in later)
        lacking = set(map(request.vocabulary.name_of, header[len(cells) : needed]))
        is_enough = len(cells) > 1 and lacking and lacking <= request.vocabulary.optional
        if is_last and not (is_enough and (grid.ends_whole or later)):
            request.log.drop(request.name, [row + 1], "the last row is cut off")
            return []
        if not is_enough:
            raise _ragged_row(grid, row, len(cells), width)
    # Numbers beyond an empty column are somebody's notes.
    is_long = any(map(is_number, cells[width:])) and (cells[width] or not usual.fits(cells))
    if grid.delimiter and is_long:
        raise _ragged_row(grid, row, len(cells), width)
    if cells[width:]:
        request.note("remarks to the right of the table are ignored")
    return (cells + [""] * width)[:width]


def _ragged_row(grid: Grid, row: int, found: int, width: int) -> InputError:
    remedy = "Correct or remove it."
    if found > width and grid.delimiter in ", ":
        remedy = "Name every column, and put in quotes any number that holds the delimiter."
    return InputError(
        f"{grid.request.name}, row {row + 1} has {found} values, but the table has {width} "
        f"columns: {quoted(grid.line(row))}. {remedy}"
    )
