"""The numbers and texts in a MATLAB file, also those inside structs."""

import io
import warnings
from math import prod
from typing import Any

import numpy as np

from bayeschar.base.limits import MAX_COLUMNS, MAX_FILE_BYTES, MAX_MODES
from bayeschar.io.tables.log import quoted

_NUMERIC_NAMES = {"double", "single", "logical"}
_NUMERIC_NAMES |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_LONGEST_TEXT = 200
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
    """Real arrays by name, `texts` apart. `unread` has the MATLAB class of all that is not real."""

    def __init__(self) -> None:
        super().__init__()
        self.texts: dict[str, list[str]] = {}
        self.unread: dict[str, str] = {}
        self.complex: dict[str, np.ndarray] = {}  # unread too, except as a target matrix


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
    from scipy.io.matlab import loadmat, varmats_from_mat

    found = Variables()
    with warnings.catch_warnings(action="ignore"):
        # One at a time, since SciPy gives every object the same name.
        for _, stream in varmats_from_mat(io.BytesIO(data)):
            for key, item in loadmat(stream).items():
                if not key.startswith("__"):
                    _add(found, key, item)
            if len(found) + len(found.unread) > MAX_COLUMNS:
                raise OverflowError
    return found


def _add(found: Variables, key: str, item: Any) -> None:
    from scipy.io.matlab import MatlabOpaque

    if isinstance(item, MatlabOpaque):
        *names, kind = (np.array(part).astype(str).item() for part in item.item()[:-1])
        found.unread[names[0] if key == "None" else key] = kind
    elif not isinstance(item, np.ndarray):
        found.unread[key] = "sparse"
    elif item.dtype.kind in "iuf":
        found[key] = item
    elif type(item) is not np.ndarray:
        found.unread[key] = getattr(item, "classname", "function_handle")
    elif item.dtype.names and item.size == 1:
        for field in item.dtype.names:
            _add(found, f"{key}.{field}", item[field].item())
    else:
        kinds = {"U": "char", "O": "cell", "V": "struct array"}
        found.unread[key] = kinds.get(item.dtype.kind, "complex array")
        if item.dtype.kind == "c":
            found.complex[key] = item
        cells = [np.asarray(cell) for cell in item.flat[:MAX_COLUMNS]]
        if len(cells) == item.size and all(cell.dtype.kind == "U" for cell in cells):
            found.texts[key] = ["".join(cell.flat).strip() for cell in cells]


def _read_hdf5(data: bytes) -> Variables:
    import h5py

    found = Variables()
    wanted: dict[str, Any] = {}

    def is_stored(item: Any) -> bool:
        """Whether it is an array whose data do not come from other files."""
        return isinstance(item, h5py.Dataset) and not (item.is_virtual or item.external)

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
            if kind == "char" and is_stored(item) and item.size < _LONGEST_TEXT:
                found.texts[key] = ["".join(map(chr, item[()].ravel()))]
        elif not is_stored(item):
            return
        elif item.dtype.kind in "iuf":
            wanted[key] = item
        elif item.dtype.names:
            found.unread[key] = "complex array"
            if item.dtype.names == ("real", "imag") and item.size <= MAX_MODES**2:
                found.complex[key] = (item["real"] + 1j * item["imag"]).T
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
