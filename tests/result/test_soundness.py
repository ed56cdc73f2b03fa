"""A run says what it knows: when it failed, which γ it used, and only physical values."""

import io
import json
import re
import sys
from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc
from bayeschar.cli import main
from bayeschar.simulation import lossy_device


@pytest.mark.parametrize("methods", ["paper,unitary", "paper", "free"])
@pytest.mark.slow
def test_transposed_singles_fail_whichever_methods_ran(cli, tmp_path, methods):
    experiment = bc.simulate(lossy_device(3, 0.05, np.random.default_rng(0)), seed=0).experiment
    swapped = bc.Singles(experiment.singles.counts.swapaxes(1, 2))
    replace(experiment, singles=swapped).save(tmp_path)
    options = "--methods", methods, "--bootstrap", 0, "--seed", 0, "--no-report"
    status, text, _ = cli("run", tmp_path, "--out", tmp_path / "out", *options)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (status, summary["passed"]) == (3, False)
    assert "transposed_singles" in text.splitlines()[-1]


@pytest.mark.slow
def test_the_papers_misfit_fails_only_its_own_estimate():
    experiment = bc.simulate(3, seed=3, gamma=0.7, calibration=False, scans="all").experiment
    alone, beside = (bc.characterize(experiment, m, seed=0) for m in ("paper", "paper,unitary"))
    for result in (alone, beside):
        assert [n.method for n in result.notices if n.code == "poor_fit"] == ["paper"]
    assert (alone.passed, beside.passed, beside.recommended) == (False, True, "unitary")


@pytest.mark.parametrize(
    "option", [("--threshold", 30), ("--threshold", "nan"), ("--bootstrap", 1)]
)
def test_a_bad_option_of_the_paper_is_an_error_beside_a_posterior(
    cli, simulation, tmp_path, option
):
    simulation.experiment.save(tmp_path)
    status, _, error = cli("run", tmp_path, "--out", tmp_path / "out", *option)
    assert status == 2 and option[0][2:] in error
    assert not (tmp_path / "out").exists()


def without_a_dip(simulation, bump=0.0, **stated):
    calibration = simulation.experiment.calibration
    delay = calibration.scan.delay_ps
    counts = np.random.default_rng(0).poisson(1000 * (1 + bump * np.exp(-((delay / 0.4) ** 2))))
    flat = replace(calibration, scan=bc.Scan((1, 2, 1, 2), delay, counts), **stated)
    return replace(simulation.experiment, calibration=flat)


def test_a_flat_calibration_gives_way_to_the_stated_gamma(simulation):
    experiment = without_a_dip(simulation, gamma=0.98, gamma_sd=0.002)
    result = bc.characterize(experiment, "paper,unitary", bootstrap=100, seed=0)
    for method in result.estimates:
        gamma = result.quantity("gamma", method)
        assert gamma.value == pytest.approx(0.98, abs=0.004)
        assert gamma.sd < 0.003
    assert result.passed and {n.method for n in result.notices if n.code == "no_dip"} == {
        "paper",
        "",
    }
    # The unused scan is still drawn, so that its fault can be seen.
    assert re.search(r"measured −?0\.0", bc.plots.scan(result, "calibration").axes[0].get_title())


@pytest.mark.parametrize("bump", [0.0, 0.5])
def test_without_a_calibration_dip_gamma_comes_from_the_device(simulation, bump):
    gamma = bc.bayes.find_mode(without_a_dip(simulation, bump)).value.gamma
    assert gamma == pytest.approx(simulation.gamma, abs=0.02)


@pytest.mark.parametrize("method", ["unitary", "free"])
def test_perfect_photons_on_a_balanced_splitter_give_physical_values(method):
    experiment = bc.simulate(bc.optics.fourier(2), gamma=1.0, seed=0).experiment
    result = bc.characterize(experiment, method, seed=0)
    estimate = result.estimate()
    assert 0.99 < estimate.draws.pair_gamma.max() <= 1 and estimate.value.pair_gamma <= 1
    assert estimate.tables["fit"].predicted.max() <= 1
    table = result.predict_coincidences([(1, 2, 1, 2), (1, 2, 1, 1)])
    assert 0 <= table.probability_lower.min() < 0.01
    assert table.visibility_upper.max() <= 1 + 1e-12 and table.visibility_lower.min() >= -1 - 1e-12


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_arviz_tabulates_every_variable(result, saved):
    import arviz
    import arviz_stats

    for table in (
        arviz.summary(result.to_arviz()),
        arviz.summary(arviz.from_netcdf(saved / "result.nc"), kind="stats"),
        arviz_stats.summary(result.to_datatree("lossy"), kind="stats"),
    ):
        assert float(table.loc["pair_gamma[1-3]", "mean"]) == pytest.approx(0.98, abs=0.02)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_symbols_are_spelled_where_they_cannot_be_encoded(
    simulation, tmp_path, monkeypatch, encoding
):
    replace(simulation.experiment, spectra=None, calibration=None).save(tmp_path)
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    run = [
        "run",
        str(tmp_path),
        "--out",
        str(tmp_path / "out"),
        "--methods",
        "paper",
        "--no-report",
    ]
    for arguments in (run, ["run", "--help"], ["check", str(tmp_path)]):
        with pytest.raises(SystemExit):
            main(arguments)
    text = stream.buffer.getvalue().decode(encoding)
    assert "\\N{GREEK SMALL LETTER GAMMA}" in text
    assert "?" not in text and "\\u" not in text
