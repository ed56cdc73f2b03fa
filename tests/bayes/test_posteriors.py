import re
from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc
from bayeschar import optics
from bayeschar.estimate import complex_array
from bayeschar.optics.matrices import alpha_theta, wrap
from bayeschar.simulation import lossy_device


def codes(result, method=None):
    return {notice.code for notice in result.notices if method in (None, notice.method)}


def theta_misses(estimate, truth):
    """(θ − truth)/sd outside the border, for the nearer of U and U*."""
    value, sd = estimate.value.theta.values, estimate.draws.theta.std(("chain", "draw")).values
    misses = [wrap(value - sign * alpha_theta(truth)[1])[1:, 1:] / sd[1:, 1:] for sign in (1, -1)]
    return min(misses, key=np.linalg.norm)


def test_free_posterior_agrees_with_brute_force_integration():
    # Exact singles and γ leave four phases, and coarse visibilities leave their signs half open.
    truth, ports, sigma = optics.haar(3, 11), optics.paper_scans(3), 0.12
    seen = optics.visibility(truth, ports, 0.9) + np.random.default_rng(0).normal(0, sigma, 7)
    experiment = bc.Experiment(
        1e9 * np.abs(truth) ** 2,
        visibilities=[bc.Visibility(p, v, sigma) for p, v in zip(ports, seen, strict=True)],
        calibration=bc.Calibration(gamma=0.9, gamma_sd=1e-4),
    )
    priors = {"free": {"gamma_spread": (1e-5, 0.1)}}
    estimate = bc.characterize(experiment, ["free"], seed=1, priors=priors).estimates["free"]

    axis = np.linspace(-np.pi, np.pi, 28, endpoint=False)
    grid = np.zeros((28**4, 3, 3))
    grid[:, 1:, 1:] = np.stack(np.meshgrid(*[axis] * 4), -1).reshape(-1, 2, 2)
    predicted = optics.visibility(np.abs(truth) * np.exp(1j * grid), ports, 0.9)
    weights = np.exp(-0.5 * np.sum((predicted - seen) ** 2, 1) / sigma**2)

    def same_for_both_mirror_images(theta):
        inner = theta[:, 1:, 1:].reshape(-1, 4)
        products = np.sin(inner)[:, :, None] * np.sin(inner)[:, None, :]
        return np.c_[np.cos(inner), products.reshape(-1, 16)]

    exact = np.average(same_for_both_mirror_images(grid), 0, weights)
    sampled = same_for_both_mirror_images(estimate.draws.theta.values.reshape(-1, 3, 3))
    assert estimate.diagnostics["converged"]
    error = sampled.std(0) / np.sqrt(estimate.diagnostics["ess"])
    np.testing.assert_array_less(np.abs(sampled.mean(0) - exact), 4 * error)


def test_unitary_posterior_agrees_with_importance_sampling_from_haar_measure():
    # Dim singles and one coarse visibility leave a posterior that Haar draws can reach.
    counts = np.round(12 * np.abs(optics.haar(3, 5)) ** 2) + 1
    experiment = bc.Experiment(
        counts,
        visibilities=[bc.Visibility((1, 2, 1, 2), 0.5, 0.2)],
        calibration=bc.Calibration(gamma=0.9, gamma_sd=1e-3),
    )
    estimate = bc.characterize(experiment, ["unitary"], seed=1).estimates["unitary"]

    rng, count = np.random.default_rng(0), 200_000
    unitary = optics.nearest_unitary(rng.normal(size=(count, 3, 3, 2)) @ [1, 1j])
    exposure = counts / np.abs(optics.balance(np.sqrt(counts))) ** 2
    logs = rng.normal(0, 0.45, (2, count, 3))  # narrower than the prior, and weighted back to it
    expected = exposure * np.abs(unitary) ** 2 * np.exp(logs[0, :, :, None] + logs[1, :, None, :])
    log_weights = np.sum(counts * np.log(expected) - expected, (1, 2))
    log_weights += 0.5 * (1 / 0.45**2 - 1) * np.sum(logs**2, (0, 2))
    log_weights -= 0.5 * ((optics.visibility(unitary, [(1, 2, 1, 2)], 0.9)[:, 0] - 0.5) / 0.2) ** 2
    weights = np.exp(log_weights - log_weights.max())

    def powers_and_their_scatter(matrices):
        power = np.abs(matrices).reshape(-1, 9) ** 2
        return np.c_[power, np.abs(power - (counts / exposure).ravel())]

    sampled = powers_and_their_scatter(complex_array(estimate.draws))
    sizes = np.array([estimate.diagnostics["ess"], weights.sum() ** 2 / np.sum(weights**2)])
    miss = sampled.mean(0) - np.average(powers_and_their_scatter(unitary), 0, weights)
    np.testing.assert_array_less(np.abs(miss), 4 * sampled.std(0) * np.sqrt(np.sum(1 / sizes)))


