"""Text tables too long to hold in memory, read a block of lines at a time."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.io.tables.delimited import DELIMITERS, split, text_grid
from bayeschar.io.tables.grid import COMMENT, find_header, trim
from bayeschar.io.tables.headers import Vocabulary, squashed
from bayeschar.io.tables.log import Log, quoted
from bayeschar.io.tables.request import Request
from bayeschar.io.tables.table import TEXT, Table
from bayeschar.io.tables.text import decode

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
    def open(cls, path: Path, names: Collection[str], log: Log) -> "TextStream":
        """Find the table near the top of the file. Any of the squashed `names` marks its header."""
        if not path.is_file():
            raise InputError(f"Cannot read {path}: there is no such file. Check the path.")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if len(head) == _HEAD_BYTES:  # end on a whole character, in any encoding
            head = head[: max(head.rfind(b"\n"), head.rfind(b"\r"), 4) // 4 * 4]
        text, codec = decode(head, str(path))
        lines = text.split("\n")
        # Rows of lists and blanks have no usual form to go by, so a known name settles it.
        for row, mark in product(range(len(lines)), DELIMITERS):
            cells = trim(split(re.sub(r"^[#%]+", "", lines[row]), mark))
            if len(cells) > 1 and any(squashed(cell) in names for cell in cells):
                data = next((line for line in lines[row + 1 :] if line[:1].isdigit()), mark)
                mark = next((other for other in (mark, *DELIMITERS) if other in data), mark)
                return cls(path, codec, mark, tuple(cells), row + 1, log)
        grid = text_grid(text, Request(str(path), log, Vocabulary({})))
        header, rows, start = find_header(grid)
        if not header or COMMENT.match(grid.line(rows[0])):
            header = [""] * grid.usual.width
        return cls(path, codec, grid.delimiter, tuple(header), start, log)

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
            cells = trim(split(line.strip("\ufeff\x1a"), self.delimiter))
            if not cells or COMMENT.match(cells[0]) or tuple(cells) == self.header:
                continue
            if not re.search(r"\d", line):
                self.log.drop(str(self.path), [row], "text among the data")
                continue
            if len(cells) > width or len(split(line, self.delimiter)) < least:
                raise InputError(
                    f"{self.path}, row {row}: expected {width} values, but found {quoted(line)}. "
                    "The file is truncated or damaged here. Copy it again, or remove the row."
                )
            kept.append(cells + [""] * (width - len(cells)))
            numbers.append(row)
        columns = tuple(np.array(kept, TEXT).reshape(-1, width).T)
        name = str(self.path)
        return Table(name, self.header, columns, np.array(numbers), self.log, "", self.delimiter)
