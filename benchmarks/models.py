"""Tweedie and Cox paths, the trace norm and total variation, beside their peers, on one thread.

python -m benchmarks.models [--only TEXT ...]

A peer is timed if it is installed: glum, scikit-survival, adelie and nilearn. Each runs at the
loosest tolerance that comes within a relative 1e-6 of our objective at every strength.
"""

import argparse
import warnings
from functools import partial
from importlib.util import find_spec
from math import inf

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter
from sklearn.metrics import mean_tweedie_deviance
from threadpoolctl import threadpool_limits

from benchmarks.linear import EXCESS
from benchmarks.paths import PEER_PATIENCE, best_time, correlated
from pdsolvers import (
    NuclearPenalty,
    OperatorPenalty,
    PDCoxRegression,
    PDRegressor,
    regularization_path,
)
from pdsolvers.graphs import grid_gradient

STRENGTHS = 50


def race(name, ours, excess, peers):
    """`peers` maps a package to a function of our result and a tolerance, and to its tolerances."""
    with warnings.catch_warnings(action="error"):
        own, result = best_time(ours)
    print(f"{name:44}{own:8.2f}", flush=True)
    for package, (fit, tolerances) in peers.items():
        if not find_spec(package):
            continue
        for tol in tolerances:
            with warnings.catch_warnings(action="ignore"):
                seconds, solution = best_time(partial(fit, result, float(tol)))
            worst = excess(result, solution)
            if worst <= EXCESS or seconds > PEER_PATIENCE / 2:
                break
        ratio = f"{'over ' * bool(worst > EXCESS)}{seconds / own:.1f}"
        print(f"    {package:40}{seconds:8.2f}  ratio {ratio}, excess {worst:.0e}", flush=True)


def claims(power, n=100_000):
    """Twelve one-hot factors of 3 to 60 levels. Below the power 2, one row in ten has a claim."""
    rng, sizes = np.random.default_rng(0), np.geomspace(3, 60, 12).astype(int)
    levels = (sizes * rng.random((n, 12)) ** 2).astype(int) + sizes.cumsum() - sizes
    X = sp.csr_matrix((np.ones(levels.size), levels.ravel(), 12 * np.arange(n + 1)))
    means = np.exp(X @ (0.3 * rng.normal(size=X.shape[1]) * (rng.random(X.shape[1]) < 0.3)))
    y = rng.gamma(2, means) if power == 2 else rng.gamma(2 * rng.poisson(0.1 * means))
    model = PDRegressor("tweedie", l1=1.0, l2=0.0, power=power)

    def glum(path, tol):
        from glum import GeneralizedLinearRegressor, TweedieDistribution

        options = {"l1_ratio": 1, "alpha_search": True, "gradient_tol": tol, "link": "log"}
        peer = GeneralizedLinearRegressor(
            family=TweedieDistribution(power), alpha=list(path.strengths), **options
        ).fit(X.tocsc(), y)
        return peer.coef_path_, peer.intercept_path_

    def excess(path, solution):
        pairs = zip(*solution, strict=True)
        losses = [mean_tweedie_deviance(y, np.exp(X @ w + b), power=power) / 2 for w, b in pairs]
        return np.max((losses + path.strengths * np.abs(solution[0]).sum(1)) / path.objectives - 1)

    ours = partial(regularization_path, model, X, y, strengths=STRENGTHS)
    return ours, excess, {"glum": (glum, np.logspace(-3, -9, 7))}


