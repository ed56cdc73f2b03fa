"""Bare matrices and arrays with named axes, as tables with one measurement a row."""

import re
from collections.abc import Sequence
from itertools import combinations
from math import isqrt
from typing import Any

import numpy as np

from bayeschar.layouts.columns import field_names, stated_meaning
from bayeschar.layouts.layout import Source
from bayeschar.layouts.quantities import pair_in
from bayeschar.limits import MAX_MODES, MAX_ROWS
from bayeschar.messages import InputError
from bayeschar.tables import advice, arrays
from bayeschar.tables.delimited import too_many_rows
from bayeschar.tables.headers import meaning
from bayeschar.tables.log import Log, listed, quoted
from bayeschar.tables.table import Table

Labels = list[tuple[int, ...]]


def unfold_matrix(table: Table, source: Source) -> Table:
    """The tidy table of a matrix of singles or visibilities, whose rows are `source.rows`."""
    sides = ("input", "output") if source.rows == "inputs" else ("output", "input")
    columns = [k for k in range(len(table.header)) if not table.is_empty(k)]
    is_singles = "singles" in source.role
    axes = [side if is_singles else f"{side}_pair" for side in sides]
    stated = [getattr(source, f"{axis}s") or _pairs_of_block(axis, source) for axis in axes]
    table, column_labels = _split_off_labels(table, columns, stated, source)
    row_labels = None
    if _has_row_labels(table, columns, column_labels, stated[1]):
        row_labels = table.text(columns.pop(0)).tolist()
        column_labels = column_labels[1:]
    _check_orientation(table, source, sides, row_labels or [], column_labels)
    shape, labels = (len(table), len(columns)), (row_labels or [], column_labels)
    named = [None, None] if not is_singles else _named_ports(table, source, sides, shape, labels)
    if not any(stated) and not any(named) and shape[0] != shape[1]:
        remedy = f"List its ports in order with {source.setting(f'{axes[0]}s and {axes[1]}s')}"
        raise InputError(
            f"{table.name}: expected a square matrix; found {shape[0]} rows and {shape[1]} "
            f"columns. {remedy}; or correct the file, or remove the setting rows."
        )
    values = np.array(
        [table.numbers(k, whole=is_singles, percent=not is_singles) for k in columns]
    ).T
    table.log.note(table.name, f"a bare matrix: rows are {sides[0]}s, columns are {sides[1]}s")
    tidy: dict[str, np.ndarray] = {}
    for axis, name in enumerate(axes):
        ports = named[axis] or _as_labelled(
            _axis_ports(name, shape[axis], source, table.name, table.log), labels[axis], table.name
        )
        tidy |= _port_columns(name, ports, np.indices(values.shape)[axis].ravel(), source)
    tidy["counts" if is_singles else "visibility"] = values.ravel()
    rows = np.repeat(table.rows, len(columns))
    return Table(table.name, tuple(tidy), tuple(tidy.values()), rows, table.log)


def _has_row_labels(
    table: Table, columns: list[int], labels: list[str], stated: Sequence[object] | None
) -> bool:
    """Whether the first column names the rows. Small counts must not pass for ports."""
    if not table.is_numeric(columns[0]):
        return True
    if stated:
        return len(columns) == len(stated) + 1
    numbered = [bool(re.search(r"\d", label)) for label in labels]
    if len(labels) > 2 and all(numbered[1:]) and not numbered[0]:
        return True
    is_label = table.is_index(columns[0]) or all(map(pair_in, table.text(columns[0]).tolist()))
    return len(columns) == len(table) + 1 and is_label


def _named_ports(
    table: Table,
    source: Source,
    sides: tuple[str, str],
    shape: tuple[int, int],
    labels: tuple[list[str], list[str]],
) -> list[Labels | None]:
    """The ports of part of a chip, on each side for which the labels and not a list give them."""
    numbers = [[port for label in side for port in _numbers_in(label)] for side in labels]
    only_count = all(sorted(n) in ([*range(len(n))], [*range(1, len(n) + 1)]) for n in numbers)
    is_whole = shape[0] == shape[1] == (source.modes or shape[0]) and only_count
    if not (source.inputs or source.outputs) and (
        is_whole or (shape[0] != shape[1] and not any(numbers))
    ):
        return [None, None]
    named: list[Labels | None] = []
    for side, size, given, texts in zip(sides, shape, numbers, labels, strict=True):
        ports = [number + 1 - source.first_port for number in given]
        are_ports = len(set(ports)) == len(ports) == size and all(0 < p <= MAX_MODES for p in ports)
        stated = getattr(source, f"{side}s")
        if are_ports and (not stated or sorted(stated) == sorted(ports)):
            named.append([(port,) for port in ports])
        elif stated or size == source.modes:
            named.append(None)
        else:
            fault = f"the labels {listed(texts)} do not name" if given else "nothing names"
            zero = f" If they count from 0, give {source.setting('first_port = 0')}." * (0 in ports)
            raise InputError(
                f"{table.name}: {fault} each of its {size} {side}s once, by a port from 1. List "
                f"them in order with {source.setting(f'{side}s')}, or correct the labels.{zero}"
            )
    return named


