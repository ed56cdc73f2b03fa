"""Chips that people build, as designed or with errors of fabrication."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from types import MappingProxyType

import numpy as np
from scipy.linalg import expm

from bayeschar import optics
from bayeschar.base.limits import MAX_MODES
from bayeschar.base.messages import InputError
from bayeschar.simulation.settings import check_number

_HALF = np.pi / 4  # a coupler's angle; cos² of it is the share that stays in its waveguide
_THIRD = np.arccos(np.sqrt(1 / 3))
_ROUNDING = 1e-14


class _Chip:
    """A matrix that is built element by element, each with an error of sd `error` (rad)."""

    def __init__(self, modes: int, error: float, rng: np.random.Generator) -> None:
        self.modes, self.error, self.rng = modes, error, rng
        self.matrix = np.eye(modes, dtype=complex)

    def couple(self, a: int, b: int, angle: float = _HALF, phase: float = 0.0) -> None:
        """A `phase` on waveguide `a`, then the coupler [[cos, sin], [sin, −cos]] on `a` and `b`."""
        angle, phase = self.rng.normal([angle, phase], self.error)
        coupler = np.array([[np.cos(angle), np.sin(angle)], [np.sin(angle), -np.cos(angle)]])
        self.matrix[[a, b]] = coupler * [np.exp(1j * phase), 1] @ self.matrix[[a, b]]

    def propagate(self, coupling: np.ndarray, detuning: np.ndarray | float = 0.0) -> None:
        """Waveguides side by side. Both arguments are rates times the length, in rad."""
        coupling = np.triu(np.where(coupling, self.rng.normal(coupling, self.error), 0))
        detuning = self.rng.normal(detuning, self.error, self.modes)
        self.matrix = expm(-1j * (coupling + coupling.T + np.diag(detuning))) @ self.matrix


def _tritter(chip: _Chip) -> None:
    chip.propagate(np.full((3, 3), 2 * np.pi / 9) * (1 - np.eye(3)))


def _fourier(chip: _Chip) -> None:
    # Reck's triangle: couplers that clear the inverse's columns, one entry at a time, make it.
    rest = _Chip(chip.modes, 0.0, chip.rng)
    rest.matrix = optics.fourier(chip.modes).conj()
    for column in range(chip.modes - 1):
        for b in range(chip.modes - 1, column, -1):
            upper, lower = rest.matrix[b - 1 : b + 1, column]
            for each in (rest, chip):
                each.couple(b - 1, b, np.arctan2(abs(lower), abs(upper)), np.angle(lower / upper))
    chip.matrix *= np.diag(rest.matrix).conj()[:, None]


def _hadamard(chip: _Chip) -> None:
    if chip.modes.bit_count() != 1:
        raise InputError(f"A hadamard chip has 2, 4, 8, … modes; got {chip.modes}.")
    for a, b in sorted(combinations(range(chip.modes), 2), key=lambda pair: pair[0] ^ pair[1]):
        if (a ^ b).bit_count() == 1:
            chip.couple(a, b)


def _cnot(chip: _Chip) -> None:
    chip.couple(3, 4)
    for a, b in ((1, 0), (3, 2), (4, 5)):
        chip.couple(a, b, _THIRD)
    chip.couple(3, 4)


def _fusion(chip: _Chip) -> None:
    chip.couple(0, 2)
    chip.couple(1, 3)


def _pyramid(chip: _Chip) -> None:
    if chip.modes % 2:
        raise InputError(f"A pyramid has an even number of modes; got {chip.modes}.")
    for edge in reversed(range(chip.modes // 2)):
        for a in range(edge, chip.modes - edge, 2):
            chip.couple(a, a + 1)


def _mesh(chip: _Chip, phase: float) -> None:
    for layer in range(chip.modes):
        for a in range(layer % 2, chip.modes - 1, 2):
            chip.couple(a, a + 1)
            chip.couple(a, a + 1, phase=phase)


def _array(chip: _Chip, disorder: float) -> None:
    length = chip.modes / 4  # light from the middle just reaches the edges
    detuning = disorder * length * chip.rng.uniform(-1, 1, chip.modes)
    chip.propagate(length * np.eye(chip.modes, k=1), detuning)


@dataclass(frozen=True)
class _Design:
    build: Callable[[_Chip], None]
    modes: int
    any_size: bool = False


GALLERY: Mapping[str, _Design] = MappingProxyType(
    {
        "splitter": _Design(_hadamard, 2),
        "tritter": _Design(_tritter, 3),
        "fourier": _Design(_fourier, 4, any_size=True),
        "hadamard": _Design(_hadamard, 4, any_size=True),
        "cnot": _Design(_cnot, 6),
        "fusion": _Design(_fusion, 4),
        "pyramid": _Design(_pyramid, 6, any_size=True),
        "bar": _Design(partial(_mesh, phase=0.0), 4, any_size=True),
        "cross": _Design(partial(_mesh, phase=np.pi), 4, any_size=True),
        "array": _Design(partial(_array, disorder=0.0), 6, any_size=True),
        "disordered": _Design(partial(_array, disorder=1.0), 6, any_size=True),
    }
)


def designed_chip(
    name: str,
    modes: int | None = None,
    *,
    fabrication: float = 0.0,
    seed: int | np.random.Generator | None = None,
) -> np.ndarray:
    """The unitary ``[output, input]`` of a chip of the gallery.

    Parameters
    ----------
    name
        "splitter", "tritter", "cnot" (control on ports 2 and 3, target on 4 and 5) or "fusion"
        (qubits on ports 1 and 2, and 3 and 4). Of any size: "fourier", "hadamard", "pyramid" (of
        50:50 splitters), "bar" and "cross" (meshes of Mach–Zehnder interferometers), "array" and
        "disordered" (coupled waveguides).
    modes
        By default 6 for the pyramid and the arrays, and 4 for the others that have a choice.
    fabrication
        The sd (rad) of each coupler's angle and of each phase inside the chip. With 0.02, a 50:50
        coupler has a reflectivity of 0.50 ± 0.02.

    Examples
    --------
    >>> from bayeschar.simulation import designed_chip
    >>> abs(designed_chip("cnot")[1]) ** 2 * 3
    array([2., 1., 0., 0., 0., 0.])
    """
    if name not in GALLERY:
        raise InputError(f"Unknown chip {name!r}. Use one of: {', '.join(GALLERY)}.")
    design = GALLERY[name]
    modes = design.modes if modes is None else modes
    check_number("modes", modes, 2, MAX_MODES, whole=True)
    check_number("fabrication", fabrication, 0, 1)
    if modes != design.modes and not design.any_size:
        raise InputError(f"A {name} chip has {design.modes} modes; got {modes}.")
    chip = _Chip(int(modes), fabrication, np.random.default_rng(seed))
    design.build(chip)
    return np.where(np.abs(chip.matrix) < _ROUNDING, 0, chip.matrix)
