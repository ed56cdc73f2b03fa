"""The paragraph on methods says what was done, and nothing that was not."""

import html
from dataclasses import replace
from pathlib import Path

import bayeschar as bc
from bayeschar.plots.report import methods, report_html

STORED = Path(__file__).parents[1] / "stored" / "format-1"


def test_it_names_the_model_the_flaws_and_the_version():
    experiment = bc.simulate(4, seed=1, dead_time=0.2).experiment
    experiment = replace(experiment, bench=bc.Bench(g2=0.002))
    result = bc.characterize(experiment, "unitary,lossy", seed=7, quick=True)
    text = methods.paragraph(result)
    for fact in (
        f"bayeschar {bc.__version__} (seed 7)",
        "17 two-photon delay scans",
        "Haar-distributed unitary",
        "median 0.02, log sd 1.1",
        "measured values of multi-photon emission",
        "The data show dead time",
        "approximate",
    ):
        assert fact in text
    assert text in html.unescape(report_html(result))


def test_it_gives_the_priors_and_the_sampler_that_were_used():
    options = {"priors": {"lossy": {"departure": (0.05, 0.5)}}, "ideal_bench": True, "seed": 1}
    result = bc.characterize(bc.simulate(2, seed=1).experiment, "lossy", **options)
    text = methods.paragraph(result)
    assert "median 0.05, log sd 0.5" in text and "no systematic errors" in text
    assert f"R-hat {result.estimate().diagnostics['rhat']:.3f}" in text
    assert "approximate" not in text and "Haar" not in text


def test_the_papers_procedure_has_no_priors():
    options = {"bootstrap": 30, "paper_options": {"project": False}}
    text = methods.paragraph(bc.characterize(bc.simulate(3, seed=3).experiment, "paper", **options))
    assert "30 bootstrap replicates" in text and "project = False" in text and "prior" not in text


def test_an_old_result_keeps_its_own_version():
    (path,) = STORED.rglob("result.nc")
    text = methods.paragraph(bc.load_result(path))
    assert "bayeschar 0.1.0" in text and "no systematic errors" in text


def test_it_gives_the_calibration_the_approximations_and_the_cross_check():
    experiment = bc.simulate(3, seed=1, reflectivity=0.4).experiment
    priors = {"averaged": {"bench_g2": (0.01, 0.005), "gamma_prior": (20, 1)}}
    result = bc.characterize(experiment, seed=1, quick=True, bootstrap=100, priors=priors)
    text = methods.paragraph(result)
    for fact in (
        "splitter of reflectivity 0.4",
        "Beta(20, 1)",
        "Gaussian (mean 0.01, sd 0.005) for multi-photon emission",
        "weighted by Laplace's approximation",
        "rotation of the matrix by drift",
        result.comparison.verdict,
    ):
        assert fact in text
