"""NumPy and MATLAB files: named arrays of real numbers. Nothing in them is ever unpickled."""

import io
import re
import zipfile
from collections.abc import Iterator
from math import prod

import numpy as np

from bayeschar.base.limits import MAX_COLUMNS, MAX_FILE_BYTES, MAX_ROWS
from bayeschar.base.messages import InputError
from bayeschar.io.tables import matlab
from bayeschar.io.tables.log import listed, quoted
from bayeschar.io.tables.matlab import Variables
from bayeschar.io.tables.request import Request, check_rows, too_large
from bayeschar.io.tables.table import TEXT, Table

ZIP = b"PK\x03\x04"
_NPY = b"\x93NUMPY"


def holds_arrays(data: bytes, name: str) -> bool:
    """By the contents. The `name` only says what an archive was that can no longer be opened."""
    if not data.startswith(ZIP):
        return data.startswith(_NPY) or matlab.is_matlab(data)
    if data[30 : 30 + int.from_bytes(data[26:28], "little")].endswith(b".npy"):  # the first member
        return True
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return any(member.endswith(".npy") for member in archive.namelist())
    except Exception:  # the parser raises many kinds for a damaged file
        return name.lower().endswith(".npz")


def unzipped(
    data: bytes, most_parts: int, most_bytes: int, wanted: str
) -> Iterator[tuple[str, bytes]]:
    """The parts whose names match `wanted`. A small archive can unpack to any size."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if len(parts) > most_parts or sum(part.file_size for part in parts) > most_bytes:
            raise OverflowError
        for part in (part for part in parts if re.match(wanted, part.filename)):
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("unusual compression")
            with archive.open(part) as stream:
                yield part.filename, stream.read(part.file_size)


def read_arrays(data: bytes, name: str, *, or_complex: bool = False) -> Variables:
    """The arrays of real numbers by name. A field of a struct or record is ``outer.inner``."""
    found = Variables()
    try:
        if data.startswith(_NPY):
            _add_npy(found, data, "")
        elif data.startswith(ZIP):  # zipping a folder of arrays adds other files
            for key, part in unzipped(data, MAX_COLUMNS, MAX_FILE_BYTES, r"(?!__MACOSX/).*\.npy$"):
                _add_npy(found, part, key.removesuffix(".npy"))
        else:
            found = matlab.read_variables(data)
        if sum(array.size for array in found.values()) > MAX_FILE_BYTES // 8:
            raise OverflowError
    except (OverflowError, MemoryError) as error:
        limit = f"{MAX_FILE_BYTES // 2**20} MB unpacked, as doubles, and {MAX_COLUMNS:,} arrays"
        raise too_large(name, limit, "Save only the arrays that are needed") from error
    except Exception as error:  # the parsers raise many kinds for a damaged file
        message = f"{name} is damaged, or is not a NumPy or MATLAB file. Save it again."
        raise InputError(message) from error
    if not found and not (or_complex and found.complex):
        why = "Python objects are never unpickled. Save plain numeric arrays."
        why = matlab.explain_unread(found.unread) if found.unread else why
        raise InputError(f"{name} holds no array of real numbers. {why}")
    with np.errstate(all="ignore"):
        found.update({key: array.astype(float) for key, array in found.items()})
    return found


def _add_npy(found: Variables, data: bytes, key: str) -> None:
    form, stream = np.lib.format, io.BytesIO(data)
    is_first = form.read_magic(stream) == (1, 0)
    read_header = form.read_array_header_1_0 if is_first else form.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        return
    if prod(shape) * max(dtype.itemsize, 1) > MAX_FILE_BYTES:
        raise OverflowError
    array = form.read_array(io.BytesIO(data), allow_pickle=False)
    parts = {f"{key}.{field}".lstrip("."): array[field] for field in dtype.names or ()}
    for name, values in (parts or {key or "array": array}).items():
        if values.dtype.kind in "iuf":
            found[name] = values
        elif values.dtype.kind == "c":
            found.complex[name] = values
        elif values.dtype.kind in "US" and values.size <= MAX_ROWS:
            found.texts[name] = values.ravel().astype(str).tolist()


def captions(found: Variables, *keys: str) -> list[str]:
    """The names of these variables, and lone texts such as ``unit = "dBm"``."""
    lone = (
        f"{k.rpartition('.')[2]}: {text[0]}" for k, text in found.texts.items() if len(text) == 1
    )
    return [*keys, *lone]


def choose(found: Variables, name: str, variable: str | None, key: str = "variable") -> str:
    """The name of the given variable, or of the only one with two or more axes."""
    if variable is None:
        options = [key for key, array in found.items() if array.squeeze().ndim > 1]
    else:
        options = [variable] if variable in found else []
        options = options or [key for key in found if key.endswith(f".{variable}")]
    if len(options) == 1:
        return options[0]
    unread = found.unread
    # The variable may be an object, or a column of one.
    named = {k: kind for k, kind in unread.items() if f"{variable}.".startswith(f"{k}.")}
    named = named or {k: kind for k, kind in unread.items() if k.endswith(f".{variable}")}
    if variable is not None and named:
        raise InputError(f"{name}: {matlab.explain_unread(named)}")
    shapes = listed(f"{key} {array.shape}" for key, array in found.items())
    lacking = "" if variable is None else f", but no {quoted(variable)}"
    others = f" {matlab.explain_unread(unread)}" if set(unread.values()) - {"char"} else ""
    raise InputError(f"{name} holds {shapes}{lacking}. Name one with the setting {key}.{others}")


def read_as_table(data: bytes, request: Request) -> Table:
    """A two-dimensional array, or else the vectors as columns under their names."""
    name, variable = request.name, request.options.variable
    found = read_arrays(data, name)
    vectors = {key: a.ravel() for key, a in found.items() if a.squeeze().ndim == 1 and a.size}
    length = max(map(len, vectors.values()), default=0)
    columns = {key: vector for key, vector in vectors.items() if len(vector) == length}
    texts = {k: np.array(text, TEXT) for k, text in found.texts.items() if len(text) == length > 1}
    if unread := [
        f"{key} ({kind})" for key, kind in found.unread.items() if key not in found.texts
    ]:
        request.note(f"variables that are not real arrays, not read: {listed(unread)}")
    key = ""
    if variable is None and len(columns) > 1:
        columns |= {k: np.broadcast_to(a.ravel(), length) for k, a in found.items() if a.size == 1}
        columns |= texts
        short = [key.rpartition(".")[2] for key in columns]
        header = tuple(short if len(set(short)) == len(short) else columns)
        cells = tuple(columns.values())
        request.note("arrays, each taken as a column")
        if others := [key for key in found if key not in columns]:
            request.note(f"arrays of other shapes, not read: {listed(others)}")
    else:
        key = choose(found, name, variable)
        array = np.atleast_2d(found[key].squeeze())
        named = {w: found[k] for w in request.wanted for k in found if f".{k}".endswith(f".{w}")}
        sizes = {beside.size for beside in named.values()} - {1}
        is_lying = sizes == {array.shape[1]} != {len(array)}
        if array.ndim == 2 and (is_lying or array.shape[1] > MAX_COLUMNS >= len(array)):
            array = array.T
            request.note("each quantity is a row of the array, so rows and columns are swapped")
        if array.ndim > 2 or not array.size or array.shape[1] > MAX_COLUMNS:
            raise InputError(
                f"{name}: {quoted(key)} has shape {array.shape}, which is not that of a table. Say "
                "what its axes are with the setting axes."
            )
        header, cells, length = ("",) * array.shape[1], tuple(array.T), len(array)
        request.note(f"array {quoted(key)} of shape {array.shape}")
        for label, beside in named.items():
            if beside.size not in (1, length):
                raise InputError(
                    f"{name}: {quoted(label)} has shape {beside.shape}, but {quoted(key)} has "
                    f"{length} rows. Say what its axes are with the setting axes."
                )
            header, cells = (*header, label), (*cells, np.broadcast_to(beside.ravel(), length))
        if variable is None and len(columns) == 1 and not named:
            ((label, vector),) = columns.items()
            if len(vector) == max(array.shape) > 2 * min(array.shape):
                cells = (*(array.T if len(array) == len(vector) else array), vector)
                header, length = ("",) * min(array.shape) + (label.rpartition(".")[2],), len(vector)
                request.note(f"array {quoted(label)} is taken as a further column")
    check_rows(name, length)
    table = Table(name, header, cells, np.arange(length) + 1, request.log)
    return table.captioned(*captions(found, key))
