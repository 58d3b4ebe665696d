"""Time the searches over `Relaxed` against the plain ones."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from pdsolvers import (
    AutoSearchCV,
    GraphPenalty,
    OverlappingGroupLasso,
    PathSearchCV,
    PDClassifier,
    PDRegressor,
    Relaxed,
    graphs,
)

SHRINKAGES = [0, 0.25, 0.5, 0.75, 1]


def problems() -> Iterator[tuple[str, Any, Any, Any]]:
    rng = np.random.default_rng(0)
    for n, p in (200, 50), (5000, 200), (200, 5000), (500, 5000):
        X = rng.normal(size=(n, p))
        y = X[:, :10].sum(axis=1) + 2 * rng.normal(size=n)
        yield f"lasso {n} x {p}", PDRegressor(l1=1.0), X, y
        yield f"l1 logistic {n} x {p}", PDClassifier(l1=1.0), X, y > 0
        yield f"groups {n} x {p}", OverlappingGroupLasso(np.arange(p) // 5), X, y
    X, image = rng.normal(size=(500, 900)), np.kron(np.eye(3), np.ones((10, 10))).ravel()
    y = X @ image + 10 * rng.normal(size=500)
    yield "grid 500 x 900", PDRegressor(penalty=GraphPenalty(graphs.grid_graph((30, 30)))), X, y


def seconds(work: Callable[[], Any]) -> float:
    started = perf_counter()
    work()
    return perf_counter() - started


def main() -> None:
    warnings.simplefilter("ignore")
    print(f"{'problem':26}search        plain   with {len(SHRINKAGES)} shrinkages  with 0 and 1")
    for name, model, X, y in problems():
        for search in PathSearchCV, AutoSearchCV:
            plain = seconds(partial(search(model).fit, X, y))
            searches = (search(Relaxed(model), {"shrinkage": s}) for s in (SHRINKAGES, [0, 1]))
            five, two = (seconds(partial(each.fit, X, y)) / plain for each in searches)
            print(
                f"{name:26}{search.__name__:12}{plain:6.2f} s{five:16.1f}x{two:14.1f}x", flush=True
            )


if __name__ == "__main__":
    main()
