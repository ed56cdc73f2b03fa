"""One- and two-photon detection probabilities."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayeschar.optics.ports import port_indices


def single_probability(matrix: np.ndarray) -> np.ndarray:
    """Probability ``[..., output, input]`` that one photon is detected (eq. 10)."""
    return np.abs(matrix) ** 2


def path_amplitudes(matrix: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Amplitudes of the two ways to a coincidence, for `indices` from `port_indices`."""
    j, j2, i, i2 = indices
    return matrix[..., i, j] * matrix[..., i2, j2], matrix[..., i, j2] * matrix[..., i2, j]


def coincidence_probability(
    matrix: np.ndarray,
    ports: Iterable[Iterable[int]],
    indistinguishability: float | np.ndarray = 1.0,
) -> np.ndarray:
    """Probability of a coincidence, ``|a|² + |b|² + 2 x Re(a b*)``: eq. 12 with its integrals done.

    `ports` lists (input_a, input_b, output_a, output_b), and the result is (..., len(ports)).
    `indistinguishability` is x = γ |G(τ)|², and broadcasts against the result; 0 gives the
    classical probability.
    """
    a, b = path_amplitudes(matrix, port_indices(ports))
    return np.abs(a) ** 2 + np.abs(b) ** 2 + 2 * indistinguishability * (a * b.conj()).real


def visibility(
    matrix: np.ndarray, ports: Iterable[Iterable[int]], gamma: float | np.ndarray = 1.0
) -> np.ndarray:
    """V in ``C(τ) = C(∞) (1 − V |G(τ)|²)``, shape (..., len(ports)). A dip is positive.

    Port losses and phases leave it unchanged. It is 0 where no coincidence can occur.
    """
    a, b = path_amplitudes(matrix, port_indices(ports))
    classical = np.abs(a) ** 2 + np.abs(b) ** 2
    return -2 * gamma * (a * b.conj()).real / np.where(classical > 0, classical, 1)


def visibility_and_slopes(factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """V at γ = 1, shape (..., M), and ∂V/∂Re T + i ∂V/∂Im T of its four `factors` (..., M, 4).

    The factors are the matrix entries that `Block.entries` lists.
    """
    a, b = factors[..., 0] * factors[..., 1], factors[..., 2] * factors[..., 3]
    scale = -2 / ((a * a.conj() + b * b.conj()).real + 1e-200)
    ideal = scale * (a * b.conj()).real
    on_a, on_b = scale * (b + ideal * a), scale * (a + ideal * b)
    slopes = np.empty_like(factors, complex)
    for n, on_path in enumerate((on_a, on_a, on_b, on_b)):
        np.multiply(on_path, factors[..., n ^ 1].conj(), out=slopes[..., n])
    return ideal, slopes


def from_one_input(power: np.ndarray, lean: np.ndarray | float = 1.0) -> np.ndarray:
    """Coincidences of two photons from the same input, over those of one from each, far apart.

    `power` (..., M, 4) is |T|² of the four factors. The first input is `lean` times as bright.
    """
    first, second, third, fourth = np.moveaxis(power, -1, 0)
    return (lean * first * fourth + second * third / lean) / (
        first * second + third * fourth + 1e-200
    )


def unwanted_share(same_input: np.ndarray, g2: Any = 0.0, accidentals: Any = 0.0) -> np.ndarray:
    """What g²(0) and accidentals add to a far-delay level, given `from_one_input`, as its share."""
    return g2 * same_input + accidentals * (1 + same_input) / 2


def splitter_visibility(reflectivity: float | np.ndarray) -> float | np.ndarray:
    """V of a lossless splitter with this power reflectivity, for γ = 1."""
    product = 2 * reflectivity * (1 - reflectivity)
    return product / (1 - product)
