"""Time PathSearchCV against GridSearchCV, over 30 strengths and 5 folds.

python -m benchmarks.path_search [NAME ...]
"""

import sys
from functools import partial
from time import perf_counter

import numpy as np
from sklearn.datasets import load_breast_cancer, load_digits, make_classification
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from benchmarks.paths import wide_lasso
from benchmarks.scaling import seconds
from pdsolvers import (
    GraphGuidedSVM,
    OverlappingGroupLasso,
    OverlappingGroupLassoClassifier,
    PathSearchCV,
    PDLogisticRegression,
)
from pdsolvers.graphs import grid_graph


def cases():
    """For each name: the estimator, X and y."""
    pixels, digit = load_digits(return_X_y=True)
    pixels, odd = pixels / 16, digit % 2
    cells = np.arange(64).reshape(8, 8)
    lines = [*cells, *cells.T]
    rng = np.random.default_rng(0)
    wide = rng.normal(size=(100, 500))
    windows = [range(start, start + 10) for start in range(0, 491, 5)]
    target = wide[:, :20] @ rng.normal(size=20) + rng.normal(size=100)
    tall = make_classification(20_000, 100, n_informative=30, random_state=0)
    scaled_lasso = make_pipeline(StandardScaler(), PDLogisticRegression(l1_ratio=1.0))
    return {
        "l2-logistic": (PDLogisticRegression(), *tall),
        "l1-logistic": (scaled_lasso, *load_breast_cancer(return_X_y=True)),
        "graph-logistic": (GraphGuidedSVM(grid_graph((8, 8)), loss="log_loss"), pixels, odd),
        "graph-hinge": (GraphGuidedSVM(grid_graph((8, 8))), pixels, odd),
        "group-logistic": (OverlappingGroupLassoClassifier(lines), pixels, odd),
        "group-wide": (OverlappingGroupLasso(windows), wide, target),
    }


def timed(search, X, y):
    started = perf_counter()
    search.fit(X, y)
    return perf_counter() - started


def main(names):
    print(f"{'case':16}{'grid s':>8}{'path s':>8}{'share':>7}  same choice")
    for name, (estimator, X, y) in cases().items():
        if names and name not in names:
            continue
        path = PathSearchCV(estimator)  # its time includes choosing the strengths
        path_time = timed(path, X, y)
        values = path.cv_results_[f"param_{path.path_param_}"].tolist()
        grid = GridSearchCV(estimator, {path.path_param_: values})
        grid_time = timed(grid, X, y)
        same = path.best_params_ == grid.best_params_
        print(f"{name:16}{grid_time:8.2f}{path_time:8.2f}{path_time / grid_time:7.2f}  {same}")
    if not names or "threads" in names:
        two_cores()


def two_cores():
    """Four folds, which two cores can share evenly."""
    wide = wide_lasso()
    lasso = OverlappingGroupLasso(), wide.X, wide.y
    for name, (estimator, X, y) in ("l2-logistic", cases()["l2-logistic"]), ("lasso", lasso):
        searches = (PathSearchCV(estimator, min_ratio=0.01, cv=4, n_jobs=n) for n in (1, 2))
        one, two = (seconds(partial(search.fit, X, y)) for search in searches)
        print(f"{name}: {one:.2f} s on one core, {two:.2f} s on two: {one / two:.2f} times")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
