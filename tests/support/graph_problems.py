"""Graph problems of every shape, drawn from a seed and modelled independently in cvxpy."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from reference import LOSS_OPTIONS, REGRESSION, losses, minimum

from pdsolvers import GraphPenalty, PDClassifier, PDRegressor
from pdsolvers.graphs import grid_graph

GRAPHS = ("grid", "chain", "hubs", "scattered")
ORACLE_ERROR = 2e-8  # relative, of cvxpy's optimum


def draw_edges(kind, p, rng):
    """Hubs and scattered edges include loops and repeats. All but a chain may isolate nodes."""
    if kind == "grid":
        return grid_graph((5, p // 5))
    if kind == "chain":
        return grid_graph(p)
    if kind == "hubs":
        return np.column_stack([rng.integers(3, size=2 * p), rng.integers(p, size=2 * p)])
    return rng.integers(p, size=(p, 2))


def incidence(edges, weights, p):
    identity = sp.identity(p, format="csr")
    return identity[edges[:, 0]] - sp.diags(np.sign(weights)) @ identity[edges[:, 1]]


@dataclass
class GraphProblem:
    loss: str
    X: Any
    y: np.ndarray
    sample_weight: np.ndarray
    edges: np.ndarray
    weights: np.ndarray
    alpha: float
    l1: float
    l2: float
    quadratic: float = 0.0
    fit_intercept: bool = True

    def estimator(self, **options):
        penalty = GraphPenalty(self.edges, self.weights, self.quadratic)
        shared = {"alpha": self.alpha, "l1": self.l1, "l2": self.l2, "random_state": 0}
        shared |= {"penalty": penalty, "fit_intercept": self.fit_intercept} | options
        if self.loss in REGRESSION:
            return PDRegressor(self.loss, **LOSS_OPTIONS.get(self.loss, {}), **shared)
        return PDClassifier(self.loss.replace("softmax", "log_loss"), **shared)

    def fit(self, model=None, **options):
        model = model or self.estimator(**options)
        return model.fit(self.X, self.y, sample_weight=self.sample_weight)

    def expression(self, w, b):
        X = self.X.astype(float)
        z = X @ w + np.ones((X.shape[0], 1)) @ cp.reshape(b, (1, w.shape[1]), order="C")
        total = self.sample_weight / self.sample_weight.sum() @ losses(self.loss, z, self.y)
        jumps = incidence(self.edges, self.weights, X.shape[1]) @ w
        terms = [(self.alpha, np.abs(self.weights) @ cp.abs(jumps)), (self.l1, cp.abs(w))]
        terms += [(self.alpha * self.quadratic, np.abs(self.weights) @ cp.square(jumps))]
        terms += [(self.l2 / 2, cp.square(w))]
        return total + sum(strength * cp.sum(term) for strength, term in terms if strength)

    @cached_property
    def optimum(self):
        K = self.y.max() + 1 if self.loss == "softmax" else 1
        w = cp.Variable((self.X.shape[1], K))
        return minimum(
            self.expression(w, cp.Variable(K) if self.fit_intercept else np.zeros(K)), []
        )

    def assert_honest(self, model):
        w, b = np.atleast_2d(model.coef_).T, np.atleast_1d(model.intercept_)
        objective = self.expression(cp.Constant(w), b).value
        np.testing.assert_allclose(model.objective_, objective, rtol=1e-9)
        assert model.objective_ - model.dual_gap_ <= self.optimum * (1 + ORACLE_ERROR)

    def assert_certified(self, model):
        self.assert_honest(model)
        assert model.dual_gap_ <= model.tol * model.objective_


def draw_problem(loss, seed, p=None, **fixed):
    """Whatever is not `fixed` comes from the seed."""
    rng = np.random.default_rng([seed, *loss.encode()])

    def choose(name, *options):
        drawn = options[rng.integers(len(options))]
        return fixed.get(name, drawn)

    n, p = choose("n", 40, 90), p or int(rng.integers(30, 70))
    X = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    signal = X @ np.repeat([1.0, 0, -1, 0], p // 4 + 1)[:p]
    y = signal / signal.std() + 0.7 * rng.normal(size=n)
    if loss == "poisson":
        y = np.exp(y).round()
    elif loss not in REGRESSION:
        classes = choose("classes", 3, 5) if loss == "softmax" else 2
        y = np.digitize(y, np.quantile(y, np.arange(1, classes) / classes))
    layout = choose("layout", "dense", "unscaled", "float32", "sparse")
    if layout == "unscaled":
        X = X * np.exp(rng.uniform(-2, 2, p)) + 5
    elif layout == "float32":
        X = X.astype(np.float32)
    elif layout == "sparse":  # the first column is full, and so is centred
        X = sp.csr_matrix(X * (rng.random((n, p)) < np.append(1, np.full(p - 1, 0.1))))
    edges = draw_edges(choose("graph", *GRAPHS), p, rng)
    signs = np.where(rng.random(len(edges)) < choose("negative", 0, 0, 0.25), -1, 1)
    weights = signs * rng.uniform(0.3, 2, len(edges))
    sample_weight = np.where(np.arange(n) % 7, rng.uniform(0.5, 2, n), 0)
    strengths = choose("alpha", 0.005, 0.03), choose("l1", 0.0, 0.01), choose("l2", 0.0, 1e-3)
    if not any(strengths[1:]) and "l2" not in fixed:  # isolated features could separate the classes
        strengths = *strengths[:2], 1e-3
    options = choose("quadratic", 0.0, 0.0, 0.5), choose("fit_intercept", True, True, False)
    return GraphProblem(loss, X, y, sample_weight, edges, weights, *strengths, *options)
