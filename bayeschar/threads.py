"""Sharing large array operations among the cores. NumPy lets other threads run meanwhile."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

T = TypeVar("T")

_MOST_THREADS = 4  # each holds its own arrays, and more would mostly wait for Python's lock
_CORES: ContextVar[int] = ContextVar("cores", default=1)


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    """Within this context, `each` may use so many cores."""
    token = _CORES.set(min(count, _MOST_THREADS))
    try:
        yield
    finally:
        _CORES.reset(token)


def each(function: Callable[[Any], T], items: Iterable[Any], is_large: bool = True) -> list[T]:
    """``list(map(function, items))``, on several cores if the work for an item `is_large`."""
    items = list(items)
    count = min(_CORES.get(), len(items))
    if count < 2 or not is_large:
        return list(map(function, items))
    pool = ThreadPoolExecutor(count)
    try:
        with using_cores(1):  # the copy carries NumPy's error state too
            futures = [pool.submit(copy_context().run, function, item) for item in items]
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)
