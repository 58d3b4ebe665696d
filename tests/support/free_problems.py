"""Seeded problems in which some directions bear no penalty, modelled independently in cvxpy."""

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from reference import LOSS_OPTIONS, REGRESSION, losses, minimum

from pdsolvers import GraphPenalty, GroupPenalty, OperatorPenalty, PDClassifier, PDRegressor

KINDS = ("none", "sum", "latent", "graph", "trend", "curved trend", "operator")
DESIGNS = ("plain", "scales", "collinear", "sparse")


@dataclass(frozen=True)
class Free:
    loss: str
    kind: str
    design: str = "plain"
    n: int = 80
    p: int = 9
    seed: int = 0
    alpha: float = 0.02
    fit_intercept: bool = True

    @cached_property
    def data(self):
        """X, y and the sample weights."""
        rng, n, p = np.random.default_rng(self.seed), self.n, self.p
        X = rng.normal(size=(n, p))
        if self.design == "collinear":  # a copy, and the levels of a factor beside the intercept
            X[:, 1], X[:, -2] = X[:, 0], np.arange(n) % 2
            X[:, -1] = 1 - X[:, -2]
        if self.design == "sparse":
            X *= rng.random((n, p)) < 0.6
        y = X[:, :4] @ rng.normal(size=4)
        y = y / y.std() + 1.5 * rng.normal(size=n)
        if self.design == "scales":
            X = (X + 3) * 10 ** rng.uniform(-1.5, 1.5, p)
        if self.loss == "poisson":
            y = np.exp(y / 2).round()
        elif self.loss not in REGRESSION:
            y = np.digitize(y, np.quantile(y, [0.3, 0.65] if self.loss == "softmax" else [0.45]))
        return X, y, rng.uniform(0.5, 2, n) * (np.arange(n) != 3)

    @cached_property
    def groups(self):
        return [np.arange(start, start + 3) for start in range(1, self.p - 4, 2)]

    @cached_property
    def operator(self):
        rng, eye = np.random.default_rng(self.seed), np.eye(self.p)
        if self.kind == "operator":  # of deficient rank, with more rows than that
            rows = rng.normal(size=(self.p - 3, self.p)) * (rng.random((self.p - 3, self.p)) < 0.5)
            return np.vstack([rows, rows[:4] - rows[1:5]])
        order = {"graph": 1, "trend": 2, "curved trend": 3}[self.kind]
        return np.delete(np.diff(eye, order, axis=0), [2] * (order == 1), axis=0)

    @property
    def penalty(self):
        if self.kind in ("sum", "latent"):
            return GroupPenalty(self.groups, overlap=self.kind)
        if self.kind == "graph":
            return GraphPenalty(np.nonzero(self.operator)[1].reshape(-1, 2))
        return None if self.kind == "none" else OperatorPenalty(self.operator)

    def estimator(self, **options):
        options |= {"l2": 0.0, "fit_intercept": self.fit_intercept, "random_state": 0}
        options |= {"penalty": self.penalty, "alpha": self.alpha * (self.kind != "none")}
        if self.loss in REGRESSION:
            return PDRegressor(self.loss, **LOSS_OPTIONS.get(self.loss, {}), **options)
        return PDClassifier(self.loss.replace("softmax", "log_loss"), **options)

    def fit(self, **options):
        X, y, weights = self.data
        X = sp.csr_matrix(X) if self.design == "sparse" else X
        return self.estimator(**options).fit(X, y, weights)

    def minimum(self):
        (X, y, weights), K = self.data, 3 if self.loss == "softmax" else 1
        w, b = cp.Variable((self.p, K)), cp.Variable((1, K))
        z = X @ w + self.fit_intercept * np.ones((self.n, 1)) @ b
        total, constraints = weights / weights.sum() @ losses(self.loss, z, y), []
        if self.kind in ("sum", "latent"):
            parts = [w[group] for group in self.groups]
            if self.kind == "latent":
                parts, members = [cp.Variable((3, K)) for _ in parts], np.concatenate(self.groups)
                sums = np.eye(self.p)[:, members] @ cp.vstack(parts)
                constraints = [(sums - w)[np.unique(members)] == 0]
            total += self.alpha * 3**0.5 * sum(cp.norm(part, "fro") for part in parts)
        elif self.kind != "none":
            total += self.alpha * cp.sum(cp.abs(self.operator @ w))
        return minimum(total, constraints)
