"""A run is a good guest in a program that has threads of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import bayeschar as bc

PROGRAMS = Path(__file__).parent / "programs"
PATIENCE = 600  # seconds, after which a wait is taken for a hang


def printed(program, *arguments):
    return subprocess.run(
        [sys.executable, PROGRAMS / program, *arguments],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"},
        stdout=subprocess.PIPE,
        text=True,
        timeout=PATIENCE,
        check=True,
    ).stdout


def test_overlapping_runs_leave_blas_as_it_was():
    before, during, after = json.loads(printed("two_runs.py"))
    assert (during, after) == ([1], before)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="nothing can fork there")
def test_a_run_ends_beside_busy_threads_and_a_models_words_reach_the_pipe(tmp_path):
    assert "a word from the model" in printed("in_company.py", tmp_path)
    assert bc.load_result(tmp_path).recommended == "in_company"


@pytest.mark.slow
def test_a_notebooks_run_can_be_interrupted_and_then_ends(tmp_path):
    from jupyter_client import KernelManager

    def status_of(code):
        def interrupt(message):
            if "Sampling" in message["content"].get("text", ""):
                manager.interrupt_kernel()

        reply = client.execute_interactive(code, timeout=PATIENCE, output_hook=interrupt)
        return reply["content"].get("ename", reply["content"]["status"])

    manager = KernelManager(transport="ipc", ip=str(tmp_path / "kernel"))
    manager.kernel_spec.argv[0] = sys.executable
    manager.start_kernel()
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(PATIENCE)
        assert status_of("import bayeschar as bc; lab = bc.simulate(2, seed=1).experiment") == "ok"
        say = (
            "lambda stage, done: stage == 'Sampling free' and not done and print(stage, flush=True)"
        )
        assert status_of(f"bc.characterize(lab, progress={say})") == "KeyboardInterrupt"
        assert status_of("assert bc.characterize(lab, 'paper,unitary', seed=1).passed") == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.mark.slow
def test_two_runs_in_the_threads_of_a_dask_worker_give_the_usual_result():
    from distributed import Client

    def gamma():
        experiment = bc.simulate(2, seed=1).experiment
        return float(bc.characterize(experiment, "unitary,lossy", seed=1).quantity("gamma").value)

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with Client(n_workers=1, threads_per_worker=2, **local) as client:
        futures = [client.submit(gamma, pure=False) for _ in range(2)]
        assert [future.result(PATIENCE) for future in futures] == [gamma()] * 2
