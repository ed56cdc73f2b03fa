import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from bayeschar import InputError, Spectrum
from bayeschar.studies.runner import run_tasks
from bayeschar.studies.store import Store

SQUARES = {f"task-{k}": partial(pow, k, 2) for k in range(6)}


def test_results_come_in_order_and_a_given_executor_stays_open():
    shares = []
    with ThreadPoolExecutor(3) as threads:
        results = run_tasks(SQUARES, executor=threads, progress=lambda _, done: shares.append(done))
        assert threads.submit(abs, -1).result() == 1
    assert results == run_tasks(SQUARES, executor=1) == [0, 1, 4, 9, 16, 25]
    assert shares == pytest.approx(np.linspace(0, 1, 7))


def test_a_script_without_a_main_guard_runs_once_on_single_threaded_workers(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import json, os, threadpoolctl\n"
        "from bayeschar.studies.runner import run_tasks\n"
        "def task():\n"
        "    import scipy.linalg\n"
        "    threads = [pool['num_threads'] for pool in threadpoolctl.threadpool_info()]\n"
        "    return [os.getpid(), max(threads)]\n"
        "print(json.dumps([os.getpid(), run_tasks({'a': task, 'b': task}, executor=2)]))\n"
    )
    environment = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    parent, results = json.loads(subprocess.check_output([sys.executable, script], env=environment))
    assert [(pid != parent, threads) for pid, threads in results] == [(True, 1)] * 2


def test_an_interrupted_run_resumes_where_it_stopped(tmp_path):
    ran = []

    def task(k):
        ran.append(k)
        if ran == [0, 1, 2]:
            raise KeyboardInterrupt
        return {"value": k / 3}

    tasks = {f"task-{k}": partial(task, k) for k in range(4)}
    threads = threadpool_info()
    with pytest.raises(KeyboardInterrupt):
        run_tasks(tasks, executor=1, store=Store(tmp_path, {"seed": 1}))
    (tmp_path / "task-0.json").write_text('{"val')
    results = run_tasks(tasks, executor=1, store=Store(tmp_path, {"seed": 1}))
    assert results == [{"value": k / 3} for k in range(4)]
    assert ran == [0, 1, 2, 0, 2, 3]
    assert threadpool_info() == threads


def test_a_failure_in_a_worker_names_its_task():
    with pytest.raises(ZeroDivisionError) as failure:
        run_tasks(SQUARES | {"broken": partial(divmod, 1, 0)}, executor=2)
    assert "broken" in failure.value.__notes__[0]


def test_a_store_refuses_other_settings(tmp_path):
    settings = {"counts": 10, "spectra": Spectrum.flat_top(), "device": np.eye(2)}
    Store(tmp_path, settings).put("task", 1)
    assert Store(tmp_path, settings | {"counts": 10.0}).get("task") == 1
    for change, message in [
        ({"counts": 20}, "counts is 10 there and 20 here"),
        ({"spectra": Spectrum.flat_top(width_nm=2.41)}, "spectra"),
        ({"device": np.eye(2) * 1j}, "device"),
        ({"more": 1}, "more"),
    ]:
        with pytest.raises(InputError, match=message):
            Store(tmp_path, settings | change)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("study.json", '{"format": 99, "bayeschar": "9.0"}', "has format 99.*Upgrade"),
        ("study.json", '{"format": 1, "title": "mine"}', "not a study's"),
        ("study.json", "{", "damaged"),
        ("thesis.tex", "", "holds files, but no study"),
    ],
)
def test_a_store_leaves_other_folders_alone(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        Store(tmp_path, {})
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]


@pytest.mark.parametrize("executor", [0, "dask", 1.5])
def test_a_bad_executor_is_refused(executor):
    with pytest.raises(InputError, match="number of processes"):
        run_tasks(SQUARES, executor=executor)
