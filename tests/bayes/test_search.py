from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import lsq_linear

import bayeschar as bc
from bayeschar import optics
from bayeschar.bayes import Data, find_mode
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.engine.search import Search, least_squares
from bayeschar.bayes.engine.search.joint import JointFit
from bayeschar.bayes.engine.search.loops import Loops
from bayeschar.bayes.engine.search.modes import refine
from bayeschar.bayes.engine.search.phases import TURNS, PhaseFit
from bayeschar.bayes.model.families import FAMILIES
from bayeschar.bayes.model.singles import pool_singles
from bayeschar.bayes.model.unitarity import NearlyUnitary
from bayeschar.estimate import complex_array
from bayeschar.simulation import lossy_device


def visibility_miss(estimate, simulation):
    ports = optics.all_scans(len(simulation.matrix))
    lit = optics.coincidence_probability(simulation.matrix, ports, 0.0) > 1e-4
    predicted = optics.visibility(complex_array(estimate.value, "transfer"), ports)
    return np.sqrt(np.mean((predicted - optics.visibility(simulation.matrix, ports))[lit] ** 2))


def dim_corner(seed):
    """A unitary whose entry (1, 1), on which all the paper's |θ| scans rest, is nearly 0."""
    matrix = optics.haar(5, seed)
    a, b = matrix[:2, 0] / np.linalg.norm(matrix[:2, 0])
    matrix[:2] = (
        optics.nearest_unitary(np.array([[b + 0.01, -a], [a.conj(), b.conj()]])) @ matrix[:2]
    )
    return matrix


def some_scans(modes, count, seed):
    return np.random.default_rng(seed).permutation(optics.all_scans(modes))[:count]


@pytest.mark.parametrize(
    ("device", "options"),
    [
        *((optics.fourier(m), {}) for m in (2, 3, 4, 6)),
        (optics.mesh(6, 3, 1), {"scans": "all"}),
        (dim_corner(1), {}),
        (5, {"scans": some_scans(5, 25, 1)}),
        (5, {"calibration": False, "gamma": 0.7}),
        (10, {"singles": 1e7}),
    ],
)
def test_the_search_finds_awkward_devices(device, options):
    simulation = bc.simulate(device, seed=7, **options)
    estimate = find_mode(simulation.experiment)
    assert estimate.diagnostics["fits"]
    assert visibility_miss(estimate, simulation) < 0.03


def bare_experiment(device, ports, sigma, rng):
    values = rng.normal(optics.visibility(device, ports, 0.9), sigma)
    return bc.Experiment(
        bc.Singles(rng.poisson(1e5 * np.abs(device) ** 2 + 100), dark_counts=100),
        visibilities=[bc.Visibility(p, v, sigma) for p, v in zip(ports, values, strict=True)],
        calibration=bc.Calibration(gamma=0.9, gamma_sd=0.01),
    )


@pytest.mark.parametrize(
    ("family", "modes", "loss", "scans", "sigma"),
    [("unitary", 9, 0, 60, 0.02), ("free", 10, 0.5, 200, 0.01)],
    ids=["by_restarts", "by_the_beam"],
)
@pytest.mark.parametrize("seed", range(2))
def test_the_search_finds_a_large_device_from_few_scans(family, modes, loss, scans, sigma, seed):
    rng = np.random.default_rng(seed)
    device, ports = lossy_device(modes, loss, rng), some_scans(modes, scans, seed)
    assert find_mode(bare_experiment(device, ports, sigma, rng), family).diagnostics["fits"]


@pytest.mark.parametrize(("sigma", "modes"), [(0.06, 2), (0.3, 1)])
def test_the_two_signs_of_a_small_phase_are_two_modes_if_the_data_resolve_them(sigma, modes):
    # No scan sees the sign of θ₃₃ = ±0.6, which lie 10 sd apart, or 2.
    device = np.exp(1j * np.array([[0, 0, 0], [0, 1.6, -1.4], [0, 1.5, 0.6]]))
    ports = optics.paper_scans(3)[:6]
    sigmas = [sigma if p == (1, 3, 1, 3) else 0.01 for p in ports]
    values = optics.visibility(device, ports, 0.9)
    experiment = bc.Experiment(
        np.full((3, 3), 1e6),
        visibilities=[bc.Visibility(*row) for row in zip(ports, values, sigmas, strict=True)],
        calibration=bc.Calibration(gamma=0.9, gamma_sd=1e-3),
    )
    assert find_mode(experiment, "free").diagnostics["modes"] == modes


