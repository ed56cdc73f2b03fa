"""`compare`, on results whose errors are known exactly."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayeschar as bc
from bayeschar import optics
from bayeschar.estimate import Devices, Estimate, label_devices

CHIP, SD = optics.haar(4, 0), 0.01


def result_of(chip=CHIP, seed=0, actual=SD, knows_side=False, outputs=(1, 2, 3, 4)):
    """Each entry has a relative error `actual`, and claims `SD`."""
    rng, rows = np.random.default_rng(seed), np.array(outputs) - 1
    errors = rng.normal(size=(1001, len(rows), 4, 2)) @ [1, 1j]
    value = chip[rows] * np.exp(actual * errors[0])
    singles = bc.Singles(rng.poisson(1e6 * abs(value) ** 2), outputs=outputs)
    draws = Devices(0.9, (value * np.exp(SD * errors[1:]))[None])
    value, draws = label_devices(singles, Devices(0.9, value), draws, tells_mirror=knows_side)
    return bc.Result(
        experiment=bc.Experiment(singles, visibilities=[bc.Visibility((1, 2, *outputs[:2]), 0)]),
        estimates={"lossy": Estimate(method="lossy", value=value, draws=draws, bayesian=True)},
        recommended="lossy",
        reason="",
        notices=(),
        options={},
        checks={},
        passed=True,
    )


@pytest.mark.slow
def test_sound_results_disagree_one_time_in_twenty():
    found = [bc.compare([result_of(seed=2 * n), result_of(seed=2 * n + 1)]) for n in range(120)]
    assert stats.binomtest(sum(not each.agree for each in found), 120, 0.05).pvalue > 1e-3
    assert stats.kstest([each.p_value for each in found], "uniform").pvalue > 1e-3


def test_a_phase_that_moved_is_named():
    moved = CHIP.copy()
    moved[2, 3] *= np.exp(7j * 2 * SD * np.sqrt(2))
    found = bc.compare([result_of(), result_of(moved, 1)])
    assert not found.agree and found.moved[0] == "theta[3,4]" and "θ[3,4]" in found.verdict


def test_bars_that_are_three_times_too_narrow_are_to_be_widened_so_much():
    found = bc.compare([result_of(seed=seed, actual=3 * SD) for seed in range(12)])
    assert not found.agree and len(found.pairs()) == 66
    assert list(found.widening.values()) == pytest.approx([3, 3], rel=0.25)


def test_conjugates_agree_unless_both_know_their_side():
    assert bc.compare([result_of(knows_side=True), result_of(CHIP.conj(), 1)]).rms_z["theta"] < 2
    both = bc.compare([result_of(knows_side=True), result_of(CHIP.conj(), 1, knows_side=True)])
    assert not both.agree and "conjugates" in both.notices[0].message


def test_only_shared_ports_count_and_zeros_have_no_phase():
    table = bc.compare([result_of(), result_of(seed=1, outputs=(2, 3, 4))]).table()
    assert set(table.output) == {3, 4} and table.z.abs().max() < 4
    mesh = optics.mesh(4, 2, 0)
    found = bc.compare([result_of(mesh), result_of(mesh, 1)])
    assert "modulus" in found.rms_z and found.table().z.abs().max() < 4


def test_what_cannot_be_compared_is_refused_or_doubted():
    one = result_of()
    assert [n.code for n in bc.compare([one, one]).notices] == ["doubtful_comparison"]
    bare = replace(one, estimates={"lossy": replace(one.estimate(), draws=None)})
    apart = result_of(outputs=(1, 2)), result_of(outputs=(3, 4))
    for given, fault in (([one], "2 to 30"), ([one, bare], "result 2.*no draws"), (apart, "share")):
        with pytest.raises(bc.InputError, match=fault):
            bc.compare(given)


def test_the_command_gives_a_table_a_plot_and_json(cli, tmp_path):
    folders = [tmp_path / name for name in ("[red]", "$b$")]
    for seed, folder in enumerate(folders):
        result_of(seed=seed).save(folder, report=False)
    status, printed, _ = cli("compare", *folders, "--plot", tmp_path / "both.png")
    assert status == 0 and "θ[4,4]" in printed and (tmp_path / "both.png").stat().st_size
    summary = json.loads(cli("compare", *folders, "--json")[1])
    assert summary["verdict"] in printed and len(summary["parameters"]) == 18


@pytest.mark.slow
def test_two_days_of_a_real_coupler_agree(shared_data):
    days = [bc.load(shared_data / "mmi-4x4" / day) for day in ("day1", "day2")]
    results = [bc.characterize(day, ["unitary", "lossy"], seed=0) for day in days]
    found = bc.compare(results)
    for result in results:  # unitary cannot describe this chip, and would take minutes to say so
        assert result.passed and result.estimate("unitary").diagnostics["gradients"] < 5000
        assert "not_converged" not in [notice.code for notice in result.notices]
    assert 0.4 < found.rms_z["theta"] < 2 and found.rms_z["alpha"] < 3
