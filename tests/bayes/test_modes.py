"""Posteriors with distant modes of known, unequal weights.

Each is built so that one kind of move must do the work: jumps, or flips of single signs.
"""

from itertools import combinations, product
from types import ModuleType

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from arviz_stats.base import array_stats
from bayeschar_models import free
from scipy.special import i0e

import bayeschar as bc
from bayeschar import optics
from bayeschar.bayes.engine.sampling.chains import Chains
from bayeschar.bayes.engine.sampling.mixture import ModeMixture
from bayeschar.bayes.engine.sampling.run import run_chains
from bayeschar.bayes.engine.sampling.target import Target

ONE_GAMMA = {"gamma_spread": (1e-5, 0.1)}


def assert_mean(draws, exact, *, resolution):
    """The mean of `draws` (chain, draw) is `exact`, to 4 standard errors.

    These must be under `resolution`, or chains that never move would pass by their wide error.
    """
    draws = np.asarray(draws, float)
    tolerance = 4 * draws.std() / np.sqrt(array_stats.ess(draws, method="mean"))
    assert abs(draws.mean() - exact) < tolerance < resolution


# Weight; phase (rad) and its concentration; centre and width of a place; log sd of that width.
# The second mode is its own mirror image; the others are each a pair, at ± their phase.
MIXTURE = [
    (0.6, 0.9, 400, -3, 0.1, 0.15),
    (0.3, np.pi, 100, 0, 0.5, 0.5),
    (0.1, 2, 600, 4, 0.3, 0.3),
]


def mixture_model():
    with pm.Model() as model:
        phase = pm.VonMises("phase", 0, 1e-12)
        scale, place = pm.HalfFlat("scale"), pm.Flat("place", shape=2)
        weight, angle, concentration, centre, width, log_sd = np.transpose(MIXTURE)
        sides = sum(pt.exp(concentration * (pt.cos(phase + s * angle) - 1)) for s in (1, -1))
        rest = pt.exp(pm.logp(pm.Normal.dist(centre, width * scale), place[:, None]).sum(0))
        rest *= pt.exp(pm.logp(pm.LogNormal.dist(0, log_sd), scale))
        pm.Potential("mixture", pt.log(pt.sum(weight / i0e(concentration) * sides * rest)))
        pm.Deterministic("transfer", pt.stack([pt.cos(phase), pt.sin(phase)])[None, None])
    return model


def test_the_sampler_alone_gives_each_mode_its_weight_and_its_width():
    target = Target(mixture_model())
    starts = [np.array([angle, 0.0, centre, centre]) for _, angle, _, centre, *_ in MIXTURE]
    mixture = ModeMixture(target, starts, lambda matrix: matrix, np.full((1, 1), 0.01))
    chains = Chains(mixture, None, np.random.default_rng(0))
    trace = run_chains(chains, lambda points, _: points[..., 1:], 8000, 50_000, lambda _: None)
    phase, log_scale, place = trace.points[..., 0], trace.points[..., 1], trace.points[..., 2]
    for weight, angle, _, centre, width, log_sd in MIXTURE:
        inside = np.abs(np.arccos(np.cos(phase)) - angle) < 0.55
        assert_mean(inside, weight, resolution=0.04)
        for z in ((place - centre) / width / np.exp(log_scale), log_scale / log_sd):
            assert_mean(inside * z**2, weight, resolution=weight / 3)


def flat_device(theta):
    """Equal moduli, so that each V is −γ times the cosine of a sum of phases."""
    return np.exp(1j * np.pad(theta, (1, 0)))


def bare_experiment(device, sigmas, gamma, calibration=None, photons=1e9):
    """The expected singles, and the true visibility of each scan in `sigmas`, with that error."""
    values = optics.visibility(device, list(sigmas), gamma)
    bare = [bc.Visibility(p, v, sd) for (p, sd), v in zip(sigmas.items(), values, strict=True)]
    return bc.Experiment(photons * np.abs(device) ** 2, visibilities=bare, calibration=calibration)


def gamma_posterior(experiment, gammas):
    """The last scan sees a ± sum of the other four's phases, so their integral is a convolution."""
    cosine = gammas[:, None] * np.cos(np.linspace(0, 2 * np.pi, 4096, endpoint=False))
    spectra = [
        np.fft.fft(np.exp(-0.5 * ((v.value + cosine) / v.sigma) ** 2)).real
        for v in experiment.visibilities
    ]
    density = np.prod(spectra, 0).sum(1)
    return density / density.sum()


