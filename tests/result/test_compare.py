from dataclasses import replace

import numpy as np
import pytest

from bayeschar import optics


def device(*theta):
    """Equal moduli, with these phases at (2,2), (2,3), (3,2) and (3,3)."""
    return np.exp(1j * np.pad(np.reshape(theta, (2, 2)), (1, 0))) / np.sqrt(3)


PLAIN = device(1.0, -2.0, 0.7, 1.5)
# The sd of a ratio of two sds, each from 2,000 Gaussian draws, is 1/√2000 of it.
RATIO_ERROR = 4 / np.sqrt(2000)


@pytest.mark.parametrize(("ratio", "status"), [(1.0, "agree"), (2.0, "too_narrow"), (0.4, "wider")])
def test_width_ratio_is_posterior_over_bootstrap(gaussian_result, ratio, status):
    result = gaussian_result(paper=(PLAIN, 0.01), free=(PLAIN, 0.01 * ratio))
    ratios = result.to_dict()["width_ratio"]["free"]
    assert ratios["gamma"] == pytest.approx(ratio, rel=RATIO_ERROR)
    for name in ("alpha", "theta"):
        assert np.array(ratios[name])[1:, 1:] == pytest.approx(ratio, rel=RATIO_ERROR)
        assert ratios[name][0] == [None] * 3
    assert result.comparison.status == status


def test_intervals_hold_95_percent(gaussian_result):
    value, sd, lower, upper = gaussian_result(free=(PLAIN, 0.01)).quantity("theta")
    assert sd[1:, 1:] == pytest.approx(0.01, rel=RATIO_ERROR)
    # The 2.5 % quantile of 2,000 draws has an error of 0.06 sd.
    assert (value - lower)[1:, 1:] == pytest.approx(0.0196, abs=0.0024)
    assert (upper - value)[1:, 1:] == pytest.approx(0.0196, abs=0.0024)


def test_one_narrow_entry_is_not_hidden_by_the_median(gaussian_result):
    sd = np.full((3, 3), 0.01)
    sd[2, 1] = 0.035
    comparison = gaussian_result(paper=(PLAIN, 0.01), free=(PLAIN, sd)).comparison
    assert comparison.status == "too_narrow"
    assert "θ[3,2]" in comparison.verdict
    assert "θ[2,3]" not in comparison.verdict


def test_a_narrow_unitary_posterior_is_no_fault_of_the_bootstrap(gaussian_result):
    methods = {"paper": (PLAIN, 0.01), "unitary": (PLAIN, 0.001)}
    assert gaussian_result(**methods).comparison.status == "not_compared"
    comparison = gaussian_result(**methods, free=(PLAIN, 0.01), recommended="unitary").comparison
    assert comparison.status == "agree"
    assert "assumes more" in comparison.explanation[0]
    assert "cross-check" in comparison.explanation[1]


def test_angles_shift_the_short_way_round_and_have_no_sign_at_pi(gaussian_result):
    near, far = device(1.0, -2.0, 0.7, np.pi - 0.01), device(1.0, -2.0, 0.7, 0.01 - np.pi)
    result = gaussian_result(paper=(near, 0.02), free=(far, 0.02))
    row = result.comparison.table().loc[("free", "theta[3,3]")]
    assert row["shift"] == pytest.approx(0.02)
    assert row.bootstrap_sd == pytest.approx(0.02, rel=RATIO_ERROR)
    assert row.posterior_lower < -np.pi
    assert result.comparison.status == "agree"


def test_opposite_conjugates_are_no_disagreement(gaussian_result):
    above, below = device(0.005, -2.0, 0.7, 1.5), device(-0.005, -2.0, 0.7, 1.5)
    result = gaussian_result(paper=(above, 0.01), free=(below, 0.01))
    assert result.quantity("theta", "paper").value[1, 2] == pytest.approx(-2)
    assert result.quantity("theta", "free").value[1, 2] == pytest.approx(2)
    assert result.comparison.status == "agree"
    assert result.comparison.table()["shift"].abs().max() < 0.011
    assert result.to_dict()["comparison"]["methods"]["free"]["conjugated"]


