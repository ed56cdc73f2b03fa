"""Rectangular and triangular meshes, and their settings for a given unitary.

The orders of nulling are those of Clements et al., Optica 3, 1460 (2016), and of Reck et al.,
Phys. Rev. Lett. 73, 58 (1994). A row is (element, mode, value), with the modes counted from 1.
"""

import numpy as np

from bayeschar.optics.layers import coupler_matrix
from bayeschar.optics.matrices import dagger, wrap

Row = tuple[str, int, float]
Cell = tuple[int, np.ndarray]
"""The zero-based upper mode of a pair, and the pair's 2 × 2 unitary."""

_DARK = 1e-12  # an amplitude that is zero but for rounding


def brickwork(modes: int, layers: int) -> list[int]:
    """The upper modes of a rectangular mesh's cells, in the order that light meets them."""
    return [top for layer in range(layers) for top in range(layer % 2, modes - 1, 2)]


def triangle(modes: int) -> list[int]:
    """The same for a triangular mesh, in which the pair of modes 1 and 2 meets most often."""
    return [top for length in range(modes - 1, 0, -1) for top in range(length)]


def triangular_cells(unitary: np.ndarray) -> tuple[list[Cell], np.ndarray]:
    """The cells at `triangle`, and the factors at the outputs, that make `unitary`."""
    rest, cells = unitary.astype(complex), []
    for row in range(len(rest) - 1, 0, -1):
        cells += [_null_from_right(rest, row, top) for top in range(row)]
    return cells, np.diag(rest)


def rectangular_cells(unitary: np.ndarray) -> list[Cell]:
    """The cells at `brickwork` that make `unitary`, up to the phases at its outputs."""
    rest, modes = unitary.astype(complex), len(unitary)
    first: list[Cell] = []
    last: list[Cell] = []
    for diagonal in range(modes - 1):
        for step in range(diagonal + 1):
            if diagonal % 2 == 0:
                first.append(_null_from_right(rest, modes - 1 - step, diagonal - step))
            else:
                top = modes - 2 - diagonal + step
                turn = _rotation(rest[top, step], rest[top + 1, step])
                rest[top : top + 2] = dagger(turn) @ rest[top : top + 2]
                last.append((top, turn))
    between = np.diag(rest)
    for top, turn in reversed(last):
        first.append((top, turn * between[top : top + 2] / between[top : top + 2, None]))
    # Cells on different modes commute, so each pair's may be dealt out layer by layer.
    waiting = [[cell for cell in first if cell[0] == top] for top in range(modes - 1)]
    return [waiting[top].pop(0) for top in brickwork(modes, modes)]


def as_rows(cells: list[Cell], modes: int, mzi: bool = False) -> tuple[list[Row], np.ndarray]:
    """`cells` as a phase and a coupler each, and the factors (m,) that are left at the outputs.

    With `mzi`, two 50:50 couplers with a phase between them stand for each coupler.
    """
    rows: list[Row] = []
    carried, half = np.ones(modes, complex), coupler_matrix(0.5)
    for top, cell in cells:
        wanted = cell * carried[top : top + 2]
        reflectivity = round(min(abs(wanted[0, 0]) ** 2, 1.0), 14)
        core, inner = coupler_matrix(reflectivity), [("coupler", top + 1, reflectivity)]
        if mzi:
            angle = 2 * np.arcsin(np.sqrt(reflectivity))
            core, splitter = half * [np.exp(1j * angle), 1] @ half, ("coupler", top + 1, 0.5)
            inner = [splitter, ("phase", top + 1, angle), splitter]
        ratio = wanted[0] * core[0].conj()
        phase = float(wrap(np.angle(ratio[0] * ratio[1].conj()))) * (abs(ratio).min() > _DARK)
        carried[top : top + 2] = np.diag(wanted @ dagger(core * [np.exp(1j * phase), 1]))
        rows += [("phase", top + 1, phase), *inner]
    return rows, carried


def _rotation(first: complex, second: complex) -> np.ndarray:
    """A unitary whose first column points along (first, second)."""
    if abs(second) < _DARK:
        return np.eye(2, dtype=complex)
    turn = np.array([[first, -np.conj(second)], [second, np.conj(first)]])
    return turn / np.hypot(abs(first), abs(second))


def _null_from_right(rest: np.ndarray, row: int, top: int) -> Cell:
    """Take a cell off the input side of `rest`, in place, so that ``rest[row, top]`` is 0."""
    turn = _rotation(rest[row, top + 1], -rest[row, top])
    rest[:, top : top + 2] = rest[:, top : top + 2] @ turn
    return top, dagger(turn)
