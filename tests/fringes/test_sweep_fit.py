"""One sweep, and the phases that several imply."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayeschar as bc
from bayeschar.optics.matrices import wrap
from bayeschar.paper.sinusoid import sinusoid_estimate
from bayeschar.scans.fringes import SweepFit, collapse_sweeps
from bayeschar.scans.fringes.experiment import MOST_APART

X = np.linspace(0, 2 * np.pi, 40, endpoint=False)
LEVEL, CONTRAST = np.array([1.0, 0.5, 2.0]), np.array([0.9, 0.6j, 0.3 * np.exp(-2j)])


def sweep(phase=X, seed=0, noise=0.01, contrast=CONTRAST, **setting):
    power = LEVEL * (1 + np.real(contrast * np.exp(1j * (phase[:, None] + seed))))
    power = power * np.random.default_rng(seed).normal(1, noise, power.shape)
    return bc.Sweep((1, 2), [1, 2, 3], power, **setting or {"phase_rad": X})


def phase_misses(found):
    turned = found.contrast / CONTRAST
    return (
        np.angle(turned[1:] / turned[0])
        * np.hypot(1 / found.clarity[1:], 1 / found.clarity[0]) ** -1
    )


def codes(*sweeps):
    experiment = bc.Experiment(np.ones((3, 2)), sweeps=sweeps)
    return [notice.code for notice in collapse_sweeps(experiment).notices]


@pytest.mark.parametrize(
    ("phase", "setting"),
    [
        (1.05 * X + 0.01 * X**2, {"phase_rad": X}),
        (0.3 * X**2, {"step": np.arange(40)}),
        (5 * X, {"step": np.arange(40)}),
    ],
    ids=["a wrong calibration", "a heater", "five periods"],
)
def test_phases_come_back_within_their_errors(phase, setting):
    z = [phase_misses(SweepFit.of(sweep(phase, seed, **setting)).phasors)[0] for seed in range(40)]
    assert 1e-3 < stats.chi2.cdf(np.sum(np.square(z)), len(z)) < 1 - 1e-3


@pytest.mark.parametrize("dark", [0.0, 0.3, -0.1])
def test_exact_readings_give_the_exact_sinusoid(dark):
    exact = sweep(noise=0)
    found = SweepFit.of(replace(exact, power=exact.power + dark, dark=dark)).phasors
    np.testing.assert_allclose(found.level, LEVEL, rtol=1e-6)
    np.testing.assert_allclose(found.contrast, CONTRAST, atol=1e-6)


def test_a_dropout_is_set_aside():
    clean = sweep()
    power = np.where(np.arange(120) == 30, 0, clean.power)
    assert abs(phase_misses(SweepFit.of(replace(clean, power=power)).phasors)).max() < 3


def test_each_warning_follows_its_fault():
    three = np.array([0, 2.1, 4.2])
    assert codes(sweep()) == []
    assert codes(sweep(contrast=0 * CONTRAST)) == ["no_fringe"]
    assert codes(sweep(contrast=0 * CONTRAST, step=X)) == ["no_fringe"]
    assert codes(sweep(phase_rad=np.degrees(X))) == ["phase_scale"]
    assert codes(sweep(X / 3, phase_rad=X / 3)) == ["short_sweep"]
    assert codes(sweep(three, phase_rad=three)) == ["assumed_error"]


def test_many_repeats_are_pooled_and_keep_their_precision():
    repeats = [sweep(seed=seed) for seed in range(2 * MOST_APART)]
    found = collapse_sweeps(bc.Experiment(np.ones((3, 2)), sweeps=repeats))
    z = [phase_misses(pooled)[0] for pooled in found.phasors]
    assert len(z) == MOST_APART and 0.6 < np.sqrt(np.mean(np.square(z))) < 1.3
    assert np.median([p.sd[2, 0] for p in found.phasors]) < 0.85 * found.each[0].sd[2, 0]


def test_a_heater_that_runs_the_other_way_is_found(light):
    experiment, chip = light.laser(4, 0, steps=True)
    turned = [replace(s, step=-s.step) if s.inputs[1] == 3 else s for s in experiment.sweeps]
    estimate = sinusoid_estimate(replace(experiment, sweeps=turned), 0, 0)
    assert bc.optics.distance(estimate.matrix, chip) < 0.03 and not estimate.knows_side


def test_the_bootstrap_of_the_sinusoids_is_as_wide_as_its_errors(light):
    z = []
    for seed in range(25):
        experiment, chip = light.laser(3, seed)
        estimate = sinusoid_estimate(experiment, 100, seed)
        miss = wrap(estimate.value.theta.values - bc.optics.alpha_theta(chip)[1])
        z.append(miss[1, 1] / float(estimate.draws.theta[..., 1, 1].std()))
    assert 1e-3 < stats.chi2.cdf(np.sum(np.square(z)), len(z)) < 1 - 1e-3


def test_plain_fits_of_the_real_coupler_give_the_known_phases(shared_data):
    estimate = sinusoid_estimate(bc.load(shared_data / "mmi-4x4" / "day2"), 0, 0)
    np.testing.assert_allclose(estimate.value.theta[1], [0, -1.69, 1.60, 3.06], atol=0.05)
