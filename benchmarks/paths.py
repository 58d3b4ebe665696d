"""Paths of 100 strengths beside glmnet and adelie, on one thread.

python -m benchmarks.paths [FILE ...] [--only TEXT ...]

A peer is timed if it is installed: `python-glmnet` and `adelie`, which need NumPy 1.
"""

import argparse
import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.util import find_spec
from math import inf
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter
from scipy.special import xlogy
from sklearn.preprocessing import normalize, scale
from threadpoolctl import threadpool_limits

from benchmarks.files import load_all
from benchmarks.linear import EXCESS
from pdsolvers import GroupPenalty, PDClassifier, PDRegressor, regularization_path

STRENGTHS = 100
PEER_TOLERANCES = np.logspace(-7, -15, 9)  # the first is the default of both
PEER_PATIENCE = 100  # seconds for a path, after which no tighter tolerance is tried
ENDLESS = 10**8  # iterations


@dataclass(frozen=True)
class Job:
    """Boolean targets get the log loss, and integers the Poisson loss.

    Without `groups` the penalty is l1; several targets need them.
    """

    X: Any
    y: np.ndarray
    groups: list[np.ndarray] | None = None
    factors: np.ndarray | None = None
    nonnegative: bool = False
    short: bool = False  # the strengths fall only a hundredfold, as they do on wide data

    @property
    def logistic(self):
        return self.y.dtype == bool

    @property
    def poisson(self):
        return self.y.dtype.kind == "i"

    @property
    def is_plain(self):
        """Whether glmnet's wrapper is timed on it."""
        return not (self.groups or self.poisson or self.nonnegative) and self.factors is None

    def path(self):
        options = {"l1": 1.0, "l2": 0.0, "penalty_factor": self.factors}
        if self.groups:
            groups = self.groups if self.sizes.max() > 1 else None
            options = {"penalty": GroupPenalty(groups, overlap="latent"), "l2": 0.0}
        options["bounds"] = (0, None) if self.nonnegative else None
        loss = "log_loss" if self.logistic else "poisson" if self.poisson else "squared_error"
        model = (PDClassifier if self.logistic else PDRegressor)(loss, **options)
        ratio = 1e-2 if self.short or self.X.shape[0] < self.X.shape[1] else 1e-3
        return regularization_path(model, self.X, self.y, strengths=STRENGTHS, min_ratio=ratio)

    @cached_property
    def columns(self):
        """X as the peers take it: by columns, with one for each group that a feature is in."""
        X = self.X[:, np.concatenate(self.groups)] if self.groups else self.X
        return X.tocsc() if sp.issparse(X) else np.asfortranarray(X)

    @cached_property
    def sizes(self):
        return np.array([len(group) for group in self.groups or [[0]] * self.X.shape[1]])

    @property
    def firsts(self):
        return self.sizes.cumsum() - self.sizes

    @property
    def weights(self):
        return np.sqrt(self.sizes) if self.factors is None else self.factors

    def objectives(self, strengths, coefs, intercepts):
        """Of a peer's path: a column of `coefs` for each strength, a row for each coefficient."""
        if coefs.shape[1] < len(strengths):
            return inf
        coefs = coefs.clip(0) if self.nonnegative else coefs
        y, coefs = self.y.reshape(len(self.y), -1, 1), coefs.reshape(self.columns.shape[1], -1)
        z = (self.columns @ coefs).reshape(len(y), -1, len(strengths)) + intercepts
        if self.logistic:
            losses = np.logaddexp(0, z) - y * z
        else:
            losses = np.exp(z) - y * z + xlogy(y, y) - y if self.poisson else (z - y) ** 2 / 2
        squares = np.add.reduceat(coefs**2, self.firsts).reshape(len(self.sizes), *z.shape[1:])
        return losses.mean(axis=0).sum(axis=0) + strengths * (self.weights @ squares.sum(1) ** 0.5)


def labels(signal, positives=0.5):
    noisy = signal / signal.std() + np.random.default_rng(1).normal(scale=0.5, size=len(signal))
    return noisy > np.quantile(noisy, 1 - positives)


