"""A device and a measurement that the package has never seen, each in one file of `outside`."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bayeschar as bc
from bayeschar import optics
from bayeschar.optics.matrices import alpha_theta, wrap

OUTSIDE = Path(__file__).parent / "outside"
LoopSine = runpy.run_path(str(OUTSIDE / "toy_measurement.py"))["LoopSine"]
LOOPS = [[(1, 1), (i, j), (1, j), (i, 1)] for i in (2, 3) for j in (2, 3)]
ANGLES, PHASE = np.array([0.6, 1.0, 0.7]), -2.0


def circuit(phase):
    matrices = [np.eye(3, dtype=complex) for _ in ANGLES]
    for matrix, a, mode in zip(matrices, ANGLES, (0, 1, 0), strict=True):
        matrix[mode : mode + 2, mode : mode + 2] = [[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]]
    return matrices[2] @ np.diag([np.exp(1j * phase), 1, 1]) @ matrices[1] @ matrices[0]


def laser(sd=0.01):
    return LoopSine(entries=LOOPS, observed=np.zeros(4), sd=sd)


@pytest.fixture(scope="module")
def result():
    lab = bc.simulate(circuit(PHASE), extra=[laser()], seed=1)
    return bc.characterize(lab.experiment, [OUTSIDE / "toy_device.py"], seed=1)


@pytest.mark.slow
def test_the_toy_device_is_found_from_the_toy_measurement(result):
    draws = result.estimate().draws
    assert result.passed and not result.estimate().notices
    for name, truth in (("angle", ANGLES), ("phase", PHASE)):  # the sign of the phase too
        mean, sd = (getattr(draws[name], f)(("chain", "draw")).values for f in ("mean", "std"))
        assert (abs(mean - truth) < 4 * sd).all() and (sd < 0.03).all()
    assert list(draws.reflectivity.coupler) == ["first", "second", "third"]


@pytest.mark.slow
def test_both_are_stored_with_the_result(result, tmp_path):
    result.save(tmp_path / "out")
    loaded = bc.load_result(tmp_path / "out")
    assert loaded.experiment == result.experiment != replace(result.experiment, extra=())
    assert loaded.estimate().draws.identical(result.estimate().draws)
    assert "loop_sine" in loaded.to_datatree()["posterior_predictive"]
    with pytest.raises(bc.InputError, match="your own class"):
        bc.characterize(loaded.experiment, ["unitary"])
    with pytest.raises(bc.InputError):
        result.experiment.save(tmp_path / "folder")


@pytest.mark.parametrize("phase", [PHASE, -PHASE])
def test_a_measurement_that_tells_the_mirror_images_apart_decides_between_them(phase):
    # Without sign scans, photons leave every sign open.
    scans = optics.paper_scans(3)[:4]
    lab = bc.simulate(circuit(phase), scans=scans, extra=[laser()], seed=2)
    estimate = bc.characterize(lab.experiment, ["free"], seed=2).estimate()
    miss = wrap(estimate.value.theta.values - alpha_theta(circuit(phase))[1])
    assert (abs(miss) <= 4 * estimate.draws.theta.std(("chain", "draw")).values).all()
    assert abs(miss).max() < 0.1


@pytest.mark.slow
def test_a_row_that_misses_is_named():
    experiment = bc.simulate(circuit(PHASE), extra=[laser()], seed=3).experiment
    (measured,) = experiment.extra
    wrong = replace(measured, observed=measured.observed + np.array([0, 0, 0.3, 0]))
    result = bc.characterize(replace(experiment, extra=[wrong]), ["unitary"], seed=3)
    assert not result.passed
    assert any("row 3 of loop_sine" in notice.message for notice in result.notices)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [laser(0.0)], "positive sd"),
        (lambda: [laser([0.1, 0.1])], "R values"),
        (lambda: [laser(), laser()], "a name of its own"),
        (lambda: [replace(laser(), entries=np.array(LOOPS) - 1)], "counted from 1"),
        (lambda: ["loop_sine"], "Expected a bayeschar.Measurement"),
    ],
)
def test_a_bad_measurement_gets_one_message(make, message):
    with pytest.raises(bc.InputError, match=message):
        bc.simulate(3, extra=make(), seed=0)
