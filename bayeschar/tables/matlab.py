"""The numeric variables of a MATLAB file, also those inside structs.

`scipy.io.loadmat` trusts the sizes and type codes in a file, so a damaged one can exhaust memory or
crash the interpreter. This reads the little that is needed, within bounds. It raises OverflowError
for a file that is too large.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from bayeschar.limits import MAX_COLUMNS, MAX_FILE_BYTES
from bayeschar.tables.log import quoted

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _OBJECT_CLASS, _OPAQUE_CLASS, _NUMERIC_CLASSES = 2, 3, 17, range(6, 16)
_OTHER_CLASSES = {1: "cell", 2: "struct array", 4: "char", 5: "sparse", 16: "function_handle"}
_COMPLEX_FLAG = 0x800
_NUMERIC_NAMES = {"double", "single", "logical"}
_NUMERIC_NAMES |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_HDF5_START, _HDF5_AT = b"\x89HDF\r\n\x1a\n", 512
_VERSIONS = (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")

# What turns a variable of each class into something that is read.
_TO_TEXT = {
    "table": "writetable({0}, 'data.csv')",
    "timetable": "writetimetable({0}, 'data.csv')",
    "struct array": "writetable(struct2table({0}), 'data.csv')",
}
_TO_NUMBERS = {
    "string": "str2double({0})",
    "categorical": "str2double(string({0}))",
    "duration": "seconds({0})",
    "datetime": "seconds({0} - {0}(1))",
    "cell": "cell2mat({0})",
    "sparse": "full({0})",
}


class Variables(dict[str, np.ndarray]):
    """Real arrays by name. `unread` gives the MATLAB class of each other variable."""

    def __init__(self) -> None:
        super().__init__()
        self.unread: dict[str, str] = {}


def is_matlab(data: bytes) -> bool:
    """The header's text is free, but it ends in a version and a mark of the byte order."""
    return data[124:128] in _VERSIONS or (data[:6] == b"MATLAB" and data[126:128] in (b"IM", b"MI"))


def explain_unread(unread: dict[str, str]) -> str:
    """Sentences on the variable that is likeliest to hold the data, with MATLAB's way out."""
    key = min(unread, key=lambda k: (unread[k] not in _TO_TEXT, unread[k] in ("char", "string")))
    kind = unread[key]
    if kind in _TO_TEXT:
        remedy = f"run {_TO_TEXT[kind].format(key)} and give that file"
    elif kind in _TO_NUMBERS:
        remedy = f"run {key} = {_TO_NUMBERS[kind].format(key)} and save it again"
    else:
        remedy = "copy its numbers into plain real arrays and save those"
    return f"{quoted(key)} is a MATLAB {kind[:63]}, which is not read. In MATLAB, {remedy}."


def read_variables(data: bytes) -> Variables:
    """Real arrays by name, with MATLAB's order of axes, from format 5 to 7.3."""
    if data.startswith(_HDF5_START, _HDF5_AT):  # its text may say 7.0 as well as 7.3
        return _read_hdf5(data)
    order = "<" if data[126:128] == b"IM" else ">"
    found = Variables()
    room = MAX_FILE_BYTES
    for kind, body in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, room + 1)
            room -= len(unpacked)
            if room < 0:
                raise OverflowError
            kind, body = next(_elements(memoryview(unpacked), order))
        if kind == _MATRIX:
            _add_matrix(found, body, order)
    return found


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    for _ in range(MAX_COLUMNS):
        if at >= len(data):
            return
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes share a word with their tag
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            size = 0
        elif at + 8 + size > len(data):
            raise ValueError("cut off")
        else:
            yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
    raise OverflowError


def _text(part: memoryview) -> str:
    return bytes(part).partition(b"\0")[0].decode("latin-1")


def _add_matrix(found: Variables, body: memoryview, order: str, key: str = "") -> None:
    if not body:
        return
    parts = _elements(body, order)
    flags = struct.unpack_from(f"{order}I", next(parts)[1])[0]
    kind = flags & 0xFF
    sizes = b"" if kind == _OPAQUE_CLASS else bytes(next(parts)[1][:128])
    shape = np.frombuffer(sizes, f"{order}i4").tolist()
    name = _text(next(parts)[1])
    if not (key := key or name):  # MATLAB keeps its own records under an empty name
        return
    if kind in _NUMERIC_CLASSES and not flags & _COMPLEX_FLAG:
        code, values = next(parts)
        found[key] = np.frombuffer(values, order + _NUMBER_TYPES[code]).reshape(shape, order="F")
    elif kind == _STRUCT_CLASS and prod(shape) == 1:
        width = struct.unpack_from(f"{order}i", next(parts)[1])[0]
        names = next(parts)[1]
        for start, (_, field) in zip(range(0, len(names), width), parts, strict=True):
            _add_matrix(found, field, order, f"{key}.{_text(names[start : start + width])}")
    elif kind in (_OBJECT_CLASS, _OPAQUE_CLASS):
        if kind == _OPAQUE_CLASS:
            next(parts)  # the system of types, such as MCOS or java
        found.unread[key] = _text(next(parts)[1])
    else:
        found.unread[key] = _OTHER_CLASSES.get(kind, "complex array")
    if len(found) + len(found.unread) > MAX_COLUMNS:
        raise OverflowError


def _read_hdf5(data: bytes) -> Variables:
    import h5py

    found = Variables()
    wanted: dict[str, Any] = {}

    def visit(path: str, item: Any) -> None:
        key = path.replace("/", ".")
        is_inside_unread = any(key[:k] in found.unread for k, c in enumerate(key) if c == ".")
        if path.startswith("#") or is_inside_unread or "MATLAB_empty" in item.attrs:
            return
        # An object is stored as a few integers that refer to it, and these would pass for data.
        kind = item.attrs.get("MATLAB_class", "")
        kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
        if "MATLAB_sparse" in item.attrs:
            found.unread[key] = "sparse"
        elif kind not in ("", "struct", *_NUMERIC_NAMES):
            found.unread[key] = kind
        elif not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
            return  # the data of the last two would come from other files
        elif item.dtype.kind in "iuf":
            wanted[key] = item
        elif item.dtype.names:
            found.unread[key] = "complex array"
        elif h5py.check_ref_dtype(item.dtype) and "." in key:
            found.unread[key.rpartition(".")[0]] = "struct array"
        if len(wanted) + len(found.unread) > MAX_COLUMNS:
            raise OverflowError

    with h5py.File(io.BytesIO(data)) as file:
        file.visititems(visit)
        sizes = (max(prod(item.shape), prod(item.chunks or ())) for item in wanted.values())
        if 8 * sum(sizes) > MAX_FILE_BYTES:
            raise OverflowError
        found.update({key: np.asarray(item[()]).T for key, item in wanted.items()})
    return found
