"""Running a few independent jobs side by side, in copies of this process."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from bayeschar.messages import Progress

T = TypeVar("T")


def run_jobs(
    jobs: Sequence[Callable[[Progress], T]], progress: Progress, parallel: bool
) -> list[T]:
    """The results of `jobs`, which are the same whether or not they run in `parallel`.

    Only Linux forks safely, and a fresh process would spend longer importing PyMC than it saves.
    """
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    if not (parallel and can_fork and len(jobs) > 1 and len(os.sched_getaffinity(0)) > 1):
        return [job(progress) for job in jobs]
    context = multiprocessing.get_context("fork")
    processes, waiting, results = [], {}, {}
    try:
        for number, job in enumerate(jobs):
            receiver, sender = context.Pipe(duplex=False)
            processes.append(context.Process(target=_work, args=(job, sender), daemon=True))
            processes[-1].start()
            sender.close()
            waiting[receiver] = number
        while waiting:
            for ready in wait(list(waiting)):
                kind, content = _receive(ready)
                if kind == "progress":
                    progress(*content)
                    continue
                number = waiting.pop(ready)  # type: ignore[call-overload]
                # A job that failed is repeated here, so that its error arrives whole.
                results[number] = content if kind == "result" else jobs[number](progress)
    finally:
        for process in processes:
            process.kill()
            process.join()
    return [results[number] for number in range(len(jobs))]


def _work(job: Callable[[Progress], Any], sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its children
    # A progress bar's stand-ins for these may have been locked at the moment of the fork.
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
    try:
        sender.send(("result", job(lambda *state: sender.send(("progress", state)))))
    finally:
        os._exit(0)


def _receive(connection: Any) -> tuple[str, Any]:
    try:
        return connection.recv()
    except EOFError:
        return "failure", None
