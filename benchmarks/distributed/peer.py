"""Plain logistic regression against dask-glm, which also is the solver behind dask-ml's."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import dask
import dask.array as da
import numpy as np
from distributed import wait

from benchmarks.distributed.cluster import local_cluster, measure, report
from benchmarks.distributed.higgs import make_data
from pdsolvers import PDLogisticRegression

TOLERANCE = 1e-6
# Its own stopping rules are off: it is stopped at the first iteration that is good enough.
METHODS = {
    "lbfgs": {"regularizer": "l2", "lamduh": 1.0, "tol": 0.0},
    "newton": {"tol": 0.0},  # it takes no penalty, which at this size costs less than TOLERANCE
}
MOST_ITERATIONS = 100


def against_dask_glm(rows: int, blocks: int) -> None:
    if find_spec("dask_glm") is None:
        print("dask-glm is not installed")
        return
    for correlation in (0.8, 0.0):
        sample = dask.compute(*make_data(50_000, 1, correlation))
        guesses = {name: _iterations_on_a_sample(name, *sample) for name in METHODS}
        with local_cluster():
            X, y = dask.persist(*make_data(rows, blocks, correlation))
            wait([X, y])
            model = PDLogisticRegression(tol=TOLERANCE)
            ours = report(f"correlation {correlation}, pdsolvers", model, X, y, repeats=3)
            X = _with_ones(X).persist()
            wait(X)
            for name, guess in guesses.items():
                count, seconds = _first_success(name, X, y, model, max(guess - 1, 0))
                ratio = seconds / ours.seconds
                print(f"  dask-glm {name}, max_iter={count}: {seconds:.2f} s, {ratio:.1f} times")


def _with_ones(X: Any) -> Any:
    return X.map_blocks(
        lambda block: np.c_[block, np.ones(len(block))], chunks=(X.chunks[0], X.shape[1] + 1)
    )


def _iterations_on_a_sample(name: str, X: np.ndarray, y: np.ndarray) -> int:
    """Where to start the search on the whole data, whose every trial is slow."""
    model = PDLogisticRegression(tol=TOLERANCE).fit(X, y)
    with dask.config.set(scheduler="synchronous"):
        lazy = _with_ones(da.from_array(X, -1)).persist(), da.from_array(y, -1)
        return _first_success(name, *lazy, model, 1)[0]


def _first_success(name: str, X: Any, y: Any, model: Any, count: int) -> tuple[int, float]:
    """The least max_iter that brings the objective within TOLERANCE of the certified one."""
    from dask_glm import algorithms

    def trial(count: int) -> float | None:
        solve = partial(getattr(algorithms, name), max_iter=count, normalize=False, **METHODS[name])
        results = []
        seconds = measure(lambda: results.append(solve(X, y))).seconds
        coef = results[0]
        loss = da.logaddexp(0, (1 - 2 * y) * X.dot(coef)).mean().compute()
        objective = loss + coef[:-1] @ coef[:-1] / (2 * len(y))
        return seconds if objective <= model.objective_ * (1 + TOLERANCE) else None

    best = trial(count)
    while best is not None and count > 1 and (fewer := trial(count - 1)) is not None:
        count, best = count - 1, fewer
    while best is None and count < MOST_ITERATIONS:
        count += 1
        best = trial(count)
    return count, np.inf if best is None else best