# 36 visibilities and 16 singles, less γ, 9 phases, and 16 moduli or else 7 port losses.
@pytest.mark.parametrize(
    ("family", "least", "most"), [("free", 25, 27), ("lossy", 26, 35), ("unitary", 34, 36)]
)
def test_chi2_has_the_stated_degrees_of_freedom(family, least, most):
    rng, ports, found = np.random.default_rng(0), optics.all_scans(4), []
    for _ in range(8):
        device = lossy_device(4, 0.03 * (family != "unitary"), rng)
        found.append(find_mode(bare_experiment(device, ports, 0.02, rng), family).diagnostics)
    chi2, dof = (sum(run[name] for run in found) for name in ("chi2", "dof"))
    assert least < dof / len(found) < most
    assert chi2 == pytest.approx(dof, abs=3.5 * np.sqrt(2 * dof))


def test_a_mirror_image_is_no_second_mode():
    # Counted twice, it would double the evidence of its family.
    gaps = []
    for seed, (device, family) in product(range(8), [(3, "lossy"), (optics.fourier(4), "free")]):
        modes = Search(Data.of(bc.simulate(device, seed=seed).experiment), 0).modes(
            FAMILIES[family]
        )
        gaps += [optics.distance(a.transfer, b.transfer) for a, b in combinations(modes, 2)]
    assert min(gaps) > 0.01


@pytest.mark.parametrize("ideal_bench", [False, True])
def test_the_odds_of_internal_loss_agree_with_the_lossy_posterior(ideal_bench):
    # Savage and Dickey: the odds for a unitary are how far the data raise the chance of a departure
    # that is too small for them to see.
    experiment = bc.simulate(3, seed=0, singles=1e3, counts=100, shot_noise=False).experiment
    result = bc.characterize(experiment, ["lossy"], seed=0, ideal_bench=ideal_bench)
    departure = result.estimates["lossy"].draws.departure.values
    odds = np.mean(departure < 0.02 * np.exp(-1.1)) / stats.norm.cdf(-1)
    assert result.checks["unitarity"]["probability_lossy"] == pytest.approx(
        1 / (1 + odds), abs=0.06
    )


def test_the_search_knows_when_nothing_fits():
    experiment = bc.simulate(4, seed=1).experiment
    wrong = replace(experiment, singles=experiment.singles.counts.swapaxes(1, 2))
    assert not find_mode(wrong).diagnostics["fits"]


@pytest.mark.slow
def test_unitarity_test_tells_lossy_from_unitary_and_gives_the_size():
    for seed in range(3):
        assert BestFits(bc.simulate(5, seed=seed).experiment, 0).unitarity.probability_lossy < 0.9
        device = lossy_device(5, 0.08, seed)
        found = BestFits(bc.simulate(device, seed=seed).experiment, 0).unitarity
        spread = np.linalg.svd(optics.balance(device), compute_uv=False).std()
        assert found.probability_lossy > 0.99
        assert found.lower < spread < found.upper


BLOCKS = {
    "whole": {},
    "tall": {"inputs": [1, 2, 4]},
    "wide": {"inputs": [1, 2, 4], "outputs": [2, 3]},
}


@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize("family", ["free", "lossy"])
def test_joint_fit_gradient(family, block):
    lab = {"singles": 1e3, "record_spectra": False, "calibration_singles": 1e3, "reflectivity": 0.4}
    data, rng = (
        Data.of(bc.simulate(4, seed=2, **lab, **BLOCKS[block]).experiment),
        np.random.default_rng(0),
    )
    fit = JointFit(data, FAMILIES[family])
    state = fit.start(rng.normal(0, 0.3, (1, *data.block.shape, 2)) @ [1, 1j], np.array([0.8]))
    state = fit.moved(
        state, rng.normal(size=(1, fit.size)) * (fit.prior_precision(state) + 100) ** -0.5
    )
    step = rng.normal(size=(1, fit.size))
    change = fit.cost(fit.moved(state, 1e-7 * step)) - fit.cost(fit.moved(state, -1e-7 * step))
    assert np.sum(fit.derivatives(state)[0] * step) == pytest.approx(change[0] / 2e-7, rel=1e-4)


