"""A target matrix: an array, a grid of complex numbers, or a table with a row for each entry."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from bayeschar.base.limits import MAX_MODES
from bayeschar.base.messages import InputError
from bayeschar.io.readers.source import Kind, Source
from bayeschar.io.tables import arrays
from bayeschar.io.tables.log import listed, quoted
from bayeschar.io.tables.table import Table
from bayeschar.io.tables.text import decode, read_bytes

_KIND = Kind(
    name="target",
    part="",
    ports=("output", "input"),
    quantities=("re", "im", "modulus"),
    read=list,
    write=lambda *_: {},
    describe=lambda *_: (),
)
_FORMS = (
    "A target is a row of complex numbers for each output, such as 0.7 0.7j; or a table with the "
    "columns output, input, and either re and im, or modulus and phase_rad or phase_deg."
)


def read_target(path: str | Path) -> np.ndarray:
    """The complex matrix ``[output, input]`` in a .npy, .npz or .mat file, or in a table."""
    data, name = read_bytes(Path(path), str(path)), str(path)
    if arrays.holds_arrays(data, name):
        return _from_arrays(data, name)
    if not data.startswith(arrays.ZIP):
        text = decode(data, name)[0]
        if not re.search(r"(?im)^[^#%\n]*\bout", text):
            return _from_grid(text, name)
    return _from_entries(Source(kind=_KIND).read(path))


def _from_arrays(data: bytes, name: str) -> np.ndarray:
    found = arrays.read_arrays(data, name, or_complex=True)
    matrices = {k: v for k, v in (found | found.complex).items() if v.ndim == 2 and len(v) > 1}
    matrices = {key: array for key, array in matrices.items() if array.shape[1] > 1}
    if "matrix" not in matrices and len(matrices) != 1:
        held = f"the matrices {listed(matrices)}" if matrices else "no matrix"
        raise InputError(f"{name} holds {held}. Save the target alone, or under the name matrix.")
    return matrices.get("matrix", next(iter(matrices.values()))).astype(complex)


def _from_grid(text: str, name: str) -> np.ndarray:
    rows: list[list[complex]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if not (line := re.split("[#%]", line)[0].strip().rstrip(",;")):
            continue
        delimiter = next((mark for mark in ";\t," if mark in line), None)
        rows.append([_complex(cell, f"{name}, row {number}") for cell in line.split(delimiter)])
        if len(rows[-1]) != len(rows[0]):
            raise InputError(
                f"{name}, row {number}: {len(rows[-1])} entries, but the first row has "
                f"{len(rows[0])}. {_FORMS}"
            )
    if not rows:
        raise InputError(f"{name} holds no numbers. {_FORMS}")
    return np.array(rows)


def _complex(cell: str, where: str) -> complex:
    plain = re.sub(r" *([-+]) *", r"\1", cell.replace("−", "-")).strip(' "')
    with suppress(ValueError):
        if np.isfinite(number := complex(plain.replace(",", ".").replace("i", "j"))):
            return number
    raise InputError(f"{where}: {quoted(cell)} is not a number. {_FORMS}")


def _from_entries(table: Table) -> np.ndarray:
    def column(*names: str) -> np.ndarray:
        if (index := table.find(*names)) is None:
            raise table.error(f"there is no column {names[0]}. {table.contents()} {_FORMS}")
        values = table.numbers(index)
        if names[0] in _KIND.ports:
            wrong = ~np.isin(values, range(1, MAX_MODES + 1))
            table.refuse(index, wrong, f"is no port from 1 to {MAX_MODES}. Correct it.")
        table.refuse(index, np.isnan(values), "is not a number. Fill it in.")
        return values

    (outputs, rows), (inputs, columns) = (
        np.unique(column(side), return_inverse=True) for side in _KIND.ports
    )
    if table.find("re", "real") is not None:
        entries = column("re", "real") + 1j * column("im", "imag", "imaginary")
    elif table.find("phase_deg") is not None:
        entries = column("modulus") * np.exp(1j * np.deg2rad(column("phase_deg")))
    else:
        entries = column("modulus") * np.exp(1j * column("phase_rad"))
    matrix, times = np.zeros((2, len(outputs), len(inputs)), complex)
    np.add.at(times, (rows, columns), 1)
    for i, j in np.argwhere(times != 1):
        raise table.error(
            f"output {outputs[i]:g}, input {inputs[j]:g} stands {times[i, j].real:g} times. List "
            "each entry once, the zeros too."
        )
    matrix[rows, columns] = entries
    return matrix
