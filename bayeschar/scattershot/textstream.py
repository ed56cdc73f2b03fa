"""Text tables too long to hold in memory, read a block of lines at a time."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from bayeschar.messages import InputError
from bayeschar.tables import delimited
from bayeschar.tables.log import Log, quoted
from bayeschar.tables.numbers import is_number
from bayeschar.tables.table import TEXT, Table
from bayeschar.tables.text import decode

BLOCK_CHARACTERS = 2**22
_HEAD_BYTES = 2**16


@dataclass(frozen=True)
class TextStream:
    """A file whose data start at line `start`, from 0. `header` is all "" if it has none."""

    path: Path
    codec: str
    delimiter: str
    header: tuple[str, ...]
    start: int
    log: Log

    @classmethod
    def open(cls, path: Path, is_header: Callable[[list[str]], bool], log: Log) -> "TextStream":
        """Find the header, or else the first line of numbers, near the top of the file."""
        if not path.is_file():
            raise InputError(f"Cannot read {path}: there is no such file. Check the path.")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if len(head) == _HEAD_BYTES:  # end on a whole character, in any encoding
            head = head[: max(head.rfind(b"\n"), head.rfind(b"\r"), 4) // 4 * 4]
        text, codec = decode(head, str(path))
        lines = text.split("\n")
        for row, line in enumerate(lines):
            for mark in delimited.DELIMITERS:
                bare = delimited.COMMENT.sub("", line, 1) if line[:1] in "#%" else line
                names = _cells(bare, mark)
                if len(names) > 1 and is_header(names):
                    data = next((n for n in lines[row + 1 :] if n[:1].isdigit()), line)
                    found = next((m for m in (mark, *delimited.DELIMITERS) if m in data), mark)
                    return cls(path, codec, found, tuple(names), row + 1, log)
        for row, line in enumerate(lines):
            for mark in delimited.DELIMITERS:
                cells = _cells(line, mark)
                if len(cells) > 1 and is_number(cells[0]) and is_number(cells[1]):
                    above = [n for n in lines[:row] if n.strip() and not delimited.COMMENT.match(n)]
                    names = _cells(above[-1], mark) if above else [""] * len(cells)
                    return cls(path, codec, mark, tuple(names), row, log)
        raise InputError(f"{path} holds no table of numbers. Check that it is the right file.")

    def blocks(self) -> Iterator[tuple[int, list[str]]]:
        """The row number of each block's first line, from 1, and its lines."""
        with self.path.open(encoding=self.codec, errors="replace") as file:
            row = 1 + sum(1 for _ in islice(file, self.start))
            while block := file.read(BLOCK_CHARACTERS):
                block += file.readline(BLOCK_CHARACTERS)
                lines = block.removesuffix("\n").split("\n")
                yield row, lines
                row += len(lines)

    def table(self, lines: Sequence[str], rows: Sequence[int], least: int) -> Table:
        """These lines as cells, less blanks and comments. Each needs `least` cells."""
        width, kept, numbers = len(self.header), [], []
        for row, line in zip(rows, lines, strict=True):
            cells = _cells(line.strip("\ufeff\x1a"), self.delimiter)
            if not cells or delimited.COMMENT.match(cells[0]) or tuple(cells) == self.header:
                continue
            if not re.search(r"\d", line):
                self.log.drop(str(self.path), [row], "text among the data")
                continue
            if len(cells) > width or len(delimited.split(line, self.delimiter)) < least:
                raise InputError(
                    f"{self.path}, row {row}: expected {width} values, but found {quoted(line)}. "
                    "The file is truncated or damaged here. Copy it again, or remove the row."
                )
            kept.append(cells + [""] * (width - len(cells)))
            numbers.append(row)
        columns = tuple(np.array(kept, TEXT).reshape(-1, width).T)
        return Table(
            str(self.path), self.header, columns, np.array(numbers), self.log, "", self.delimiter
        )


def _cells(line: str, delimiter: str) -> list[str]:
    cells = [cell.strip() for cell in delimited.split(line, delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells
