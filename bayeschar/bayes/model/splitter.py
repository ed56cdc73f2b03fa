"""The splitter on which γ was calibrated: its ratio, or what its dip says if nobody knows that."""

import numpy as np
from scipy.special import logsumexp, softmax

from bayeschar.bayes.model.singles import pool_singles
from bayeschar.bayes.model.sizes import log_gaussian
from bayeschar.experiment import Calibration
from bayeschar.optics.photons import splitter_visibility
from bayeschar.scans.likelihood import Grid, Likelihood

EVEN_SD = 0.03
"""The sd of the reflectivity of a splitter that is sold as 50:50."""
_EVEN_SHARE = 0.5  # of unknown splitters; the others may have any ratio
_RATIOS = (np.arange(2000) + 0.5) / 4000  # R and 1 − R give the same dip
_LEAST_SD = 0.002  # of a dip's depth; under the steps between those ratios, the sum would ripple


def reflectivity(calibration: Calibration) -> tuple[float, float] | None:
    """The splitter's power reflectivity and its sd, or None if the scan's splitter is unknown."""
    if calibration.scan is None:
        return 0.5, 0.0
    if calibration.singles is None:
        return None if calibration.reflectivity is None else (calibration.reflectivity, 0.0)
    pooled = pool_singles(calibration.singles)
    found = float(pooled.power[0, 0])
    log_variance = np.sum(pooled.counts / (pooled.exposure * pooled.power) ** 2)
    return found, found * (1 - found) * float(np.sqrt(log_variance)) / 2


def on_an_even_splitter(visibility: float, sd: float) -> tuple[Likelihood, float]:
    """The likelihood of the dip on a 50:50 splitter, from `visibility` ± `sd` on an unknown one.

    An uneven splitter only makes a dip shallower, so this is a peak with a shelf on its deep side.
    The width of the peak is returned too.
    """
    even = softmax(-(((_RATIOS - 0.5) / EVEN_SD) ** 2) / 2)
    prior, shares = _EVEN_SHARE * even + (1 - _EVEN_SHARE) / len(even), splitter_visibility(_RATIOS)
    sd = float(np.hypot(sd, _LEAST_SD))
    grid = Grid.around(*np.array([[visibility], [sd], [np.inf]]))
    terms = np.log(prior) + log_gaussian(grid.knots[..., None] * shares, visibility, sd)
    slopes = softmax(terms, -1) * (visibility - grid.knots[..., None] * shares) * shares / sd**2
    width = np.hypot(sd, visibility * (1 - even @ shares))
    return Likelihood(grid, logsumexp(terms, -1), slopes.sum(-1)), float(width)
