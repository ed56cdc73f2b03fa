import json

import numpy as np
import pytest

import bayeschar as bc
from bayeschar import optics, plan
from bayeschar.plan.noise import unit_variance
from bayeschar.scans import collapse


def test_the_list_is_algorithm_six(cli):
    status, printed, _ = cli("plan", "--modes", 5, "--json")
    scans = json.loads(printed)["scans"]
    assert status == 0
    assert [tuple(s[name] for name in bc.Ports._fields) for s in scans] == optics.paper_scans(5)
    assert cli("plan", "--modes", 5)[1].count("[ ] inputs") == 31


def test_times_grow_as_the_paper_says():
    small, large = plan.checklist(32), plan.checklist(64)
    assert np.log2(large.one_by_one_s / small.one_by_one_s) == pytest.approx(4, abs=0.06)
    assert np.log2(large.scattershot_s / small.scattershot_s) == pytest.approx(2, abs=0.01)
    finer = plan.checklist(32, precision=0.005)
    assert finer.scattershot_s == pytest.approx(4 * small.scattershot_s)


def test_the_stated_time_reaches_the_stated_precision():
    sweep_s = plan.checklist(5, precision=0.02, pair_rate_hz=50).scattershot_s / 2
    ports = optics.all_scans(5)
    share = np.mean(
        [optics.coincidence_probability(optics.haar(5, s), ports, 0) for s in range(99)]
    )
    counts = 50 * sweep_s * share / 41
    data = bc.simulate(5, seed=1, counts=counts, equal_counts=True, calibration=False).experiment
    likelihood = collapse(data).likelihood
    at_zero = likelihood.sd * np.sqrt(unit_variance(0.0) / unit_variance(likelihood.centre))
    assert np.median(at_zero) == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize(
    "arguments",
    [[], ["x", "--modes", 3], ["--modes", 1], ["--modes", 3, "--precision", 0], ["no-such-folder"]],
)
def test_bad_usage_gets_one_message(cli, arguments):
    status, printed, error = cli("plan", *arguments)
    assert (status, printed) == (2, "")
    assert error.startswith("Error: ")


def test_a_block_gets_its_own_list_and_times(cli):
    flags = "plan", "--modes", 7, "--inputs", "3,5", "--outputs", "2,4,6"
    found = json.loads(cli(*flags, "--json")[1])
    assert (found["format"], found["inputs"], found["outputs"]) == (3, [3, 5], [2, 4, 6])
    assert [(*(s[name] for name in bc.Ports._fields), s["reason"]) for s in found["scans"]] == [
        (3, 5, 2, 4, "size of θ(4,5)"),
        (3, 5, 2, 6, "size of θ(6,5)"),
        (3, 5, 4, 6, "sign of θ(6,5)"),
    ]
    # Its scans are as dim as the whole chip's, but two inputs need only one sweep.
    assert found["time_s"]["scattershot"] == pytest.approx(plan.checklist(7).scattershot_s / 2)
    assert "Singles from inputs 3 and 5 to outputs 2, 4 and 6" in cli(*flags)[1]
    assert "no port 9" in cli("plan", "--modes", 7, "--inputs", "1,9")[2]
