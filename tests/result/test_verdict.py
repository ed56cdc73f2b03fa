"""Each sentence of the verdict and of the error budget follows from the numbers beside it."""

import re
from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc
from bayeschar.bayes.budget_advice import Findings, advice
from bayeschar.plots.report import report_html

PLAIN = np.exp(1j * np.pad([[1.0, -2.0], [0.7, 1.5]], (1, 0))) / np.sqrt(3)
VOUCHES = "right width|wider than the data require|within its error bars"


def quick(experiment, methods=("paper", "free", "unitary", "lossy"), **options):
    return bc.characterize(experiment, methods, seed=0, bootstrap=200, quick=True, **options)


def codes(result, method):
    return {notice.code for notice in result.notices if notice.method == method}


def warned(result, code, method=""):
    return replace(result, notices=(bc.Notice(code, "", method=method),))


@pytest.mark.parametrize("chip", [None, bc.optics.fourier(3)], ids=["random", "tritter"])
def test_a_flawless_bench_is_not_blamed_and_is_sold_no_cure(flawed_lab, chip):
    result = quick(flawed_lab(1, 3, chip=chip)[0])
    comparison, budget = result.comparison, result.checks["error_budget"]
    assert comparison.pairs["averaged"].median_ratios["alpha"] > 2  # from doubt alone
    assert comparison.status != "too_narrow" and "too narrow" not in comparison.verdict
    assert "nothing against the bootstrap's assumptions" in comparison.verdict
    assert "To settle it, measure" in budget["advice"]
    assert not any(
        flaw["remedy"] in report_html(result) for flaw in result.checks["bench"].values()
    )
    for (method, pair), text in zip(comparison.pairs.items(), comparison.explanation, strict=False):
        narrower = re.search(r"narrower for ([^.]*?), as", text)
        for group, symbol in zip(pair.median_ratios, "γαθW", strict=True):
            assert not narrower or symbol not in narrower[1] or pair.median_ratios[group] < 1, (
                method
            )


def test_a_flaw_that_is_found_is_named_with_its_cost_and_fails_the_free_model(flawed_lab):
    experiment = flawed_lab(1, 4, coupling=0.05)[0]
    result, alone = quick(experiment), quick(experiment, "paper,free")
    assert result.passed and not alone.passed
    for each in (result, alone):
        assert "do not hold here: the data show scatter of the fibre" in each.comparison.verdict
        assert each.comparison.status not in ("agree", "wider")
    assert "More counts will not cure it" in result.checks["error_budget"]["advice"]


def test_a_flaw_that_loss_in_the_chip_could_mimic_is_not_passed_over(flawed_lab):
    result = quick(flawed_lab(17, 5, coupling=0.03, equal_counts=True)[0])
    assert 0.1 < result.checks["unitarity"]["probability_lossy"] < 0.9
    assert max(flaw["probability"] for flaw in result.checks["bench"].values()) < 0.95
    assert re.search("coupling.* or else loss inside the chip", result.comparison.verdict)


@pytest.mark.parametrize(("size", "matters"), [(1e-4, False), (0.03, True)])
def test_a_stated_flaw_counts_by_what_it_costs(flawed_lab, size, matters):
    experiment = flawed_lab(1, 3, coupling=size)[0]
    comparison = quick(replace(experiment, bench=bc.Bench(singles_error=size))).comparison
    assert "you stated scatter of the fibre coupling" in comparison.verdict
    assert (comparison.status in ("too_narrow", "shifted")) == matters
    assert ("within its error bars" in comparison.verdict) != matters


@pytest.mark.parametrize("ratio", [1.0, 0.4])
@pytest.mark.parametrize(("code", "method"), [("poor_fit", "paper"), ("swapped_ports", "")])
def test_no_verdict_vouches_for_a_failed_estimate(gaussian_result, ratio, code, method):
    result = gaussian_result(paper=(PLAIN, 0.01), free=(PLAIN, 0.01 * ratio))
    assert re.search(VOUCHES, result.comparison.verdict)
    failed = warned(result, code, method).comparison
    assert failed.status not in ("agree", "wider") and "failed" in failed.verdict
    assert not re.search(VOUCHES, failed.verdict)


