"""Algorithm 1: the expected coincidence curve of a 2×2 block."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.optics import Overlap

_SPLITTER_PHASES = np.array([[0, np.pi / 2], [np.pi / 2, 0]])  # Algorithm 3's Φ, which has β = π
_MOST_HALVINGS = 500  # of a Gaussian's tail, whose square would otherwise underflow
TINY = 1e-300  # stands in for a denominator of 0


@dataclass(frozen=True)
class Gaussian:
    """A Gaussian dip shape, to stand in for an `Overlap`."""

    fwhm_ps: float
    peak: float = 1.0

    def __call__(self, delay_ps: float | np.ndarray) -> np.ndarray:
        return np.exp2(-np.minimum((2 / self.fwhm_ps * np.asarray(delay_ps)) ** 2, _MOST_HALVINGS))


DipShape = Overlap | Gaussian


def coincidence(
    overlap: DipShape,
    delay_ps: ArrayLike,
    alpha: ArrayLike,
    theta: ArrayLike,
    gamma: ArrayLike = 1.0,
) -> np.ndarray:
    """Algorithm 1: eq. 12 without its losses, shape (..., delays).

    `alpha` and `theta` (rad) are a block of the device, shape (..., 2, 2), and `gamma` has shape
    (...). The double integral over the two spectra factors into `overlap`, ``|G(τ)|²``.
    """
    alpha, theta = np.asarray(alpha, float), np.asarray(theta, float)
    a, b = alpha[..., 0, 0] * alpha[..., 1, 1], alpha[..., 0, 1] * alpha[..., 1, 0]
    beta = theta[..., 0, 0] - theta[..., 0, 1] - theta[..., 1, 0] + theta[..., 1, 1]
    interference = 2 * np.asarray(gamma, float) * np.cos(beta) * a * b
    dip = overlap(np.asarray(delay_ps, float))
    return (a * a + b * b)[..., None] + interference[..., None] * dip


def deepest_dip(alpha: ArrayLike) -> np.ndarray:
    """The visibility of `coincidence` at γ = 1 and β = π, for amplitudes (..., 2, 2).

    Any other curve of these amplitudes has −γ cos β times this visibility.
    """
    delays = np.reshape([0, np.inf], (2,) + (1,) * (np.ndim(alpha) - 1))
    centre, far = coincidence(Gaussian(1.0), delays, alpha, _SPLITTER_PHASES)[..., 0]
    return (far - centre) / np.maximum(far, TINY)
