"""Algorithm 3: the mode matching γ, from a dip on a beam splitter."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.base.messages import InputError
from bayeschar.experiment import Calibration, Singles
from bayeschar.paper.amplitudes import estimate_amplitudes
from bayeschar.paper.curves import CurveFit
from bayeschar.paper.rates import TINY, deepest_dip

_SD_OF_A_DIP = 4  # a fit that is free to place its dip finds bumps of over 3 sd in a flat scan


class ModeMatching(NamedTuple):
    """γ, its first-order error, and its `source`: "calibration", "stated" or "assumed".

    It `is_lower_bound` if the splitter's ratio is unknown, since an even one gives the deepest dip.
    """

    gamma: float
    sd: float
    source: str
    reflectivity: float
    is_lower_bound: bool = False


def estimate_reflectivity(singles: Singles) -> float:
    """The power reflectivity cos²ϑ of a splitter, from its two-port singles.

    It is α₂₂ / (1 + α₂₂), since α₂₂ = cot²ϑ; eq. 21 has a misprinted sign.
    """
    if singles.block.shape != (2, 2):
        raise InputError(f"A splitter has 2 ports; these singles have {singles.block}.")
    return float(reflectivity_of(estimate_amplitudes(singles)))


def estimate_gamma(visibility: ArrayLike, reflectivity: ArrayLike = 0.5) -> np.ndarray:
    """Algorithm 3: γ in [0, 1], from the `visibility` that `fit_scan` finds on a splitter.

    It is the γ at which `coincidence` has that visibility. `reflectivity` is a share of the power.
    The arguments broadcast.
    """
    return np.clip(np.asarray(visibility, float) / splitter_dip(reflectivity), 0, 1)


def reflectivity_of(alpha: np.ndarray) -> np.ndarray:
    return alpha[..., 1, 1] / (1 + alpha[..., 1, 1])


def splitter_dip(reflectivity: ArrayLike) -> np.ndarray:
    """The visibility at γ = 1 of Algorithm 3's amplitudes, {cos ϑ, sin ϑ, sin ϑ, cos ϑ}."""
    power = np.asarray(reflectivity, float)[..., None, None]
    return np.maximum(deepest_dip(np.sqrt(np.where(np.eye(2), power, 1 - power))), TINY)


def can_calibrate(visibility: float, sd: float) -> bool:
    """Whether a scan on a splitter shows a dip. A flat one missed it, and says nothing of γ."""
    return visibility > _SD_OF_A_DIP * sd


def mode_matching(calibration: Calibration, fit: CurveFit | None, calibrate: bool) -> ModeMatching:
    """γ from the `fit` of the calibration scan if that shows a dip, else as stated, else 1."""
    reflectivity = calibration.reflectivity or 0.5
    if calibration.singles is not None:
        reflectivity = estimate_reflectivity(calibration.singles)
    if fit is not None and not fit.empty and can_calibrate(fit.visibility, fit.visibility_sd):
        gamma = float(estimate_gamma(fit.visibility, reflectivity))
        sd = fit.visibility_sd / float(splitter_dip(reflectivity))
        is_unknown = calibration.singles is None and calibration.reflectivity is None
        return ModeMatching(gamma, sd, "calibration", reflectivity, is_unknown)
    if calibrate and calibration.gamma is not None:
        return ModeMatching(calibration.gamma, calibration.gamma_sd or 0.0, "stated", reflectivity)
    return ModeMatching(1.0, 0.0, "assumed", reflectivity)
