"""Swapped ports and wrong scans are named."""

from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.model.families import UNITARY
from bayeschar.bayes.notices import data_notices


def renamed(experiment, **sources):
    """The scan of each number `to_N` gets the counts of another."""
    scans = list(experiment.scans)
    for name, source in sources.items():
        to, taken = int(name.removeprefix("to_")), experiment.scans[source]
        scans[to] = bc.Scan(scans[to].ports, taken.delay_ps, taken.counts)
    return replace(experiment, scans=scans)


def test_swapped_outputs_fail_the_run_and_are_not_reordered(flawed_lab, cli, tmp_path):
    experiment = flawed_lab(0, 4)[0]
    swapped = replace(experiment, singles=bc.Singles(experiment.singles.counts[:, [0, 3, 2, 1]]))
    swapped.save(tmp_path / "lab")
    status, _, error = cli(
        "run", tmp_path / "lab", "--out", tmp_path / "out", "--methods", "paper", "--bootstrap", 0
    )
    assert status == 3 and "[swapped_ports]" in error and "outputs 2 and 4" in error
    assert bc.load_result(tmp_path / "out").experiment == swapped


@pytest.mark.slow
def test_swapped_inputs_are_named_by_the_labs_numbers():
    experiment = bc.simulate(5, inputs=[2, 3, 5], seed=0).experiment
    singles = bc.Singles(experiment.singles.counts[..., [0, 2, 1]], inputs=[2, 3, 5])
    swap = BestFits(replace(experiment, singles=singles), 0, False).swap
    assert (swap.side, swap.ports) == ("input", (3, 5))


@pytest.mark.parametrize("equal_counts", [False, True])
@pytest.mark.slow
def test_scans_under_each_others_names_are_left_out(flawed_lab, equal_counts):
    experiment, chip = flawed_lab(1, equal_counts=equal_counts)
    depths = bc.optics.visibility(chip, [scan.ports for scan in experiment.scans])
    first, second = np.argsort(depths)[[5, -5]]
    fits = BestFits(renamed(experiment, **{f"to_{first}": second, f"to_{second}": first}), 0, False)
    (notice,) = (n for n in data_notices(fits) if n.code == "suspect_scan")
    assert all(str(experiment.scans[n].ports) in notice.message for n in (first, second))
    assert "each other's names" in notice.message and fits.is_sound
    assert bc.optics.distance(fits.modes(UNITARY)[0].transfer, chip) < 0.1


@pytest.mark.slow
def test_a_run_without_its_one_wrong_scan_passes_and_reports_every_scan(flawed_lab, tmp_path):
    experiment, chip = flawed_lab(3, 4, equal_counts=True)
    order = np.argsort(bc.optics.visibility(chip, [scan.ports for scan in experiment.scans]))
    result = bc.characterize(
        renamed(experiment, **{f"to_{order[0]}": order[-1]}), ["unitary"], seed=0
    )
    (notice,) = (n for n in result.notices if n.code == "suspect_scan")
    assert result.passed and str(experiment.scans[order[0]].ports) in notice.message
    assert bc.optics.distance(result.matrix, chip) < 0.05
    result.save(tmp_path)
    assert (tmp_path / "report.html").read_text("utf-8").count("with its prediction and res") == 18
