"""What users add to a copy of a model file."""

from types import ModuleType

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from bayeschar_models import free, unitary
from pytensor.ifelse import ifelse
from scipy.linalg import expm

import bayeschar as bc
from bayeschar import optics
from bayeschar.bayes import parts
from bayeschar.bayes.engine.sampling import translation
from bayeschar.bayes.engine.sampling.notices import fallback_notices
from bayeschar.bayes.engine.sampling.target import Target
from bayeschar.optics.matrices import wrap


@pytest.fixture(scope="module")
def lab():
    return bc.simulate(3, seed=1, gamma=0.9)


@pytest.fixture(autouse=True)
def without_a_compiler():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def as_file(model, family="unitary"):
    source = ModuleType("mine")
    source.FAMILY, source.model = family, model
    return source


def run_with(experiment, addition, base=unitary):
    def model(data):
        with base.model(data) as built:
            addition(built, data)
        return built

    return bc.characterize(experiment, [as_file(model, base.FAMILY)], seed=0)


@pytest.mark.slow
def test_own_variables_are_sampled_whatever_their_size_and_are_kept(lab):
    def addition(built, data):
        pm.Normal("x", 1000, 300)
        pm.Normal("power", 0, 1e-4, initval=1e-4)
        phase = pm.Normal("phase", 2, 1, dims="input")
        pm.Deterministic("twice", 2 * phase, dims="input")

    estimate = run_with(lab.experiment, addition).estimate()
    draws, error = estimate.draws, 4 / np.sqrt(estimate.diagnostics["ess"])
    assert estimate.diagnostics["converged"]
    for name, mean, sd in (("x", 1000, 300), ("power", 0, 1e-4), ("twice", 4, 2)):
        assert float(draws[name].mean()) == pytest.approx(mean, abs=error * sd)
        assert float(draws[name].std()) == pytest.approx(sd, rel=error)
    assert draws.twice.dims == ("chain", "draw", "input")


@pytest.mark.slow
def test_a_variable_that_does_not_converge_fails_the_run(lab, monkeypatch):
    monkeypatch.setattr("bayeschar.bayes.posterior.MOST_GRADIENTS", 3000)
    result = run_with(lab.experiment, lambda *_: pm.HalfFlat("adrift"))
    assert "not_converged" in {notice.code for notice in result.notices}


def test_a_name_that_the_result_needs_is_refused(lab):
    with pytest.raises(bc.InputError, match="variable 'theta'"):
        run_with(lab.experiment, lambda *_: pm.Normal("theta"))


@pytest.mark.parametrize("base", [free, unitary])
@pytest.mark.slow
def test_a_design_and_its_conjugate_give_the_same_report(lab, base):
    def around(sign):
        def addition(built, data):
            design = sign * np.angle(data.gauge.fix(lab.matrix))
            phase = pt.arctan2(built["transfer"][..., 1], built["transfer"][..., 0])
            pm.Potential("design", pt.cos(phase - design).sum() / 0.05**2)

        return run_with(lab.experiment, addition, base)

    one, other = around(1), around(-1)
    assert one.passed and other.passed
    sd = one.estimate().draws.theta.std(("chain", "draw")).values
    assert (abs(wrap((one.estimate().value - other.estimate().value).theta.values)) <= sd / 5).all()
    assert optics.distance(one.matrix, lab.matrix) < 0.1


@pytest.mark.slow
def test_a_model_is_judged_by_its_own_density(lab):
    def addition(built, data):
        pm.Potential("one_gamma", -1e9 * pt.square(built["gamma_offset"]).sum())
        pm.Potential("wrong_gamma", -1e9 * (built["gamma"] - 0.7) ** 2)

    result = run_with(lab.experiment, addition)
    diagnostics = result.estimate().diagnostics
    assert diagnostics["chi2"] > 10 * diagnostics["dof"] and not result.passed


@pytest.mark.slow
def test_a_density_that_needs_stabilising_is_sampled(lab):
    def model(data):
        with parts.new_model(data) as built:
            matrix = parts.haar_unitary(data)
            outputs, inputs = parts.efficiency(data, "output"), parts.efficiency(data, "input")
            gamma = pm.TruncatedNormal("gamma", pm.Beta("mu", 20, 1), 0.01, lower=0, upper=1)
            parts.observe_singles(data, outputs[:, None] * parts.squared_modulus(matrix) * inputs)
            offset = pm.Normal("gamma_offset", 0, 0.002, dims="offset")
            parts.observe_interference(data, matrix, gamma, offset, noise=(0.03, 1))
        return built

    result = bc.characterize(lab.experiment, [as_file(model)], seed=0)
    mu = result.estimate().draws.mu
    assert result.passed and not result.notices
    assert abs(mu.mean() - 0.9) < 4 * mu.std() < 0.06


GENERATOR = np.array([[0.0, 1.0], [-2.0, 0.3]])
AWKWARD = {
    "complex": (lambda x: pm.math.abs(pt.constant(3 + 4j)) * x.sum(), lambda x: 5 * x.sum()),
    "expm": (
        lambda x: pt.linalg.expm(x[0] * GENERATOR).sum(),
        lambda x: expm(x[0] * GENERATOR).sum(),
    ),
    "ifelse": (
        lambda x: ifelse(x[0] > 0, x[1] ** 2, x[2]),
        lambda x: x[1] ** 2 if x[0] > 0 else x[2],
    ),
    "mask": (lambda x: pt.sum(x[x > 0] ** 2), lambda x: np.sum(x[x > 0] ** 2)),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_operations_give_the_right_density_and_gradient(name):
    in_pytensor, in_numpy = AWKWARD[name]
    with pm.Model() as model:
        pm.Potential("term", in_pytensor(pm.Flat("x", shape=3)))
    target, points = Target(model, stabilise=True), np.random.default_rng(0).normal(size=(4, 3))
    target.verify(np.abs(points[:2]))
    for point, value, gradient in zip(points, *target(points), strict=True):
        slopes = [(in_numpy(point + s) - in_numpy(point - s)) / 2e-6 for s in 1e-6 * np.eye(3)]
        np.testing.assert_allclose([value, *gradient], [in_numpy(point), *slopes], atol=1e-6)


def test_a_wrong_translation_is_noticed_and_replaced(monkeypatch):
    monkeypatch.setitem(translation._SCALAR_OPS, "Cos", np.sin)
    with pm.Model() as model:
        pm.Potential("term", pt.cos(pm.Flat("x")))
    target, points = Target(model), np.array([[0.2], [1.5]])
    assert target(points)[0] == pytest.approx(np.sin([0.2, 1.5]))
    target.verify(points)
    assert target(points)[0] == pytest.approx(np.cos([0.2, 1.5]))
    assert [notice.code for notice in fallback_notices("mine", target.fallback)] == [
        "sampler_fallback"
    ]
