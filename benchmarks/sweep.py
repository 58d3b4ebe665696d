"""Look for cliffs: `auto` against the best named solver, over the strengths of default paths.

python -m benchmarks.sweep [--step FACTOR] [WORD ...]

The words choose losses, penalties and data by name. Each fit starts cold. A line has, for each
strength, the time of `auto` over that of the fastest solver, which is named if it is much faster.
"""

import argparse
import signal
import warnings
from itertools import product
from math import inf, log
from time import perf_counter

import numpy as np
import scipy.sparse as sp
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import normalize
from threadpoolctl import threadpool_limits

from pdsolvers import GraphPenalty, GroupPenalty, PDClassifier, PDRegressor, regularization_path

RIVALS = ("newton", "sdca", "bcd", "lbfgs", "active_set", "interior_point")
LOSSES = ("squared_error", "absolute_error", "log_loss", "softmax", "hinge")
PENALTIES = ("l2", "l1", "graph", "sum", "latent")
LONGEST, SHORT = 20.0, 0.05  # seconds, for one fit


def correlated(n, p, rng):
    return rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 5)) @ rng.normal(size=(5, p))


def words(n, p, rng):
    """Rows of unit length, whose columns have the frequencies of Zipf's law."""
    chances = 1 / np.arange(10, p + 10)
    columns = rng.choice(p, 40 * n, p=chances / chances.sum())
    return normalize(sp.csr_matrix((np.ones(40 * n), (np.arange(n).repeat(40), columns)), (n, p)))


DATA = {
    "tall": lambda rng: correlated(10_000, 100, rng),
    "wide": lambda rng: correlated(200, 2000, rng),
    "sparse": lambda rng: words(3000, 4000, rng),
    "unscaled": lambda rng: (correlated(1000, 200, rng) + 3) * 10 ** rng.uniform(-2, 2, 200),
}


def problem(loss, penalty, data):
    """Return a model, X, y and the name of the strength."""
    rng = np.random.default_rng(0)
    X = DATA[data](rng)
    first = X[:, :60].toarray() if sp.issparse(X) else X[:, :60]
    scores = first / first.std(axis=0) @ rng.normal(size=(6, 5)).repeat(10, axis=0)
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    scores += 0.5 * rng.normal(size=scores.shape)
    windows = [range(start, start + 10) for start in range(0, X.shape[1] - 5, 5)]
    options = {
        "l2": {"l2": 1.0},
        "l1": {"l1": 1.0, "l2": 0.0},
        "graph": {"penalty": GraphPenalty("chain")},
        "sum": {"penalty": GroupPenalty(windows), "l2": 0.0},
        "latent": {"penalty": GroupPenalty(windows, overlap="latent"), "l2": 0.0},
    }[penalty]
    param = penalty if penalty in ("l1", "l2") else "alpha"
    if loss.endswith("_error"):
        return PDRegressor(loss, random_state=0, **options), X, scores[:, 0], param
    y = scores.argmax(axis=1) if loss == "softmax" else scores[:, 0] > 0
    return PDClassifier(loss.replace("softmax", "log_loss"), random_state=0, **options), X, y, param


def strengths(model, X, y, param, step):
    """From just below the top of the default path to its end."""
    top = regularization_path(model, X, y, param=param, strengths=1).strengths[0]
    span = 1e6 if param == "l2" else 1e3
    return top / step ** np.arange(1, round(log(span, step)) + 1)


def interrupt(*_):
    raise KeyboardInterrupt


def seconds(model, X, y, limit):
    """Return infinity for a fit that is refused, warns or takes longer than `limit`."""
    started = perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("error", ConvergenceWarning)
            signal.setitimer(signal.ITIMER_REAL, limit)
            try:
                model.fit(X, y)
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)
    except (ValueError, ConvergenceWarning):
        return inf
    except KeyboardInterrupt:
        if perf_counter() - started < limit:
            raise
        return inf
    return perf_counter() - started


def best_seconds(model, X, y, limit):
    """Time a short fit up to three times, since one disturbance could double its time."""
    times = [seconds(model, X, y, limit)]
    while len(times) < 3 and min(times[0], limit) < SHORT:
        times.append(seconds(model, X, y, limit))
    return min(times)


def sweep(model, X, y, param, step):
    """Yield for each strength the time of `auto`, its nonzeros, the best time and its solver."""
    for strength in strengths(model, X, y, param, step):
        auto = clone(model).set_params(**{param: strength})
        best = own = best_seconds(auto, X, y, LONGEST)
        winner = "auto"
        for name in RIVALS:
            time = best_seconds(clone(auto).set_params(solver=name), X, y, min(best, LONGEST))
            best, winner = (time, name) if time < best else (best, winner)
        nonzeros = np.count_nonzero(auto.coef_) if own < inf else 0
        yield min(own, LONGEST), nonzeros, min(best, LONGEST), winner


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--step", type=float, default=2.0, help="the ratio of two strengths")
    args = parser.parse_args()
    signal.signal(signal.SIGALRM, interrupt)
    kinds = [[w for w in kind if w in args.words] or kind for kind in (LOSSES, PENALTIES, DATA)]
    ratios, jumps = [], []
    for family in product(*kinds):
        name = " ".join(family)
        rows = sweep(*problem(*family), args.step)
        own, nonzeros, best, winners = map(np.array, zip(*rows, strict=True))
        ratios += [(ratio, name) for ratio in own / best]
        growth = np.maximum(nonzeros[1:] / np.maximum(nonzeros[:-1], 1), 1)
        jumps += [(jump, name) for jump in own[1:] / own[:-1] / growth]
        pairs = zip(own / best, winners, strict=True)
        cells = (f"{ratio:.1f}" + f"({winner})" * bool(ratio > 1.5) for ratio, winner in pairs)
        print(f"{name:32} slowest {own.max():5.2f}s |", *cells, flush=True)
    for limit in 1.5, 3:
        print(f"within {limit}: {np.mean([ratio <= limit for ratio, _ in ratios]):.0%}", end="; ")
    print("worst: {:.1f}, {}".format(*max(ratios)))
    print("largest jump in time, beyond that of the nonzeros: {:.1f}, {}".format(*max(jumps)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
