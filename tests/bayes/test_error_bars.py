"""The posteriors' widths, against the actual errors and against what the counts allow.

Entries of one matrix err together, so their coverage says little in a few runs. Whitening the error
by the covariance of the draws makes each run worth as many as the device has parameters.
"""

import numpy as np
import pytest
from scipy import stats

import bayeschar as bc
from bayeschar import optics
from bayeschar.estimate import complex_array
from bayeschar.simulation import lossy_device
from bayeschar.studies import cramer_rao_error


def whitened_errors(estimate, simulation, parameters):
    """The truth along the widest axes of the posterior of γ and the matrix, in sd."""
    truth = optics.balance(simulation.matrix)
    truth = min(truth, truth.conj(), key=lambda t: np.linalg.norm(t - estimate.matrix))
    matrices = complex_array(estimate.draws, "transfer").reshape(-1, truth.size)
    draws = np.c_[estimate.draws.gamma.values.ravel(), matrices.real, matrices.imag]
    miss = np.r_[simulation.gamma, truth.real.ravel(), truth.imag.ravel()] - draws.mean(0)
    variances, axes = np.linalg.eigh(np.cov(draws.T))
    return miss @ axes[:, -parameters:] / np.sqrt(variances[-parameters:])


def assert_standard_normal(z):
    assert len(z) > 120  # enough to tell error bars that are 1.4 times too wide or too narrow
    assert 1e-3 < stats.chi2.cdf(z @ z, len(z)) < 1 - 1e-3


@pytest.mark.slow
def test_the_unitary_posterior_is_as_wide_as_its_errors_and_as_the_limit():
    z = []
    for seed in range(5):
        simulation = bc.simulate(optics.haar(6, seed), seed=seed + 100, gamma=0.9)
        estimate = bc.characterize(
            simulation.experiment, ["unitary"], seed=seed, ideal_bench=True
        ).estimate()
        z += list(whitened_errors(estimate, simulation, 5**2 + 1))
        spread = optics.distance(complex_array(estimate.draws), estimate.matrix)
        error = spread.std() * np.sqrt(1 / estimate.diagnostics["ess"] + 1 / 4000)
        at_the_estimate = bc.simulate(estimate.matrix, seed=seed + 100, gamma=0.9)
        limit = cramer_rao_error(at_the_estimate, draws=4000, seed=seed)
        # The limit is linear in the errors, and takes one γ for all the pairs of inputs.
        assert spread.mean() == pytest.approx(limit, abs=4 * error + 0.05 * limit)
    assert_standard_normal(np.array(z))


@pytest.mark.slow
def test_the_lossy_posterior_is_as_wide_as_its_errors():
    z = []
    for seed in range(4):
        lab = {"scans": "all", "gamma": 0.9, "delays": 15, "dark_counts": 0.5}
        simulation = bc.simulate(lossy_device(5, 0.04, seed), seed=seed + 100, **lab)
        estimate = bc.characterize(
            simulation.experiment, ["lossy"], seed=seed, ideal_bench=True
        ).estimate()
        z += list(whitened_errors(estimate, simulation, 2 * 4**2 + 1))
    assert_standard_normal(np.array(z))
