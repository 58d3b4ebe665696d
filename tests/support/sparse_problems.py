"""Seeded sparse models on awkward data, modelled independently in cvxpy."""

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from reference import losses, minimum

from pdsolvers import GroupPenalty, PDClassifier, PDRegressor

DESIGNS = ("plain", "correlated", "duplicates", "one-hot", "uncentred")
LOSSES = ("squared_error", "log_loss", "softmax")
SEPARABLE = ("lasso", "elastic net", "groups", "sparse groups", "latent", "latent with l2")
ORACLE_ERROR = 2e-8  # relative, of cvxpy's optimum with exponential cones


def assert_honest(optimum, objective, gap):
    assert objective - gap <= optimum * (1 + ORACLE_ERROR)
    assert objective >= optimum * (1 - ORACLE_ERROR)


def draw_design(kind, n, p, rng):
    X = rng.normal(size=(n, p))
    if kind == "correlated":
        return X + 2 * rng.normal(size=(n, 1))
    if kind == "duplicates":  # exact ties, a sum of two columns, and a constant
        X[:, 1::3] = X[:, : 3 * len(X[0, 1::3]) : 3]
        X[:, 2], X[:, -1] = X[:, 0] + X[:, 3], 1
    if kind == "one-hot":
        levels = np.split(np.arange(p), np.unique(rng.integers(2, p - 1, p // 4)))
        X = np.hstack([np.eye(len(each))[rng.integers(0, len(each), n)] for each in levels])
    if kind == "uncentred":
        X = (X + 5) * rng.uniform(0.2, 5, p)
    return X


@dataclass(frozen=True)
class Sparse:
    loss: str
    penalty: str
    design: str = "plain"
    n: int = 30
    p: int = 20
    seed: int = 0
    fit_intercept: bool = True

    @cached_property
    def data(self):
        """X, y and the sample weights."""
        rng = np.random.default_rng(self.seed)
        X = draw_design(self.design, self.n, self.p, rng)
        signal = X[:, :6] @ rng.normal(size=6)
        signal = (signal - signal.mean()) / signal.std() + 0.5 * rng.normal(size=self.n)
        shares = {"log_loss": [0.75], "softmax": [0.3, 0.7]}.get(self.loss)
        y = np.digitize(signal, np.quantile(signal, shares)) if shares else signal + 2
        return X, y, rng.uniform(0.5, 2, self.n) * (np.arange(self.n) != 3)

    @cached_property
    def groups(self):
        if self.penalty in ("lasso", "elastic net"):
            return None
        rng = np.random.default_rng(self.seed)
        cuts = np.unique(rng.integers(1, self.p, self.p // 4))
        groups = np.split(np.arange(self.p), cuts)
        if self.penalty.startswith(("latent", "sum")):
            groups += [rng.choice(self.p, 4, replace=False) for _ in range(self.p // 4)]
        return groups

    @property
    def param(self):
        return "alpha" if self.groups else "l1"

    def strengths(self, value):
        l1 = 0.005 * (self.penalty in ("sparse groups", "sum with l1"))
        l2 = 0.01 * (self.penalty in ("elastic net", "latent with l2"))
        return {"l1": l1, "l2": l2, "alpha": 0.0} | {self.param: value}

    def estimator(self, value=1.0, **options):
        overlap = "latent" if self.penalty.startswith("latent") else "sum"
        options |= self.strengths(value) | {"fit_intercept": self.fit_intercept, "random_state": 0}
        penalty = self.groups and GroupPenalty(self.groups, overlap=overlap)
        if self.loss in ("squared_error", "absolute_error"):
            return PDRegressor(self.loss, penalty, **options)
        return PDClassifier("log_loss", penalty, **options)

    def fit(self, value, convert=np.asarray, **options):
        X, y, weights = self.data
        return self.estimator(value, **options).fit(convert(X), y, weights)

    def minimum(self, value, coef=None, intercept=None):
        """The optimum, or with coefficients, their objective."""
        (X, y, weights), K = self.data, 3 if self.loss == "softmax" else 1
        w = cp.Variable((self.p, K)) if coef is None else cp.Constant(np.atleast_2d(coef).T)
        b = cp.Variable((1, K)) if coef is None else np.reshape(intercept, (1, K))
        z = X @ w + self.fit_intercept * np.ones((self.n, 1)) @ b
        strengths, parts, constraints = self.strengths(value), [], []
        total = weights / weights.sum() @ losses(self.loss, z, y)
        total += strengths["l1"] * cp.sum(cp.abs(w)) + strengths["l2"] / 2 * cp.sum_squares(w)
        if self.penalty.startswith("latent"):
            parts = [cp.Variable((len(group), K)) for group in self.groups]
            scatter = sp.identity(self.p, format="csc")[:, np.concatenate(self.groups)]
            constraints = [scatter @ cp.vstack(parts) == w]
        elif self.groups:
            parts = [w[group] for group in self.groups]
        norms = [part.shape[0] ** 0.5 * cp.norm(part, "fro") for part in parts]
        return minimum(total + strengths["alpha"] * sum(norms), constraints)
