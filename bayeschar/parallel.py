"""Running a few independent jobs side by side, in copies of this process."""

import gc
import multiprocessing
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from io import BytesIO
from multiprocessing.connection import Connection, wait
from typing import Any, Self, TypeVar

from bayeschar.messages import Progress
from bayeschar.threads import using_cores

T = TypeVar("T")

_POLITENESS = 7  # the niceness of a job that can wait, which gives it a fifth of a busy core


class Jobs:
    """A context in which jobs run while this process goes on. Their results are the same without.

    Only Linux forks safely, and a fresh process would spend longer on its imports than it saves.
    Objects that are `shared` come back from a job as themselves, not as copies. Cores that no job
    takes are left to `threads.each`.
    """

    def __init__(self, progress: Progress, parallel: bool, shared: Iterable[Any] = ()) -> None:
        can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
        self._cores = len(os.sched_getaffinity(0)) if parallel and can_fork else 1
        self._threads = using_cores(self._cores)
        self._progress, self._shared = progress, {id(item): item for item in shared}
        self._processes: list[Any] = []
        self._running: list[Any] = []
        self._finished: dict[Connection, Any] = {}

    def __enter__(self) -> Self:
        self._threads.__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        self._threads.__exit__(None, None, None)
        for process in self._processes:
            process.kill()
            process.join()
        for receiver in self._running:
            receiver.close()

    def start(self, job: Callable[[Progress], T], *, can_wait: bool = False) -> Callable[[], T]:
        """Set a job going, and return the function that waits for its result."""
        receiver = self._fork(job, can_wait) if self._cores > 1 else None

        def result() -> T:
            while receiver in self._running:
                self._listen()
            # A job that failed is repeated here, so that its error arrives whole.
            return self._finished[receiver] if receiver in self._finished else job(self._progress)

        return result

    def results(self, jobs: list[Callable[[Progress], T]]) -> list[T]:
        if len(jobs) == 1:
            return [jobs[0](self._progress)]
        with using_cores(max(self._cores // max(len(jobs), 1), 1)):
            started = [self.start(job) for job in jobs]
        return [result() for result in started]

    def _fork(self, job: Callable[[Progress], Any], can_wait: bool) -> Connection | None:
        context = multiprocessing.get_context("fork")
        receiver, sender = context.Pipe(duplex=False)
        process: Any = context.Process(target=self._work, args=(job, sender), daemon=True)
        # Python warns of other threads' locks, but a job takes none of those.
        with sender, suppress(OSError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            process.start()
            self._processes.append(process)
            self._running.append(receiver)
            if can_wait:
                os.setpriority(os.PRIO_PROCESS, process.pid, os.nice(0) + _POLITENESS)
        return receiver

    def _work(self, job: Callable[[Progress], Any], sender: Connection) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its children
        gc.freeze()  # a sweep would copy every page of the parent's objects
        # A progress bar's stand-ins for these may have been locked at the moment of the fork.
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__

        def send(*message: Any) -> None:
            pickler = _Pickler(buffer := BytesIO(), pickle.HIGHEST_PROTOCOL)
            pickler.shared = self._shared
            pickler.dump(message)
            sender.send_bytes(buffer.getbuffer())

        try:
            send("result", job(lambda *state: send("progress", state)))
        finally:
            os._exit(0)

    def _listen(self) -> None:
        receiver: Any
        for receiver in wait(self._running):
            try:
                unpickler = _Unpickler(BytesIO(receiver.recv_bytes()))
                unpickler.shared = self._shared
                kind, content = unpickler.load()
            except Exception:  # the job died, or made something that only it can name
                kind, content = "failure", None
            if kind == "progress":
                self._progress(*content)
                continue
            if kind == "result":
                self._finished[receiver] = content
            self._running.remove(receiver)
            receiver.close()


class _Pickler(pickle.Pickler):
    shared: dict[int, Any]

    def persistent_id(self, item: Any) -> int | None:
        return id(item) if id(item) in self.shared else None


class _Unpickler(pickle.Unpickler):
    shared: dict[int, Any]

    def persistent_load(self, number: int) -> Any:
        return self.shared[number]
