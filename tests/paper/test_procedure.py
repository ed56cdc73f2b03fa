"""The whole procedure: accuracy, error bars, options and the test of fit."""

import json
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

import bayeschar as bc
from bayeschar import optics, paper

pytestmark = pytest.mark.filterwarnings("error")
STABLE = optics.haar(3, 6)  # a device with no sign near an instability


def error(run, **options):
    estimate = paper.characterize(run.experiment, bootstrap=0, **options)
    return optics.distance(estimate.matrix, run.matrix)


@pytest.mark.parametrize("modes", range(2, 11))
def test_noise_free_data_return_the_device(modes):
    run = bc.simulate(modes, seed=modes, shot_noise=False, accidentals=0.1, dark_counts=0.01)
    assert error(run) < (1e-4 if modes == 2 else 1e-6)


@pytest.mark.slow
def test_the_published_setting():
    errors = [error(bc.simulate(5, "published", seed=seed)) for seed in range(200)]
    assert np.median(errors) < 0.035


def test_four_different_measured_filters(shared_data):
    files = [shared_data / "paper" / f"filter{k}.csv" for k in range(1, 5)]
    spectra = [bc.Spectrum(*np.loadtxt(file, delimiter=",").T) for file in files]
    runs = [bc.simulate(4, "published", seed=s, spectra=spectra, counts=1e6) for s in range(20)]
    assert np.median([error(run) for run in runs]) < 0.01


def test_the_authors_simulated_counts(shared_data):
    folder = shared_data / "authors-5mode"
    truth = np.loadtxt(folder / "truth_re.txt") + 1j * np.loadtxt(folder / "truth_im.txt")
    assert optics.distance(paper.characterize(bc.load(folder), seed=0).matrix, truth) < 0.045


def test_the_real_chip_finishes_and_says_what_was_assumed(shared_data):
    estimate = paper.characterize(bc.load(shared_data / "chip-4x4"), seed=0)
    assert np.isfinite(estimate.draws.to_dataarray()).all()
    assert {"uncalibrated", "assumed_noise"} <= {notice.code for notice in estimate.notices}
    assert estimate.diagnostics["p_quantum"] is None


@pytest.mark.parametrize(
    ("changes", "residuals", "low", "high"),
    [
        ({}, "printed", 1.4, 4),
        ({"record_spectra": False, "spectra": bc.Spectrum.flat_top(order=2)}, "root", 0.8, 1.25),
        ({"reflectivity": 0.3, "calibration_singles": 1e4, "gamma": 0.9}, "root", 0.8, 1.25),
    ],
)
def test_gammas_error_bar(changes, residuals, low, high):
    scores = []
    for seed in range(120):  # the spread is then known to 6.5 %
        run = bc.simulate(2, "published", seed=seed, **changes)
        found = paper.characterize(run.experiment, bootstrap=100, seed=seed, residuals=residuals)
        scores.append((found.value.gamma - run.gamma) / found.draws.gamma.std())
    assert low < np.std(scores) < high


@pytest.mark.slow
def test_error_bars_match_the_scatter_of_repeated_experiments():
    runs = [bc.simulate(STABLE, seed=seed, port_variation=0, counts=1e4) for seed in range(200)]
    estimates = [paper.characterize(r.experiment, bootstrap=50, seed=k) for k, r in enumerate(runs)]
    for name in ("alpha", "theta", "matrix_re", "matrix_im"):
        scatter = np.std([e.value[name].values for e in estimates], axis=0, ddof=1)
        claimed = np.mean([e.draws[name].values[0].var(0) for e in estimates], axis=0) ** 0.5
        np.testing.assert_allclose(claimed[1:, 1:], scatter[1:, 1:], rtol=3.5 / np.sqrt(2 * 200))


def test_each_option_costs_what_the_paper_says():
    run = bc.simulate(4, seed=1, gamma=0.9, shot_noise=False)
    assert error(run) < 1e-6 < 1e-3 < error(run, fit="gaussian") < error(run, calibrate=False)
    older = paper.characterize(run.experiment, bootstrap=0, laing_obrien=True)
    assert (older.value.gamma, older.diagnostics["dip_shape"]) == (1, "gaussian")
    noisy = bc.simulate(4, seed=1).experiment
    raw, projected = (paper.characterize(noisy, bootstrap=0, project=p) for p in (False, True))
    assert np.ptp(np.linalg.svd(raw.matrix, compute_uv=False)) > 1e-3
    assert optics.distance(optics.nearest_unitary(raw.matrix), projected.matrix) < 1e-9


def test_the_seed_sets_the_draws_and_never_the_value():
    experiment, stages = bc.simulate(4, seed=0).experiment, []
    a, b, c = (paper.characterize(experiment, bootstrap=50, seed=seed) for seed in (1, 1, 2))
    alone = paper.characterize(experiment, bootstrap=0, progress=lambda *at: stages.append(at))
    assert a.draws.identical(b.draws)
    assert not a.draws.equals(c.draws)
    assert a.draws.theta.shape == (1, 50, 4, 4)
    assert alone.draws is None
    assert alone.value.identical(c.value)
    assert stages[-1] == ("Fitting the scans", 1)
    assert json.loads(json.dumps(a.diagnostics, allow_nan=False))["replicates"] == 50


def test_replicates_come_in_chunks(monkeypatch):
    experiment = bc.simulate(STABLE, seed=0).experiment
    whole = paper.characterize(experiment, seed=0).draws.theta.values[0]
    monkeypatch.setattr("bayeschar.paper.bootstrap._CHUNK_CELLS", 3000)
    parts = paper.characterize(experiment, seed=0).draws.theta.values[0]
    assert len(np.unique(parts[:, 1, 1])) == 1000
    np.testing.assert_allclose(parts.std(0), whole.std(0), rtol=4 / np.sqrt(1000))


@pytest.fixture(scope="module")
def p_values():
    """For photons that interfere and for those that do not, the p-values of 80 experiments."""
    found = {"p_quantum": [], "p_classical": []}
    for seed in range(80):
        lit = bc.simulate(STABLE, seed=seed).experiment
        flat = replace(lit, scans=bc.simulate(STABLE, seed=seed, gamma=0).experiment.scans)
        for runs, experiment in zip(found.values(), (lit, flat), strict=True):
            runs.append(paper.characterize(experiment, bootstrap=99, seed=seed).diagnostics)
    return found


@pytest.mark.parametrize("true", ["p_quantum", "p_classical"])
def test_the_p_value_of_the_true_prediction_is_uniform(p_values, true):
    found = [run[true] for run in p_values[true]]
    assert abs(np.mean(found) - 0.5) < 3.5 / np.sqrt(12 * len(found))


def test_the_test_of_fit_tells_quantum_from_classical_and_from_lossy(p_values):
    for true, false in permutations(p_values):
        assert max(run[false] for run in p_values[true]) < 0.05
        assert np.median([run[true] for run in p_values[true]]) > 0.15
    lossy = bc.simulate(STABLE * [[1, 1, 1], [1, 0.7, 1], [1, 1, 1]], seed=0)
    assert "poor_fit" in {n.code for n in paper.characterize(lossy.experiment, seed=0).notices}


@pytest.mark.parametrize(
    "option",
    [
        {"fit": "lorentzian"},
        {"residuals": "raw"},
        {"project": "no"},
        {"laing_obrien": "no"},
        {"threshold": 30},
        {"bootstrap": -1},
        {"bootstrap": 10.5},
        {"bootstrap": 10**9},
        {"seed": -1},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(bc.InputError, match=next(iter(option))):
        paper.characterize(bc.simulate(2, seed=0).experiment, **option)
