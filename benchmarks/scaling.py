"""How the linear estimators scale: tiny fits, more rows and columns, memory, threads, bandwidth.

python -m benchmarks.scaling [small] [growth] [large] [bandwidth]
"""

import sys
import tracemalloc
import warnings
from functools import partial
from timeit import repeat

import numpy as np
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from benchmarks.linear import text_like
from pdsolvers import GraphGuidedSVM, PDLogisticRegression
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.solvers import SDCA


def seconds(function, repeats=3):
    return min(repeat(function, number=1, repeat=repeats))


def peak_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def small():
    X, y = load_iris(return_X_y=True)
    for name, target in ("3 classes", y), ("2 classes", y == 2):
        models = PDLogisticRegression(), LogisticRegression(max_iter=1000)
        own, peer = (1e3 * seconds(partial(model.fit, X, target), 50) for model in models)
        print(f"iris, {name}: {own:.2f} ms, LogisticRegression {peer:.2f} ms")


def growth():
    for n, p in (20_000, 20_000), (200_000, 20_000), (20_000, 200_000):
        X, y = text_like(n, p, 40, np.random.default_rng(0))
        model = PDLogisticRegression(solver=SDCA(), tol=0, max_iter=5, random_state=0)
        fit = partial(model.fit, X, y)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            per_pass, extra = 1e3 * seconds(fit) / model.n_iter_, peak_megabytes(fit)
        print(f"sparse {n:,} x {p:,}: {per_pass:.1f} ms an epoch, {extra:.1f} MB extra")


def large():
    rng = np.random.default_rng(0)
    model = GraphGuidedSVM("chain", alpha=1e-4, l1=1e-4, l2=1e-4, loss="log_loss")
    for n, p in (3_500_000, 18), (200_000, 180):
        X = rng.normal(size=(n, p))
        y = X @ np.repeat([1.0, 0.0, -0.5], p // 3) * (18 / p) ** 0.5 + rng.logistic(size=n) > 0
        one, two = (seconds(partial(model.set_params(n_jobs=k).fit, X, y), 2) for k in (1, 2))
        extra = peak_megabytes(partial(model.fit, X, y))
        print(f"{n:,} x {p}, graph logistic: {one:.2f} s, {two:.2f} s on two threads", end="")
        print(f" ({one / two:.2f}x); {extra:.0f} MB beside the {X.nbytes / 1e6:.0f} MB of X")


def bandwidth():
    rng = np.random.default_rng(0)
    flat = rng.random(40_000_000)
    peak = flat.nbytes / seconds(lambda: flat @ flat)
    print(f"BLAS ddot over {flat.nbytes / 1e6:.0f} MB: {peak / 1e9:.1f} GB/s")
    sparse = text_like(300_000, 30_000, 60, rng)[0]
    for X in flat.reshape(-1, 20), flat.reshape(-1, 500), sparse:
        design = MatrixDesign(X, True)
        size = X.data.nbytes + X.indices.nbytes if design.sparse else X.nbytes
        passes = {
            "X w": partial(design.multiply, np.ones((design.p + 1, 1))),
            "X' v": partial(design.accumulate, np.ones((design.n, 1))),
        }
        shares = (f"{name} {size / seconds(run) / peak:.0%}" for name, run in passes.items())
        print(f"{design.layout}, {design.row_length - 1:.0f} entries a row:", ", ".join(shares))


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in small, growth, large, bandwidth:
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
