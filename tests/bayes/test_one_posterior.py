"""A prior that is changed, or a term that is added, reaches the draws, weights and checks."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import bayeschar as bc
from bayeschar import optics
from bayeschar.bayes.engine.sampling.target import Target
from bayeschar.bayes.model import kernels, unseen
from bayeschar.bayes.model.flaws import ANGLE_LOG_SD

GAMMA = (19207, 392)  # a Beta of 0.980 ± 0.001


class KnownGamma(bc.Measurement):
    name = "known_gamma"

    @property
    def unknowns(self):
        return {"gamma": bc.Unknown()}

    def predict(self, factors, gamma):
        return gamma + 0 * factors[..., 0].real


@pytest.fixture(autouse=True)
def without_a_compiler():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="module")
def tritter():
    """Its g²(0) of 3 % looks just like a lower γ."""
    return bc.simulate(optics.fourier(3), seed=1, g2=0.03).experiment


@pytest.fixture(scope="module")
def with_measured_gamma(tritter):
    known = KnownGamma(entries=[[(1, 1)]], observed=[0.98], sd=[0.001])
    return bc.characterize(replace(tritter, extra=[known]), "averaged", seed=1, quick=True)


def quick(experiment, **priors):
    return bc.characterize(experiment, "averaged", seed=1, quick=True, priors={"averaged": priors})


def unwanted(result):
    """Accidentals act as half as much g²(0), so only this sum is well known."""
    draws = result.estimate().draws
    return (draws.bench_g2 + draws.bench_accidentals).values.ravel()


def assert_alike(result, reference):
    """Within what 16 benches allow, which is rougher than the draws' own error."""
    for pick in (unwanted, lambda each: each.estimate().draws.gamma.values):
        ours, theirs = pick(result), pick(reference)
        assert ours.mean() == pytest.approx(theirs.mean(), abs=0.4 * theirs.std())
        assert ours.std() == pytest.approx(theirs.std(), rel=0.4)
    assert result.passed and "bench_flaw" in {notice.code for notice in result.notices}


def test_a_prior_on_gamma_finds_the_flaw_as_a_measurement_of_it_does(tritter, with_measured_gamma):
    assert unwanted(quick(tritter)).mean() < 0.7 * unwanted(with_measured_gamma).mean()
    assert_alike(quick(tritter, gamma_prior=GAMMA), with_measured_gamma)


@pytest.mark.slow
def test_so_does_a_term_that_is_added_to_the_built_model(tritter, with_measured_gamma):
    with bc.build_model(tritter, "averaged") as model:
        pm.Normal("from_the_source", model["gamma"], 0.001, observed=0.98)
    result = bc.characterize(tritter, [model], seed=1)
    assert_alike(result, with_measured_gamma)
    assert result.estimate().diagnostics["added_terms"] == "from_the_source"


def test_the_prior_of_the_departure_moves_the_odds_of_loss(tritter):
    before, after = quick(tritter), quick(tritter, departure=(0.2, 0.1))
    assert before.estimate().diagnostics["weight_lossy"] > 0.02
    assert after.estimate().diagnostics["weight_lossy"] < 1e-3
    assert after.checks["unitarity"]["probability_lossy"] < 1e-3


def test_a_flaw_has_a_prior_like_any_other_unknown(tritter):
    result = quick(tritter, bench_g2=(0.03, 0.001), bench_accidentals=(0.999, 0.01, 0.3))
    assert result.checks["bench"]["g2"]["value"] == pytest.approx(0.03, abs=0.002)
    gamma = result.quantity("gamma")
    assert abs(gamma.value - 0.98) < 3 * gamma.sd < quick(tritter).quantity("gamma").sd * 2


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ({"bench_g3": (0.1, 0.1)}, "no prior 'bench_g3'"),
        ({"bench_g2": 0.03}, "mean, sd"),
        ({"departure": (0.1, -1)}, "both positive"),
        ({"gamma_prior": "flat"}, "a, b"),
    ],
)
def test_a_prior_that_makes_no_sense_is_refused(tritter, priors, words):
    with pytest.raises(bc.InputError, match=words):
        quick(tritter, **priors)


@pytest.mark.slow
def test_a_term_on_a_phase_moves_the_phase_and_the_odds(tritter):
    with bc.build_model(tritter, "averaged") as model:
        pm.Normal("by_a_laser", model["theta"][1, 1], 0.002, observed=2.12)
    result = bc.characterize(tritter, [model], seed=1)
    theta = result.quantity("theta")
    assert theta.sd[1, 1] < 0.003 and result.estimate().draws.theta[..., 1, 1].mean() > 2.11
    # A tritter's θ is 2π/3. Loss or a turn must explain the rest.
    before, after = (r.checks["unitarity"]["probability_lossy"] for r in (quick(tritter), result))
    assert after > 2 * before


@pytest.mark.slow
def test_the_one_model_gives_what_its_two_halves_give(flawed_lab):
    experiment = flawed_lab(0, 3, internal_loss=0.01)[0]
    halves, whole = (
        bc.characterize(experiment, [method], seed=0)
        for method in ("averaged", bc.build_model(experiment, "averaged"))
    )
    assert halves.passed and whole.passed
    for name in ("gamma", "alpha", "theta"):
        one, other = (
            r.estimate().draws[name].values.reshape(-1, 9 if name != "gamma" else 1)[:, -1]
            for r in (halves, whole)
        )
        assert other.mean() == pytest.approx(one.mean(), abs=0.25 * one.std())
        assert stats.iqr(other) == pytest.approx(stats.iqr(one), rel=0.3)