def survival(n, p):
    X, signal = correlated(n, p)
    rng = np.random.default_rng(1)
    times, ends = rng.exponential(np.exp(-signal / signal.std())), rng.exponential(2, n)
    y = np.rec.fromarrays([times < ends, np.minimum(times, ends)], names="event, time")
    order, columns = np.argsort(-y.time), np.asfortranarray(X)

    def coxnet(path, tol):
        from sksurv.linear_model import CoxnetSurvivalAnalysis

        options = {"l1_ratio": 1.0, "tol": tol, "max_iter": 10**8}
        return CoxnetSurvivalAnalysis(alphas=path.strengths, **options).fit(columns, y).coef_

    def adelie(path, tol):
        from adelie import glm, grpnet

        family = glm.cox(np.zeros(n), y.time.copy(), 1.0 * y.event, tie_method="breslow")
        options = {"tol": tol, "irls_tol": tol, "early_exit": False, "progress_bar": False}
        fitted = grpnet(columns, family, lmda_path=path.strengths, intercept=False, **options)
        return fitted.betas.T.toarray()

    def excess(path, coefs):
        if coefs.shape[1] < STRENGTHS:
            return inf
        z = (X @ coefs)[order]
        losses = y.event[order] @ (np.logaddexp.accumulate(z) - z) / n
        return np.max((losses + path.strengths * np.abs(coefs).sum(0)) / path.objectives - 1)

    options = {"strengths": STRENGTHS, "min_ratio": 0.05 if p > n else 1e-3}
    ours = partial(regularization_path, PDCoxRegression(l1=1.0, l2=0.0), X, y, **options)
    tolerances = np.logspace(-7, -15, 9)
    return ours, excess, {"sksurv": (coxnet, tolerances), "adelie": (adelie, tolerances)}


def low_rank(n=2000, p=1000, targets=200, rank=5):
    rng = np.random.default_rng(0)
    X, coef = rng.normal(size=(n, p)), rng.normal(size=(p, rank)) @ rng.normal(size=(rank, targets))
    model = PDRegressor(penalty=NuclearPenalty(), alpha=1.2, l2=0.0)
    return partial(model.fit, X, rng.normal(X @ coef / p**0.5)), None, {}


def volume(l1, alpha, l2=0.0, side=32, n=300):
    """Blurred noise, and a noisy target that sums two cubes of voxels with opposite signs."""
    rng, shape = np.random.default_rng(0), (side,) * 3
    X = gaussian_filter(rng.normal(size=(n, *shape)), (0, 1, 1, 1))
    signal = X[:, 4:12, 4:12, 4:12].sum(axis=(1, 2, 3)) - X[:, -9:, -9:, -9:].sum(axis=(1, 2, 3))
    X, y = (X - X.mean(axis=0)).reshape(n, -1) / X.std(), rng.normal(signal / signal.std(), 0.3)
    (D, groups), y = grid_gradient(shape), y - y.mean()
    cells = np.arange(len(groups)).repeat(list(map(len, groups)))
    model = PDRegressor(penalty=OperatorPenalty(D, groups=groups), alpha=alpha, l1=l1, l2=l2)

    def nilearn(_, tol):
        from nilearn.decoding.space_net_solvers import tvl1_solver

        options = {"mask": np.ones(shape, bool), "loss": "mse", "tol": tol, "verbose": 0}
        return tvl1_solver(X, y, n * (l1 + alpha), l1 / (l1 + alpha), max_iter=2000, **options)[0]

    def excess(fitted, w):
        penalty = l1 * np.abs(w).sum() + alpha * np.sqrt(np.bincount(cells, (D @ w) ** 2)).sum()
        return (np.mean((X @ w - y) ** 2) / 2 + penalty) / fitted.objective_ - 1

    peers = {} if l2 else {"nilearn": (nilearn, np.logspace(-4, -10, 4))}
    return partial(model.fit, X, y), excess, peers


JOBS = {
    "Tweedie path, 100,000 one-hot rows": partial(claims, 1.5),
    "gamma path, 100,000 one-hot rows": partial(claims, 2),
    "Cox path, 200 x 5,000": partial(survival, 200, 5000),
    "Cox path, 1,000 x 2,000": partial(survival, 1000, 2000),
    "Cox path, 10,000 x 200": partial(survival, 10_000, 200),
    "trace norm, 1,000 x 200 of rank 5": low_rank,
    "TV-l1, 32 x 32 x 32": partial(volume, 5e-3, 5e-3),
    "TV with l2 alone, 32 x 32 x 32": partial(volume, 0.0, 1e-2, 1e-4),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the problems' names")
    only = parser.parse_args().only
    for name, make in JOBS.items():
        if any(text in name for text in only):
            race(name, *make())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