def runs_of_ten(p):
    return np.split(np.arange(p), np.arange(10, p, 10))


def correlated(n, p):
    """Columns that share one factor, and a signal in the first hundred."""
    rng = np.random.default_rng(0)
    X = scale(rng.normal(size=(n, p)) + 0.7 * rng.normal(size=(n, 1)))
    return X, X[:, :100] @ rng.normal(size=100)


def wide_lasso():
    X, signal = correlated(1000, 10_000)
    return Job(X, signal + np.random.default_rng(1).normal(scale=3, size=len(X)))


def counts(signal):
    return np.random.default_rng(1).poisson(np.exp(0.8 * scale(signal)))


def adaptive_factors(p):
    """From a third to three, and five columns that are free."""
    return np.append(np.zeros(5), 3 ** np.random.default_rng(2).uniform(-1, 1, p - 5))


def variants(make):
    """The other models, on the X and signal from `make`."""

    def job(name):
        (X, signal), rng = make(), np.random.default_rng(1)
        n, p = X.shape
        if name == "five targets":
            rows = rng.choice(p, 20, replace=False)
            signals = scale(np.column_stack([signal, X[:, rows] @ rng.normal(size=(20, 4))]))
            return Job(X, signals + 0.5 * rng.normal(size=(n, 5)), list(np.arange(p)[:, None]))
        if name == "nonnegative":  # or no coefficient might ever enter
            signal = signal * np.sign(signal @ X.mean(axis=1)).item()
        y = counts(signal) if name == "Poisson" else scale(signal) + 0.5 * rng.normal(size=n)
        factors = adaptive_factors(p) if name == "factors" else None
        return Job(X, y, None, factors, name == "nonnegative")

    names = "Poisson", "five targets", "nonnegative", "factors"
    return {name: partial(job, name) for name in names}


def planted(X):
    """A signal in thirty columns."""
    rng = np.random.default_rng(0)
    return X, X[:, rng.choice(X.shape[1], 30, replace=False)] @ rng.normal(size=30)


def wide_groups():
    X, signal = correlated(500, 5000)
    return Job(X, labels(signal), runs_of_ten(5000))


def one_hot(n=20_000):
    """Forty factors of 2 to 100 levels, and 3% positives."""
    rng = np.random.default_rng(0)
    sizes = np.geomspace(2, 100, 40).astype(int)
    levels = (sizes * rng.random((n, 40)) ** 2).astype(int) + sizes.cumsum() - sizes
    X = sp.csr_matrix((np.ones(levels.size), levels.ravel(), 40 * np.arange(n + 1)))
    groups = np.split(np.arange(sizes.sum()), sizes.cumsum()[:-1])
    effects = rng.normal(size=sizes.sum()) * (np.arange(40) % 5 == 0).repeat(sizes)
    return Job(X, labels(X @ effects, 0.03), groups)


def patches(n=500, side=48):
    """Blurred noise, in patches of 4 x 4 pixels that overlap by half."""
    images = gaussian_filter(np.random.default_rng(0).normal(size=(n, side, side)), (0, 1, 1))
    pixels = np.arange(side**2).reshape(side, side)
    windows = np.lib.stride_tricks.sliding_window_view(pixels, (4, 4))[::2, ::2]
    signal = images[:, 6:14, 6:14].sum(axis=(1, 2)) - images[:, 30:36, 20:32].sum(axis=(1, 2))
    return Job(scale(images.reshape(n, -1)), labels(signal), list(windows.reshape(-1, 16)))


