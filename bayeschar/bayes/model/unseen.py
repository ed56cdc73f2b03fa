"""How the chip may differ from the matrix that the counts show, in ways that no count can see.

Drift and a second polarization turn the matrix, and a turned unitary is as good a unitary. Where
the counts show no light, the chip may have true zeros. A quick run and the PyMC models share these
formulas.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayeschar.bayes.model.flaws import ANGLE_LOG_SD, Flaw
from bayeschar.optics.matrices import dagger

TURN, POWER_ERROR, ANGLE, LEAK = "bench_turn", "bench_power_error", "bench_angle", "leak_score"
SCORES = TURN, POWER_ERROR, ANGLE, LEAK
"""Standard normals: behind the turn, the powers' errors, the log of the angle, and true zeros."""
TRUE_ZEROS = 0.25
"""The probability that dark entries are zeros of the design, to which Haar measure gives none."""
CHIP = "transfer_of_chip"
"""The variable that holds the outcome."""
_NO_TURN = 1e-30  # rad²; a root has no slope at 0
_LEFT_OF_A_ZERO = 1e-6  # of its amplitude, which keeps ratios such as α finite
_CLEARINGS, _POLISHES = 4, 3  # each restores unitarity to second order


def turn_size(flaws: Iterable[Flaw], values: Mapping[str, Any], is_unitary: Any) -> Any:
    """The length by which a column moves. Without an angle in `values`, its rms over angles.

    The data show a polarization of share p and angle φ as pφ², and it turns the matrix by pφ. So
    what they show means a larger turn if φ is small.
    """
    factor = np.e ** (ANGLE_LOG_SD * (-values[ANGLE] if ANGLE in values else ANGLE_LOG_SD))
    turns = [f.blur * values[f.variable] * (factor if f.has_angle else 1) for f in flaws if f.blur]
    # An error of the powers can only turn a unitary, and then moves α as far.
    squares = sum(turn**2 for turn in turns) + is_unitary * power_error(flaws, values) ** 2 / 2
    return (squares + _NO_TURN) ** 0.5


def power_error(flaws: Iterable[Flaw], values: Mapping[str, Any]) -> Any:
    """The relative error of each power that all the measurements may share."""
    return sum(flaw.lasting * values[flaw.variable] for flaw in flaws if flaw.lasting)


def generator(scores: np.ndarray) -> np.ndarray:
    """The anti-Hermitian matrix with entries of variance 1, from standard normals (..., p, p)."""
    return (0.5 - 0.5j) * scores - (0.5 + 0.5j) * scores.swapaxes(-1, -2)


def on_scores(slope: np.ndarray) -> np.ndarray:
    """A slope in `generator`'s matrix, as one in its scores."""
    return 0.5 * (slope.real - slope.imag - (slope.real + slope.imag).swapaxes(-1, -2))


def turned(transfer: np.ndarray, scores: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, Any]:
    """`transfer` (..., n, k) with the ports of its longer side turned, and the pullback of that."""
    is_wide = transfer.shape[-2] < transfer.shape[-1]

    def upright(matrix: np.ndarray) -> np.ndarray:
        return matrix.swapaxes(-1, -2) if is_wide else matrix

    ports, columns = scores.shape[-1], upright(transfer)
    axis, size = generator(scores) / (2 * np.sqrt(ports)), np.asarray(size)[..., None, None]
    inverse = np.linalg.inv(np.eye(ports) - size * axis)
    halfway = inverse @ columns

    def pullback(slope: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        back = 2 * dagger(inverse) @ upright(slope)
        on_half = back @ dagger(halfway)
        on_size = np.sum((on_half * axis.conj()).real, (-2, -1))
        return upright(back) - slope, on_scores(on_half * size) / (2 * np.sqrt(ports)), on_size

    return upright(2 * halfway - columns), pullback


def randomly_turned(transfer: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    ports = max(transfer.shape[-2:])
    return turned(transfer, rng.normal(size=(*np.shape(size), ports, ports)), size)[0]


def cleared(
    transfer: np.ndarray, is_dark: np.ndarray, score: np.ndarray, is_unitary: np.ndarray
) -> tuple[np.ndarray, Any]:
    """`transfer` (..., n, k) with true zeros where it `is_dark`, if `score` (...,) is low enough.

    If it `is_unitary` it stays so, by Newton and Schulz's iteration. The pullback comes second.
    """
    is_cleared = np.asarray(score < ndtri(TRUE_ZEROS))[..., None, None]
    rate = is_cleared * np.asarray(is_unitary)[..., None, None] / 2
    kept, left = ~(is_cleared & is_dark), _LEFT_OF_A_ZERO * is_cleared * is_dark
    matrix, steps = transfer, []
    for step in range(_CLEARINGS + _POLISHES):
        steps.append(matrix := kept * matrix + left * transfer if step < _CLEARINGS else matrix)
        matrix = matrix + rate * (matrix - matrix @ dagger(matrix) @ matrix)

    def pullback(slope: np.ndarray) -> np.ndarray:
        direct = 0
        for step, before in reversed(list(enumerate(steps))):
            overlap = dagger(before) @ slope
            cubic = slope @ dagger(before) @ before + before @ (overlap + dagger(overlap))
            slope = slope + rate * (slope - cubic)
            if step < _CLEARINGS:
                direct, slope = direct + left * slope, kept * slope
        return slope + direct

    return matrix, pullback


def drawn_chips(
    flaws: Iterable[Flaw], draws: Mapping[str, Any], is_unitary: bool, rng: np.random.Generator
) -> np.ndarray:
    """A chip for each of `draws` of the "transfer" matrix and the flaws, as `parts.chip` has it."""
    transfer, lead = draws["transfer"], draws["transfer"].shape[:-2]
    size = turn_size(flaws, {**draws, ANGLE: rng.normal(size=lead)}, is_unitary) * np.ones(lead)
    spread = np.asarray((not is_unitary) * power_error(flaws, draws))[..., None, None] / 2
    return randomly_turned(transfer * np.exp(spread * rng.normal(size=transfer.shape)), size, rng)
