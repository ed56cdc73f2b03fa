"""Running the independent tasks of a study: here, in local processes, or on any executor."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack
from multiprocessing import Pipe
from typing import Any

import numpy as np

from bayeschar.base.lifeline import end_with_parent
from bayeschar.base.messages import InputError, Progress, no_progress
from bayeschar.base.parallel import one_blas_thread
from bayeschar.studies.store import Store

Tasks = Mapping[str, Callable[[], Any]]
"""Picklable calls by name. Each returns something that JSON can hold, and seeds itself."""

_THREADED = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "NUMBA_NUM")
_ONE_THREAD = {f"{library}_THREADS": "1" for library in _THREADED}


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
    with ExitStack() as cleanup:
        finished = _finished(pending, executor, cleanup)
        for done, (key, result) in enumerate(finished, len(tasks) - len(pending) + 1):
            results[key] = result
            if store:
                store.put(key, result)
            progress(stage, done / len(tasks))
    return list(results.values())


def _finished(tasks: Tasks, executor: Any, cleanup: ExitStack) -> Iterator[tuple[str, Any]]:
    """The tasks as they finish. `cleanup` stops the rest if the study is interrupted."""
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        executor = executor.get_executor()
    if is_ours := not hasattr(executor, "submit"):
        # Unlike multiprocessing, loky does not run the user's script again in each worker.
        import loky

        name = "executor (an Executor, or a number of processes)"
        workers = loky.cpu_count() if executor is None else whole_number(name, executor, 1)
        if min(workers, len(tasks)) <= 1:
            return map(_run, tasks, tasks.values())
        lifeline, _ = map(cleanup.enter_context, Pipe(duplex=False))
        executor = loky.ProcessPoolExecutor(
            min(workers, len(tasks)),
            initializer=end_with_parent,
            initargs=(lifeline,),
            env=_ONE_THREAD,
        )
        cleanup.push(lambda error, *_: executor.shutdown(kill_workers=error is not None))
    futures = [executor.submit(_run, key, task) for key, task in tasks.items()]
    for future in () if is_ours else futures:
        cleanup.callback(future.cancel)
    return (future.result() for future in as_completed(futures))


def _run(key: str, task: Callable[[], Any]) -> tuple[str, Any]:
    try:
        # More BLAS threads would oversubscribe the cores, and change the last bits of the result.
        with one_blas_thread():
            return key, task()
    except Exception as error:
        error.add_note(f"This happened in the study's task {key}.")
        raise
