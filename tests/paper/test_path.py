"""The answer comes from the public functions that the docs offer as the paper's algorithms."""

import inspect
import re
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

import bayeschar as bc
from bayeschar import optics, paper

pytestmark = pytest.mark.filterwarnings("error")
EXPERIMENT = bc.simulate(4, seed=1, scans="all", calibration_singles=1e5, gamma=0.9).experiment


def tilted(array):
    return array * (1 + 0.02 * np.arange(array.shape[-1]))


def shallower(fit):
    return replace(fit, visibility=0.9 * fit.visibility)


def worst_substitute(scan, theta, output, input, weights):
    return ORIGINAL["substitute_scan"](theta, output, input, weights=-1e-6 * weights)


# What each function returns instead, given its right result and its arguments.
SPOILS_THE_VALUE = {
    "coincidence": lambda curve, *_: curve + 0.01,
    "estimate_amplitudes": lambda alpha, *_, **__: alpha**1.1,
    "estimate_reflectivity": lambda *_: 0.45,
    "estimate_gamma": lambda gamma, *_: 0.9 * gamma,
    "argument_magnitude": lambda beta, *_: 0.9 * beta,
    "infer_sign": lambda sign, *_: -sign,
    "sign_order": lambda order, *_, **__: order[:1],
    "estimate_arguments": lambda theta, *_, **__: 0.9 * theta,
    "maximum_likelihood_unitary": lambda matrix, *_, **__: tilted(matrix),
    "reference_angle": lambda angle, *_: np.pi / 2 - angle,
    "starting_guess": lambda guess, _: guess._replace(delay_zero_ps=guess.delay_zero_ps + 0.05),
    "fit_scan": lambda fit, *_: shallower(fit),
    "fit_gaussians": lambda fits, *_: [shallower(fit) for fit in fits],
}
SPOILS_THE_SIGNS = {
    "relabel": lambda entry, *_, **__: (2, 2) if entry != (2, 2) else (3, 3),
    "substitute_scan": worst_substitute,
}
SPOILS_THE_DRAWS = {
    "resample_amplitudes": lambda alpha, *_, **__: alpha**1.1,
    "resample_scan": lambda counts, *_, **__: counts + 100,
    "refit_scans": lambda visibility, *_, **__: visibility - 0.1,
}
RESAMPLED_BY_ALGORITHM_8 = "estimate_amplitudes", "estimate_reflectivity"
SPOILED = SPOILS_THE_VALUE | SPOILS_THE_SIGNS | SPOILS_THE_DRAWS
ORIGINAL = {name: getattr(paper, name) for name in SPOILED}


def run(fit):
    return paper.characterize(EXPERIMENT, bootstrap=10, seed=0, fit=fit, threshold=0.8)


unspoiled = cache(run)


def test_every_offered_function_is_spoiled_below():
    functions = {name for name in paper.__all__ if inspect.isfunction(getattr(paper, name))}
    assert functions - set(SPOILED) == {"characterize", "sign_advice"}
    manual = (Path(__file__).parents[2] / "docs" / "paper.md").read_text("utf-8")
    assert functions <= set(re.findall(r"`(\w+)`", manual))


@pytest.mark.parametrize("name", SPOILED)
def test_spoiling_a_function_changes_the_answer(name, monkeypatch):
    def spoiled(*arguments, **options):
        return SPOILED[name](ORIGINAL[name](*arguments, **options), *arguments, **options)

    fit = "gaussian" if name == "fit_gaussians" else "spectrum"
    right = unspoiled(fit)
    for path, module in list(sys.modules.items()):
        if path.startswith("bayeschar.paper.") and vars(module).get(name) is ORIGINAL[name]:
            monkeypatch.setattr(module, name, spoiled)
    wrong = run(fit)
    if name in SPOILS_THE_SIGNS:  # another scan mostly gives the same sign
        assert not wrong.tables["signs"].other_input.equals(right.tables["signs"].other_input)
    else:
        assert wrong.value.equals(right.value) == (name in SPOILS_THE_DRAWS)
        change = float(np.abs(wrong.draws.matrix_re - right.draws.matrix_re).max())
        assert change > 1e-6 or name in RESAMPLED_BY_ALGORITHM_8


def test_the_value_is_the_printed_procedure_with_levenberg_marquardt():
    """Algorithms 3 and 4 fit γ and β themselves, to the curve of Algorithm 1."""
    experiment = bc.simulate(optics.haar(3, 6), seed=0, gamma=0.9, counts=1e4).experiment
    overlap, alpha = experiment.overlap((1, 2)), paper.estimate_amplitudes(experiment.singles)

    def fitted(scan, curve, start):
        def counts(delay, shape, scale, zero):
            return scale * curve(delay - zero, shape)

        guess = [start, scan.counts[0] / curve([9.0], start)[0], 0]
        return curve_fit(counts, scan.delay_ps, scan.counts, guess, scan.counts**0.5)[0][0]

    def block(amplitudes, gamma, delay, beta):
        return paper.coincidence(overlap, delay, amplitudes, [[0, 0], [0, beta]], gamma)

    splitter = np.full((2, 2), 0.5**0.5)
    gamma = fitted(experiment.calibration.scan, lambda t, g: block(splitter, g, t, np.pi), 0.8)
    beta = {}
    for scan in experiment.scans:
        part = alpha[np.ix_(np.subtract(scan.ports.outputs, 1), np.subtract(scan.ports.inputs, 1))]
        found = fitted(scan, lambda t, b, part=part: block(part, gamma, t, b), np.pi / 2)
        beta[scan.ports] = np.arccos(np.cos(found))
    theta = np.pad([[beta[1, j, 1, i] for j in (2, 3)] for i in (2, 3)], (1, 0))
    theta[2, 1] *= paper.infer_sign(beta[1, 2, 2, 3], 0, 0, theta[1, 1], theta[2, 1])
    theta[1, 2] *= paper.infer_sign(beta[2, 3, 1, 2], 0, theta[1, 1], 0, theta[1, 2])
    theta[2, 2] *= paper.infer_sign(beta[2, 3, 2, 3], *theta[[1, 2, 1], [1, 1, 2]], theta[2, 2])

    estimate = paper.characterize(experiment, bootstrap=0, stabilize=False)
    assert estimate.value.gamma == pytest.approx(gamma, abs=1e-6)
    expected = paper.maximum_likelihood_unitary(alpha, theta)
    np.testing.assert_allclose(estimate.matrix, expected, atol=1e-5)


@pytest.mark.parametrize("far_counts", [100, 1e4])
def test_the_narrowed_search_of_a_replicate_finds_the_fit_of_the_full_search(far_counts):
    experiment = bc.simulate(optics.fourier(2), seed=0, gamma=0.6, counts=far_counts).experiment
    (scan,), overlap = experiment.scans, experiment.overlap((1, 2))
    fit = paper.fit_scan(scan, overlap)
    counts = paper.resample_scan(fit, 50, seed=0)
    full = [paper.fit_scan(bc.Scan(scan.ports, scan.delay_ps, c), overlap) for c in counts]
    narrowed = paper.refit_scans([fit], [counts])[0]
    np.testing.assert_allclose(narrowed, [f.visibility for f in full], atol=fit.visibility_sd / 50)
