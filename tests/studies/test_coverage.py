from concurrent.futures import ThreadPoolExecutor
from io import BytesIO

import numpy as np
import pandas as pd
import pytest

import bayeschar as bc
from bayeschar.simulation import lossy_device
from bayeschar.studies import coverage_study
from bayeschar.studies.scoring import ENTRY_COLUMNS, entries

SMALL = {"device": 3, "devices": 4, "methods": ["paper"], "options": {"bootstrap": 20}, "seed": 1}


@pytest.fixture(scope="module")
def in_this_process():
    return coverage_study(**SMALL, executor=1)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.runs, second.runs, check_exact=True)
    pd.testing.assert_frame_equal(first.entries, second.entries, check_exact=True)


@pytest.mark.slow
def test_processes_and_threads_give_the_same_numbers(in_this_process):
    assert_same(coverage_study(**SMALL, executor=2), in_this_process)
    with ThreadPoolExecutor(3) as threads:
        assert_same(coverage_study(**SMALL, executor=threads), in_this_process)
    assert in_this_process.runs["error"].nunique() == 4


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers(in_this_process):
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    loopback["worker_dashboard_address"] = "127.0.0.1:0"
    loopback["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, timeout=120) as client,
    ):
        assert_same(coverage_study(**SMALL, executor=client.get_executor()), in_this_process)
        assert_same(coverage_study(**SMALL, executor=client), in_this_process)


def test_a_study_resumes_and_grows_but_does_not_change(tmp_path, in_this_process):
    def interrupt(stage, done):
        if done > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        coverage_study(**SMALL | {"devices": 3}, executor=1, store=tmp_path, progress=interrupt)
    shares = []
    resumed = coverage_study(
        **SMALL, executor=1, store=tmp_path, progress=lambda _, done: shares.append(done)
    )
    assert shares == [0.5, 0.75, 1]
    assert_same(resumed, in_this_process)
    for change, name in [
        ({"counts": 10}, "counts"),
        ({"seed": 2}, "seed"),
        ({"options": {"bootstrap": 30}}, "bootstrap"),
        ({"device": lambda rng: lossy_device(3, 0.03, rng)}, "device"),
    ]:
        with pytest.raises(bc.InputError, match=f"different study: .*{name} is"):
            coverage_study(**SMALL | change, store=tmp_path)


def test_the_intervals_counted_are_those_that_a_result_reports():
    simulation = bc.simulate(4, seed=5, flicker=0.1)
    options = {"paper_options": {"calibrate": False}, "bootstrap": 100, "seed": 5}
    result = bc.characterize(simulation.experiment, ["paper"], **options)
    reported = result.to_dict()["estimates"]["paper"]
    rows = pd.DataFrame(entries(result.estimates["paper"], simulation), columns=ENTRY_COLUMNS)
    assert set(rows["inside_95"]) == {0, 1}
    for row in rows.query("quantity != 'gamma'").itertuples():
        place = int(row.output) - 1, int(row.input) - 1
        sd, lower, upper = (
            np.array(reported[row.quantity][k])[place] for k in ("sd", "lower", "upper")
        )
        assert (row.sd, row.inside_95) == (pytest.approx(sd), lower <= row.truth <= upper)


@pytest.mark.slow
def test_the_bootstraps_intervals_cover_as_they_claim():
    # Bright scans leave no sign open, and one repetition gives the singles Poisson errors.
    lab = {"counts": 1e5, "gamma": 0.9, "repetitions": 1}
    methods = {"methods": ["paper"], "options": {"bootstrap": 400, "ideal_bench": True}}
    found = coverage_study(5, devices=45, executor=1, **methods, **lab).summary().loc["paper"]
    for name in ("alpha", "theta"):
        # Error bars that are 1.4 times too narrow or too wide would cover 0.52 or 0.84.
        assert abs(found[f"{name}_68"] - 0.68) < 3 * found[f"{name}_68_se"] < 0.11
        assert abs(found[f"{name}_95"] - 0.95) < 3 * found[f"{name}_95_se"] < 0.07


@pytest.mark.slow
def test_a_study_holds_a_posterior_against_the_limit_and_the_bootstrap():
    # Three devices cannot test a posterior's width; tests/bayes/test_error_bars.py does.
    methods = {"methods": ["paper", "unitary"], "options": {"bootstrap": 50}}
    study = coverage_study(3, devices=3, executor=1, **methods)
    found = study.summary().loc["unitary"]
    # The median, since the limit says nothing of a nearly real chip with two peaks, as one here is.
    runs = study.runs[study.runs["method"] == "unitary"]
    assert 0.3 < (runs["error"] / runs["limit"]).median() < 2.2
    assert found["silent_misses"] == 0
    assert study.summary().loc["paper", "error"] > 2 * found["error"]
    ranks = study.plot().axes[2]
    assert [text.get_text() for text in ranks.get_legend().get_texts()] == ["unitary"]


def test_point_estimates_of_lossy_devices_have_neither_coverage_nor_a_limit():
    changes = {"device": lambda rng: lossy_device(3, 0.03, rng), "options": {"bootstrap": 0}}
    study = coverage_study(**SMALL | changes, executor=1)
    found = study.summary().loc["paper"]
    assert found["error"] > 0 and found[["limit", "theta_95", "silent_misses"]].isna().all()
    assert "nan" not in repr(study).lower()
    study.plot().savefig(BytesIO())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"devices": 0}, "devices"),
        ({"seed": None}, "seed"),
        ({"methods": ["unitry"]}, "Unknown method"),
        ({"options": {"boot": 1}}, "Unknown option"),
        ({"count": 10}, "no field 'count'"),
        ({"scans": [(1, 2, 1, 2)]}, "No device could be characterized"),
    ],
)
def test_bad_studies_are_refused(change, message):
    with pytest.raises(bc.InputError, match=message):
        coverage_study(**SMALL | change, executor=1)
