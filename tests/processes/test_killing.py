"""No process outlives a run that is killed."""

import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import bayeschar as bc

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it has no such signals")

RUN = "run {lab} --out {out} --methods paper,unitary --bootstrap 5 --seed 1"
REPRODUCE = "reproduce --out {out} --devices 2000 --workers 2"
PATIENCE = 60  # seconds, for a busy machine; an orphan would sleep for ever


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("command", "stage", "done", "number"),
    [
        (REPRODUCE, "", 1e-9, "SIGKILL"),
        slow(REPRODUCE, "", 1e-9, "SIGTERM"),
        slow(RUN, "Searching", 0, "SIGTERM"),
        slow(RUN, "Sampling", 0.1, "SIGKILL"),
        slow(RUN, "Writing", 0, "SIGKILL"),
    ],
)
def test_nothing_is_left(tmp_path, command, stage, done, number):
    bc.simulate(2, seed=1).experiment.save(tmp_path / "lab")
    words = [word.format(lab=tmp_path / "lab", out=tmp_path / "out") for word in command.split()]
    program = [sys.executable, Path(__file__).parent / "programs" / "pausing.py", stage, str(done)]
    children = []
    with subprocess.Popen([*program, *words], stdout=subprocess.PIPE, text=True) as run:
        try:
            assert run.stdout.readline() == "reached\n"
            children = psutil.Process(run.pid).children(recursive=True)
            assert bool(children) == (command == REPRODUCE)
            run.send_signal(getattr(signal, number))
            run.communicate(timeout=PATIENCE)  # which ends only when nobody holds the pipe
            psutil.wait_procs(list(filter(is_alive, children)), timeout=5)
            assert not list(filter(is_alive, children))
        finally:
            run.kill()
            for child in filter(is_alive, children):
                child.kill()
