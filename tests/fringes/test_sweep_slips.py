"""Slips in laser data are named, and a fit that needs an absurd chip or bench fails."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import unitary_group

import bayeschar as bc
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.slip_notices import data_faults


def faults(experiment, ideal_bench=True):
    return [(n.code, n.message) for n in data_faults(BestFits(experiment, 0, ideal_bench))]


def changed(experiment, numbers, inputs=None, outputs=(1, 2, 3, 4)):
    """The sweeps of these `numbers` get other `inputs`, by a function, or other `outputs`."""
    sweeps = list(experiment.sweeps)
    for n in numbers:
        pair = inputs(sweeps[n].inputs) if inputs else sweeps[n].inputs
        sweeps[n] = replace(sweeps[n], inputs=pair, output=np.array(outputs)[sweeps[n].output - 1])
    return replace(experiment, sweeps=sweeps)


def test_a_sweep_written_in_reverse_is_named_with_status_3(light, cli, tmp_path):
    experiment = light.laser(3, 2, pairs="first")[0]
    assert faults(experiment) == []
    changed(experiment, [1], lambda pair: pair[::-1]).save(tmp_path / "lab")
    options = "--methods", "paper", "--bootstrap", 0, "--ideal-bench"
    status, _, error = cli("run", tmp_path / "lab", "--out", tmp_path / "out", *options)
    assert status == 3 and "[sweep_direction]" in error and "3,1" in error


@pytest.mark.parametrize(
    ("numbers", "change", "words"),
    [
        ([0, 1, 2], {"outputs": (1, 3, 2)}, "singles far better with outputs 2 and 3 swapped"),
        ([1], {"outputs": (2, 1, 3)}, "outputs 1 and 2 swapped in the sweep of inputs 1,3"),
        ([2], {"inputs": lambda _: (1, 3)}, "inputs 1,3 taken for one of inputs 2,3"),
    ],
    ids=["outputs in all", "outputs in one", "an input"],
)
def test_wrong_ports_of_sweeps_are_named(light, numbers, change, words):
    ((code, message),) = faults(changed(light.laser(3, 1)[0], numbers, **change))
    assert code == "swapped_ports" and words in message


@pytest.mark.slow
def test_several_reversed_sweeps_are_named_together(light):
    ((code, message),) = faults(changed(light.laser(4, 1)[0], [0, 5], lambda pair: pair[::-1]))
    assert code == "sweep_direction" and "inputs 2,1 and 4,3 reversed" in message


@pytest.mark.slow
def test_of_three_kinds_of_data_the_odd_one_is_named(light):
    experiment = light.photons(0, fringes=0.01)[0]
    ((code, message),) = faults(changed(experiment, range(3), outputs=(1, 4, 3, 2)))
    assert code == "swapped_ports" and message.startswith("The sweeps fit the singles and the two")


def test_a_direction_that_nothing_settles_fails_the_run(light):
    block = unitary_group.rvs(8, random_state=0)[:3, :3]
    options = {"pairs": "first", "steps": True, "drive": "triangle", "points": 60}
    ((code, message),) = faults(replace(light.laser(3, 0, block, **options)[0], device_modes=8))
    assert code == "sweep_direction" and "do not settle" in message


@pytest.mark.parametrize(("weakest", "passes"), [(0.85, True), (0.35, False)])
def test_loss_fails_a_run_only_far_out_in_its_prior(flawed_lab, weakest, passes):
    first, second = unitary_group.rvs(3, 2, random_state=0)
    experiment = replace(flawed_lab(0, 3, first * [1, 1, weakest] @ second)[0], device_modes=3)
    result = bc.characterize(
        experiment, "lossy", seed=0, quick=True, ideal_bench=True, parallel=False
    )
    is_named = "implausible_fit" in [notice.code for notice in result.notices]
    assert (result.passed, is_named) == (passes, not passes)


def test_a_flaw_at_the_top_of_its_prior_fails_unless_it_is_stated(flawed_lab):
    experiment = flawed_lab(0, 4, stray_light=0.028)[0]
    ((code, message),) = faults(experiment, ideal_bench=False)
    assert code == "implausible_fit" and "stray light" in message
    assert faults(replace(experiment, bench=bc.Bench(stray_light=0.028)), ideal_bench=False) == []
