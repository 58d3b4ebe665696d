"""Hold BLAS to one thread, so that n_jobs alone decides how many cores a fit takes.

A library's limit holds for the process or for the calling thread. Only the thread that set a
process's limit can lift it, and concurrent fits end in any order. So a thread of its own keeps that
limit while any fit runs, and inside it each fit's thread sets what is left.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _is_threaded() -> bool:
    return any(library.num_threads != 1 for library in _libraries().lib_controllers)


def _limit() -> AbstractContextManager[Any]:
    return _libraries().limit(limits=1) if _is_threaded() else nullcontext()


class _Keeper(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="pdsolvers BLAS limit", daemon=True)
        self.holding, self.dismissed = threading.Event(), threading.Event()

    def run(self) -> None:
        try:
            with _limit():
                self.holding.set()
                self.dismissed.wait()
        finally:
            self.holding.set()


class _SharedLimit:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: set[object] = set()
        self._keeper: _Keeper | None = None

    def acquire(self, holder: object) -> None:
        with self._lock:
            self._holders.add(holder)
            alone = threading.active_count() == 1  # then no other fit can outlast this one
            if self._keeper is None and not alone and _is_threaded():
                self._keeper = _Keeper()
                self._keeper.start()
                self._keeper.holding.wait()

    def release(self, holder: object) -> None:
        with self._lock:
            self._holders.discard(holder)
            if self._keeper is not None and not self._holders:
                keeper, self._keeper = self._keeper, None
                keeper.dismissed.set()
                keeper.join()


_shared = _SharedLimit()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    holder = object()
    try:
        _shared.acquire(holder)
        with _limit():
            yield
    finally:
        _shared.release(holder)
