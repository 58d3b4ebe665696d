"""Plain logistic regression against dask-glm, which also is the solver behind dask-ml's.

dask-glm gets its best case. Its column of ones is there already, it skips its normalisation, and
it is stopped from outside at its first iterate within the tolerance of the certified optimum.
"""

import warnings
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from math import inf
from time import perf_counter
from typing import Any
from unittest.mock import patch

import dask
import dask.array as da
import numpy as np
from distributed import wait

from benchmarks.distributed.cluster import local_cluster, report
from benchmarks.distributed.higgs import make_data
from pdsolvers import PDLogisticRegression

TOLERANCE = 1e-6
METHODS = {
    "lbfgs": {"regularizer": "l2", "lamduh": 1.0, "max_iter": 60},
    "newton": {"max_iter": 10},  # it takes no penalty, which on many rows is within the tolerance
}


class Reached(Exception):
    pass


class Watch:
    """Looks at each iterate with the clock stopped."""

    def __init__(self, model: Any, X: Any, y: Any) -> None:
        self.model, self.X, self.y = model, X, y
        self.iterations, self.seconds, self.started = 0, inf, perf_counter()

    def __call__(self, coef: np.ndarray) -> None:
        now, model = perf_counter(), self.model
        self.iterations += bool(coef.any())
        if np.abs(coef - np.append(model.coef_, model.intercept_)).max() < 0.01:
            loss = da.logaddexp(0, (1 - 2 * self.y) * self.X.dot(coef)).mean().compute()
            objective = loss + coef[:-1] @ coef[:-1] / (2 * len(self.y))
            if objective <= model.objective_ * (1 + TOLERANCE):
                self.seconds = now - self.started
                raise Reached
        self.started += perf_counter() - now


def against_dask_glm(rows: int, blocks: int) -> None:
    if find_spec("dask_glm") is None:
        print("dask-glm is not installed")
        return
    with local_cluster() as client:
        client.run(lambda: bool(import_module("dask_glm.algorithms")))
        for correlation in (0.8, 0.0):
            X, y = dask.persist(*make_data(rows, blocks, correlation))
            wait([X, y])
            model = PDLogisticRegression(tol=TOLERANCE)
            ours = report(f"correlation {correlation}, pdsolvers", model, X, y)
            X = X.map_blocks(_with_ones, chunks=(X.chunks[0], X.shape[1] + 1)).persist()
            wait(X)
            for name in METHODS:
                watch = _run_peer(name, model, X, y)
                print(
                    f"  dask-glm {name}: {watch.seconds:.2f} s, {watch.iterations} iterations, "
                    f"{watch.seconds / ours.seconds:.1f} times ours",
                    flush=True,
                )


def _with_ones(block: np.ndarray) -> np.ndarray:
    return np.column_stack([block, np.ones(len(block))])


def _run_peer(name: str, model: Any, X: Any, y: Any) -> Watch:
    from dask_glm import algorithms

    watch, dot = Watch(model, X, y), algorithms.dot

    def watched_dot(matrix: Any, coef: np.ndarray) -> Any:
        watch(coef)
        return dot(matrix, coef)

    # It has no callback, but each of its methods hands every iterate to one of these.
    lbfgs = partial(algorithms.fmin_l_bfgs_b, callback=watch)
    with (
        patch.multiple(algorithms, dot=watched_dot, fmin_l_bfgs_b=lbfgs),
        warnings.catch_warnings(action="ignore"),
        suppress(Reached),
    ):
        getattr(algorithms, name)(X, y, normalize=False, tol=0.0, **METHODS[name])
    return watch