@pytest.mark.parametrize("bootstrap_sd", [0.001, None])
def test_a_wrong_sign_comes_first(gaussian_result, bootstrap_sd):
    result = gaussian_result(paper=(device(1.0, -2.0, -0.7, 1.5), bootstrap_sd), free=(PLAIN, 0.01))
    assert result.comparison.status == "sign_disagreement"
    assert "sign of θ[3,2]" in result.comparison.verdict.split(";")[0]
    assert result.to_dict()["comparison"]["methods"]["free"]["opposite_signs"] == [[3, 2]]


def test_one_bright_wrong_sign_does_not_turn_the_others_round(gaussian_result):
    right, wrong = device(0.2, 1.5, 0.3, 0.2), device(0.2, -1.5, 0.3, 0.2)
    assert optics.matrices.is_mirrored(wrong, right)
    comparison = gaussian_result(paper=(wrong, 0.01), free=(right, 0.01), draws=50).comparison
    assert "on the sign of θ[2,3], where" in comparison.verdict


def test_a_shift_beyond_the_error_bars_is_named(gaussian_result):
    result = gaussian_result(paper=(device(1.0, -2.0, 0.8, 1.5), 0.01), free=(PLAIN, 0.01))
    assert result.comparison.status == "shifted"
    assert "in 7 of 8 cases" in result.comparison.explanation[-1]
    assert "θ[3,2]" in result.comparison.verdict


def test_an_unconverged_posterior_gives_no_sure_verdict(gaussian_result):
    result = gaussian_result(paper=(PLAIN, 0.01), free=(PLAIN, 0.01))
    failed = replace(result.estimates["free"], diagnostics={"converged": False})
    comparison = replace(result, estimates=result.estimates | {"free": failed}).comparison
    assert comparison.status == "not_compared"
    assert "did not converge" in comparison.verdict


def test_an_assumed_gamma_is_named_as_such(gaussian_result):
    result = gaussian_result(paper=(PLAIN, 0.01), free=(PLAIN, 0.01))
    paper = result.estimate("paper")
    value, draws = (part.assign(gamma=0 * part.gamma + 1) for part in (paper.value, paper.draws))
    assumed = {"paper": replace(paper, value=value, draws=draws)}
    result = replace(result, estimates=result.estimates | assumed)
    assert "assumes γ = 1, but the free model finds 0.90" in result.comparison.verdict
    assert result.to_dict()["width_ratio"]["free"]["gamma"] is None


@pytest.mark.parametrize("methods", [["paper"], ["free"], ["unitary", "mine"]])
def test_without_both_sides_there_is_no_comparison(gaussian_result, methods):
    result = gaussian_result(**dict.fromkeys(methods, (PLAIN, 0.01)))
    assert result.comparison.status == "not_compared"
    assert result.comparison.table().empty
    assert result.to_dict()["width_ratio"] == {}


def test_a_zero_on_the_border_leaves_nulls_and_names_the_gauge(gaussian_result):
    matrix = optics.mesh(4, 2, seed=1)
    summary = gaussian_result(paper=(matrix, 0.01), free=(matrix, 0.01)).to_dict()
    theta = summary["estimates"]["free"]["theta"]
    assert [theta[field][3][3] for field in theta] == [None] * 4
    assert summary["estimates"]["free"]["matrix_re"]["sd"][3][3] > 0
    assert summary["gauge"].startswith("entries")


def test_the_real_bootstrap_and_free_posterior_agree_on_alpha(result):
    # Both take α from the same singles. The sd of 200 replicates is itself uncertain by 5 %, and
    # that of 10 repetitions, which the bootstrap resamples, by 24 %.
    assert 0.6 < result.comparison.pairs["free"].median_ratios["alpha"] < 1.7
