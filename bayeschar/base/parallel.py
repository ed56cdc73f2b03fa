"""The use of the cores by one run. It starts no process, so none can outlive it."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be limited)
from threadpoolctl import ThreadpoolController

from bayeschar.base.messages import Progress

T = TypeVar("T")

WORTH_THREADS = 12**2
"""Entries of the matrix. Smaller arrays hardly let go of Python's lock."""

# BLAS has one setting for the whole process, so runs that overlap must share one limit.
_LOCK, _LIMIT = threading.Lock(), ExitStack()
_HOLDERS: list[None] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """More would gain little on such small matrices, and would change the last bits of a result."""
    blas = ThreadpoolController().select(user_api="blas")
    with _LOCK:
        if not _HOLDERS:
            _in_passing(lambda: _LIMIT.enter_context(blas.limit(limits=1)))
        _HOLDERS.append(None)
    try:
        # Some have a setting for each thread, or obey this thread alone.
        unmoved = [pool["filepath"] for pool in blas.info() if pool["num_threads"] != 1]
        with blas.select(filepath=unmoved).limit(limits=1):
            yield
    finally:
        with _LOCK:
            _HOLDERS.pop()
            if not _HOLDERS:
                _in_passing(_LIMIT.close)


def _in_passing(change: Callable[[], Any]) -> None:
    """threadpoolctl obeys only the first thread that set a limit, for as long as that one lives."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(change).result()


def side_by_side(jobs: Sequence[Callable[[Progress], T]], progress: Progress) -> list[T]:
    """The results of `jobs`, run on threads. That pays only if their arrays are large.

    After an error or an interrupt, the other jobs stop when they next report their progress.
    """
    is_over, one_at_a_time = threading.Event(), threading.Lock()

    def report(stage: str, done: float) -> None:
        if is_over.is_set():
            raise CancelledError
        with one_at_a_time:
            progress(stage, done)

    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        futures = [pool.submit(job, report) for job in jobs]
        for future in as_completed(futures):
            future.result()
        return [future.result() for future in futures]
    finally:
        is_over.set()
        pool.shutdown(wait=False, cancel_futures=True)
