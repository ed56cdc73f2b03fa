import json
from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc
from bayeschar import optics, plan
from bayeschar.estimate import complex_array
from bayeschar.estimate.signs import open_signs
from bayeschar.plan.design import Design, _linearize
from bayeschar.studies.limit import cramer_rao_error


@pytest.fixture(scope="module")
def truth():
    return bc.simulate(5, seed=0)


@pytest.fixture(scope="module")
def result(truth):
    return bc.characterize(truth.experiment, methods=["unitary"], seed=1)


def test_slopes_match_finite_differences():
    transfer, ports = optics.haar(4, 1) * [1, 0.8, 0.9, 0.7], np.array(optics.all_scans(4))
    step = 1e-7 * np.random.default_rng(1).normal(size=33)
    depth, entries, slopes = _linearize(transfer, 0.9, optics.Block.whole(4).entries(ports))
    moved = transfer + (step[:16] + 1j * step[16:32]).reshape(4, 4)
    change = optics.visibility(moved, ports, 0.9 + step[32]) - depth
    np.testing.assert_allclose((slopes * step[entries]).sum(1), change, atol=1e-11)


def test_predicted_noise_is_that_of_the_measured_scans(truth, result):
    estimate = result.estimates["unitary"]
    keep = np.ones(estimate.draws.gamma.size, bool)
    design = Design(estimate, truth.experiment.singles, keep)
    rows = [optics.all_scans(5).index(scan.ports) for scan in truth.experiment.scans]
    measured = estimate.tables["fit"].observed_sd.values[:31]
    np.testing.assert_allclose(np.sqrt(design.noise[rows]), measured, rtol=0.2)


def test_ten_planned_scans_beat_a_repeat_of_all(truth, result):
    """Judged by the Cramér–Rao bound, which shares no code with the planner."""
    steps = plan.next_scans(result).scans

    def limit(added):
        ports = optics.paper_scans(5) + added
        rates = optics.coincidence_probability(truth.matrix, ports, 0.0)
        counts = 1000 * rates.mean() / rates[:31].mean()
        return cramer_rao_error(bc.simulate(truth.matrix, scans=ports, counts=counts, seed=1))

    planned = limit([step.ports for step in steps])
    assert planned < limit(optics.paper_scans(5))
    assert steps[-1].error_left == pytest.approx(planned / limit([]), abs=0.15)
    assert np.all(np.diff([step.error_left for step in steps]) < 0)


@pytest.mark.slow
def test_the_plan_for_a_block_gains_what_it_promises():
    chip, ports = optics.haar(7, 0), {"inputs": [2, 4, 7], "outputs": [1, 3, 4, 5, 6]}
    experiment = bc.simulate(chip, counts=1e4, seed=1, **ports).experiment
    advice = plan.next_scans(bc.characterize(experiment, ["unitary"], seed=1), 8)
    first = experiment.block.paper_scans()

    def limit(added):
        rates = optics.coincidence_probability(chip, first + added, 0.0)
        counts = 1e4 * rates.mean() / rates[: len(first)].mean()
        return cramer_rao_error(
            bc.simulate(chip, scans=first + added, counts=counts, seed=1, **ports)
        )

    planned = limit([step.ports for step in advice.scans])
    assert planned < limit(first)
    assert advice.scans[-1].error_left == pytest.approx(planned / limit([]), abs=0.15)
    assert advice.to_dict()["inputs"] == [2, 4, 7]


def test_an_ambiguous_sign_comes_first():
    unitary = optics.haar(4, 5)
    kept = [ports for ports in optics.paper_scans(4) if ports != (2, 4, 2, 3)]
    experiment = bc.simulate(unitary, scans=kept, counts=1e4, seed=1).experiment
    result = bc.characterize(experiment, methods=["free", "unitary"], seed=1)
    assert (3, 4) in [sign.entry for sign in open_signs(result.estimate("free"), experiment.block)]
    advice = plan.next_scans(result, 3)
    assert advice.scans[0].reason.startswith("Ambiguous sign of θ(3,4)")
    assert [step.ports for step in advice.missing_scans] == [(2, 4, 2, 3)]
    assert [step.reason for step in advice.substitutes].count(
        "for the unstable sign of θ(3,4)"
    ) == 1

    flipped = complex_array(result.estimates["unitary"].value).copy()
    depth = optics.visibility(flipped, [advice.scans[0].ports])
    flipped[2, 3] = flipped[2, 3].conjugate()
    assert abs(optics.visibility(flipped, [advice.scans[0].ports]) - depth) > 0.05


def test_a_phase_that_only_straddles_zero_is_not_ambiguous(result):
    estimate = result.estimates["unitary"]
    centred = estimate.draws.matrix_im - estimate.draws.matrix_im.mean(("chain", "draw"))
    estimate = replace(estimate, draws=estimate.draws.assign(matrix_im=centred))
    assert open_signs(estimate, result.experiment.block) == []


def test_the_command_prints_json_alone(cli, tmp_path):
    bc.simulate(3, seed=1).experiment.save(tmp_path)
    status, printed, _ = cli("plan", tmp_path, "--scans", 4, "--json")
    advice = json.loads(printed)
    assert (status, len(advice["scans"]), advice["missing"]) == (0, 4, [])
    assert {*bc.Ports._fields, "reason"} <= set(advice["scans"][0])


@pytest.mark.parametrize(
    ("removed", "lacking", "scans_missing"),
    [("coincidences.csv", "Two-photon data", 31), ("singles.csv", "Singles", 0)],
)
def test_a_folder_too_incomplete_to_load_gets_advice(
    truth, tmp_path, removed, lacking, scans_missing
):
    truth.experiment.save(tmp_path)
    (tmp_path / removed).unlink()
    advice = plan.next_scans(tmp_path, 5)
    assert (advice.method, len(advice.scans), len(advice.missing_scans)) == (None, 5, scans_missing)
    assert [item[: len(lacking)] for item in advice.missing] == [lacking]
    assert lacking in str(advice)


def test_with_few_scans_the_brightest_missing_ones_come_next(truth):
    few = bc.Experiment(truth.experiment.singles, scans=truth.experiment.scans[:2])
    advice = plan.next_scans(few, 14)
    assert {step.ports for step in advice.scans} < set(optics.paper_scans(5)[:16])
    counts = {scan.ports: scan.counts[:5].mean() for scan in truth.experiment.scans}
    assert counts[advice.scans[0].ports] > 2 * counts[advice.scans[-1].ports]
    assert [item.split(":")[0] for item in advice.missing] == ["Spectra", "Calibration"]


@pytest.mark.parametrize("removed", ["coincidences.csv", "singles.csv"])
def test_an_incomplete_block_gets_advice_under_its_own_ports(tmp_path, removed):
    spectra = [bc.Spectrum.flat_top(779.5 + 0.1 * k) for k in range(2)]
    experiment = bc.simulate(
        7, inputs=[3, 5], outputs=[2, 4, 6], spectra=spectra, seed=0
    ).experiment
    experiment.save(tmp_path)
    (tmp_path / removed).unlink()
    advice = plan.next_scans(tmp_path, 3)
    assert advice.block == experiment.block
    assert {step.ports for step in advice.scans} == {(3, 5, 2, 4), (3, 5, 2, 6), (3, 5, 4, 6)}


def test_a_damaged_folder_is_an_error_not_a_gap(truth, tmp_path):
    truth.experiment.save(tmp_path)
    (tmp_path / "calibration.csv").write_text("delay_ps,counts\n0,-4\n")
    with pytest.raises(bc.InputError, match=r"calibration\.csv"):
        plan.next_scans(tmp_path)
