"""The measurements in any number of tables, as one list that remembers where each came from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayeschar.layouts import instruments, quantities
from bayeschar.layouts.columns import Part, column_setting, missing_column, split_into_parts
from bayeschar.layouts.layout import PORTS, SCAN_PORTS, Source
from bayeschar.layouts.scan_columns import find_counts, find_position, refuse_singles
from bayeschar.layouts.unsteady import warn_of_unsteady_singles
from bayeschar.limits import MAX_ROWS
from bayeschar.messages import InputError
from bayeschar.tables.numbers import MISSING, is_missing
from bayeschar.tables.table import TEXT, Table

Block = dict[str, np.ndarray]
_LONGEST_MISSING = max(map(len, MISSING))
_MEASURED = ("counts", "rate", "visibility", "delay")


@dataclass(frozen=True)
class Records:
    """Equally long columns. "origin" indexes `origins`, and "row" is the row in that file."""

    columns: Block
    origins: Sequence[tuple[str, Source]]

    @classmethod
    def join(cls, blocks: Sequence[tuple[str, Source, Block]]) -> "Records":
        origins: dict[tuple[str, int], int] = {}
        known: list[tuple[str, Source]] = []
        numbers = []
        for name, source, block in blocks:
            if (name, id(source)) not in origins:
                origins[name, id(source)] = len(known)
                known.append((name, source))
            numbers.append(np.full(len(block["row"]), origins[name, id(source)], np.int32))
        columns = {key: np.concatenate([b[key] for *_, b in blocks]) for key in blocks[0][2]}
        return cls(columns | {"origin": np.concatenate(numbers)}, known)

    def __getitem__(self, key: str) -> np.ndarray:
        return self.columns[key]

    def __len__(self) -> int:
        return len(self["row"])

    def take(self, chosen: np.ndarray) -> "Records":
        return Records({key: values[chosen] for key, values in self.columns.items()}, self.origins)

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

    def _sorted(self, keys: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        order = np.lexsort([self[key] for key in reversed(keys)])
        changes = np.any([np.diff(self[key][order]) != 0 for key in keys], axis=0)
        return order, np.r_[True, changes]


def read_blocks(table: Table, source: Source, fields: Mapping[str, Any]) -> Iterator[Block]:
    """The table's measurements, in the library's units."""
    is_scan = source.role in ("coincidences", "calibration")
    table = instruments.upright(table) if is_scan else table
    if is_scan and instruments.is_qucr(table):
        table = instruments.name_qucr_columns(table)
        source = _with_qucr_columns(table, source)
    parts = split_into_parts(table, source, fields)
    if is_scan and not source.columns and {"delay", "counts"} <= set(first := parts[0].columns):
        used = {c.index for c in first.values()} | set(map(table.select, source.ignore))
        spare = [k for k in range(len(table.header)) if k not in used]
        x, y = first["delay"].index, first["counts"].index
        refuse_singles(table, x, y, spare, column_setting(source, "counts"))
    if is_scan and (source.file or source.columns) and "delay" in parts[0].columns:
        counted = [c.index for p in parts for k, c in p.columns.items() if k in ("counts", "rate")]
        if counted and not {"input_a", "input", "output_a", "output"} & set(parts[0].columns):
            table = instruments.without_padding(table, parts[0].columns["delay"].index, counted)
    for part in parts:
        part = _without_blanks(replace(part, table=table))
        if len(part.table):
            yield _with_rows_as_repetitions(_read_part(part, source), part, source, table)


def _with_qucr_columns(table: Table, source: Source) -> Source:
    columns = {"rate" if key == "counts" else key: value for key, value in source.columns.items()}
    if not any(key.startswith("rate") for key in columns):
        setting = column_setting(source, "rate")
        columns["rate"] = find_counts(table, find_position(table), setting) + 1
    return replace(source, columns=columns)


def blank_rows(table: Table, columns: Sequence[int]) -> np.ndarray:
    """Report the rows that lack a value in one of these columns, and return their mask."""
    blank = np.zeros(len(table), bool)
    for column in columns:
        cells = table.columns[column]
        if cells.dtype != TEXT:
            lacking = np.isnan(cells)
        else:
            lacking = (np.strings.str_len(cells) <= _LONGEST_MISSING) & ~np.strings.isdecimal(cells)
            lacking[lacking] = [is_missing(cell) for cell in cells[lacking].tolist()]
        table.log.drop(
            table.name, table.rows[lacking & ~blank], f"no value in {table.label(column)}"
        )
        blank |= lacking
    return blank


def _without_blanks(part: Part) -> Part:
    table = part.table
    blank = blank_rows(table, [c.index for name, c in part.columns.items() if name in _MEASURED])
    keys = [c.index for name, c in part.columns.items() if name.startswith(("input", "output"))]
    is_total = all(str(table.columns[k][-1]) in ("", "nan") for k in keys)
    if keys and is_total and len(table) > 1 and not blank[-1]:
        table.log.drop(table.name, table.rows[-1:], "it has no ports, like a row of totals")
        blank[-1] = True
    return replace(part, table=table.take(~blank))


def _read_part(part: Part, source: Source) -> Block:
    table = part.table
    block = {name: quantities.read_port(part, source, name) for name in PORTS[source.role]}
    block["row"] = table.rows
    if source.first_port == 0 and PORTS[source.role]:
        table.log.note(table.name, "its ports count from 0; results count them from 1")
    if PORTS[source.role] == SCAN_PORTS:
        _sort_pairs(block, table)
    if source.role == "visibilities":
        return block | _read_visibilities(part, source)
    duration = quantities.read_duration(part, source)
    block["counts"] = quantities.read_counts(part, source, duration)
    block["background"] = quantities.read_background(part, source, duration)
    block["duration"] = np.ones(len(table)) if duration is None else duration
    for index in np.flatnonzero((block["duration"] == 0) & (block["counts"] != 0))[:1]:
        raise InputError(f"{table.where(index)}: there are counts in a time of 0. Correct it.")
    _report_processing(part, source, block)
    if "singles" in source.role:
        return block | {"group": quantities.read_group(part, "repetition")}
    if "delay" not in part.columns:
        raise missing_column(table, source, "delay")
    _, step, size = quantities.delay_scale(table, part.columns["delay"], source)
    block["delay"] = quantities.filled(table, part.columns["delay"].index) * step * size
    block["group"] = quantities.read_group(part, "sweep")
    warn_of_unsteady_singles(part, source, block)
    idle = block["duration"] == 0
    table.log.drop(table.name, table.rows[idle], "the counting time is 0")
    return {key: values[~idle] for key, values in block.items()}


def _sort_pairs(block: Block, table: Table) -> None:
    for side in ("input", "output"):
        a, b = block[f"{side}_a"], block[f"{side}_b"]
        for index in np.flatnonzero(a == b)[:1]:
            raise InputError(
                f"{table.where(index)}: both {side}s are port {a[index]}, but a two-photon "
                "measurement needs two different ones. Correct or remove the row."
            )
        block[f"{side}_a"], block[f"{side}_b"] = np.minimum(a, b), np.maximum(a, b)


def _with_rows_as_repetitions(block: Block, part: Part, source: Source, whole: Table) -> Block:
    """A counter's log has singles for fixed ports, and a row for each time that it was read."""
    is_log = not {"input", "output", "repetition"} & set(part.columns)
    if "singles" not in source.role or not is_log or len(whole) == 1:
        return block
    whole.log.note(whole.name, "each row is a repetition")
    place = np.searchsorted(whole.rows, block["row"])
    return block | {"group": block["group"] % 1e8 * MAX_ROWS + place}


