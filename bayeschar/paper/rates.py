"""Algorithm 1: the expected coincidence curve of a 2×2 block."""

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.optics import Overlap, coincidence_probability


def coincidence(
    overlap: Overlap,
    delay_ps: ArrayLike,
    alpha: ArrayLike,
    theta: ArrayLike,
    gamma: ArrayLike = 1.0,
) -> np.ndarray:
    """Algorithm 1: eq. 12 without its losses, shape (..., delays).

    `alpha` and `theta` (rad) are a block of the device, shape (..., 2, 2), and `gamma` has shape
    (...). The double integral over the two spectra factors into `overlap`, ``|G(τ)|²``.
    """
    block = np.asarray(alpha, float) * np.exp(1j * np.asarray(theta, float))
    matching = np.asarray(gamma, float)[..., None] * overlap(np.asarray(delay_ps, float))
    return coincidence_probability(block, [(1, 2, 1, 2)], matching)