def test_tritter_without_its_last_sign_scan():
    scans = [ports for ports in optics.paper_scans(3) if ports != (2, 3, 2, 3)]
    experiment = bc.simulate(optics.fourier(3), scans=scans, seed=1).experiment
    result = bc.characterize(experiment, ["free", "unitary"], seed=1)
    free, unitary = result.estimates.values()
    assert 0.4 < free.theta_positive[2, 2] < 0.6
    assert unitary.theta_positive[2, 2] > 0.99
    assert any(n.code == "ambiguous_sign" and "θ[3,3]" in n.message for n in free.notices)
    assert not unitary.notices
    assert abs(float(free.value.theta[2, 2])) == pytest.approx(2 * np.pi / 3, abs=0.1)


@pytest.mark.slow
def test_internal_loss_is_found_and_allowed_for():
    simulation = bc.simulate(lossy_device(4, 0.06, 2), seed=2)
    result = bc.characterize(simulation.experiment, ["unitary", "lossy"], seed=2)
    assert (result.recommended, result.passed) == ("averaged", True)
    assert "not_unitary" in codes(result)
    assert np.abs(theta_misses(result.estimates["lossy"], simulation.matrix)).max() < 4
    for axis in (0, 1):
        np.testing.assert_allclose(np.sum(np.abs(result.matrix) ** 2, axis), 1, atol=1e-8)


@pytest.mark.slow
def test_on_an_ideal_bench_a_mislabelled_scan_is_named_and_fails_the_checks():
    simulation = bc.simulate(4, scans="all", seed=3)
    scans = list(simulation.experiment.scans)
    depth = optics.visibility(simulation.matrix, [scan.ports for scan in scans])
    deepest = scans[depth.argmax()]
    scans[depth.argmax()] = bc.Scan(
        deepest.ports, deepest.delay_ps, 2 * deepest.counts.max() - deepest.counts
    )
    experiment = replace(simulation.experiment, scans=scans)
    result = bc.characterize(experiment, ["lossy"], seed=3, ideal_bench=True)
    assert not result.passed
    assert any(n.code == "poor_fit" and str(deepest.ports) in n.message for n in result.notices)


@pytest.mark.slow
def test_transposed_singles_are_named_and_fail_the_checks():
    experiment = bc.simulate(lossy_device(3, 0.05, np.random.default_rng(0)), seed=0).experiment
    swapped = replace(experiment, singles=bc.Singles(experiment.singles.counts.swapaxes(1, 2)))
    for data, is_wrong in ((experiment, False), (swapped, True)):
        result = bc.characterize(data, ["lossy"], seed=0)
        assert any(n.code == "transposed_singles" for n in result.notices) == is_wrong
        assert result.passed != is_wrong


