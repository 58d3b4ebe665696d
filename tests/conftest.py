import inspect
import os
import re
import signal
import warnings
from functools import cache

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import ThreadpoolController

# scikit-learn runs its array API check only if this is set before SciPy is imported.
os.environ.setdefault("SCIPY_ARRAY_API", "1")

# A background job inherits an ignored Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def no_single_fits(monkeypatch):
    """A path fails if its state gives up, and leaves a strength to a fit of its own."""
    from pdsolvers.solvers.path import Path

    fit = Path._fit

    def checked(path, problem):
        assert not path.lasting, "a path has left a strength to a single fit"
        return fit(path, problem)

    monkeypatch.setattr(Path, "_fit", checked)


@cache
def speaks_of_threads(function):
    return bool(re.search("thread|n_jobs|workers", inspect.getsource(function), re.IGNORECASE))


def pytest_itemcollected(item):
    if isinstance(item, pytest.Function) and speaks_of_threads(item.function):
        item.add_marker("threads")


@pytest.fixture(scope="session")
def thread_pools():
    return ThreadpoolController()


@pytest.fixture(autouse=True)
def one_core(request, thread_pools):
    """Keep the spinning threads of BLAS and OpenMP off the cores of xdist's other workers.

    A fit holds BLAS to one thread anyway. Tests with "thread" in their id keep the user's
    setting, and so test that limit.
    """
    if "thread" in request.node.nodeid:
        yield
    else:
        with thread_pools.limit(limits=1):
            yield


@pytest.fixture
def short_range():
    """Unlike a mark on the test, this outranks a module's filter that makes warnings errors."""
    from remarks import SHORT_RANGE

    warnings.filterwarnings("ignore", SHORT_RANGE)
