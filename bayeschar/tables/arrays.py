"""NumPy and MATLAB files: named arrays of real numbers. Nothing in them is ever unpickled."""

import io
import zipfile
from math import prod
from typing import IO

import numpy as np

from bayeschar.limits import MAX_COLUMNS, MAX_FILE_BYTES, MAX_ROWS
from bayeschar.messages import InputError
from bayeschar.tables import matlab
from bayeschar.tables.delimited import too_many_rows
from bayeschar.tables.log import Log, listed, quoted
from bayeschar.tables.table import Table

_NPY = b"\x93NUMPY"


def holds_arrays(data: bytes, name: str) -> bool:
    """By the contents. The `name` only says what an archive was that can no longer be opened."""
    if not data.startswith(b"PK\x03\x04"):
        return data.startswith(_NPY) or matlab.is_matlab(data)
    if data[30 : 30 + int.from_bytes(data[26:28], "little")].endswith(b".npy"):  # the first member
        return True
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return any(member.endswith(".npy") for member in archive.namelist())
    except Exception:  # the parser raises many kinds for a damaged file
        return name.lower().endswith(".npz")


def read_arrays(data: bytes, name: str) -> dict[str, np.ndarray]:
    """The arrays of real numbers by name. A field of a struct or record is ``outer.inner``."""
    found: dict[str, np.ndarray]
    try:
        if data.startswith(_NPY):
            found = _read_npy(io.BytesIO(data), "")
        else:
            found = _read_npz(data) if data.startswith(b"PK") else matlab.read_variables(data)
        if sum(array.size for array in found.values()) > MAX_FILE_BYTES // 8:
            raise OverflowError
    except OverflowError as error:
        raise InputError(
            f"{name} is too large: the limits are {MAX_FILE_BYTES // 2**20} MB unpacked, as "
            f"doubles, and {MAX_COLUMNS:,} arrays. Save only the arrays that are needed."
        ) from error
    except Exception as error:  # the parsers raise many kinds for a damaged file
        raise InputError(
            f"{name} is damaged, or is not a NumPy or MATLAB file. Save it again."
        ) from error
    if not found:
        why = "Python objects are never unpickled. Save plain numeric arrays."
        if unread := _unread(found):
            why = matlab.explain_unread(unread)
        raise InputError(f"{name} holds no array of real numbers. {why}")
    with np.errstate(all="ignore"):
        found.update({key: array.astype(float) for key, array in found.items()})
    return found


def _unread(found: dict[str, np.ndarray]) -> dict[str, str]:
    return found.unread if isinstance(found, matlab.Variables) else {}


def _read_npz(data: bytes) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if len(parts) > MAX_COLUMNS or sum(part.file_size for part in parts) > MAX_FILE_BYTES:
            raise OverflowError
        for part in parts:
            if not part.filename.endswith(".npy") or part.filename.startswith("__MACOSX/"):
                continue  # what zipping a folder of arrays adds
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("unusual compression")
            with archive.open(part) as stream:
                content = io.BytesIO(stream.read(part.file_size))
            found |= _read_npy(content, part.filename.removesuffix(".npy"))
    return found


def _read_npy(stream: IO[bytes], key: str) -> dict[str, np.ndarray]:
    form = np.lib.format
    is_first = form.read_magic(stream) == (1, 0)
    shape, _, dtype = (form.read_array_header_1_0 if is_first else form.read_array_header_2_0)(
        stream
    )
    if dtype.hasobject:
        return {}
    if prod(shape) * max(dtype.itemsize, 1) > MAX_FILE_BYTES:
        raise OverflowError
    stream.seek(0)
    array = form.read_array(stream, allow_pickle=False)
    parts = {f"{key}.{field}".lstrip("."): array[field] for field in dtype.names or ()}
    return {k: v for k, v in (parts or {key or "array": array}).items() if v.dtype.kind in "iuf"}


def choose(found: dict[str, np.ndarray], name: str, variable: str | None) -> str:
    """The name of the given variable, or of the only one with two or more axes."""
    if variable is None:
        options = [key for key, array in found.items() if array.squeeze().ndim > 1]
    else:
        options = [variable] if variable in found else []
        options = options or [key for key in found if key.endswith(f".{variable}")]
    if len(options) == 1:
        return options[0]
    unread = _unread(found)
    # The variable may be an object, or a column of one.
    named = {k: kind for k, kind in unread.items() if f"{variable}.".startswith(f"{k}.")}
    named = named or {k: kind for k, kind in unread.items() if k.endswith(f".{variable}")}
    if variable is not None and named:
        raise InputError(f"{name}: {matlab.explain_unread(named)}")
    shapes = listed(f"{key} {array.shape}" for key, array in found.items())
    lacking = "" if variable is None else f", but no {quoted(variable)}"
    others = f" {matlab.explain_unread(unread)}" if set(unread.values()) - {"char"} else ""
    raise InputError(f"{name} holds {shapes}{lacking}. Name one with the setting variable.{others}")


def as_table(found: dict[str, np.ndarray], name: str, log: Log, variable: str | None) -> Table:
    """A two-dimensional array, or else the vectors as columns under their names."""
    vectors = {key: a.ravel() for key, a in found.items() if a.squeeze().ndim == 1 and a.size}
    length = max(map(len, vectors.values()), default=0)
    columns = {key: vector for key, vector in vectors.items() if len(vector) == length}
    if unread := [f"{key} ({kind})" for key, kind in _unread(found).items()]:
        log.note(name, f"variables that are not real arrays, not read: {listed(unread)}")
    if variable is None and len(columns) > 1:
        columns |= {k: np.broadcast_to(a.ravel(), length) for k, a in found.items() if a.size == 1}
        short = [key.rpartition(".")[2] for key in columns]
        header = tuple(short if len(set(short)) == len(short) else columns)
        cells = tuple(columns.values())
        log.note(name, "arrays, each taken as a column")
        if others := [key for key in found if key not in columns]:
            log.note(name, f"arrays of other shapes, not read: {listed(others)}")
    else:
        key = choose(found, name, variable)
        array = np.atleast_2d(found[key].squeeze())
        if array.ndim == 2 and array.shape[1] > MAX_COLUMNS >= len(array):
            array = array.T
            log.note(name, "each quantity is a row of the array, so rows and columns are swapped")
        if array.ndim > 2 or not array.size or array.shape[1] > MAX_COLUMNS:
            raise InputError(
                f"{name}: {quoted(key)} has shape {array.shape}, which is not that of a table. Say "
                "what its axes are with the setting axes."
            )
        header, cells, length = ("",) * array.shape[1], tuple(array.T), len(array)
        log.note(name, f"array {quoted(key)} of shape {array.shape}")
        if variable is None and len(columns) == 1:
            ((label, vector),) = columns.items()
            if len(vector) == max(array.shape) > 2 * min(array.shape):
                cells = (*(array.T if len(array) == len(vector) else array), vector)
                header, length = ("",) * min(array.shape) + (label.rpartition(".")[2],), len(vector)
                log.note(name, f"array {quoted(label)} is taken as a further column")
    if length > MAX_ROWS:
        raise too_many_rows(name)
    return Table(name, header, cells, np.arange(length) + 1, log)