def test_a_model_of_other_data_or_of_no_chip_is_refused(tritter):
    model = bc.build_model(tritter, "unitary", ideal_bench=True)
    with pytest.raises(bc.InputError, match="other data"):
        bc.characterize(bc.simulate(3, seed=2).experiment, [model], seed=0)
    with pytest.raises(bc.InputError, match="same ideal_bench"):
        bc.characterize(tritter, [model, "lossy"], seed=0)
    with pytest.raises(bc.InputError, match="that build_model gave"):
        bc.characterize(tritter, [pm.Model()], seed=0)


def test_the_prior_of_averaged_is_half_unitary_and_its_chip_is_turned_by_the_flaws(tritter):
    model = pm.do(bc.build_model(tritter, "averaged"), {"bench_drift": 0.03})
    names = ["departure", "transfer", "transfer_of_chip", "bench_polarization", "alpha", "theta"]
    prior = pm.sample_prior_predictive(600, model, names, random_seed=0).prior.isel(chain=0)
    counted, chip = (prior[name].values @ [1, 1j] for name in ("transfer", "transfer_of_chip"))
    departure, overlap = prior.departure.values, (counted[..., 0].conj() * counted[..., 1]).sum(1)
    assert stats.binomtest(int(np.sum(departure == 0)), 600).pvalue > 1e-3
    assert abs(overlap[departure == 0]).max() < 1e-12
    scores = overlap.real[departure > 0] / departure[departure > 0] / np.sqrt(2 / 3)
    assert stats.kstest(scores, "norm").pvalue > 1e-3
    moves = np.sum(abs(chip - counted) ** 2, (1, 2))[prior.bench_polarization.values == 0] / 0.03**2
    assert moves.mean() / 3 == pytest.approx(1, abs=4 * np.sqrt(2 / 9 / len(moves)))
    np.testing.assert_allclose(
        [prior.alpha, np.cos(prior.theta)],
        [optics.alpha_theta(chip)[0], np.cos(optics.alpha_theta(chip)[1])],
        atol=1e-9,
    )


def test_the_turn_by_a_polarization_has_the_rms_that_its_angle_implies(tritter):
    data = replace(bc.bayes.Data.of(tritter), ideal_bench=False)
    sizes = {flaw.variable: 0.02 * (flaw.name == "polarization") for flaw in data.flaws}
    angles = stats.lognorm(ANGLE_LOG_SD, scale=0.5)
    # The data show share × angle², and the matrix turns by share × angle.
    expected = np.sqrt(angles.expect(lambda angle: (0.02 * 0.5**2 / angle) ** 2))
    assert unseen.turn_size(data.flaws, sizes, True) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("shape", [(3, 3), (4, 2), (2, 4)])
def test_the_new_kernels_have_the_slopes_of_their_values(shape):
    rng, ports = np.random.default_rng(0), max(shape)
    matrix, scores = rng.normal(size=(*shape, 2)), rng.normal(size=(ports, ports))
    cases = [
        (kernels.turned, [matrix, scores, np.array(0.3)]),
        (kernels.loops(matrix @ [1, -1j], folds=True), [matrix]),
    ]
    cases += [(kernels.with_internal_loss, [matrix, scores])] * (shape[0] == shape[1])
    for kernel, inputs in cases:
        outputs, pullback = kernel(*inputs)
        weights = [rng.normal(size=output.shape) for output in outputs]
        steps = [1e-6 * rng.normal(size=array.shape) for array in inputs]
        ahead, behind = (
            kernel(*(x + side * step for x, step in zip(inputs, steps, strict=True)))[0]
            for side in (1, -1)
        )
        change = sum(np.sum(w * (a - b)) for w, a, b in zip(weights, ahead, behind, strict=True))
        slopes = zip(pullback(*weights), steps, strict=True)
        assert change / 2 == pytest.approx(sum(np.sum(s * step) for s, step in slopes), rel=1e-5)


def test_pymc_starts_at_the_mode_and_finds_it_round(tritter):
    model = bc.build_model(tritter, "unitary", ideal_bench=True)
    start = model.initial_point()
    assert not any(value.any() for value in start.values())
    steps, target = 1e-3 * np.eye(sum(map(np.size, start.values()))), Target(model)
    curvature = (target.gradient(steps) - target.gradient(-steps)) / 2e-3
    assert np.ptp(np.log10(abs(np.linalg.eigvalsh(curvature)))) < 3

    # One row of `model.d2logp()`, whose loop over the rows would take minutes to compile.
    slopes = pytensor.grad(model.logp(), model.value_vars)
    row = pytensor.grad(slopes[0].ravel()[0], model.value_vars, disconnected_inputs="ignore")
    found = model.compile_fn(row, inputs=model.value_vars, mode="FAST_COMPILE")(start)
    np.testing.assert_allclose(np.concatenate(list(map(np.ravel, found))), curvature[0], atol=1e-3)


def test_a_zero_sum_matrix_can_be_added(tritter):
    with bc.build_model(tritter, "unitary", ideal_bench=True) as model:
        pm.ZeroSumNormal("ripple", 2.0, shape=(3, 4), n_zerosum_axes=2)
    estimate = bc.characterize(tritter, [model], seed=0).estimate()
    assert abs(estimate.draws.ripple.values.sum(-1)).max() < 1e-9
    error = 4 / np.sqrt(estimate.diagnostics["ess"])
    assert float(estimate.draws.ripple.std()) == pytest.approx(
        2 * np.sqrt(2 / 3 * 3 / 4), rel=error
    )
