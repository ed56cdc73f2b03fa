"""Posteriors of part of a chip, under the lab's port numbers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayeschar as bc
from bayeschar import optics
from bayeschar.bayes import Data
from bayeschar.bayes.model import kernels
from bayeschar.estimate import complex_array
from bayeschar.optics.matrices import alpha_theta, facing, wrap


def misses(estimate, truth):
    """Of α, θ and the moduli, in sd."""
    truth = facing(truth, complex_array(estimate.value, "transfer"))
    (alpha, theta), draws = alpha_theta(truth), estimate.draws
    errors = [
        (draws.alpha.values - alpha)[..., 1:, 1:],
        wrap(draws.theta.values - theta)[..., 1:, 1:],
        abs(complex_array(draws, "transfer")) - abs(truth),
    ]
    return [(error.mean((0, 1)) / error.std((0, 1))).ravel() for error in errors]


@pytest.mark.parametrize(
    ("method", "ports"),
    [
        ("unitary", {"inputs": [2, 5, 7]}),
        ("lossy", {"outputs": [1, 4, 6]}),
        ("unitary", {"inputs": [3, 6]}),
        ("free", {"inputs": [2, 3, 5], "outputs": [2, 4, 5, 7]}),
    ],
)
def test_a_blocks_posterior_holds_its_truth(method, ports):
    lab = bc.simulate(7, seed=1, scans="all", **ports)
    result = bc.characterize(lab.experiment, [method], seed=1)
    assert result.passed
    assert {
        side + "s": list(result.estimate().value[side]) for side in ("input", "output")
    }.items() >= ports.items()
    alpha, theta, moduli = misses(result.estimate(), lab.matrix)
    assert max(abs(z).max() for z in (alpha, theta, moduli)) < 4
    assert np.mean(np.r_[alpha, theta] ** 2) > 0.1


def test_the_prior_of_a_block_integrates_over_the_efficiencies():
    prior = Data.of(bc.simulate(3, inputs=[1, 3], seed=1).experiment).nearly_unitary
    rng, departures = np.random.default_rng(0), np.array([0.1, 0.1, 0.3, 0.3])
    matrices = optics.nearest_unitary(rng.normal(size=(4, 3, 2, 2)) @ [1, 1j]) + 0.1
    unit = matrices / np.linalg.norm(matrices, axis=1, keepdims=True)
    weights = rng.multivariate_normal(
        prior.prior.mean, np.linalg.inv(prior.prior.precision), 200_000
    )
    variance = 4 * (departures**2 + prior.floor**2) / 3
    density = (
        np.exp(-(abs(weights @ (unit[..., 0].conj() * unit[..., 1]).T) ** 2) / variance) / variance
    )
    found = kernels.near_unitary(prior)(kernels.as_pairs(matrices), departures)[0][0]
    error = np.max(stats.sem(density) / density.mean(0))
    assert np.ptp(found - np.log(density.mean(0))) < 6 * error < 0.05


@pytest.mark.slow
def test_unwatched_outputs_that_nobody_stated_are_noticed():
    lab = bc.simulate(9, inputs=[1, 2, 3, 4], outputs=range(1, 7), seed=2)
    result = bc.characterize(replace(lab.experiment, device_modes=None), ["lossy"], seed=2)
    assert any(n.code == "not_unitary" and "[device] modes" in n.advice for n in result.notices)


@pytest.mark.slow
def test_three_inputs_and_six_outputs(shared_data):
    cases = shared_data.parent / "cases"
    result = bc.characterize(bc.load(cases / "three-inputs-six-outputs"), ["unitary"], seed=0)
    truth = np.loadtxt(cases / "three-inputs-six-outputs.truth.txt", dtype=complex)
    assert result.passed and optics.distance(result.matrix, truth) < 0.03
    assert max(abs(z).max() for z in misses(result.estimate(), truth)) < 4


@pytest.mark.slow
def test_three_inputs_of_a_real_chip_agree_with_all_four(shared_data):
    whole = bc.load(shared_data / "chip-4x4")
    part = bc.Experiment(
        bc.Singles(whole.singles.counts[..., 1:], inputs=[2, 3, 4]),
        visibilities=[v for v in whole.visibilities if v.ports.input_a > 1],
        calibration=whole.calibration,
    )
    three, four = (bc.characterize(e, ["lossy"], seed=0).estimate() for e in (part, whole))
    assert max(abs(z).max() for z in misses(three, four.matrix[:, 1:])) < 3
