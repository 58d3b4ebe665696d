"""Time the linear estimators beside their fastest peer, on one thread, to the same accuracy.

python -m benchmarks.linear [FILE ...] [--only TEXT ...]
"""

import argparse
import warnings
from functools import partial
from math import inf
from time import perf_counter

import numpy as np
import scipy.sparse as sp
from sklearn.datasets import make_classification
from sklearn.preprocessing import normalize
from threadpoolctl import threadpool_limits

from benchmarks.files import load_all
from benchmarks.peers import Task, ours, peers
from pdsolvers.graphs import grid_graph

EXCESS = 1e-6
TOLERANCES = np.logspace(-2, -10, 9)


def text_like(n, p, words, rng):
    """Rows of unit length whose columns follow Zipf's law, and noisy labels."""
    columns = (p ** rng.random(n * words)).astype(np.int32) - 1
    X = sp.csr_matrix((np.ones(n * words), columns, np.arange(n + 1) * words), (n, p))
    X.sum_duplicates()
    X.data = np.log1p(X.data) * np.log(2 + X.indices)
    X = normalize(X)
    scores = X @ rng.normal(size=p) + 0.3 * rng.normal(size=n)
    return X, np.where(scores > np.median(scores), 1.0, -1.0)


def generated_tasks():
    rng = np.random.default_rng(0)
    X, y = make_classification(30_000, 64, n_informative=24, random_state=0)
    y = 2.0 * y - 1
    yield "dense 30,000 x 64: logistic", Task(X, y, "log_loss", l2=1 / len(y))
    X, y = X[:4000], y[:4000]
    graph = {"l1": 1e-3, "alpha": 1e-3, "edges": grid_graph((8, 8))}
    yield "dense 4,000 x 64: graph SVM", Task(X, y, "hinge", l2=1e-3, **graph)
    yield "dense 4,000 x 64: graph logistic", Task(X, y, "log_loss", **graph)
    X, y = text_like(20_000, 30_000, 60, rng)
    yield "sparse 20,000 x 30,000: logistic", Task(X, y, "log_loss", l2=0.1 / len(y))
    yield "sparse 20,000 x 30,000: l1 logistic", Task(X, y, "log_loss", l1=1 / len(y))
    yield "sparse 20,000 x 30,000: SVM", Task(X, y, "hinge", l2=1 / len(y))
    X = rng.normal(size=(80, 2000))
    y = X[:, :30] @ rng.normal(size=30) + rng.normal(size=80)
    windows = [np.arange(start, start + 20) for start in range(0, 1981, 10)]
    yield "dense 80 x 2,000: group lasso", Task(X, y, "squared_error", alpha=0.05, groups=windows)


def file_tasks(paths):
    for data in load_all(paths):
        X, n = data.X, len(data.y)
        if sp.issparse(X) and X.shape[1] > 5000:
            X = normalize(X)  # word counts
        if data.is_regression:
            yield f"{data.name}: absolute error", Task(X, data.y * 1.0, "absolute_error", l1=1e-3)
        yield f"{data.name}: logistic", Task(X, data.signs, "log_loss", l2=1 / n)
        classes = np.unique(data.y, return_inverse=True)[1]
        if classes.max() > 1 and not data.is_regression:
            yield f"{data.name}: softmax", Task(X, classes, "log_loss", l2=1 / n)
        if X.shape[1] > 5000:
            yield f"{data.name}: l1 logistic", Task(X, data.signs, "log_loss", l1=1 / n)
            yield f"{data.name}: SVM", Task(X, data.signs, "hinge", l2=1 / n)
        elif data.edges is not None:
            graph = {"l1": 1e-4, "l2": 1e-4, "alpha": 1e-4, "edges": data.edges}
            yield f"{data.name}: graph SVM", Task(X, data.signs, "hinge", **graph)


def time_to(goal, task, fit, patience=inf):
    """The best time of `fit` at the loosest tolerance whose objective is at most `goal`."""
    for tol in TOLERANCES:
        times = []
        while len(times) < 3 and sum(times) < 1:
            started = perf_counter()
            solution = fit(float(tol))
            times.append(perf_counter() - started)
            if task.objective(*solution) > goal:
                break
        else:
            return min(times)
        if times[-1] > patience:
            break
    return inf


def race(name, task):
    exact = task.estimator(1e-9).fit(task.X, task.y)
    goal = (exact.objective_ - exact.dual_gap_) * (1 + EXCESS)
    own = time_to(goal, task, partial(ours, task))
    best, rival = inf, "no peer got there"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for peer, fit in peers(task).items():
            seconds = time_to(goal, task, fit, patience=min(best, 60))
            if seconds < best:
                best, rival = seconds, peer
    print(f"{name:38}{own:8.3f}{best:8.3f}{best / own:8.1f}  {rival}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="LIBSVM or .npz files")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the problems' names")
    arguments = parser.parse_args()
    print(f"{'problem':38}{'ours s':>8}{'peer s':>8}{'ratio':>8}  fastest peer")
    for tasks in generated_tasks(), file_tasks(arguments.files):
        for name, task in tasks:
            if any(text in name for text in arguments.only):
                race(name, task)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
