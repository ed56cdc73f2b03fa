"""Fringes and two-point counts in the posterior, against an independent simulator."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayeschar as bc
from bayeschar import optics, plots
from bayeschar.bayes import Data, find_mode
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.model.families import UNITARY
from bayeschar.experiment.likelihood import Measurement
from bayeschar.optics.matrices import facing, wrap
from bayeschar.plan.noise import classical_rate, expected_noise


@pytest.fixture(scope="module")
def run(light):
    experiment, chip = light.laser(3, 0)
    # Its θ₂₂ is negative, where the convention for photons would give the conjugate.
    chip = chip if optics.alpha_theta(chip)[1][1, 1] < 0 else chip.conj()
    experiment = light.laser(3, 0, chip)[0]
    return bc.characterize(experiment, seed=0, bootstrap=200), chip


def test_a_laser_alone_gives_the_true_one_of_u_and_its_conjugate(run):
    result, chip = run
    assert result.passed and result.comparison.baseline == "sinusoid"
    assert [notice.code for notice in result.notices] == ["paper_skipped"]
    for method in result.estimates:
        for name, truth in zip(("alpha", "theta"), optics.alpha_theta(chip), strict=True):
            found = result.quantity(name, method)
            assert (abs(found.value - truth) <= 4.5 * found.sd + 1e-9).all()
    assert 0.5 < result.comparison.pairs["free"].median_ratios["theta"] < 2.5


def test_without_photon_pairs_there_is_no_gamma_anywhere(run, tmp_path):
    result = run[0]
    result.save(tmp_path)
    summary, stored = (
        json.loads((tmp_path / "summary.json").read_text("utf-8")),
        bc.load_result(tmp_path),
    )
    assert all(estimate["gamma"] is None for estimate in summary["estimates"].values())
    assert stored.to_dict() == summary and stored.experiment == result.experiment
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("A laser sweep, with") == 3 and "the true one is shown" in page
    assert "gamma" not in stored.summary().quantity.values and "gamma" not in stored.to_latex()
    assert len(plots.sweeps(stored).axes) == 6 and plots.diagnostics(stored).axes
    with pytest.raises(bc.InputError, match="γ is unknown"):
        stored.predict_coincidences()
    predicted = stored.predict_coincidences(gamma=0.9).visibility
    np.testing.assert_allclose(
        predicted, optics.visibility(run[1], optics.paper_scans(3), 0.9), atol=0.02
    )


def test_the_slopes_of_the_fringes_are_their_differences(light):
    data, rng = Data.of(light.laser(3, 1)[0]), np.random.default_rng(0)
    for measurement in data.of_fringes:
        factors = rng.normal(size=(*measurement.entries.shape[:2], 2)) @ [1, 1j]
        unknowns = {name: rng.uniform(0.5, 1.5, len(factors)) for name in measurement.unknowns}
        ours, theirs = (
            measurement.slopes(factors, **unknowns),
            Measurement.slopes(measurement, factors, **unknowns),
        )
        np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-5, atol=1e-7)
        for name in unknowns:
            np.testing.assert_allclose(ours[2][name], theirs[2][name], rtol=1e-5, atol=1e-7)


def test_scatter_between_sweeps_is_measured_even_on_an_ideal_bench(light):
    fits = BestFits(light.laser(5, 0, scatter=0.03)[0], 0, ideal_bench=True)
    low, high = fits.benches.quantiles("bench_fringe_phase", [0.001, 0.999])
    assert 0.01 < low < 0.03 < high < 0.06


@pytest.mark.parametrize(
    "lab",
    [
        {"device": 6, "inputs": [1, 3, 4], "scans": "none", "sweeps": "all"},
        {"device": optics.mesh(4, 2, 0), "scans": "none", "sweeps": "all"},
        {"device": 4, "scans": "none", "sweeps": "first", "record_phase": False},
    ],
    ids=["a block", "zeros", "steps"],
)
def test_the_search_finds_the_device(lab):
    simulation = bc.simulate(**lab, seed=0)
    found, block = find_mode(simulation.experiment), simulation.experiment.block
    places = block.places(block.all_scans())
    lit = optics.coincidence_probability(simulation.matrix, places, 0) > 1e-3
    ours, truth = (optics.visibility(m, places) for m in (found.matrix, simulation.matrix))
    assert found.diagnostics["fits"] and abs(ours - truth)[lit].max() < 0.03


def test_fringes_and_scans_together_are_sharper_than_either():
    both = bc.simulate(
        4, sweeps="first", phases=12, power_noise=0.1, seed=0, singles=1e4
    ).experiment
    parts = both, replace(both, sweeps=()), bc.Experiment(both.singles, sweeps=both.sweeps)
    together, *alone = (BestFits(part, 0).modes(UNITARY)[0].phase_variance.sum() for part in parts)
    assert together < 0.9 * min(alone)


def test_powers_serve_the_papers_procedure_beside_scans(light):
    experiment, chip = light.photons(1)
    powers = light.laser(4, 1, chip)[0].singles
    estimate = bc.paper.characterize(replace(experiment, singles=powers), bootstrap=200, seed=0)
    z = (estimate.value.alpha - optics.alpha_theta(chip)[0]) / estimate.draws.alpha.std(
        ("chain", "draw")
    )
    assert 0.2 < float(abs(z[1:, 1:]).max()) < 4


@pytest.mark.parametrize(("zero", "far"), [(0, 25), (12, 30), (61, 28), (9000, 30_000)])
def test_two_point_counts_have_the_binomial_likelihood(zero, far):
    counted = bc.Visibility.from_counts((1, 2, 1, 2), zero, far, duration_zero_s=1.5)
    data = Data.of(bc.Experiment(np.ones((2, 2)), visibilities=[counted]))
    v = np.linspace(-1, 1, 9)[:, None] * 2 * data.sd + min(counted.value, 1 - 2.2 * data.sd[0])
    odds = 1.5 * (1 - v)
    exact = stats.binom.logpmf(zero, zero + far, odds / (1 + odds))
    assert np.ptp(data.visibilities.log_likelihood(v, data.observed)[0] - exact) < 0.01


def test_two_point_counts_from_the_bootstrap_to_the_plan(light):
    experiment, chip = light.two_point(3000, 1)
    result = bc.characterize(
        experiment, ["paper", "unitary"], seed=0, bootstrap=300, ideal_bench=True
    )
    theta, truth = result.quantity("theta"), optics.alpha_theta(facing(chip, result.matrix))[1]
    assert result.passed and (abs(wrap(theta.value - truth)) <= 4 * theta.sd + 1e-9).all()
    fit = result.estimate().tables["fit"]
    rate = classical_rate(experiment.singles, [v.ports for v in experiment.visibilities])
    variance = expected_noise(fit, experiment.singles, rate, fit.predicted.values[1:])[0]
    assert np.median(variance / fit.observed_sd.values[1:] ** 2) == pytest.approx(1, abs=0.25)
    assert len(bc.plan.next_scans(result, 3).scans) == 3