def _report_processing(part: Part, source: Source, block: Block) -> None:
    table, counts = part.table, block["counts"]
    if source.subtracted:
        known = bool(block["background"].any())
        table.log.note(table.name, "a background was subtracted" + ", and is added back" * known)
        if not known:
            key = "dark_counts" if "singles" in source.role else "accidentals"
            table.log.warn(
                "subtracted_counts",
                f"The {source.role} have had a background of unknown size subtracted, so they "
                "scatter more than their size suggests.",
                f"If it is known, give {source.setting(key)}.",
            )
    elif "counts" in part.columns and (counts != counts.round()).any():
        index = np.argmax(counts != counts.round())
        table.log.warn(
            "fractional_counts",
            f"{table.where(index)}: {counts[index]:g} is not a whole count. Error bars assume "
            "raw counts.",
            f"For rates, name the column rate and give {source.setting('duration_s')}. If a "
            f"background was subtracted, give {source.setting('subtracted = true')}.",
        )


def _read_visibilities(part: Part, source: Source) -> Block:
    table = part.table
    if "visibility" not in part.columns:
        raise missing_column(table, source, "visibility")
    column, unit = part.columns["visibility"].index, part.columns["visibility"].unit
    percent = source.percent or unit == "percent"
    values = _fractions(table, column, percent)
    sigma = np.full(len(table), (source.sigma or np.nan) / (100 if percent else 1))
    if spread := part.columns.get("sigma"):
        own = _fractions(table, spread.index, percent or spread.unit == "percent")
        for index in np.flatnonzero(own <= 0)[:1]:
            complaint = "is not positive. Correct it, or leave it blank if it is unknown."
            raise table.bad_cell(spread.index, index, complaint)
        sigma = np.where(np.isnan(own), sigma, own)
    for index in np.flatnonzero(abs(values) > 1 + np.fmax(0.5, 5 * sigma.clip(max=1)))[:1]:
        raise table.bad_cell(
            column,
            index,
            "is out of range: (C(∞) − C(0)) / C(∞) lies between −1 and 1. Correct it; or, for "
            f"percentages, give {source.setting('percent = true')}.",
        )
    if percent and abs(values).max() <= 0.01:
        message = f"{table.name}: the visibilities are said to be in percent, but none exceeds 1."
        table.log.warn("doubtful_unit", message, "Remove the percent if they are fractions.")
    return {"visibility": values, "sigma": sigma}


def _fractions(table: Table, column: int, percent: bool) -> np.ndarray:
    values = table.numbers(column, percent=True)
    if not percent:
        return values
    table.log.note(table.name, f"{table.label(column)} is in percent")
    return np.where(np.strings.endswith(table.text(column), "%"), values, values / 100)
