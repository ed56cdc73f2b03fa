"""A table of cells, and its columns as numbers."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.io.tables import numbers
from bayeschar.io.tables.headers import squashed
from bayeschar.io.tables.log import Log, listed, quoted

TEXT = np.dtypes.StringDType()
_NAN = ("nan", "NaN", "NAN", "-nan", "NA", "#N/A")
_SAMPLE = 2000  # cells converted at once; a fault sends only these the slow way
_EVIDENCE = 300  # cells that are enough to tell the decimal mark


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of data in a file, without its titles, comments and footers.

    `header` has "" for a column without a name. `rows` are the row numbers in the file, from 1.
    `preamble` is the text above the data, and `log` says how the file was understood. `captions`
    are the titles, comments and footers with their rows, and names such as the sheet's with row 0.
    Methods take a column's index, from 0.
    """

    name: str
    header: tuple[str, ...]
    columns: tuple[np.ndarray, ...] = field(repr=False)
    rows: np.ndarray = field(repr=False)
    log: Log = field(repr=False)
    preamble: str = field(default="", repr=False)
    delimiter: str = ""
    decimal: str | None = None
    captions: tuple[tuple[int, str], ...] = field(default=(), repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, index: int | np.integer) -> str:
        return f"{self.name}, row {self.rows[index]}"

    def label(self, column: int) -> str:
        name = self.header[column]
        return f"column {column + 1}" + (f" ({quoted(name)})" if name else "")

    def take(self, keep: np.ndarray) -> "Table":
        """The rows of a mask."""
        if keep.all():
            return self
        return replace(self, columns=tuple(c[keep] for c in self.columns), rows=self.rows[keep])

    def drop(self, rows: np.ndarray, reason: str) -> "Table":
        """The table without the rows of a mask, of which the log warns."""
        self.log.drop(self.name, self.rows[rows], reason)
        return self.take(~rows)

    def skip(self, rows: np.ndarray, reason: str) -> "Table":
        """Like `drop`, for rows that were never meant as measurements. It gives no warning."""
        self.log.skip(self.name, self.rows[rows], reason)
        return self.take(~rows)

    def filled_in(self, columns: Iterable[int]) -> "Table":
        """The table without the rows that lack a value in one of these columns."""
        for column in columns:
            lacking = numbers.are_missing(self.columns[column])
            self = self.drop(lacking, f"no value in {self.label(column)}")
        return self

    def headed(self, header: Iterable[str]) -> "Table":
        return replace(self, header=tuple(header))

    def captioned(self, *names: str) -> "Table":
        return replace(self, captions=(*self.captions, *((0, name) for name in names)))

    def others(self, taken: Iterable[int] = ()) -> list[int]:
        """The columns that are not `taken`."""
        return sorted(set(range(len(self.header))).difference(taken))

    def note(self, text: str) -> None:
        self.log.note(self.name, text)

    def error(self, text: str) -> InputError:
        return InputError(f"{self.name}: {text}")

    def refuse(self, column: int, rows: np.ndarray, complaint: str) -> None:
        """Raise `bad_cell` for the first row of a mask, if it has any."""
        if rows.any():
            raise self.bad_cell(column, rows.argmax(), complaint)

    def find(self, *names: str) -> int | None:
        """The column with one of these headers, in any letter case, spacing and punctuation."""
        wanted = set(map(squashed, names)) - {""}
        found = [k for k, name in enumerate(self.header) if name in names] or [
            k for k, name in enumerate(self.header) if squashed(name) in wanted
        ]
        if len(found) > 1:
            both = " and ".join(map(self.label, found[:2]))
            raise self.error(f"{both} have the same name. Rename or remove one.")
        return found[0] if found else None

    def select(self, column: str | int) -> int:
        """The index of a column that a user names by its header, or by its number from 1."""
        found = self.find(column) if isinstance(column, str) else None
        if found is not None:
            return found
        bare = [squashed(re.sub(r"[(\[][^()\[\]]*[)\]]$", "", name)) for name in self.header]
        wanted = squashed(str(column))
        if wanted and not str(column).isdecimal() and bare.count(wanted) == 1:
            return bare.index(wanted)
        if str(column) in map(str, range(1, len(self.header) + 1)):
            return int(column) - 1
        raise InputError(f"{self.name} has no column {quoted(column)}. {self.contents()}")

    def contents(self) -> str:
        if any(self.header):
            empty = [name for k, name in enumerate(self.header) if name and self.is_empty(k)]
            return f"Its columns are {listed(self.header)}." + bool(empty) * (
                f" There is nothing under {listed(empty)}."
            )
        return f"It has {len(self.header)} columns and no header."

    def text(self, column: int) -> np.ndarray:
        cells = self.columns[column]
        return cells if cells.dtype == TEXT else np.where(np.isnan(cells), "", cells.astype(TEXT))

    def is_empty(self, column: int) -> bool:
        cells = self.columns[column]
        if cells.dtype != TEXT:
            return bool(np.isnan(cells).all())
        return cells[0] == "" and bool((cells == "").all())

    def is_numeric(self, column: int) -> bool:
        """Whether most of the column's cells are numbers, not counting those that say NaN."""
        cells = self.columns[column]
        if cells.dtype != TEXT:
            return not np.isnan(cells).all()
        sample = cells[:: len(self) // 50 + 1]
        if np.isin(sample, _NAN).any():
            cells = cells[~np.isin(cells, _NAN)]
            sample = cells[:: len(cells) // 50 + 1]
        return 2 * sum(map(numbers.is_number, sample.tolist())) > len(sample)

    def is_index(self, column: int) -> bool:
        """Whether the column only numbers the rows, in any order."""
        try:
            if not 0 <= float(self.columns[column][0]) <= len(self):
                return False
            values = np.sort(self.columns[column].astype(float))
        except ValueError:
            return False
        return values[0] in (0, 1) and bool((np.diff(values) == 1).all())

    def numbers(self, column: int, *, whole: bool = False, percent: bool = False) -> np.ndarray:
        """The column's values, with NaN where a cell is blank or marked as missing.

        `whole` says that they are counts, for which ``1.234`` may mean 1234. With `percent`,
        ``12 %`` is read as 0.12.
        """
        cells = self.columns[column]
        values = self._parse(column, whole, percent) if cells.dtype == TEXT else cells.astype(float)
        self.refuse(column, np.isinf(values), "is not a finite number. Correct or remove it.")
        return values

    def require_numbers(self, column: int) -> None:
        """Refuse a column that its header singles out, so that no other is read in its place."""
        if np.isnan(self.numbers(column, percent=True)).all():
            raise self.error(f"{self.label(column)} is empty. Fill it or remove it.")

    def bad_cell(self, column: int, index: int | np.integer, complaint: str) -> InputError:
        cell = quoted(self.columns[column][index])
        return InputError(f"{self.where(index)}, {self.label(column)}: {cell} {complaint}")

    def _parse(self, column: int, whole: bool, percent: bool) -> np.ndarray:
        cells = self.columns[column]
        if np.strings.isdecimal(cells).all():
            return cells.astype(float)
        has = {mark: np.strings.find(cells, mark) >= 0 for mark in ".,_"}
        mark = self.decimal or self._decimal_mark(column, has["."] | has[","], whole)
        grouped = has["," if mark == "." else "."]
        usual = cells if mark == "." else np.strings.replace(cells, ",", ".")
        values = np.empty(len(cells))
        for start in range(0, len(cells), _SAMPLE):
            chunk = slice(start, start + _SAMPLE)
            with suppress(ValueError):
                if not (grouped[chunk] | has["_"][chunk]).any():  # Python reads 1_2 as 12
                    values[chunk] = usual[chunk].astype(float)
                    continue
            for index, cell in enumerate(cells[chunk].tolist(), start):
                value = numbers.parse(cell, mark, percent)
                if value is None:
                    like = numbers.is_number(cell) and "%" not in cell
                    rule = f" where the decimal mark is {mark!r}" if like else ""
                    complaint = f"is not a number{rule}. Correct or remove it."
                    if re.fullmatch(r"[-+−]?[\d.,]+ ?[^\W\d]{2,3}", cell):
                        complaint = "is not a number. Give all of its column a unit, or none."
                    raise self.bad_cell(column, index, complaint)
                values[index] = value
        if mark == "," and has[","].any():
            self.note("the decimal mark is a comma")
        if grouped.any():
            self.note(f"{self.label(column)} has separators between thousands")
        return values

    def _decimal_mark(self, column: int, marked: np.ndarray, whole: bool) -> str:
        """From the column's own numbers, else from the other columns, else from the delimiter."""
        cells, places = self.columns[column], np.flatnonzero(marked)
        places = places[:: len(places) // _EVIDENCE + 1]
        written = [numbers.plain(cell).rstrip("% ") for cell in cells[places].tolist()]
        own = numbers.decimal_marks(written)
        if len(own) == 2:  # the rarer mark is then reported as the fault
            return max(".,", key=lambda mark: sum(mark in text for text in written))
        doubtful = [k for k, text in enumerate(written) if numbers.is_ambiguous(text)]
        if own or not doubtful:
            return own.pop() if own else "."
        if mark := _mark_of_padded_counts(cells):
            return mark
        if len(self._marks) == 1:
            return next(iter(self._marks))
        used = "".join({written[k][-4] for k in doubtful})
        # Beside 750, the number 1.500 is likely to be twice as much.
        beside_hundreds = (np.strings.str_len(np.strings.lstrip(cells[~marked], "-+")) == 3).any()
        if self.delimiter == "," and (whole if used == "," else not whole or marked.all()):
            return "."
        is_customary = used == "." or (used == "," and self.delimiter == ";")
        if is_customary and not whole and not beside_hundreds:
            return used
        raise self.bad_cell(
            column,
            places[doubtful[0]],
            "is ambiguous: its mark may be decimal, or may separate thousands. State the decimal "
            'mark with the setting decimal = "." or the setting decimal = ",".',
        )

    @cached_property
    def _marks(self) -> set[str]:
        step = len(self) * len(self.columns) // (10 * _SAMPLE) + 1
        cells = {cell for c in self.columns if c.dtype == TEXT for cell in c[::step].tolist()}
        marks = numbers.decimal_marks(map(numbers.plain, cells))
        return marks or {mark for c in self.columns if (mark := _mark_of_padded_counts(c))}


def _mark_of_padded_counts(cells: np.ndarray) -> str:
    """The mark in counts with three decimals, LabVIEW's default: noise is never all thousands."""
    for mark in ".," if cells.dtype == TEXT else "":
        if np.strings.endswith(cells, f"{mark}000").all():
            with suppress(ValueError):
                steps = np.diff([int(cell[:-4]) for cell in cells[:_EVIDENCE].tolist()])
                # Settings may well be round thousands, but they move in few sizes of step.
                turns = np.sum(np.sign(steps[1:]) * np.sign(steps[:-1]) < 0)
                if len(steps) > 5 and np.unique(abs(steps)).size > 3 and turns > len(steps) / 5:
                    return mark
    return ""


def frame_table(frame: Any, name: str, log: Log, labelled: bool = False) -> Table:
    """A DataFrame, or a mapping of columns, as a table.

    A named index counts as columns. So does any other but 0, 1, …, if the rows are `labelled`.
    """
    import pandas as pd

    try:
        frame = pd.DataFrame(frame)
        if any(level is not None and level not in frame.columns for level in frame.index.names):
            frame = frame.reset_index()
        elif labelled and not frame.index.equals(pd.RangeIndex(len(frame))):
            frame = frame.reset_index(names="")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: expected a DataFrame; got {type(frame).__name__}.") from error
    if frame.empty:
        raise InputError(f"{name} has no rows. Leave it out, or fill it.")
    columns = tuple(
        series.to_numpy(float, na_value=np.nan)
        if series.dtype.kind in "iuf"
        else np.array(["" if pd.isna(v) is True else cell_text(v) for v in series], TEXT)
        for _, series in frame.items()
    )
    table = Table(name, tuple(map(str, frame.columns)), columns, np.arange(len(frame)) + 1, log)
    return table.captioned(*(f"{k}: {v}" for k, v in frame.attrs.items() if isinstance(v, str)))


def cell_text(value: object) -> str:
    """The text of a cell that a spreadsheet or DataFrame holds as an object."""
    if isinstance(value, float):
        return numbers.unambiguous(float(value))
    return "" if value is None else str(value).strip()
