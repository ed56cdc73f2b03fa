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

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _NUMERIC_CLASSES, _COMPLEX_FLAG = 2, range(6, 16), 0x800


def read_variables(data: bytes) -> dict[str, np.ndarray]:
    """Real arrays by name, with MATLAB's order of axes, from format 5 to 7.3."""
    if data.startswith(b"MATLAB 7.3"):
        return _read_hdf5(data)
    order = "<" if data[126:128] == b"IM" else ">"
    found: dict[str, np.ndarray] = {}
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


def _add_matrix(found: dict[str, np.ndarray], body: memoryview, order: str, key: str = "") -> None:
    if not body:
        return
    parts = _elements(body, order)
    flags = struct.unpack_from(f"{order}I", next(parts)[1])[0]
    kind = flags & 0xFF
    if flags & _COMPLEX_FLAG or kind not in (_STRUCT_CLASS, *_NUMERIC_CLASSES):
        return
    shape = np.frombuffer(next(parts)[1][:128], f"{order}i4").tolist()
    name = bytes(next(parts)[1]).decode("latin-1")
    key = key or name
    if kind != _STRUCT_CLASS and key:  # MATLAB keeps its own records under an empty name
        code, values = next(parts)
        found[key] = np.frombuffer(values, order + _NUMBER_TYPES[code]).reshape(shape, order="F")
        if len(found) > MAX_COLUMNS:
            raise OverflowError
    elif kind == _STRUCT_CLASS and prod(shape) == 1:
        width = struct.unpack_from(f"{order}i", next(parts)[1])[0]
        names = next(parts)[1]
        for start, (_, field) in zip(range(0, len(names), width), parts, strict=True):
            name = bytes(names[start : start + width]).partition(b"\0")[0].decode("latin-1")
            _add_matrix(found, field, order, f"{key}.{name}")


def _read_hdf5(data: bytes) -> dict[str, np.ndarray]:
    import h5py

    wanted: dict[str, Any] = {}

    def visit(path: str, item: Any) -> None:
        if (
            not isinstance(item, h5py.Dataset)
            or path.startswith("#")
            or "MATLAB_empty" in item.attrs
        ):
            return
        is_elsewhere = item.is_virtual or item.external  # such data would come from other files
        is_text = item.attrs.get("MATLAB_class") == b"char"
        if item.dtype.kind in "iuf" and not is_elsewhere and not is_text:
            wanted[path.replace("/", ".")] = item
        if len(wanted) > MAX_COLUMNS:
            raise OverflowError

    with h5py.File(io.BytesIO(data)) as file:
        file.visititems(visit)
        sizes = (max(prod(item.shape), prod(item.chunks or ())) for item in wanted.values())
        if 8 * sum(sizes) > MAX_FILE_BYTES:
            raise OverflowError
        return {key: np.asarray(item[()]).T for key, item in wanted.items()}
