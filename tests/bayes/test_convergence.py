import arviz_stats
import numpy as np
import pytest

import bayeschar as bc


def test_the_reported_diagnostics_are_the_worst_of_all_that_is_stored():
    result = bc.characterize(bc.simulate(3, seed=2).experiment, "free,unitary,lossy", seed=1)
    for method, estimate in result.estimates.items():
        draws = estimate.draws.where(estimate.draws.std(("chain", "draw")) > 1e-9)
        with np.errstate(all="ignore"):
            rhats = arviz_stats.rhat(draws)
            sizes = [
                arviz_stats.ess(draws, method="bulk"),
                arviz_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
            ]
        rhat = np.nanmax([float(array.max()) for array in rhats.values()])
        ess = np.nanmin([float(array.min()) for size in sizes for array in size.values()])
        reported = estimate.diagnostics["rhat"], estimate.diagnostics["ess"]
        if method == "averaged":  # which answers for its parts too
            assert reported[0] >= rhat - 1e-9 and reported[1] <= ess + 1e-9
        else:
            assert reported == pytest.approx((rhat, ess))
