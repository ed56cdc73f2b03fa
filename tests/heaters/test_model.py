"""The hand-made slopes, and the answer against the PyMC model."""

from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc
from bayeschar.bayes.engine.sampling.target import Target
from bayeschar.bayes.heaters import readings
from bayeschar.bayes.heaters.chip import Chip, State, matrices
from bayeschar.bayes.heaters.observed import Observed
from bayeschar.bayes.heaters.prior import Prior, model_file
from bayeschar.experiment.heated_circuit import HeatedCircuit


@pytest.fixture(scope="module")
def with_every_term(make_mesh):
    mesh, rng = make_mesh(3, seed=1), np.random.default_rng(0)
    experiment = mesh.experiment(*mesh.random(12))
    more = [("mixer", 2, None, None, "", 3), ("phase", 2, None, None, "H1"), ("coupler", 1)]
    circuit = HeatedCircuit([*experiment.circuit.elements, *more])
    experiment = replace(experiment, circuit=circuit, is_power=False, dark=0.01)
    chip = replace(
        chip := Chip.of(experiment),
        pairs=chip.plan.pairs[:, ::3],
        leaks=np.array([[1], [3]]),
        has_shared_wire=True,
        phase_centres=rng.normal(size=(2, 7)),
        mixer_centres=[[bc.optics.haar(2, seed)] for seed in (0, 1)],
    )
    prior = Prior(chip)
    point = prior.moments(prior.sizes({}))[0] + 0.01 * rng.normal(size=chip.size)
    return chip, point, readings.rows_of(experiment, chip), np.log([0.1, 0.2, 0.2, 5])


def test_the_slopes_are_those_of_the_likelihood(with_every_term):
    chip, point, rows, noise = with_every_term

    def at(both):
        return readings.log_likelihood(State(chip, both[:-4]), rows, both[-4:])

    both = np.r_[point, noise]
    rises = [(at(both + step)[0] - at(both - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(both))]
    np.testing.assert_allclose(np.r_[at(both)[1:]], rises, atol=1e-5)


def test_the_curvature_is_the_square_of_the_slopes(with_every_term):
    chip, point, rows, noise = with_every_term
    readout = readings.Readout(state := State(chip, point), rows)
    slopes = readout.slopes(readings.Misfit(readout.shares, rows, noise).whitening())
    flat = slopes.reshape(-1, chip.size)
    np.testing.assert_allclose(readings.information(state, rows, noise), flat.T @ flat, atol=1e-8)


def test_the_light_is_that_of_the_same_circuit_without_heaters(calibration):
    chip = Chip.of(calibration.experiment)
    phases, ratios = np.random.default_rng(0).uniform(0.2, 0.8, (2, 6))
    values = {"slope": 2 * phases, "offset": phases / 2, "angle": np.arccos(np.sqrt(ratios))}
    found = matrices(State(chip, chip.point(values, np.zeros(chip.size))), np.full((1, 6), 0.5))
    plain = bc.Circuit.clements(3, mzi=True).with_values(np.c_[phases, ratios].ravel())
    np.testing.assert_allclose(found[0, 0], plain.matrix(), atol=1e-12)


@pytest.fixture(scope="module")
def whitened(calibration):
    """The PyMC model's density and slopes, in the sds of the answer and from its peak."""
    posterior, chip = calibration.posterior, calibration.posterior.chip
    rows = readings.rows_of(calibration.experiment, chip)
    target = Target(model_file().model(chip, Observed(rows, posterior.weight)))
    peak = target.point(chip.named(posterior.point) | posterior.sizes | {"noise": posterior.noise})
    own = np.r_[*(target.slices[name] for name in chip.places if name in target.slices)]

    def density(scores):
        point = peak.copy()
        point[own] += posterior.root @ scores
        value, slope = target(point[None])
        return value[0], slope[0, own] @ posterior.root

    return density


def test_the_answer_is_the_peak_of_the_pymc_model(calibration, whitened):
    size = calibration.posterior.chip.size
    assert np.linalg.norm(whitened(np.zeros(size))[1]) < 0.1
    step = 0.3 * np.random.default_rng(0).normal(size=size)
    assert -whitened(step)[1] @ step / (step @ step) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_laplace_agrees_with_hamiltonian_sampling_of_the_pymc_model(calibration, whitened):
    posterior, rng, draws = calibration.posterior, np.random.default_rng(0), []
    here = np.zeros(posterior.chip.size)
    value, slope = whitened(here)
    for _ in range(220):
        momentum, step = rng.normal(size=len(here)), rng.uniform(0.08, 0.16)
        there, pull, energy = here, slope, momentum @ momentum / 2 - value
        for _ in range(12):
            momentum = momentum + step / 2 * pull
            there = there + step * momentum
            reached, pull = whitened(there)
            momentum = momentum + step / 2 * pull
        if np.log(rng.random()) < energy - momentum @ momentum / 2 + reached:
            here, value, slope = there, reached, pull
        draws.append(posterior.root @ here)
    places = np.r_[posterior.chip.places["slope"], posterior.chip.places["angle"][0]]
    z = (np.array(draws[20:]) / (posterior.sd / posterior.widening))[:, places]
    assert abs(z.mean(0)).max() < 0.35  # 3.5 sd of the mean of 100 independent draws
    np.testing.assert_allclose(z.std(0), 1, atol=0.25)
