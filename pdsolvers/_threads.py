"""How many threads a fit uses, and the pool that runs them."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from numbers import Integral
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend

from pdsolvers._blas import single_threaded_blas

Item = TypeVar("Item")
Result = TypeVar("Result")

WAIT_SECONDS = 0.1  # the longest that Ctrl-C goes unnoticed while a thread is awaited


def thread_count(n_jobs: Any) -> int:
    """Resolve `n_jobs`. Inside a joblib worker, stay within that worker's share of the cores."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or a nonzero integer, got {n_jobs!r}.")
    count = int(n_jobs) if int(n_jobs) > 0 else max(joblib.cpu_count() + 1 + int(n_jobs), 1)
    in_joblib, in_dask = get_active_backend()[0].nesting_level, _in_dask_task()
    if in_joblib and not in_dask and threading.current_thread() is not threading.main_thread():
        return 1  # the environment is that of the whole process, whose other threads are at work
    if in_joblib or in_dask:
        # joblib and Dask tell a worker process its share through this variable.
        share = os.environ.get("OMP_NUM_THREADS", "")
        return min(count, max(int(share), 1) if share.isdigit() else 1)
    return count


def _in_dask_task() -> bool:
    """Tell whether this runs in a Dask worker, which joblib does not count as nesting."""
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


class Cancellation(threading.Event):
    """An event that also counts as set if the one that was being watched at its creation is."""

    def __init__(self) -> None:
        super().__init__()
        self._outer = _watched.get()

    def is_set(self) -> bool:
        return super().is_set() or bool(self._outer and self._outer.is_set())

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()  # a worker process is stopped by other means


_watched: ContextVar[Cancellation | None] = ContextVar("watched", default=None)


@contextmanager
def watching(cancellation: Cancellation) -> Iterator[None]:
    """Let the fits that this thread starts end with a KeyboardInterrupt once that is set."""
    if cancellation.is_set():
        raise KeyboardInterrupt
    token = _watched.set(cancellation)
    try:
        yield
    finally:
        _watched.reset(token)


class Workers:
    """Threads that end with a `with` block; joblib's dispatch is too slow for a pass over X."""

    def __init__(self, count: int = 1, cancelled: threading.Event | None = None) -> None:
        self.count = count
        self.cancelled = cancelled or Cancellation()
        self._pool = ThreadPoolExecutor(count) if count > 1 else None

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._pool is not None:
            # Only the main thread receives Ctrl-C; the others watch this event.
            self.cancelled.set()
            self._pool.shutdown(cancel_futures=True)
            # A path may resume later. A pool has no threads until it is given work.
            self._pool = ThreadPoolExecutor(self.count)
            self.cancelled.clear()

    def raise_if_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise KeyboardInterrupt

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Apply `function` to each item and return the results in order."""
        if self._pool is None or len(items) < 2:
            return [function(item) for item in items]
        task = single_threaded_blas()(function)
        return [_result(future) for future in [self._pool.submit(task, item) for item in items]]


def _result(future: Future[Result]) -> Result:
    """Wait for the result in short spells. Once polars is imported, Ctrl-C ends no other wait."""
    while not future.done():
        with suppress(TimeoutError):
            future.exception(WAIT_SECONDS)
    return future.result()


@contextmanager
def threads(n_jobs: Any) -> Iterator[Workers]:
    """Provide the workers, and hold BLAS to one thread so that they are the only ones at work."""
    with single_threaded_blas(), Workers(thread_count(n_jobs)) as workers:
        yield workers