@pytest.mark.parametrize(
    ("theta", "gaps", "weights"),
    [
        ([[2.2, -1.9], [-2.2, -2.2]], [0.5, 0.7], [0.69, 0.30, 0.02]),  # widths of 1, 4 and 3
        ([[1.6, 2.1], [0.6, 1.2]], [0.66, 0.765], [0.70, 0.20, 0.10]),
    ],
)
def test_devices_that_fit_at_different_gammas_get_their_odds(theta, gaps, weights):
    # Without a calibration, each choice of signs fits five scans at a γ of its own.
    scans = [*optics.paper_scans(3)[:4], (2, 3, 2, 3)]
    experiment = bare_experiment(flat_device(theta), dict.fromkeys(scans, 0.004), 0.6)
    result = bc.characterize(experiment, ["free"], seed=0, draws=4000, priors={"free": ONE_GAMMA})
    estimate, gammas = result.estimates["free"], np.linspace(0.3, 1, 701)
    exact, draws = gamma_posterior(experiment, gammas), estimate.draws.gamma.values
    assert estimate.diagnostics["converged"]
    assert "ambiguous_sign" in {notice.code for notice in result.notices}
    for mode, weight in enumerate(weights):
        inside, share = (
            np.digitize(draws, gaps) == mode,
            exact * (np.digitize(gammas, gaps) == mode),
        )
        assert share.sum() == pytest.approx(weight, abs=0.01)
        assert_mean(inside, share.sum(), resolution=min(weight, 0.06))
        if weight > 0.15:
            centre = np.average(gammas, weights=share)
            spread = share @ np.abs(gammas - centre)
            assert_mean(inside * np.abs(draws - centre), spread, resolution=spread / 4)


@pytest.mark.slow
def test_more_open_signs_than_the_search_can_list_get_their_odds():
    # Nine sharp scans give each |θ|, and leave 256 modes. Coarse scans tilt some of the signs, and
    # so does a term of the user's own, of which the flips know nothing.
    theta = np.array([[1.3, -0.9, 2.0], [0.7, -1.1, 1.8], [-2.2, 1.0, -1.5]])
    sharp, coarse, users = optics.paper_scans(4)[:9], optics.paper_scans(4)[9:14], (2, 4, 2, 4)
    sigmas = dict.fromkeys(sharp, 0.01) | dict.fromkeys(coarse, 0.8) | {users: 100}
    calibration = bc.Calibration(gamma=0.9, gamma_sd=1e-4)
    experiment = bare_experiment(flat_device(theta), sigmas, 0.9, calibration)

    def model(data):
        with free.model(data, **ONE_GAMMA) as built:
            pm.Potential("tilt", 1.5 * built["visibility"][data.ports.index(users)])
        return built

    source = ModuleType("tilted")
    source.FAMILY, source.model = "free", model
    estimate = bc.characterize(experiment, [source], seed=0).estimates["tilted"]

    signs = np.array(list(product((1, -1), repeat=9)))
    devices = np.array([flat_device(theta * s.reshape(3, 3)) for s in signs])
    misses = optics.visibility(devices, coarse, 0.9) - optics.visibility(devices[0], coarse, 0.9)
    tilt = 1.5 * optics.visibility(devices, [users], 0.9)[:, 0]
    weights = np.exp(tilt - 0.5 * np.sum((misses / 0.8) ** 2, 1))
    drawn = np.sign(np.sin(estimate.draws.theta.values[..., 1:, 1:]) * theta).reshape(
        *estimate.draws.gamma.shape, 9
    )
    assert estimate.diagnostics["converged"]
    for a, b in combinations(range(9), 2):  # only relative signs are the same for U and U*
        exact = np.average(signs[:, a] == signs[:, b], weights=weights)
        assert_mean(drawn[..., a] == drawn[..., b], exact, resolution=0.1)


@pytest.mark.slow
def test_a_quick_run_leaves_more_signs_open_than_the_search_can_list():
    theta = np.array([[1.3, -0.9, 2.0], [0.7, -1.1, 1.8], [-2.2, 1.0, -1.5]])
    sigmas = dict.fromkeys(optics.paper_scans(4)[:9], 0.01)  # each gives a |θ|
    calibration = bc.Calibration(gamma=0.9, gamma_sd=1e-4)
    experiment = bare_experiment(flat_device(theta), sigmas, 0.9, calibration)
    draws = bc.characterize(experiment, "free", seed=0, quick=True).estimate().draws
    signs = np.sign(np.sin(draws.theta.values[..., 1:, 1:])).reshape(-1, 9)
    together = signs.T @ signs / len(signs)
    assert abs(together - np.eye(9)).max() < 4 / np.sqrt(len(signs))


def test_two_unitaries_with_the_same_moduli_get_their_odds():
    # Only one coarse scan sees whether outputs 3 and 4 are exchanged. By symmetry the two modes
    # have one shape, so their odds are that scan's likelihood ratio.
    device, coarse = optics.fourier(5), (1, 2, 2, 3)
    sharp = [ports for ports in optics.paper_scans(5) if ports.output_a == 1]
    calibration = bc.Calibration(gamma=0.9, gamma_sd=1e-4)
    sigmas = dict.fromkeys(sharp, 0.01) | {coarse: 0.6}
    experiment = bare_experiment(device, sigmas, 0.9, calibration, photons=1e6)
    result = bc.characterize(experiment, ["unitary"], seed=0)
    true, other = optics.visibility(np.array([device, device[[0, 1, 3, 2, 4]]]), [coarse], 0.9)
    odds = np.exp(0.5 * ((true - other) / 0.6) ** 2).item()
    sines = np.sin(result.estimates["unitary"].draws.theta.values)
    is_true = sines[..., 1, 1] * sines[..., 2, 1] > 0
    assert_mean(is_true, odds / (1 + odds), resolution=0.04)
    assert "ambiguous_sign" in {notice.code for notice in result.notices}
    assert optics.distance(result.matrix, device) < 0.01