def jobs(paths):
    yield "1,000 x 10,000: lasso", wide_lasso
    yield "500 x 5,000: group logistic", wide_groups
    yield "one-hot: group logistic", one_hot
    yield "patches: latent logistic", patches
    for n, p in (500, 5000), (20_000, 200):
        for name, make in variants(partial(correlated, n, p)).items():
            yield f"{n:,} x {p:,}: {name}", make
    for data in load_all(paths):
        X, y, (n, p) = data.X, data.signs > 0, data.X.shape
        X = scale(X) if not sp.issparse(X) else normalize(X) if p > 5000 else X
        yield f"{data.name}: l1 logistic", partial(Job, X, y)
        for name, make in variants(partial(planted, X)).items():
            yield f"{data.name}: {name}", make
        if data.groups:
            yield f"{data.name}: latent squared", partial(Job, X, 1.0 * y, data.groups)
            yield f"{data.name}: latent logistic", partial(Job, X, y, data.groups)
        elif not sp.issparse(X):  # predict the first column from the others
            regression = partial(Job, X[:, 1:].copy(), X[:, 0].copy())
            yield f"{data.name}: lasso", regression
            if p > n:
                yield f"{data.name}: group lasso", partial(regression, runs_of_ten(p - 1))
            else:
                yield f"{data.name}: lasso, short", partial(regression, short=True)


def glmnet(job, strengths, tol):
    from glmnet import ElasticNet, LogitNet

    options = {"standardize": False, "n_splits": 0, "tol": tol, "max_iter": ENDLESS}
    model = (LogitNet if job.logistic else ElasticNet)(lambda_path=strengths, **options)
    model.fit(job.columns, 1.0 * job.y)
    return model.coef_path_.reshape(job.X.shape[1], -1), model.intercept_path_.ravel()


def adelie(job, strengths, tol):
    from adelie import constraint, glm, grpnet, matrix

    X = matrix.sparse(job.columns) if sp.issparse(job.columns) else job.columns
    targets, y = job.y.size // len(job.y), 1.0 * job.y
    regression = glm.poisson if job.poisson else glm.multigaussian if targets > 1 else glm.gaussian
    options = {"tol": tol, "irls_tol": tol, "max_iters": ENDLESS, "early_exit": False}
    options |= {"groups": job.firsts, "penalty": job.weights, "progress_bar": False}
    if job.nonnegative:
        options["constraints"] = [constraint.lower(np.zeros(1)) for _ in job.sizes]
    # Its loss is the targets' mean.
    family = (glm.binomial if job.logistic else regression)(y)
    fitted = grpnet(X, family, lmda_path=strengths / targets, **options)
    return fitted.betas.T.toarray(), fitted.intercepts.T


def best_time(function):
    """The best of three, or of as many as begin within ten seconds; and the result."""
    times = []
    while len(times) < 3 and sum(times) < 10:
        started = perf_counter()
        result = function()
        times.append(perf_counter() - started)
    return min(times), result


def time_peer(peer, job, path):
    """Its time and worst relative excess at its default tolerance, and its time to `EXCESS`."""
    runs = []
    for tol in PEER_TOLERANCES:
        elapsed, solution = best_time(partial(peer, job, path.strengths, float(tol)))
        excess = np.max(job.objectives(path.strengths, *solution) / path.objectives - 1)
        runs.append((elapsed, excess))
        if excess <= EXCESS or elapsed > PEER_PATIENCE:
            break
    return *runs[0], elapsed if excess <= EXCESS else inf


def race(name, job):
    with warnings.catch_warnings(action="error"):  # an uncertified path has no time
        own, path = best_time(job.path)
    print(f"{name:30}{own:8.2f}", flush=True)
    for peer in [glmnet, adelie] if job.is_plain else [adelie]:
        if find_spec(peer.__name__):
            with warnings.catch_warnings(action="ignore"):
                default, excess, equal = time_peer(peer, job, path)
            figures = f"{equal:8.2f}{equal / own:8.1f}{default:11.2f}{excess:10.0e}"
            print(f"    {peer.__name__:26}{figures}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="LIBSVM or .npz files")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the problems' names")
    arguments = parser.parse_args()
    print(f"{'problem':30}{'seconds':>8}{'ratio':>8}{'default s':>11}{'excess':>10}")
    for name, make in jobs(arguments.files):
        if any(text in name for text in arguments.only):
            race(name, make())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
