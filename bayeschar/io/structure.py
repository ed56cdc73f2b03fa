"""Finding the table among rows of cells: its header, its data, and what is neither."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from bayeschar.io.delimited import COMMENT, too_many_rows
from bayeschar.io.headers import meaning, squashed, unit_named
from bayeschar.io.log import Log, quoted
from bayeschar.io.numbers import is_missing, is_number
from bayeschar.io.table import TEXT, Table
from bayeschar.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, MAX_TEXT_ROWS
from bayeschar.messages import InputError

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|median|min|max|std)\b", re.I)
_HEADER_REACH = 30
_CELLS_IN_A_CHUNK = 200_000


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet, each cut into cells only when it is asked for."""

    name: str
    length: int
    cells: Callable[[int], list[str]]
    line: Callable[[int], str]
    readings: Callable[[int], Iterable[list[str]]]
    delimiter: str = ""

    def trimmed(self, row: int) -> list[str]:
        return _trimmed(self.cells(row))


@dataclass(frozen=True)
class _Shape:
    """How wide the usual row is, and where it has numbers."""

    width: int
    numeric: tuple[int, ...]

    def fits(self, cells: list[str]) -> bool:
        return len(cells) > self.numeric[-1] and all(is_number(cells[k]) for k in self.numeric)


def sample_rows(length: int) -> Sequence[int]:
    """The first rows, where a header is, and some from all over."""
    return sorted({*range(min(length, 60)), *range(0, length, length // 120 + 1)})


def find_table(grid: Grid, log: Log, decimal: str | None = None) -> Table:
    """The one table of the grid. Every row that is left out goes into the `log`."""
    shape = _usual_shape(grid)
    first = _first_data_row(grid, shape)
    header, header_rows = _find_header(grid, shape, first)
    start = header_rows[-1] + 1 if header_rows else first
    while not header_rows and start and _is_damaged_data(grid.trimmed(start - 1), shape):
        start -= 1
    width = max(shape.width, len(header))
    if width > MAX_COLUMNS or width * (grid.length - start) > MAX_CELLS:
        raise InputError(
            f"{grid.name} is too large: the limits are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} "
            "cells. Remove the columns that are not needed."
        )
    above = [row for row in range(start) if row not in header_rows]
    log.skip(grid.name, (row + 1 for row in above if grid.trimmed(row)), "text above the table")
    log.skip(grid.name, (row + 1 for row in above if not grid.trimmed(row)), "blank")
    cells, rows = _collect(_Body(grid, shape, header, log).rows(start, width), width, grid.name)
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


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _hits(cells: Iterable[str]) -> int:
    return sum(meaning(cell) is not None for cell in cells)


def _usual_shape(grid: Grid) -> _Shape:
    sample = [grid.trimmed(row) for row in sample_rows(grid.length)]
    names = next((k for k, cells in enumerate(sample[:60]) if _hits(cells[:50]) > 1), -1)
    for part in (sample[names + 1 :], sample):
        marked = [
            (len(cells), tuple(k for k, cell in enumerate(cells) if is_number(cell)))
            for cells in part
            if cells and not COMMENT.match(cells[0])
        ]
        # Weighted, so that a long list of "setting, value" lines does not outvote a short table.
        votes: Counter[tuple[int, tuple[int, ...]]] = Counter()
        for width, numeric in marked:
            votes[width, numeric] += len(numeric) ** 2
        if +votes:
            return _Shape(*votes.most_common(1)[0][0])
    raise no_numbers(grid.name)


def no_numbers(name: str) -> InputError:
    return InputError(f"{name} holds no rows of numbers. Check that it is the right file.")


def _first_data_row(grid: Grid, shape: _Shape) -> int:
    """The first usual row, unless it is a stray one, such as a date, above the header."""
    found: list[int] = []
    for row in range(min(grid.length, MAX_TEXT_ROWS)):
        cells = grid.trimmed(row)
        if shape.fits(cells) and not COMMENT.match(cells[0]):
            found.append(row)
        elif _hits(cells[:50]) > 1 and found and not _names_above(grid, found[0]):
            found.clear()
        if len(found) == 3:
            break
    if not found:
        raise no_numbers(grid.name)
    return found[0]


def _names_above(grid: Grid, row: int) -> bool:
    return any(_hits(grid.trimmed(k)[:50]) > 1 for k in range(max(row - _HEADER_REACH, 0), row))


def _find_header(grid: Grid, shape: _Shape, first: int) -> tuple[list[str], list[int]]:
    """The names, and the rows that they stand in: one, or two if the units have their own."""
    above = [row for row in range(max(first - _HEADER_REACH, 0), first) if grid.trimmed(row)]
    worded = [row for row in above if re.search(r"\w", grid.line(row))]
    options = []
    for row in worded:
        for rank, reading in enumerate(map(_trimmed, grid.readings(row))):
            hits, lead = _hits(reading[:50]), reading[shape.numeric[0] :][:1]
            if not lead or is_number(lead[0]) or (not hits and _is_damaged_row(reading, shape)):
                continue
            exact = len(reading) == shape.width
            known = hits > 1 and 2 * hits >= len(reading)
            if known or (
                exact and row in worded[-2:] and (hits or (rank < 3 and row == worded[-1]))
            ):
                options.append(((hits > 1, exact, hits, row, -rank), row, reading))
    if not options:
        return [], []
    _, row, names = max(options)
    for below in worded[worded.index(row) + 1 :][:1]:
        units = _trimmed(grid.cells(below))
        if (
            len(units) <= len(names)
            and any(map(unit_named, units))
            and not any(map(is_number, units))
        ):
            for k, unit in enumerate(units):
                names[k] += f" ({unit.strip('()[]')})" if unit_named(unit) else ""
            return names, [row, below]
    return names, [row]


def _is_damaged_row(cells: list[str], shape: _Shape) -> bool:
    """Whether a would-be header is rather a row of measurements that lacks its first."""
    found = [cell for cell in cells if is_number(cell)]
    return bool(found) and not all(re.fullmatch(r"\d\d?", cell) for cell in found)


def _is_damaged_data(cells: list[str], shape: _Shape) -> bool:
    return (
        len(cells) > 1
        and abs(len(cells) - shape.width) <= 1
        and all(is_number(cell) or is_missing(cell) for cell in cells)
    )


@dataclass(frozen=True)
class _Body:
    """The rows below the header."""

    grid: Grid
    shape: _Shape
    header: list[str]
    log: Log

    def rows(self, start: int, width: int) -> Iterator[tuple[int, list[str]]]:
        """Each row of data, with its number from 1, as `width` cells."""
        grid, lead = self.grid, self.shape.numeric[0]
        others: dict[str, list[int]] = {"blank": [], "a comment": [], "text": []}
        last, unusual = start, 0
        for row in range(start, grid.length):
            cells = grid.cells(row)
            if len(cells) != width or not _starts_data(cells, lead):
                cells = _trimmed(cells)
                if kind := self._other_kind(cells, row):
                    others.setdefault(kind, []).append(row + 1)
                    unusual += kind != "blank"
                    if unusual > MAX_TEXT_ROWS:
                        raise InputError(
                            f"{grid.name} has more than the limit of {MAX_TEXT_ROWS:,} rows that "
                            "are not data. Check that it is the right file."
                        )
                    continue
                if not (cells := self._fitted(cells, row, width)):
                    continue
            last = row
            yield row + 1, cells
        text = others.pop("text")
        self.log.drop(grid.name, (row for row in text if row <= last), "text among the data")
        self.log.skip(grid.name, (row for row in text if row > last), "text below the table")
        for reason, rows in others.items():
            self.log.skip(grid.name, rows, reason)

    def _other_kind(self, cells: list[str], row: int) -> str | None:
        """What a row is, if it is not data."""
        if not cells:
            return "blank"
        opening = next(filter(None, cells))
        if COMMENT.match(opening):
            return "a comment"
        if _SUMMARY.match(opening):
            return "text"
        count = sum(map(is_number, cells))
        if self.header and squashed("".join(cells)) == squashed("".join(self.header)):
            return "the header again"
        if not count and _hits(cells[:50]) > max(1, len(cells) / 2):
            raise InputError(
                f"{self.grid.name}, row {row + 1}: a second, different header begins here. Put "
                "each table in a file of its own."
            )
        words = sum(not is_number(cell) and not is_missing(cell) for cell in cells)
        spare = self.shape.width - len(self.shape.numeric)
        if count > words - spare and count and (is_number(opening) or 2 * count > len(cells)):
            return None
        return None if count and (not words or self._is_full(cells, opening)) else "text"

    def _is_full(self, cells: list[str], opening: str) -> bool:
        return len(cells) == self.shape.width and is_number(opening)

    def _fitted(self, cells: list[str], row: int, width: int) -> list[str]:
        """An irregular row of data at the table's width, or nothing if it is the cut-off end."""
        grid, found = self.grid, len(self.grid.cells(row))
        needed = min(self.shape.numeric[-1] + 1, len(self.header) or width)
        is_short = bool(grid.delimiter) and found < needed
        is_long = bool(grid.delimiter) and any(map(is_number, cells[width:]))
        if is_short and not any(self.shape.fits(grid.trimmed(k)) for k in self._next(row)):
            self.log.drop(grid.name, [row + 1], "the last row is cut off")
            return []
        if is_short and len(cells) >= 2 and self._lacks_only_options(len(cells), needed):
            is_short = False
        if is_short or is_long:
            raise _ragged(grid.name, row + 1, len(cells), width, grid.line(row), grid.delimiter)
        if cells[width:]:
            self.log.note(grid.name, "remarks to the right of the table are ignored")
        return (cells + [""] * width)[:width]

    def _lacks_only_options(self, have: int, needed: int) -> bool:
        meanings = [meaning(name) for name in self.header[have:needed]]
        return bool(meanings) and all(m and m.name in ("sigma", "remark") for m in meanings)

    def _next(self, row: int) -> range:
        return range(row + 1, min(row + MAX_TEXT_ROWS, self.grid.length))


def _starts_data(cells: list[str], lead: int) -> bool:
    """A quick test that passes nearly all rows of data, and no title, comment or footer."""
    opening = cells[lead].strip()
    if not (opening.isdecimal() or is_number(opening)):
        return False
    return not lead or not (COMMENT.match(cells[0]) or _SUMMARY.match(cells[0]))


def _ragged(name: str, row: int, found: int, width: int, line: str, delimiter: str) -> InputError:
    remedy = "Correct or remove it."
    if found > width and delimiter in ", ":
        remedy = "Name every column, and put in quotes any number that holds the delimiter."
    return InputError(
        f"{name}, row {row} has {found} values, but the table has {width} columns: "
        f"{quoted(line)}. {remedy}"
    )


def _collect(
    rows: Iterator[tuple[int, list[str]]], width: int, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """The cells as one compact array, built in chunks, and their row numbers."""
    chunks: list[np.ndarray] = []
    numbers: list[int] = []
    flat: list[str] = []
    for number, cells in chain(rows, [(0, [])]):
        flat += cells
        numbers.append(number)
        if len(flat) >= _CELLS_IN_A_CHUNK or not number:
            chunks.append(np.strings.strip(np.array(flat, TEXT)))
            flat = []
    if len(numbers) == 1:
        raise no_numbers(name)
    if len(numbers) > MAX_ROWS + 1:
        raise too_many_rows(name)
    return np.concatenate(chunks).reshape(-1, width), np.array(numbers[:-1])


def _with_row_names(table: Table, named: int, shape: _Shape) -> Table:
    """Settle a header that is shorter than the rows. R leaves the row numbers unnamed."""
    if not table.delimiter or not named or shape.numeric[-1] < named:
        return table
    if named + 1 == len(table.header) and table.is_index(0):
        return Table(**vars(table) | {"header": ("", *table.header[:-1])})
    line = table.delimiter.join(column[0] for column in table.columns)
    raise _ragged(table.name, table.rows[0], shape.width, named, line, table.delimiter)
