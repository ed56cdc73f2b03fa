"""Chips with zeros, separate parts and dim entries, from an independent simulator."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import bayeschar as bc
from bayeschar.bayes.averaged import averaged
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.families import UNITARY
from bayeschar.bayes.model.unseen import TRUE_ZEROS
from bayeschar.optics.matrices import balance


@pytest.fixture(scope="module")
def fusion(designed):
    matrix, experiment = designed.experiment("fusion", 0)
    return matrix, bc.characterize(experiment, "averaged", seed=0)


def assert_right(scores):
    assert scores["passed"] and scores["recommended"] == "averaged" and not scores["warnings"]
    assert max(scores["miss"]) < 4
    assert scores["limits"][0] == scores["limits"][1] > 0


def test_two_separate_splitters_converge_on_the_truth(designed, fusion):
    matrix, result = fusion
    assert_right(designed.scores(result, matrix, designed.GAMMA))
    assert all(result.estimate(part).diagnostics["converged"] for part in ("unitary", "lossy"))


def test_a_dark_entry_has_the_posterior_of_its_counts():
    """Without unitarity, and with no scan that sees it, its power is a Gamma cut off at zero."""
    counts = np.array([[50_000, 50_000, 0], [50_000, 50_000, 0], [2, 0, 100_000]])
    seen = [bc.Visibility((1, 2, 1, 2), 0.97, 0.01)]
    experiment = bc.Experiment(counts, visibilities=seen, device_modes=3)
    fit = bc.characterize(experiment, "free", seed=0).estimate()
    predicted = fit.tables["singles_fit"].predicted.values
    error = 4 * np.sqrt((counts + 1) / 400)
    assert np.all((abs(predicted - (counts + 1)) < error)[counts < 10])


@pytest.mark.slow
def test_a_mesh_set_to_bar_converges_on_the_truth(designed):
    matrix, experiment = designed.experiment("bar", 3)
    result = bc.characterize(experiment, "averaged", seed=3)
    assert_right(designed.scores(result, matrix, designed.GAMMA))


def test_scans_of_two_dark_paths_are_left_out_unless_they_show_a_dip(designed):
    matrix, experiment = designed.experiment("fusion", 0)
    ports = np.array([scan.ports for scan in experiment.scans]) - 1
    has_light = sum(abs(path) for path in designed.paths(matrix, ports)) > 1e-9
    assert len(Data.of(experiment).experiment.scans) == has_light.sum() < len(ports)

    misplaced = replace(experiment.calibration.scan, ports=ports[~has_light][0] + 1)
    with_it = replace(experiment, scans=(*experiment.scans, misplaced))
    assert len(Data.of(with_it).experiment.scans) == has_light.sum() + 1


def test_dim_leaks_of_the_chip_are_not_taken_for_stray_light(designed):
    matrix, experiment = designed.experiment("cross", 1)
    fit = BestFits(experiment, 0, ideal_bench=False).fit(UNITARY)
    backgrounds = "bench_stray_light", "bench_dark_counts", "bench_polarization"
    assert fit.benches.probability(*backgrounds) < 0.5
    np.testing.assert_allclose(abs(fit.modes[0].transfer), abs(matrix), atol=0.005)


def test_a_part_that_has_not_converged_is_left_out_or_fails_the_mixture(fusion):
    result = fusion[1]
    unitary, lossy = result.estimate("unitary"), result.estimate("lossy")
    notice = bc.Notice("not_converged", "", "", "lossy")
    lossy = replace(lossy, notices=(notice,), diagnostics=lossy.diagnostics | {"converged": False})
    data = Data.of(result.experiment)
    light, heavier = (averaged(data, [(1 - w, unitary), (w, lossy)], 0) for w in (0.02, 0.06))
    assert light.diagnostics["converged"] and not light.draws.departure.any()
    assert "not_converged" in {notice.code for notice in heavier.notices}


def test_parts_that_only_dim_entries_join_are_balanced():
    chip = np.array([[1, 1e-3, 1e-4], [1e-3, 1, 2e-3], [1e-4, 2e-3, 1]])
    lossy = chip * np.outer([1, 0.1, 3], [0.5, 2, 1])
    np.testing.assert_allclose(balance(lossy), balance(chip), rtol=1e-4)


def test_the_interval_of_a_perfect_switch_reaches_all_of_the_light(designed):
    experiment = designed.experiment("bar", 0)[1]
    modulus = bc.characterize(experiment, "averaged", seed=0, quick=True).quantity("modulus")
    assert (modulus.upper.diagonal() >= 1).all() and (modulus.lower.diagonal() > 0.999).all()
    assert modulus.upper[~np.eye(4, dtype=bool)].max() < 0.05


def test_true_zeros_get_their_share_of_the_draws_which_stay_unitary(designed, fusion):
    matrix, result = fusion
    draws = result.matrix_draws("unitary").reshape(-1, 4, 4)
    is_exact = abs(draws[:, abs(matrix) < 1e-9]).max(1) < 1e-7
    assert stats.binomtest(int(is_exact.sum()), len(draws), TRUE_ZEROS).pvalue > 1e-3
    assert result.estimate().diagnostics["true_zeros"] == TRUE_ZEROS
    assert abs(draws @ draws.conj().swapaxes(1, 2) - np.eye(4)).max() < 1e-9


def test_the_draws_of_a_perfect_switch_hold_its_visibilities(designed):
    matrix, experiment = designed.experiment("cross", 0)
    result = bc.characterize(experiment, "averaged", seed=0, quick=True)
    held, count = designed.scores(result, matrix, designed.GAMMA)["visibilities"]
    assert held == count > 0


def test_the_phase_of_a_leak_that_no_scan_sees_goes_all_round():
    """Three ports that pass straight through have one loop of leaks, and singles hardly see it."""
    leaks = 0.01 * (1 - np.eye(3))
    counts = np.round(1e7 * abs(expm(1j * leaks)) ** 2)
    seen = [bc.Visibility((1, 2, 1, 2), 0.0, 0.3)]
    experiment = bc.Experiment(counts, visibilities=seen, device_modes=3)
    result = bc.characterize(experiment, "unitary", seed=0, ideal_bench=True)
    draws = result.matrix_draws().reshape(-1, 3, 3)
    loop = draws[:, 0, 1] * draws[:, 1, 2] * draws[:, 2, 0] / draws.diagonal(0, 1, 2).prod(1)
    assert result.passed
    # The loop is imaginary if H is real, and the two halves of its ring are equally probable.
    error = 2 / np.sqrt(result.estimate().diagnostics["ess"])
    assert np.mean(abs(loop.imag) > abs(loop.real)) > 0.5 - error
    assert abs(np.sign(loop).real.std() - np.sqrt(0.5)) < 0.1


@pytest.mark.slow
def test_the_zeros_of_a_circuit_do_not_pass_for_a_stuck_chain(designed):
    matrix, experiment = designed.experiment("pyramid", 2)
    rows = [("phase", 0.0, 0.1), ("coupler", 0.5, 0.03)]
    design = bc.Circuit(
        [(kind, top, *prior) for top in (3, 2, 4, 1, 3, 5) for kind, *prior in rows]
    )
    result = bc.characterize(replace(experiment, circuit=design), "circuit", seed=0)
    assert result.passed and result.recommended == "circuit"
    assert max(designed.scores(result, matrix, designed.GAMMA)["miss"]) < 4
