import arviz_stats
import numpy as np
import pytest

import bayeschar as bc


def test_the_reported_diagnostics_are_near_the_worst_of_all_that_is_stored():
    """On one bench the draws are stored in their true order. Only the worst are tested in full."""
    experiment = bc.simulate(3, seed=2).experiment
    result = bc.characterize(experiment, "free,lossy", seed=1, ideal_bench=True)
    for estimate in result.estimates.values():
        draws = estimate.draws.where(estimate.draws.std(("chain", "draw")) > 1e-9)
        with np.errstate(all="ignore"):
            rhats = arviz_stats.rhat(draws)
            sizes = [
                arviz_stats.ess(draws, method="bulk"),
                arviz_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
            ]
        rhat = np.nanmax([float(array.max()) for array in rhats.values()])
        ess = np.nanmin([float(array.min()) for size in sizes for array in size.values()])
        assert estimate.diagnostics["rhat"] == pytest.approx(rhat, abs=0.001)
        assert estimate.diagnostics["ess"] == pytest.approx(ess, rel=0.15)
