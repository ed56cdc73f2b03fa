"""The rows below a header: which are data, and what the others are."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayeschar.limits import MAX_TEXT_ROWS
from bayeschar.messages import InputError
from bayeschar.tables.delimited import COMMENT
from bayeschar.tables.grid import Grid, Shape, known_names, no_numbers, trim
from bayeschar.tables.headers import meaning, squashed
from bayeschar.tables.log import Log, quoted
from bayeschar.tables.numbers import is_missing, is_number
from bayeschar.tables.table import TEXT

_CELLS_IN_A_CHUNK = 20_000
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|median|min|max|std)\b", re.I)


@dataclass(frozen=True)
class Body:
    """The rows below the header."""

    grid: Grid
    shape: Shape
    header: list[str]
    log: Log

    def read(self, start: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """The cells of the rows of data, shape (rows, width), and those rows' numbers from 1."""
        grid, size = self.grid, _CELLS_IN_A_CHUNK // width + 1
        others: dict[str, list[int]] = {"blank": [], "text": []}
        chunks, numbers = [], []
        for first in range(start, grid.length, size):
            span = range(first, min(first + size, grid.length))
            if flat := grid.plain_cells(span, width):
                numbers.append(np.arange(span.start, span.stop) + 1)
            else:
                found = list(self._data_rows(span, width, others))
                flat = [cell.strip() for _, cells in found for cell in cells]
                numbers.append(np.array([row + 1 for row, _ in found], int))
            chunks.append(np.array(flat, TEXT))
            if sum(map(len, others.values())) - len(others["blank"]) > MAX_TEXT_ROWS:
                raise InputError(
                    f"{grid.name} has more than the limit of {MAX_TEXT_ROWS:,} rows that are not "
                    "data. Check that it is the right file."
                )
        if not sum(map(len, numbers)):
            raise no_numbers(grid.name)
        rows, text = np.concatenate(numbers), others.pop("text")
        self.log.drop(grid.name, (row for row in text if row < rows[-1]), "text among the data")
        self.log.skip(grid.name, (row for row in text if row > rows[-1]), "text below the table")
        for reason, skipped in others.items():
            self.log.skip(grid.name, skipped, reason)
        return np.concatenate(chunks).reshape(-1, width), rows

    def _data_rows(
        self, span: range, width: int, others: dict[str, list[int]]
    ) -> Iterator[tuple[int, list[str]]]:
        """Each row of data as `width` cells. The numbers of the rest go to `others`, by kind."""
        for row in span:
            cells = self.grid.cells(row)
            if len(cells) > width and not any(cells[width:]):
                cells = cells[:width]
            if len(cells) == width and _starts_data(cells, self.shape.numeric[0]):
                yield row, cells
            elif kind := self._other_kind(trim(cells), row):
                others.setdefault(kind, []).append(row + 1)
            elif cells := self._fitted(trim(cells), row, width):
                yield row, cells

    def _other_kind(self, cells: list[str], row: int) -> str | None:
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
        count = sum(map(is_number, cells))
        if self.header and squashed("".join(cells)) == squashed("".join(self.header)):
            return "the header again"
        if not count and known_names(cells[:50]) > max(1, len(cells) / 2):
            raise InputError(
                f"{self.grid.name}, row {row + 1}: a second, different header begins here. Put "
                "each table in a file of its own."
            )
        words = sum(not is_number(cell) and not is_missing(cell) for cell in cells)
        if is_number(opening):
            is_data = len(cells) == self.shape.width or count > words
        else:
            is_data = count > 0 and (not words or 2 * count > len(cells))
        return None if is_data else "text"

    def _fitted(self, cells: list[str], row: int, width: int) -> list[str]:
        """An irregular row of data at the table's width, or nothing if it is the cut-off end."""
        grid, found = self.grid, len(self.grid.cells(row))
        needed = min(self.shape.numeric[-1] + 1, len(self.header) or width)
        is_short = bool(grid.delimiter) and found < needed
        is_long = bool(grid.delimiter) and any(map(is_number, cells[width:]))
        if is_long and not cells[width] and self.shape.fits(cells):  # notes beyond an empty column
            is_long = False
        if is_short and not any(self.shape.fits(grid.trimmed(k)) for k in self._next(row)):
            self.log.drop(grid.name, [row + 1], "the last row is cut off")
            return []
        if is_short and len(cells) >= 2 and self._lacks_only_options(len(cells), needed):
            is_short = False
        if is_short or is_long:
            raise ragged_row(grid.name, row + 1, len(cells), width, grid.line(row), grid.delimiter)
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


def ragged_row(
    name: str, row: int, found: int, width: int, line: str, delimiter: str
) -> InputError:
    remedy = "Correct or remove it."
    if found > width and delimiter in ", ":
        remedy = "Name every column, and put in quotes any number that holds the delimiter."
    return InputError(
        f"{name}, row {row} has {found} values, but the table has {width} columns: "
        f"{quoted(line)}. {remedy}"
    )