def test_equal_widths_do_not_vouch_for_a_wrong_sign(gaussian_result):
    wrong = PLAIN.copy()
    wrong[2, 1] = wrong[2, 1].conj()
    verdict = gaussian_result(paper=(wrong, 0.01), free=(PLAIN, 0.01)).comparison.verdict
    assert "cannot be trusted" in verdict and not re.search(VOUCHES, verdict)


def test_a_unitary_model_of_a_lossy_chip_is_not_to_be_quoted(flawed_lab):
    result = quick(flawed_lab(0, 4, internal_loss=0.05)[0], "unitary")
    assert "not_unitary" in codes(result, "") and not result.passed


@pytest.mark.parametrize("seed", range(20))
def test_more_counts_are_advised_only_where_shot_noise_sets_the_error(seed):
    rng, names = np.random.default_rng(seed), ["drift", "coupling", "unexplained"]
    flaws = {
        name: {"title": name, "remedy": "CURE", "stated": False, "probability": chance}
        for name, chance in zip(names, rng.choice([0.2, 0.9, 1.0], 3), strict=True)
    }
    shares = {
        quantity: dict(zip(["shot_noise", *names], rng.dirichlet([2, 0.5, 0.5, 0.5]), strict=True))
        for quantity in ("alpha", "theta")
    }
    text = advice(Findings(flaws, []), shares, is_laser=False)
    promised = "".join(re.findall(r"will narrow the error bars of ([^.]*)", text))
    for quantity, symbol in zip(shares, "αθ", strict=True):
        assert (symbol in promised) == (shares[quantity]["shot_noise"] > 0.5 and "CURE" not in text)
    if "CURE" in text:
        assert flaws[re.search(r"show is (\w+)", text)[1]]["probability"] == 1


@pytest.mark.parametrize("reflectivity", [0.33, 0.42, 0.5, 0.7])
def test_the_bootstrap_allows_for_any_ratio_of_an_unstated_splitter(flawed_lab, reflectivity):
    experiment = flawed_lab(1, 3, reflectivity=reflectivity)[0]
    gamma = bc.paper.characterize(experiment, bootstrap=400, seed=0).draws.gamma
    assert gamma.quantile(0.005) < 0.98 < gamma.quantile(0.995)


def test_no_verdict_vouches_for_a_splitter_that_the_data_contradict(flawed_lab):
    experiment = flawed_lab(1, 3, reflectivity=0.4)[0]
    # The posteriors are told the true ratio, so that the verdict alone is on test.
    told = replace(experiment, calibration=replace(experiment.calibration, reflectivity=0.4))
    result, plain = quick(told), bc.paper.characterize(experiment, bootstrap=200, seed=0)
    comparison = replace(result, estimates=result.estimates | {"paper": plain}).comparison
    assert "assumes a 50:50 calibration splitter" in comparison.verdict
    assert comparison.status == "shifted" and not re.search(VOUCHES, comparison.verdict)


@pytest.mark.parametrize(
    ("seed", "lab", "calibration", "is_off"),
    [
        (1, {}, None, False),
        (1, {"reflectivity": 0.5}, None, False),
        (1, {"reflectivity": 0.33}, None, True),
        (1, {}, bc.Calibration(gamma=0.9), True),
        (1, {"coupling": 0.1}, None, True),
        (2, {}, None, True),  # every replicate puts a phase at 0 or π
    ],
)
def test_the_paper_alone_fails_when_it_is_far_off(flawed_lab, seed, lab, calibration, is_off):
    experiment = flawed_lab(seed, 2 + seed, **lab)[0]
    experiment = replace(experiment, calibration=calibration or experiment.calibration)
    result = bc.characterize(experiment, "paper", bootstrap=200, seed=0)
    assert ("far_off" in codes(result, "paper"), result.passed) == (is_off, not is_off)


def test_sweeps_that_disagree_break_the_assumptions_of_the_sinusoid_fit(light):
    rng, chip = np.random.default_rng(0), bc.optics.haar(3, 0)
    sweeps = light.laser_bench.sweeps(chip, rng, scatter=0.1)
    verdict = quick(
        bc.Experiment(light.laser_bench.powers(chip, rng), sweeps=sweeps)
    ).comparison.verdict
    assert "the data show scatter of the fringes" in verdict and "Under its own" not in verdict
