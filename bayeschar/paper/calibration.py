"""Algorithm 3: the mode matching γ, from a dip on a beam splitter."""

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.data import Singles
from bayeschar.messages import InputError
from bayeschar.optics.photons import splitter_visibility
from bayeschar.paper.amplitudes import estimate_amplitudes, resample_amplitudes

_SD_OF_A_DIP = 4  # a fit that is free to place its dip finds bumps of over 3 sd in a flat scan


def can_calibrate(visibility: float, sd: float) -> bool:
    """Whether a scan on a splitter shows a dip. A flat one missed it, and says nothing of γ."""
    return visibility > _SD_OF_A_DIP * sd


def estimate_reflectivity(singles: Singles) -> float:
    """The power reflectivity cos²ϑ of a splitter, from its two-port singles.

    It is α₂₂ / (1 + α₂₂), since α₂₂ = cot²ϑ; eq. 21 has a misprinted sign.
    """
    if singles.modes != 2:
        raise InputError(f"A splitter has 2 ports; these singles have {singles.modes}.")
    return float(_reflectivity(estimate_amplitudes(singles)))


def resample_reflectivity(
    singles: Singles, replicates: int, rng: np.random.Generator
) -> np.ndarray:
    """Replicates of `estimate_reflectivity`."""
    return _reflectivity(resample_amplitudes(singles, replicates, rng))


def estimate_gamma(visibility: ArrayLike, reflectivity: ArrayLike = 0.5) -> np.ndarray:
    """Algorithm 3: γ in [0, 1], from the `visibility` that `fit_scan` finds on a splitter.

    `reflectivity` is a share of the power. The arguments broadcast.
    """
    ideal = np.maximum(splitter_visibility(np.asarray(reflectivity, float)), 1e-12)
    return np.clip(np.asarray(visibility, float) / ideal, 0, 1)


def _reflectivity(alpha: np.ndarray) -> np.ndarray:
    return alpha[..., 1, 1] / (1 + alpha[..., 1, 1])