def _numbers_in(label: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d{1,9}", label.removesuffix(".0"))))


def _pairs_of_block(axis: str, source: Source) -> Labels | None:
    if source.block is None or source.block.is_whole or not axis.endswith("_pair"):
        return None
    return list(combinations(getattr(source.block, f"{axis[:-5]}s"), 2))


def _check_orientation(
    table: Table, source: Source, sides: tuple[str, str], rows: list[str], columns: list[str]
) -> None:
    """Labels such as "Out 1" say which way round the matrix is."""
    said = f"{source.setting('rows')} says that the rows are {sides[0]}s"
    for what, labels, other in (("rows", rows, sides[1]), ("columns", columns, sides[0])):
        if labels and all(_side(label) == other for label in labels):
            raise InputError(
                f"{table.name}: its {what} are labelled {listed(labels, 3)}, but {said}. "
                "Correct one."
            )
    # pandas puts the name of the rows in the corner, though a person may mean the columns by it.
    if rows and _side(table.header[0]) == sides[1] and not _side(rows[0]):
        message = f"{table.name}: its first column is headed {quoted(table.header[0])}, but {said}."
        table.log.warn("doubtful_rows", message, "Check which way round the matrix is.")


def _side(label: str) -> str:
    known = meaning(re.sub(r"\d", "", label))
    return known.name if known and known.name in ("input", "output") else ""


def _split_off_labels(
    table: Table, columns: list[int], stated: list[Any], source: Source
) -> tuple[Table, list[str]]:
    """The columns' labels: the header, or a first row that only numbers them."""
    first = [table.text(k)[0].removesuffix(".0") for k in columns]
    counted = [[str(k + start) for k in range(len(first))] for start in (0, 1)]
    has_corner = first == counted[0] and table.is_index(columns[0])
    if stated[1] and "singles" in source.role:
        counted.append([str(port - 1 + source.first_port) for port in stated[1]])
    is_extra = len(table) == len(stated[0] or columns) + 1 and first in counted
    has_corner |= "singles" in source.role and not first[0] and all(map(str.isdecimal, first[1:]))
    if any(table.header) or len(table) < 3 or not (is_extra or has_corner):
        return table, [table.header[k] for k in columns]
    table.log.skip(table.name, table.rows[:1], "it numbers the columns")
    return table.take(np.arange(len(table)) > 0), first


def _axis_ports(axis: str, size: int, source: Source, name: str, log: Log) -> Labels:
    """The port, or the pair of ports, at each place along an axis."""
    if not axis.endswith("_pair"):
        ports = source.ports_in_turn(axis.partition("_")[0], size, name)
        return [(port,) for port in ports]
    pairs = getattr(source, f"{axis}s") or _pairs_of_block(axis, source)
    if pairs is None:
        modes = min((1 + isqrt(1 + 8 * size)) // 2, MAX_MODES)
        pairs = list(combinations(range(1, modes + 1), 2))
    if len(pairs) != size:
        raise InputError(
            f"{name} has {size:,} {axis.replace('_', ' ')}s, where {len(pairs)} were expected. "
            f"List them in order with {source.setting(f'{axis}s')}."
        )
    order = " ".join(f"{a},{b}" for a, b in pairs[:10]) + " …" * (size > 10)
    log.note(name, f"{axis.replace('_', ' ')}s run {order}, unless they are labelled")
    return [tuple(pair) for pair in pairs]


def _as_labelled(ports: Labels, labels: list[str] | None, name: str) -> Labels:
    """The ports in the order of the labels, where those carry numbers."""
    if not labels or not any(re.search(r"\d", label) for label in labels):
        return ports
    pairs = [pair_in(label) for label in labels]
    places = list(map(_numbers_in, labels))
    for shift in (0, 1):
        shifted = [tuple(sorted(port + shift for port in pair)) for pair in pairs]
        if sorted(shifted) == sorted(tuple(sorted(p)) for p in ports):
            return shifted
        if sorted(places) == [(k + shift,) for k in range(len(ports))]:
            return [ports[place - shift] for (place,) in places]
    raise InputError(
        f"{name}: the labels {listed(labels)} do not name each port or pair once. Correct them."
    )


def _port_columns(
    axis: str, ports: Labels, at: np.ndarray, source: Source
) -> dict[str, np.ndarray]:
    names = [axis[:-4] + end for end in "ab"] if axis.endswith("_pair") else [axis]
    # As they would stand in this source's files.
    values = np.array(ports, float) - 1 + source.first_port
    return {name: values[at, k] for k, name in enumerate(names)}


def unfold_array(found: dict[str, np.ndarray], name: str, source: Source, log: Log) -> Table:
    """The tidy table of an array whose axes are `source.axes`. Each element is a row."""
    axes = _checked_axes(source)
    key = arrays.choose(found, name, source.variable)
    values = found[key] if found[key].ndim == len(axes) else found[key].squeeze()
    if values.ndim != len(axes) or not values.size:
        raise InputError(
            f"{name}: {quoted(key)} has shape {found[key].shape}, but the setting axes names "
            f"{len(axes)} axes. Correct it."
        )
    if values.size > MAX_ROWS:
        raise too_many_rows(name)
    log.note(name, f"array {quoted(key)} {values.shape}, with axes {', '.join(axes)}")
    log.note(name, "a row is an element, counted with the last axis running fastest")
    places = dict(zip(axes, np.unravel_index(np.arange(values.size), values.shape), strict=True))
    tidy = {"visibility" if source.role == "visibilities" else "counts": values.ravel()}
    for axis, size in zip(axes, values.shape, strict=True):
        if axis in ("sweep", "repetition"):
            tidy[axis] = places[axis] + 1.0
        elif axis != "delay":
            ports = _axis_ports(axis, size, source, name, log)
            tidy |= _port_columns(axis, ports, places[axis], source)
    for column, variable in source.columns.items():
        quantity = stated_meaning(source, column).name
        other = _named_in_columns(found, name, column, str(variable))
        if quantity in ("counts", "rate"):
            tidy.pop("counts", None)
        tidy[column] = _spread(other, values, places.get("delay"), f"{name}: {quoted(variable)}")
    table = Table(name, tuple(tidy), tuple(tidy.values()), np.arange(values.size) + 1, log)
    return _without_unmeasured(table, tidy, values.ravel(), axes)


def _named_in_columns(
    found: dict[str, np.ndarray], name: str, column: str, variable: str
) -> np.ndarray:
    key = f"setting columns.{column}"
    with advice.refusals_worded(lambda text: text.replace("setting variable", key)):
        return found[arrays.choose(found, name, variable)].squeeze()


def _checked_axes(source: Source) -> list[str]:
    axes, known = list(source.axes or ()), field_names(source.role)
    known += ["input_pair", "output_pair"] * ("input_a" in known)
    known += ["delay"] * (source.role == "coincidences")
    sides = [axis for axis in axes if f"{axis[:-2]}_pair" in axes]
    if not axes or not set(axes) <= set(known) or len(set(axes)) < len(axes) or sides:
        raise InputError(
            f"{source.section}: axes must name each axis once, from: {', '.join(known)}; got "
            f"{listed(axes)}."
        )
    return axes


def _spread(
    other: np.ndarray, values: np.ndarray, delay: np.ndarray | None, what: str
) -> np.ndarray:
    """Another variable for each element: one number, one a delay, or one an element."""
    if other.shape in ((), values.squeeze().shape):
        return np.broadcast_to(other.ravel(), values.size)
    if delay is not None and other.shape == (delay.max() + 1,):
        return other[delay]
    raise InputError(
        f"{what} has shape {other.shape}. Expected one number, one for each delay, or the shape "
        f"of the data, {values.shape}."
    )


def _without_unmeasured(
    table: Table, tidy: dict[str, np.ndarray], values: np.ndarray, axes: list[str]
) -> Table:
    """An array has room for every pair of ports, and leaves 0 or NaN where none was measured."""
    if not (names := [name for name in tidy if name.endswith(("put_a", "put_b"))]):
        return table
    key = sum(tidy[name] * (MAX_MODES + 1) ** k for k, name in enumerate(names))
    _, group = np.unique(key + tidy.get("sweep", 0) * (MAX_MODES + 1) ** 4, return_inverse=True)
    empty = np.bincount(group, np.nan_to_num(values) != 0)[group] == 0
    if "visibility" in tidy and "input_pair" in axes:  # there, a visibility of 0 is a value
        empty = np.isnan(values)
    for side in ("input", "output"):
        if f"{side}_a" in tidy and f"{side}_b" in tidy:
            empty |= tidy[f"{side}_a"] == tidy[f"{side}_b"]
    table.log.skip(table.name, table.rows[empty], "not measured: only 0 or NaN, or one port twice")
    if empty.all():
        raise InputError(f"{table.name} holds only 0 and NaN. Check the setting variable.")
    return table.take(~empty)
