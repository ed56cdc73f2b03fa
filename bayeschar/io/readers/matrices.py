"""Bare matrices and arrays with named axes, as tables with one measurement a row."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from math import isqrt
from pathlib import PurePath
from typing import Any

import numpy as np

from bayeschar.base.limits import MAX_MODES
from bayeschar.base.messages import InputError
from bayeschar.io.readers.columns import SPECTRAL_LEVELS, field_names, stated_meaning
from bayeschar.io.readers.quantities import pair_in
from bayeschar.io.readers.source import Columns, Source
from bayeschar.io.readers.units import is_unit_column
from bayeschar.io.readers.vocabulary import name_of
from bayeschar.io.tables import arrays
from bayeschar.io.tables.delimited import split
from bayeschar.io.tables.grid import trim
from bayeschar.io.tables.headers import squashed
from bayeschar.io.tables.log import Log, listed, quoted
from bayeschar.io.tables.request import check_rows
from bayeschar.io.tables.table import TEXT, Table
from bayeschar.io.tables.units import LOSS, spelt, symbol, unit_of, without_unit

Ports = list[tuple[int, ...]]
"""The port, or the pair of ports, at each place along an axis."""
_VARIED = ("delay", "phase", "step", "wavelength", "frequency", "angular_frequency")
_MEASURED = ("counts", "rate", "power", "visibility", "counts_zero", "counts_far", *SPECTRAL_LEVELS)


def unfold_matrix(table: Table, source: Source) -> Table:
    """The tidy table of a matrix of singles or visibilities, whose rows are `source.rows`."""
    sides = ("input", "output") if source.rows == "inputs" else ("output", "input")
    axes = [side + "_pair" * source.has_pairs for side in sides]
    stated = [_stated(axis, source) for axis in axes]
    table, dark = _split_off_dark(_with_cornerless_labels(_without_title(table)))
    table, columns, marked, corner = _split_off_labels(table, stated, source)
    labels = [without_unit(label) for label in marked[0]], [*map(without_unit, marked[1])]
    _check_orientation(table, sides, labels)
    shape = len(table), len(columns)
    numbers = [[n for label in side for n in _numbers_in(label)] for side in labels]
    if shape[0] != shape[1] and not any(stated) and (source.has_pairs or not any(numbers)):
        raise table.error(
            f"expected a square matrix; found {shape[0]} rows and {shape[1]} columns. List its "
            f"ports in order with the settings {axes[0]}s and {axes[1]}s, or correct the file."
        )
    only_count = all(sorted(n) in ([*range(len(n))], [*range(1, len(n) + 1)]) for n in numbers)
    is_whole = only_count and not any(stated) and shape == (source.modes or shape[0],) * 2
    quantity = _quantity(source)
    form = {"whole": quantity == "counts", "percent": source.has_pairs}
    values = np.array([table.numbers(k, **form) for k in columns]).T
    table.note(f"a bare matrix: rows are {sides[0]}s, columns are {sides[1]}s")
    tidy: Columns = {}
    for axis, own, size, at in zip(axes, labels, shape, np.indices(shape), strict=True):
        ports = None if source.has_pairs or is_whole else _named(table, source, axis, size, own)
        ports = ports or _as_labelled(_in_turn(axis, size, source, table), own, table)
        tidy |= _port_columns(axis, ports, at.ravel(), source)
    tidy[quantity] = values.ravel()
    if (units := _units(table, shape, marked, corner)).any():
        tidy[f"{quantity} unit"] = units.ravel()
    if dark is not None:
        tidy["background"] = np.broadcast_to(dark(table, columns), shape).ravel()
    rows = np.repeat(table.rows, len(columns))
    return replace(table, header=tuple(tidy), columns=tuple(tidy.values()), rows=rows)


def _without_title(table: Table) -> Table:
    """A title such as "Power (dBm)" passes for a header if it has a word for each column."""
    names = [name for name in table.header if name]
    is_title = not any(map(_numbers_in, names)) and sum(bool(unit_of(n)) for n in names) == 1
    if not is_title or len(names) < 2:
        return table
    return table.headed([""] * len(table.header)).captioned(table.delimiter.join(names))


def _with_cornerless_labels(table: Table) -> Table:
    """Labels above the columns of values alone are one too few to be found as a header."""
    above = dict(table.captions).get(int(table.rows[0]) - 1, "") if table.rows[0] > 1 else ""
    labels = trim(split(above, table.delimiter or "\t"))
    are_ports = all(re.fullmatch(r"[^\W\d]+\W?\d\d?\D*", without_unit(label)) for label in labels)
    if (
        any(table.header)
        or len(labels) != len(table.header) - 1
        or len(labels) < 2
        or not are_ports
    ):
        return table
    captions = tuple(caption for caption in table.captions if caption[1] != above)
    return replace(table, header=("", *labels), captions=captions)


def _units(
    table: Table, shape: tuple[int, int], labels: tuple[list[str], list[str]], corner: str
) -> np.ndarray:
    """The unit of each entry, from its labels, a column of units or the corner; or ""."""
    beside = [table.text(k).tolist() for k in table.others() if is_unit_column(table, k)]
    stated = [[[unit_of(label)] for label in labels[0]], [list(map(unit_of, labels[1]))]]
    stated += [[[symbol(cell) or cell] for cell in cells] for cells in beside]
    units: np.ndarray = np.full(shape, "", TEXT)
    for given in (np.array(each, TEXT) for each in [*stated, [[unit_of(corner)]]] if each):
        given = np.where((given == "db") & (units == LOSS), LOSS, given)
        units = np.where((units == "db") & (given == LOSS), LOSS, units)
        for i, j in np.argwhere((units != given) & (units != "") & (given != ""))[:1]:
            both = f"{spelt(units[i, j])} and in {spelt(np.broadcast_to(given, shape)[i, j])}"
            raise InputError(f"{table.where(i)}: its labels say that it is in {both}. Correct one.")
        units = np.where(given == "", units, given)
    return units


def _split_off_dark(table: Table) -> tuple[Table, Callable[[Table, list[int]], np.ndarray] | None]:
    """The table less a row or column "dark", and how to get its values for the rest."""
    k = next((k for k, label in enumerate(table.header) if _is_dark(label)), None)
    if k is not None:
        values, rows, keep = table.numbers(k), table.rows, table.others([k])
        table.note(f"{table.label(k)} is the background of each row")
        rest = replace(table, columns=tuple(table.columns[c] for c in keep))
        rest = rest.headed(table.header[c] for c in keep)
        return rest, lambda left, _: values[np.isin(rows, left.rows), None]
    is_dark = np.array(list(map(_is_dark, table.text(0).tolist())))
    if is_dark.sum() != 1:
        return table, None
    row = table.take(is_dark)
    table.note(f"row {row.rows[0]} is the background of each column")
    return table.take(~is_dark), lambda _, columns: np.hstack([row.numbers(k) for k in columns])


def _is_dark(label: str) -> bool:
    return squashed(without_unit(label)) in ("dark", "darkcounts", "darklevel", "background")


def _quantity(source: Source) -> str:
    """What the numbers of a bare matrix or an array are."""
    if "intensity" in source.kind.columns:  # there, the setting is read with the spectrum
        return "intensity"
    if source.quantity not in (None, "counts", "power"):
        raise InputError(f'{source.section}: quantity must be "counts" or "power".')
    names = ("counts", "power", "visibility")
    return source.quantity or next(name for name in names if name in source.kind.columns)


def _stated(axis: str, source: Source) -> Any:
    """The ports or pairs that the settings list, or else the pairs within part of a chip."""
    given, block = getattr(source, f"{axis}s"), source.block
    if given or block is None or block.is_whole:
        return given
    return list(combinations(block.inputs if axis == "input_pair" else block.outputs, 2))


def _numbers_in(label: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d{1,9}", label.removesuffix(".0"))))


def _matrix_columns(table: Table, source: Source) -> list[int]:
    """The columns without remarks, and with one of row labels first, wherever it stands."""
    columns = table.others(map(table.select, source.ignore))
    # An empty column under a port's number must not make a smaller block in silence.
    columns = [k for k in columns if not table.is_empty(k) or _numbers_in(table.header[k])]
    for k in [k for k in columns[1:] if name_of(table.header[k]) == "remark"]:
        table.note(f"{table.label(k)} is not used")
        columns.remove(k)
    columns = [k for k in columns if not is_unit_column(table, k)]
    if not columns:
        raise table.error("the setting ignore leaves no column. Correct it.")
    return sorted(columns, key=lambda k: _side(str(table.columns[k][0])) not in ("input", "output"))


def _split_off_labels(
    table: Table, stated: list[Any], source: Source
) -> tuple[Table, list[int], tuple[list[str], list[str]], str]:
    """The rows and columns of values, their labels and the corner. Counts are no labels."""
    columns = _matrix_columns(table, source)
    labels = [table.header[k] for k in columns]
    first = [table.text(k)[0].removesuffix(".0") for k in columns]
    counted = [[str(k + start) for k in range(len(first))] for start in (0, 1)]
    has_corner = first == counted[0] and table.is_index(columns[0])
    if not source.has_pairs:
        counted.append([str(port - 1 + source.first_port) for port in stated[1] or ()])
        is_blank = not first[0] or bool(unit_of(first[0]) and not _numbers_in(first[0]))
        has_corner |= is_blank and all(map(str.isdecimal, first[1:]))
    is_extra = len(table) == len(stated[0] or columns) + 1 and first in counted
    if not any(table.header) and len(table) > 2 and (is_extra or has_corner):
        table, labels = table.skip(np.arange(len(table)) == 0, "it numbers the columns"), first
    names = table.text(columns[0]).tolist()
    numbered = [bool(_numbers_in(without_unit(label))) for label in labels]
    is_corner = len(labels) > 2 and all(numbered[1:]) and not numbered[0]
    may_name = table.is_index(columns[0]) or (source.has_pairs and all(map(pair_in, names)))
    is_extra = len(columns) == len(stated[1] or table) + 1 and (stated[1] or may_name)
    if is_extra or (is_corner and not stated[1]) or not table.is_numeric(columns[0]):
        return table, columns[1:], (names, labels[1:]), labels[0]
    return table, columns, ([], labels), ""


def _check_orientation(table: Table, sides: tuple[str, str], labels: tuple[list[str], ...]) -> None:
    """Labels such as "Out 1" say which way round the matrix is."""
    said = f"the setting rows says that the rows are {sides[0]}s"
    for what, own, other in zip(("rows", "columns"), labels, sides[::-1], strict=True):
        if own and all(_side(label) == other for label in own):
            raise table.error(f"its {what} are labelled {listed(own, 3)}, but {said}. Correct one.")
    # pandas puts the name of the rows in the corner, though a person may mean the columns by it.
    if labels[0] and _side(table.header[0]) == sides[1] and _side(labels[0][0]) not in sides:
        message = f"{table.name}: its first column is headed {quoted(table.header[0])}, but {said}."
        table.log.warn("doubtful_rows", message, "Check which way round the matrix is.")


def _side(label: str) -> str:
    return name_of(re.sub(r"\d", "", without_unit(label)))


def _named(table: Table, source: Source, side: str, size: int, labels: list[str]) -> Ports | None:
    """The ports of part of a chip, as the labels give them; or None if the settings do."""
    ports = [n + 1 - source.first_port for label in labels for n in _numbers_in(label)]
    are_ports = len(set(ports)) == len(ports) == size and all(0 < p <= MAX_MODES for p in ports)
    stated = getattr(source, f"{side}s")
    if are_ports and sorted(stated or ports) == sorted(ports):
        return [(port,) for port in ports]
    if stated or size == source.modes:
        return None
    fault = f"the labels {listed(labels)} do not name" if ports else "nothing names"
    zero = " If they count from 0, give the setting first_port = 0." * (0 in ports)
    raise table.error(
        f"{fault} each of its {size} {side}s once, by a port from 1. List them in order with the "
        f"setting {side}s, or correct the labels.{zero}"
    )


def _in_turn(axis: str, size: int, source: Source, table: Table) -> Ports:
    """What stands along an axis that has no labels."""
    if not axis.endswith("_pair"):
        return [(port,) for port in source.ports_in_turn(axis.partition("_")[0], size, table.name)]
    modes, what = min((1 + isqrt(1 + 8 * size)) // 2, MAX_MODES), f"{axis.replace('_', ' ')}s"
    pairs = _stated(axis, source) or list(combinations(range(1, modes + 1), 2))
    if len(pairs) != size:
        raise InputError(
            f"{table.name} has {size:,} {what}, where {len(pairs)} were expected. List them in "
            f"order with the setting {axis}s."
        )
    order = " ".join(f"{a},{b}" for a, b in pairs[:10]) + " …" * (size > 10)
    table.note(f"{what} run {order}, unless they are labelled")
    return [tuple(pair) for pair in pairs]


def _as_labelled(ports: Ports, labels: list[str], table: Table) -> Ports:
    """The ports in the order of the labels, where those carry numbers."""
    if not any(places := list(map(_numbers_in, labels))):
        return ports
    for shift in (0, 1):
        shifted = [tuple(sorted(port + shift for port in pair_in(label))) for label in labels]
        if sorted(shifted) == sorted(tuple(sorted(p)) for p in ports):
            return shifted
        if sorted(places) == [(k + shift,) for k in range(len(ports))]:
            return [ports[place - shift] for (place,) in places]
    fault = f"the labels {listed(labels)} do not name each port or pair once"
    raise table.error(f"{fault}. Correct them.")


def _port_columns(axis: str, ports: Ports, at: np.ndarray, source: Source) -> Columns:
    names = [axis[:-4] + end for end in "ab"] if axis.endswith("_pair") else [axis]
    values = np.array(ports, float) - 1 + source.first_port  # as this source's files have them
    return {name: values[at, k] for k, name in enumerate(names)}


def unfold_array(data: bytes, name: str, source: Source, log: Log) -> Table:
    """The tidy table of an array whose axes are `source.axes`. Each element is a row."""
    if not arrays.holds_arrays(data, name):
        raise InputError(
            f"{source.section}: axes is for .mat, .npz and .npy files, and {name} is none. Use "
            "rows or columns."
        )
    found, axes = arrays.read_arrays(data, name), _checked_axes(source)
    names = {column: stated_meaning(source, column).name for column in source.columns}
    measured = [str(source.columns[column]) for column in names if names[column] in _MEASURED]
    key = arrays.choose(found, name, source.variable or next(iter(measured), None))
    values = found[key] if found[key].ndim == len(axes) else found[key].squeeze()
    check_rows(name, values.size)
    table = Table(name, (), (), np.arange(values.size) + 1, log)
    if values.ndim != len(axes) or not values.size:
        fault = f"has shape {found[key].shape}, but the setting axes names {len(axes)} axes"
        raise table.error(f"{quoted(key)} {fault}. Correct it.")
    table.note(f"array {quoted(key)} {values.shape}, with axes {', '.join(axes)}")
    table.note("a row is an element, counted with the last axis running fastest")
    places = dict(zip(axes, np.unravel_index(np.arange(values.size), values.shape), strict=True))
    tidy = {} if measured else {_quantity(source): values.ravel()}
    if len(lacking := {"counts_zero", "counts_far"} - set(names.values())) == 1:
        tidy[lacking.pop()] = values.ravel()
    for axis, size in zip(axes, values.shape, strict=True):
        if axis in ("sweep", "repetition") or (
            axis == "step" and not {*names.values()} & {*_VARIED}
        ):
            tidy[axis] = places[axis] + 1.0
        elif axis not in _VARIED:
            tidy |= _port_columns(axis, _in_turn(axis, size, source, table), places[axis], source)
    titles = arrays.captions(found, *[key] * (not measured), PurePath(name).stem)
    for column, variable in source.columns.items():
        own = arrays.choose(found, name, str(variable), f"columns.{column}")
        unit = unit_of(own) * (not unit_of(column) and len(own) > 2)
        header = f"{column} ({spelt(unit)})" if unit else column
        what = f"{name}: {quoted(variable)}"
        tidy[header] = _spread(found[own].squeeze(), values, places, names[column], what)
    table = Table(name, tuple(tidy), tuple(tidy.values()), table.rows, log).captioned(*titles)
    return _without_unmeasured(table, tidy, values.ravel(), axes) if source.has_pairs else table


def _checked_axes(source: Source) -> list[str]:
    axes, known = source.axes or [], field_names(source.kind)
    known += ["input_pair", "output_pair"] * source.has_pairs
    known += [axis for axis in _VARIED if axis in source.kind.columns]
    sides = [axis for axis in axes if f"{axis[:-2]}_pair" in axes]
    if not axes or not set(axes) <= set(known) or len(set(axes)) < len(axes) or sides:
        raise InputError(
            f"{source.section}: axes must name each axis once, from: {', '.join(known)}; got "
            f"{listed(axes)}."
        )
    return axes


def _spread(other: np.ndarray, values: np.ndarray, places: Columns, name: str, what: str) -> Any:
    """Another variable for each element: one number, one an element, or one along an axis."""
    if other.shape in ((), values.squeeze().shape):
        return np.broadcast_to(other.ravel(), values.size)
    varied = [axis for axis in places if axis in _VARIED]
    along = ["output", *varied] if name.startswith("dark") else varied
    fitting = [a for a in along if a in places and other.shape == (places[a].max() + 1,)]
    if len(fitting) == 1:
        return other[places[fitting[0]]]
    each = "".join(f"one for each {axis}, " for axis in along)
    raise InputError(
        f"{what} has shape {other.shape}. Expected one number, {each}or the shape of the data, "
        f"{values.shape}."
    )


def _without_unmeasured(table: Table, tidy: Columns, values: np.ndarray, axes: list[str]) -> Table:
    """An array has room for every pair of ports, and leaves 0 or NaN where none was measured."""
    if not (names := [name for name in tidy if name.endswith(("put_a", "put_b"))]):
        return table
    key = sum(tidy[name] * (MAX_MODES + 1) ** k for k, name in enumerate(names))
    _, group = np.unique(key + tidy.get("sweep", 0) * (MAX_MODES + 1) ** 4, return_inverse=True)
    empty = np.bincount(group, np.nan_to_num(values) != 0)[group] == 0
    if "delay" not in axes and "input_pair" in axes:  # there, 0 is a value
        empty = np.isnan(values)
    for side in ("input", "output"):
        if f"{side}_a" in tidy and f"{side}_b" in tidy:
            empty |= tidy[f"{side}_a"] == tidy[f"{side}_b"]
    if empty.all():
        raise InputError(f"{table.name} holds only 0 and NaN. Check the setting variable.")
    return table.skip(empty, "not measured: only 0 or NaN, or one port twice")
