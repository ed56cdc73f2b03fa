"""Rows of cells, before it is known which of them are the table."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from bayeschar.messages import InputError
from bayeschar.tables.delimited import COMMENT
from bayeschar.tables.headers import meaning
from bayeschar.tables.numbers import is_number


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet, each cut into cells only when it is asked for."""

    name: str
    length: int
    cells: Callable[[int], list[str]]
    line: Callable[[int], str]
    readings: Callable[[int], Iterable[list[str]]]
    delimiter: str = ""
    # A short cut: the cells of a range of rows if each is a full row of plain numbers, else none.
    plain_cells: Callable[[range, int], list[str]] = field(default=lambda span, width: [])

    def trimmed(self, row: int) -> list[str]:
        return trim(self.cells(row))


@dataclass(frozen=True)
class Shape:
    """How wide the usual row is, and where it has numbers."""

    width: int
    numeric: tuple[int, ...]

    def fits(self, cells: list[str]) -> bool:
        return len(cells) > self.numeric[-1] and all(is_number(cells[k]) for k in self.numeric)

    def resembles(self, cells: list[str]) -> bool:
        """Whether a row that does not fit may be a damaged one of data."""
        if COMMENT.match(cells[0]) or re.search("[:=]", "".join(cells)):
            return False
        return 0 <= len(cells) - self.width <= 1 and (is_number(cells[0]) or is_number(cells[-1]))


def sample_rows(length: int) -> Sequence[int]:
    """The first rows, where a header is, and some from all over."""
    return sorted({*range(min(length, 60)), *range(0, length, length // 120 + 1)})


def trim(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def known_names(cells: Iterable[str]) -> int:
    return sum(meaning(cell) is not None for cell in cells)


def no_numbers(name: str) -> InputError:
    return InputError(f"{name} holds no rows of numbers. Check that it is the right file.")
