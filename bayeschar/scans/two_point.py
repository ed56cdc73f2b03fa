"""The likelihood of a visibility that was counted at two delays."""

import numpy as np
from scipy.special import xlogy

from bayeschar.data.measurements import TwoPoint
from bayeschar.scans.likelihood import Grid, Likelihood


def two_point_likelihood(counts: list[TwoPoint], peak: np.ndarray) -> Likelihood:
    """Of V in ``C(0) = C(∞) (1 − V · peak)``, for Poisson counts.

    Integrating out the unknown rate leaves the binomial odds of the two counts, given their sum.
    """
    zero, far, zero_s, far_s = np.array(counts).T[..., None]
    centre, sd = np.transpose(
        [(each.visibility(each.zero, each.far), each.sigma) for each in counts]
    )
    grid = Grid.around(centre / peak, sd / peak, 1 / peak)
    odds = (1 - grid.knots * peak[:, None]) * zero_s / far_s
    logp = xlogy(zero, odds) - (zero + far) * np.log1p(odds)
    slope = ((zero + far) / (1 + odds) - zero / odds) * peak[:, None] * zero_s / far_s
    return Likelihood(grid, logp, slope)