def test_gamma_comes_from_the_device_without_a_calibration():
    simulation = bc.simulate(3, seed=4, calibration=False, gamma=0.8)
    result = bc.characterize(simulation.experiment, ["unitary"], seed=4)
    gamma = result.estimates["unitary"].draws.gamma
    assert "uncalibrated" in codes(result)
    assert abs(gamma.mean() - 0.8) < 4 * gamma.std() < 0.1


def test_a_calibration_that_the_device_contradicts_is_named():
    simulation = bc.simulate(4, seed=6, gamma=0.85)
    better_matched = bc.simulate(4, seed=6, gamma=0.99).experiment.calibration
    experiment = replace(simulation.experiment, calibration=better_matched)
    result = bc.characterize(experiment, ["unitary"], seed=6)
    (message,) = (n.message for n in result.notices if n.code == "gamma_varies")
    quoted = [float(number) for number in re.findall(r"about (\d\.\d+)", message)]
    assert "calibration" in message
    assert quoted == pytest.approx([0.99, 0.85], abs=0.03)
    assert np.abs(theta_misses(result.estimates["unitary"], simulation.matrix)).max() < 4


def test_the_splitters_singles_outrank_its_stated_reflectivity():
    lab = bc.simulate(3, seed=7, gamma=0.9, reflectivity=0.35, calibration_singles=1e6)
    misstated = replace(lab.experiment.calibration, reflectivity=0.5)  # which would give γ = 0.75
    result = bc.characterize(replace(lab.experiment, calibration=misstated), ["unitary"], seed=7)
    gamma = result.estimates["unitary"].draws.gamma
    assert abs(gamma.mean() - 0.9) < 4 * gamma.std() < 0.05


def test_zeros_on_the_border_give_a_matrix_in_a_named_gauge():
    simulation = bc.simulate(optics.mesh(4, 2, 3), scans="all", seed=5)
    result = bc.characterize(simulation.experiment, ["paper", "unitary"], bootstrap=20, seed=5)
    value = result.estimates["unitary"].value
    assert result.passed
    assert np.isnan(value.alpha).any()
    assert "entries" in value.attrs["gauge"]
    np.testing.assert_allclose(np.abs(result.matrix), np.abs(simulation.matrix), atol=0.01)


def test_authors_counts(shared_data):
    folder = shared_data / "authors-5mode"
    truth = np.loadtxt(folder / "truth_re.txt") + 1j * np.loadtxt(folder / "truth_im.txt")
    result = bc.characterize(bc.load(folder), ["free", "unitary"], seed=0)
    assert optics.distance(result.estimates["free"].matrix, truth) < 0.045
    assert optics.distance(result.estimates["unitary"].matrix, truth) < 0.005
    assert np.abs(theta_misses(result.estimates["unitary"], truth)).max() < 4


def rms_miss(estimate, visibilities):
    transfer, gamma = complex_array(estimate.value, "transfer"), float(estimate.value.gamma)
    predicted = optics.visibility(transfer, [v.ports for v in visibilities], gamma)
    return np.sqrt(np.mean((predicted - [v.value for v in visibilities]) ** 2))


@pytest.mark.slow
def test_real_chip(shared_data):
    experiment = bc.load(shared_data / "chip-4x4")
    free = bc.characterize(experiment, ["free"], seed=0).estimates["free"]
    assert rms_miss(free, experiment.visibilities) < 0.04
    assert float(free.value.gamma) == pytest.approx(0.92, abs=0.01)

    given = [v for v in experiment.visibilities if v.ports in optics.paper_scans(4)]
    result = bc.characterize(replace(experiment, visibilities=given), ["unitary", "lossy"], seed=0)
    left_out = [v for v in experiment.visibilities if v not in given]
    assert len(left_out) == 19
    found, measured = (
        result.predict_coincidences([v.ports for v in left_out]),
        [v.value for v in left_out],
    )
    assert np.sqrt(np.mean((found.visibility - measured) ** 2)) < 0.05
    assert np.sum((found.visibility_lower < measured) & (found.visibility_upper > measured)) >= 17
