"""Sweeps whose phase turns round or jumps back, and sweeps that no fit describes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayeschar as bc
from bayeschar.paper.sinusoid import sinusoid_estimate
from bayeschar.scans.fringes import SweepFit, collapse_sweeps

T = np.linspace(0, 1, 60)
LEVEL, CONTRAST = np.array([1.0, 0.5, 2.0]), np.array([0.9, 0.6j, 0.3 * np.exp(-2j)])
DRIVES = {
    "triangle": 16 * abs(T - 0.5),
    "late turn": 11 * abs(T - 0.8),
    "several turns": 8 * abs(2 * (2.3 * T % 1) - 1),
    "sawtooth": 7.5 * (2.4 * T % 1),
    "sine": 4 * np.sin(8 * T),
}


def sweep(phase, seed=0, **setting):
    power = LEVEL * (1 + np.real(CONTRAST * np.exp(1j * (phase[:, None] + seed))))
    power = power * np.random.default_rng(seed).normal(1, 0.01, power.shape)
    return bc.Sweep((1, 2), [1, 2, 3], power, **setting or {"step": np.arange(len(phase))})


def miss(found):
    """Of the phase between the first two outputs, in sd; a sweep that turns may run either way."""
    angle = np.angle(found.contrast[1] / found.contrast[0])
    return ((abs(angle) if found.turns else angle) - np.pi / 2) / np.hypot(*1 / found.clarity[:2])


def codes(*sweeps):
    experiment = bc.Experiment(np.ones((3, 2)), sweeps=sweeps)
    return [notice.code for notice in collapse_sweeps(experiment).notices]


@pytest.mark.parametrize("drive", DRIVES)
def test_a_drive_that_turns_or_jumps_gives_the_phase_within_its_error(drive):
    found = [SweepFit.of(sweep(DRIVES[drive], seed)).phasors for seed in range(4)]
    assert all(p.is_usable and p.turns == (drive != "sawtooth") for p in found)
    assert max(1 / p.clarity[:2].min() for p in found) < 0.01
    assert stats.chi2.sf(sum(miss(p) ** 2 for p in found), len(found)) > 1e-3


def test_a_stated_phase_that_turns_keeps_its_direction():
    phase = DRIVES["several turns"]
    stated = sweep(phase, phase_rad=phase)
    found = SweepFit.of(stated).phasors
    assert found.is_oriented and abs(miss(found)) < 4 and codes(stated) == []


def test_a_stated_phase_that_hides_a_turn_is_not_believed():
    stated = sweep(DRIVES["triangle"], phase_rad=16 * T)
    found = SweepFit.of(stated).phasors
    assert not found.is_oriented and abs(miss(found)) < 4 and codes(stated) == ["phase_scale"]


def test_sweeps_that_each_start_their_own_way_are_brought_into_line(light):
    experiment, chip = light.laser(5, 0, steps=True, drive="triangle", points=60, pairs="first")
    assert bc.optics.distance(sinusoid_estimate(experiment, 0, 0).matrix, chip) < 0.05


@pytest.mark.parametrize(
    "phase", [np.random.default_rng(0).uniform(0, 7, 60), 2 * T], ids=["jitter", "a short arc"]
)
def test_a_sweep_that_no_fit_describes_is_refused(phase):
    assert codes(sweep(phase)) == ["unfitted_sweep"]


def test_such_a_sweep_fails_the_run_by_name(light):
    experiment = light.laser(3, 0)[0]
    first, *others = experiment.sweeps
    shuffled = np.random.default_rng(0).permutation(first.power.reshape(-1, 3)).ravel()
    experiment = replace(experiment, sweeps=[replace(first, power=shuffled), *others])
    result = bc.characterize(experiment, "paper", bootstrap=0, seed=0, parallel=False)
    (notice,) = (n for n in result.notices if n.code == "unfitted_sweep")
    assert not result.passed and "inputs 1,2 " in notice.message


def test_three_phases_allow_for_an_error_of_the_shifters_scale():
    stated, scales = np.array([0, 2.1, 4.2]), np.random.default_rng(0).normal(1, 0.05, 30)
    found = [SweepFit.of(sweep(s * stated, n, phase_rad=stated)) for n, s in enumerate(scales)]
    assert stats.chi2.sf(sum(miss(fit.phasors) ** 2 for fit in found), len(found)) > 1e-3


@pytest.mark.parametrize(("depth", "expected"), [(0.0, ["no_fringe"]), (0.1, [])])
def test_an_unsteady_source_is_neither_a_fringe_nor_a_misfit(depth, expected):
    for rng in map(np.random.default_rng, range(3)):
        source = 1 + np.cumsum(rng.normal(0, 0.005, (len(T), 1)), 0)
        power = LEVEL * (1 + depth * np.real(CONTRAST * np.exp(7j * T[:, None]))) * source
        power *= rng.normal(1, 0.002, power.shape)
        assert codes(bc.Sweep((1, 2), [1, 2, 3], power, phase_rad=7 * T)) == expected
