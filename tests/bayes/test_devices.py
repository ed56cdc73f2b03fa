"""A device that the package has never seen, fitted in its own parameters at several settings."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from scipy.linalg import expm

import bayeschar as bc
from bayeschar.bayes.devices.data import data_of
from bayeschar.bayes.devices.model import device_model
from bayeschar.experiment import Series

Array = runpy.run_path(str(Path(__file__).parent / "outside/waveguide_array.py"))["WaveguideArray"]
TRUTH = {"coupling": [0.55, 0.7], "first": 0.5, "last": -0.3}
HAMILTONIAN = np.array([[0.5, 0.55, 0], [0.55, 0, 0.7], [0, 0.7, -0.3]])


@pytest.fixture(scope="module")
def measured(flawed_lab):
    def at(length, **flaws):
        chip = expm(-1j * HAMILTONIAN * length)
        return replace(flawed_lab(int(10 * length), 3, chip, **flaws)[0], setting=str(length))

    return at


def z_scores(result):
    found = {name: result.quantity(name) for name in TRUTH}
    return np.hstack([(found[name].value - TRUTH[name]) / found[name].sd for name in TRUTH])


def codes(result):
    return {notice.code for notice in result.notices}


@pytest.mark.slow
def test_a_hamiltonian_is_recovered_from_two_lengths_on_a_flawed_bench(measured, tmp_path):
    lengths = [measured(length, coupling=0.02, dead_time=0.05, g2=0.03) for length in (1.5, 2.5)]
    result = bc.characterize(lengths, Array(), seed=0)
    assert result.passed and "bench_flaw" in codes(result)
    # Scatter of the coupling can pass for other flaws, so the errors have long tails.
    assert np.median(abs(z_scores(result))) < 2
    for name, value in TRUTH.items():
        np.testing.assert_allclose(result.quantity(name).value, value, atol=0.03)
    assert 5e-4 < result.quantity("coupling").sd.min() < 0.01  # shot noise alone gives 2e-4
    assert np.ptp(result.estimate().draws.bench_g2.values) > 0.01
    result.save(tmp_path)
    stored = bc.load_result(tmp_path)
    assert stored.series.settings == ["1.5", "2.5"]
    np.testing.assert_array_equal(stored.quantity("first"), result.quantity("first"))
    assert "coupling[1]" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_settings_with_only_singles_or_only_scans_and_an_open_sign(measured):
    class EitherSign(Array):
        def prior(self):
            sizes = {"coupling": pm.LogNormal("coupling", np.log(0.5), 0.5, shape=2)}
            return sizes | {name: pm.Normal(name, 0, 0.5) for name in ("first", "last")}

    short, long = measured(1.5), measured(2.5)
    singles = replace(short, scans=(), calibration=None)
    scans = replace(long, singles=bc.Singles.unmeasured(long.block), day="later")
    result = bc.characterize([singles, scans], EitherSign(), seed=0, ideal_bench=True)
    first = result.estimate().draws["first"].values
    assert result.passed and "several_modes" in codes(result)
    assert np.mean(first > 0) == pytest.approx(0.5, abs=0.1)  # over 400 effective draws
    assert abs(abs(first).mean() - TRUTH["first"]) < 3.5 * abs(first).std() < 0.05


@pytest.mark.slow
def test_a_device_that_is_wrong_fails(measured):
    lengths = [measured(1.5), replace(measured(2.5), setting="2.6")]
    result = bc.characterize(lengths, Array(), seed=0, ideal_bench=True)
    assert not result.passed and "poor_fit" in codes(result)


def test_a_day_shares_its_bench_and_counts_its_calibration_once(measured):
    first = measured(1.5)
    again = replace(measured(2.5), calibration=first.calibration)
    seen = data_of(Series([first, again, replace(again, day="later")]))
    assert [data.is_calibrated for data in seen] == [True, False, True]
    names = [rv.name for rv in device_model(Array(), seen).free_RVs]
    assert [name for name in names if name.endswith("bench_rank")] == [
        "day_1::bench_rank",
        "day_2::bench_rank",
    ]


def test_the_default_slopes_are_those_of_the_matrix():
    class Phases(bc.Device):
        prior = None

        def matrix(self, setting, phase):
            return np.exp(1j * phase)

    phase, slope = np.random.default_rng(0).normal(size=(2, 3, 2, 2))
    phase[0] = 0
    _, pullback = Phases().slopes("", phase=phase)
    np.testing.assert_allclose(pullback(1j * slope)["phase"], slope * np.cos(phase), atol=1e-6)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"matrix": lambda self, setting, **_: np.eye(3)}, r"shape \(2, 3, 3\); got \(3, 3\)"),
        ({"prior": lambda self: {"theta": pm.Normal("theta")}}, "'theta', which the result needs"),
        ({"prior": lambda self: {"x": pm.Flat("x")}}, "none may be flat"),
    ],
)
def test_a_faulty_device_is_refused(measured, methods, message):
    with pytest.raises(bc.InputError, match=message):
        bc.characterize(measured(1.5), type("Faulty", (Array,), methods)())