@pytest.mark.parametrize("block", BLOCKS)
def test_the_curvature_of_the_unitarity_prior_is_exact_at_a_unitary(block):
    ports = {"inputs": [1, 2, 3, 4], "outputs": [1, 2, 3, 4]} | {"wide": {"outputs": [2, 3]}}.get(
        block, BLOCKS[block]
    )
    even = {"port_variation": 0, "source_variation": 0, "shot_noise": False}
    lab = bc.simulate(optics.fourier(4), seed=2, **even, **ports)
    prior, rng = NearlyUnitary(lab.experiment, 0.0), np.random.default_rng(0)
    transfer = optics.balance(lab.matrix)[None]
    directions = np.exp(1j * rng.uniform(0, 6, (1, 2, *lab.matrix.shape)))
    step = rng.normal(size=directions.shape)
    costs = [prior.cost(transfer + s * (step * directions).sum(1), 1e-3) for s in (1e-5, 0, -1e-5)]
    curvature = step.ravel() @ prior.derivatives(transfer, 1e-3, directions)[1][0] @ step.ravel()
    assert curvature == pytest.approx(np.diff(costs, 2, 0).item() / 1e-10, rel=1e-3)


def test_profiles_are_the_cost_of_turning_one_entry():
    data = Data.of(bc.simulate(3, seed=2).experiment)
    fit = PhaseFit(data, Loops.of(data), 0.1, (0.9, 0.1))
    state = np.random.default_rng(0).uniform(0.5, 3, (1, 10))
    turned = state + np.eye(10)[:9] * TURNS[5]
    np.testing.assert_allclose(fit.profiles(state)[0, :, 5], fit.cost(turned) - fit.cost(state))


@pytest.mark.parametrize("flicker", [0.0, 0.05])
def test_pooled_singles_have_the_scatter_that_they_claim(flicker):
    rng, power = np.random.default_rng(4), np.abs(optics.haar(3, 0)) ** 2
    loop, z, flagged = np.array([[1, -1, 0], [-1, 1, 0], [0, 0, 0]]), [], []
    for _ in range(400):
        sources, detectors = rng.uniform(0.6, 1.4, (10, 1, 3)), rng.uniform(0.6, 1.4, (10, 3, 1))
        durations = rng.choice([1.0, 3.0], (10, 3, 3))
        rates = 1e4 * power * sources * detectors * rng.normal(1, flicker, durations.shape)
        pooled = pool_singles(bc.Singles(rng.poisson(rates * durations), duration_s=durations))
        z.append(
            np.sum(loop * np.log(pooled.power / power)) / np.sum(loop**2 / pooled.counts) ** 0.5
        )
        flagged.append(pooled.flicker > 0)
    assert np.mean(flagged) == pytest.approx(float(flicker > 0), abs=0.02)
    assert np.sqrt(np.mean(np.square(z))) == pytest.approx(1, abs=4 / np.sqrt(2 * len(z)))


@pytest.mark.parametrize("size", [12, 200])
def test_a_bounded_fit_reaches_the_minimum_that_scipy_finds(size):
    rng = np.random.default_rng(size)
    matrix = rng.normal(size=(2 * size, size)) + 2 * rng.normal(size=(2 * size, 1))
    wanted = 10 * rng.normal(size=2 * size)

    class Parabola:
        def cost(self, states):
            return np.sum((states @ matrix.T - wanted) ** 2, 1) / 2

        def derivatives(self, states):
            return (states @ matrix.T - wanted) @ matrix, np.array([matrix.T @ matrix])

        def moved(self, states, steps):
            return (states + steps).clip(lower, upper)

    lower, upper = np.outer([-1, 1], np.full(size, np.inf))
    lower[:8], upper[4:8] = 0, 0.1
    bounds = least_squares.Bounds(np.arange(8), lower[:8], upper[:8])
    found, _ = least_squares.minimise(
        Parabola(), np.zeros((1, size)), iterations=3, tolerance=1e-9, bounds=bounds
    )
    exact = lsq_linear(matrix, wanted, (lower, upper), method="bvls")
    assert exact.active_mask.any()
    np.testing.assert_allclose(found[0], exact.x, atol=1e-6)
    covariance, log_volume = least_squares.inverted(np.array([matrix.T @ matrix]))
    np.testing.assert_allclose(covariance[0] @ matrix.T @ matrix, np.eye(size), atol=1e-8)
    assert log_volume[0] == pytest.approx(-np.linalg.slogdet(matrix.T @ matrix)[1] / 2)


def test_a_start_that_reaches_a_known_mode_is_given_up_and_another_is_not():
    data = Data.of(bc.simulate(5, seed=0).experiment)
    best, other, *_ = Search(data, 1).modes(FAMILIES["free"])
    starts, gamma = np.array([best.transfer, other.transfer]), np.full(2, 0.95)
    assert len(refine(data, FAMILIES["free"], starts, gamma)) == 2
    (new,) = refine(data, FAMILIES["free"], starts, gamma, known=[best])
    assert new.log_evidence == pytest.approx(other.log_evidence, abs=0.2)
    assert refine(data, FAMILIES["free"], starts, gamma, known=[best, other]) == []
