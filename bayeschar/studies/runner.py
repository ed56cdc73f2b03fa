"""Running the independent tasks of a study: here, in local processes, or on any executor."""

from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import closing
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayeschar.messages import InputError, Progress, no_progress
from bayeschar.studies.store import Store

Tasks = Mapping[str, Callable[[], Any]]
"""Picklable calls by name. Each returns something that JSON can hold, and seeds itself."""

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name}: expected a whole number, {least} or more; got {value!r}.")
    return int(value)


def device_rng(seed: int, device: int, stream: int) -> np.random.Generator:
    """Random numbers that depend on a device's number, and not on where or when it runs."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(device, stream)))


def run_tasks(
    tasks: Tasks,
    *,
    executor: Executor | int | None = None,
    store: Store | None = None,
    progress: Progress = no_progress,
    stage: str = "Study",
) -> list[Any]:
    """The result of each task, in order. Those in `store` are not run again.

    `executor` is a `concurrent.futures.Executor`, which is left open, or a number of local
    processes: by default one for each core, while 1 runs the tasks in this process.
    """
    results = {key: store.get(key) if store else None for key in tasks}
    pending = {key: task for key, task in tasks.items() if results[key] is None}
    progress(stage, 1 - len(pending) / len(tasks))
    # Held throughout, since tasks on threads would otherwise undo each other's limits.
    with threadpool_limits(1), closing(_finished(pending, executor)) as finished:
        for done, (key, result) in enumerate(finished, len(tasks) - len(pending) + 1):
            results[key] = result
            if store:
                store.put(key, result)
            progress(stage, done / len(tasks))
    return list(results.values())


def _finished(tasks: Tasks, executor: Any) -> Generator[tuple[str, Any], None, None]:
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        executor = executor.get_executor()
    if hasattr(executor, "submit"):
        yield from _submitted(tasks, executor)
        return

    # Unlike multiprocessing, loky does not run the user's script again in each worker.
    import loky

    name = "executor (an Executor, or a number of processes)"
    workers = loky.cpu_count() if executor is None else whole_number(name, executor, 1)
    if min(workers, len(tasks)) <= 1:
        yield from (_run(key, task) for key, task in tasks.items())
        return
    pool = loky.ProcessPoolExecutor(min(workers, len(tasks)), env=_ONE_THREAD)
    try:
        yield from _submitted(tasks, pool, cancel=False)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def _submitted(
    tasks: Tasks, executor: Executor, cancel: bool = True
) -> Generator[tuple[str, Any], None, None]:
    futures = [executor.submit(_run, key, task) for key, task in tasks.items()]
    try:
        for future in as_completed(futures):
            yield future.result()
    finally:
        for future in futures if cancel else ():
            future.cancel()


def _run(key: str, task: Callable[[], Any]) -> tuple[str, Any]:
    try:
        # More BLAS threads would oversubscribe the cores, and change the last bits of the result.
        with threadpool_limits(1):
            return key, task()
    except Exception as error:
        error.add_note(f"This happened in the study's task {key}.")
        raise
