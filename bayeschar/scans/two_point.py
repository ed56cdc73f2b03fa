"""The likelihood of a visibility that was counted at two delays."""

import numpy as np

from bayeschar.experiment.measurements import TwoPoint
from bayeschar.scans.likelihood import Grid, Likelihood


def two_point_likelihood(counts: list[TwoPoint], peak: np.ndarray) -> Likelihood:
    """Of V in ``C(0) = C(∞) (1 − V · peak)``, for Poisson counts."""
    centre, sd = np.transpose(
        [(each.visibility(each.zero, each.far), each.sigma) for each in counts]
    )
    grid = Grid.around(centre / peak, sd / peak, 1 / peak)
    ratios = 1 - grid.knots * peak[:, None]
    logp, slope = np.stack([*map(TwoPoint.log_likelihood, counts, ratios)], 1)
    return Likelihood(grid, logp, -slope * peak[:, None])
