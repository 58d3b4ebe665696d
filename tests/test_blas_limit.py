"""A fit holds BLAS to one thread, in all of its threads, and gives the user's setting back."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from pdsolvers import _blas
from pdsolvers._threads import Workers

SEARCH = """
import joblib, threadpoolctl
from concurrent.futures import ThreadPoolExecutor
from sklearn.datasets import load_digits
from sklearn.model_selection import cross_val_score
from pdsolvers import PDLogisticRegression

def counts():
    return {i["num_threads"] for i in threadpoolctl.threadpool_info() if i["user_api"] == "blas"}

with ThreadPoolExecutor(1) as pool:  # the setting outlives its thread, which owns nothing after
    pool.submit(threadpoolctl.threadpool_limits, 2).result()
before = counts()
with joblib.parallel_config("threading"):
    cross_val_score(PDLogisticRegression(), *load_digits(n_class=3, return_X_y=True), n_jobs=2)
assert counts() == before, (before, counts())
"""


class Library:
    """Stands in for threadpoolctl. A process's limit obeys only the thread that set it."""

    def __init__(self, per_thread):
        self.state = threading.local() if per_thread else self
        self.lib_controllers = [self]

    @property
    def num_threads(self):
        return getattr(self.state, "count", 8)

    @contextmanager
    def limit(self, limits):
        before, self.state.count, owner = self.num_threads, limits, threading.current_thread()
        yield
        if threading.current_thread() is owner:
            self.state.count = before


@pytest.fixture(params=["process", "thread"])
def library(request, monkeypatch):
    library = Library(request.param == "thread")
    monkeypatch.setattr(_blas, "_libraries", lambda: library)
    return library


def test_the_first_fit_to_start_may_be_the_first_to_end(library):
    first, second = _blas.single_threaded_blas(), _blas.single_threaded_blas()
    with ThreadPoolExecutor(1) as other:

        def counts():
            return library.num_threads, other.submit(lambda: library.num_threads).result()

        assert counts() == (8, 8)
        first.__enter__()
        other.submit(second.__enter__).result()
        assert counts() == (1, 1)
        first.__exit__(None, None, None)
        assert counts()[1] == 1
        other.submit(second.__exit__, None, None, None).result()
        assert counts() == (8, 8)


def test_the_pool_does_not_escape_the_limit(library):
    with _blas.single_threaded_blas(), Workers(2) as workers:
        assert workers.map(lambda _: library.num_threads, range(4)) == [1] * 4
    assert library.num_threads == 8


def test_cross_validation_on_threads_gives_the_real_blas_back():
    subprocess.run([sys.executable, "-c", SEARCH], check=True)
