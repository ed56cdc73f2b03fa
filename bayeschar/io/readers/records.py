"""The measurements in any number of tables, as one list that remembers where each came from."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayeschar.base.limits import MAX_ROWS
from bayeschar.base.messages import InputError
from bayeschar.io.readers import quantities
from bayeschar.io.readers.columns import Part, split_into_parts, with_stated_background
from bayeschar.io.readers.source import Columns, Input, Source
from bayeschar.io.readers.units import with_stated_units
from bayeschar.io.tables.log import Log
from bayeschar.io.tables.request import too_large

_MEASURED = ("counts", "rate", "power", "delay", "phase", "step")  # a row needs each of these


@dataclass(frozen=True)
class Records:
    """Equally long columns. "origin" indexes `origins`, and "row" is the row in that file."""

    columns: Columns
    origins: Sequence[tuple[str, Source]]
    log: Log

    def __getitem__(self, key: str) -> np.ndarray:
        return self.columns[key]

    def __len__(self) -> int:
        return len(self["row"])

    def file(self, index: Any = 0) -> str:
        return self.origins[self["origin"][index]][0]

    def source(self, index: Any = 0) -> Source:
        return self.origins[self["origin"][index]][1]

    def where(self, index: Any = 0) -> str:
        return f"{self.file(index)}, row {self['row'][index]}"

    def groups(self, *keys: str) -> list[np.ndarray]:
        """The indices of the rows that agree in these columns, in the order of their values."""
        order, is_new = self._sorted(keys)
        return np.split(order, np.flatnonzero(is_new)[1:])

    def first_alike(self, *keys: str) -> np.ndarray:
        """For each row, the index of the first that agrees with it in these columns."""
        order, is_new = self._sorted(keys)
        first = np.empty(len(self), np.intp)
        first[order] = order[is_new][np.cumsum(is_new) - 1]
        return first

    def repeats(self, *keys: str) -> np.ndarray:
        """The mask of the rows that agree with an earlier one in these columns."""
        return self.first_alike(*keys) != np.arange(len(self))

    def without(self, copies: np.ndarray, advice: str = "") -> "Records":
        """Without a mask of `copies`, but for those that the settings call real."""
        kept = np.array([source.keep_duplicates for _, source in self.origins])
        copies = copies & ~kept[self["origin"]]
        advice = f"If they are real, {advice or 'give the setting keep_duplicates = true'}."
        for origin in np.unique(self["origin"][copies]):
            rows = self["row"][copies & (self["origin"] == origin)]
            self.log.drop(self.origins[origin][0], rows, "exact duplicates of other rows", advice)
        if not copies.any():
            return self
        return replace(self, columns={key: values[~copies] for key, values in self.columns.items()})

    def raw(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Counts and background of these rows, with any that was subtracted put back."""
        counts, below, origins = (self[key][chosen] for key in ("counts", "background", "origin"))
        for origin in np.unique(origins):
            if self.origins[origin][1].subtracted:
                own = origins == origin
                counts[own], below[own] = quantities.restore_background(counts[own], below[own])
        return counts, below

    def _sorted(self, keys: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        order = np.lexsort([self[key] for key in reversed(keys)])
        changes = np.any([np.diff(self[key][order]) != 0 for key in keys], axis=0)
        return order, np.r_[True, changes]


def read_records(
    inputs: Iterable[Input],
    read: Callable[[Part, Columns], Columns],
    split: Callable[..., list[Part]] = split_into_parts,
) -> Records:
    """The rows of all tables. `read` adds a kind's own columns to the ports of each part."""
    found, rows = [], 0
    origins: list[tuple[str, Source]] = []
    for table, source, fields in inputs:
        for part in map(_without_blanks, split(table, source, fields)):
            if size := len(part.table):
                part = with_stated_units(with_stated_background(part))
                places = {"row": part.table.rows, "origin": np.full(size, len(origins), np.int32)}
                found.append(read(part, quantities.read_ports(part) | places))
                rows += len(found[-1]["row"])
            if rows > MAX_ROWS:
                remedy = "Use fewer files, or sum repeated points"
                raise too_large(f"The set of {source.kind.name}", f"{MAX_ROWS:,} rows", remedy)
        origins.append((table.name, source))
    if not rows:
        raise InputError(f"{table.name} has no row with a measured value. Fill it or remove it.")
    joined = {key: np.concatenate([columns[key] for columns in found]) for key in found[0]}
    return Records(joined, origins, table.log)


def _without_blanks(part: Part) -> Part:
    needed = [name for name in part.columns if name in _MEASURED]
    if {"visibility", "counts_zero"} & set(part.columns) == {"visibility"}:
        needed.append("visibility")
    table = part.table.filled_in(part.columns[name].index for name in needed)
    keys = [c.index for name, c in part.columns.items() if name.startswith(("input", "output"))]
    is_last = table.rows == part.table.rows[-1]
    is_total = all(str(part.table.columns[k][-1]) in ("", "nan") for k in keys)
    if keys and is_total and len(part.table) > 1:
        table = table.drop(is_last, "it has no ports, like a row of totals")
    return replace(part, table=table)
