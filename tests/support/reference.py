"""Small problems of every loss and penalty, modelled independently in cvxpy."""

import warnings
from dataclasses import dataclass, replace
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import xlogy

from pdsolvers import GraphPenalty, GroupPenalty, OperatorPenalty, PDClassifier, PDRegressor
from pdsolvers.problem.losses.base import LossOptions
from pdsolvers.problem.losses.catalogue import every_loss

REGRESSION = ("squared_error", "absolute_error", "huber", "quantile", "poisson")
LOSSES = ("log_loss", "softmax", "hinge", "squared_hinge", "smooth_hinge", *REGRESSION)
UNCOMPILED = ("gamma", "tweedie")
PENALTIES = (None, "graph", "group", "latent group", "operator")
SUMS = ("graph + group", "operator + latent group", "graph + operator", "group + latent group")
# Each feature gets one of the pairs.
BOUNDS = {
    None: [(-np.inf, np.inf)],
    "nonnegative": [(0, np.inf)],
    "box": [(-0.1, 0.3)],
    "mixed": [
        (-np.inf, np.inf),
        (0, np.inf),
        (-np.inf, 0),
        (0.1, 0.4),
        (-0.2, 0.2),
        (-np.inf, -0.1),
    ],
}

ORACLE_ERROR = 1e-9  # relative, of cvxpy's optimum
N, P = 60, 8
EPSILON, QUANTILE, POWER, QUADRATIC = 0.7, 0.3, 1.4, 0.4
LOSS_OPTIONS = {
    "huber": {"epsilon": EPSILON},
    "quantile": {"quantile": QUANTILE},
    "tweedie": {"power": POWER},
}
EDGES = np.array([[0, 1], [1, 2], [2, 0], [3, 4], [5, 4], [5, 6]])
EDGE_WEIGHTS = np.array([1.0, 2.0, 0.5, -1.0, 1.0, 3.0])
GROUPS = [[0, 1, 2], [2, 3], [3, 4, 5], [5, 6]]  # feature 7 is in none
OPERATOR = np.diff(np.eye(P), 2, axis=0)


@dataclass(frozen=True)
class Layout:
    """The shape and scales of X, and a structure of each kind on its columns."""

    n: int
    scales: np.ndarray
    edges: np.ndarray
    edge_weights: np.ndarray
    groups: list
    operator: np.ndarray


@cache
def layout(seed, decades):
    """Seed 0 is the fixed one above. Odd seeds have more columns than rows."""
    if not seed:
        return Layout(N, np.ones(P), EDGES, EDGE_WEIGHTS, GROUPS, OPERATOR)
    rng = np.random.default_rng([seed, 1])
    n, p = rng.integers([15, 25], [25, 45]) if seed % 2 else rng.integers([30, 5], [90, 16])
    edges = np.array([rng.choice(p, 2, replace=False) for _ in range(rng.integers(2, 2 * p))])
    signs = np.where(rng.random(len(edges)) < rng.choice([0, 0.3]), -1, 1)
    groups = [rng.choice(p, rng.integers(1, 6), replace=False) for _ in range(rng.integers(2, p))]
    operator = rng.normal(size=(rng.integers(1, p + 4), p))
    operator *= rng.random(operator.shape) < 3 / p
    operator[0, 0] = 1
    scales = 10 ** rng.uniform(-decades, decades, p)
    return Layout(n, scales, edges, signs * rng.uniform(0.3, 3, len(edges)), groups, operator)


@dataclass(frozen=True)
class Case:
    loss: str
    penalty: str | None = None
    l1: float = 0.01
    l2: float = 0.02
    alpha: float = 0.03
    fit_intercept: bool = True
    seed: int = 0
    decades: float = 0.5  # by which the columns' scales differ from one
    factors: bool = False
    bounded: str | None = None  # one of BOUNDS
    targets: int = 1

    @property
    def kinds(self):
        """A sum of penalties is written with plus signs."""
        return self.penalty.split(" + ") if self.penalty else []

    @property
    def penalty_factor(self):
        """Two features are free, and one is held at zero."""
        rng, p = np.random.default_rng([self.seed, 2]), len(self.layout.scales)
        factors = rng.permutation(np.append([0, 0, np.inf], rng.uniform(0.3, 3, p - 3)))
        return factors if self.factors else np.ones(p)

    @property
    def bounds(self):
        rng, scales = np.random.default_rng([self.seed, 3]), self.layout.scales
        pairs = np.array(BOUNDS[self.bounded])[
            rng.integers(len(BOUNDS[self.bounded]), size=len(scales))
        ]
        if self.bounded == "mixed":
            pairs[self.penalty_factor == np.inf] = -1, 1
            pairs /= scales[:, None]
        return pairs[:, 0], pairs[:, 1]

    @property
    def layout(self):
        return layout(self.seed, self.decades)

    @property
    def data(self):
        """X, y and the sample weights."""
        rng, N, P = np.random.default_rng(self.seed), self.layout.n, len(self.layout.scales)
        X = rng.normal(0.3, 1, (N, P)) * rng.uniform(0.5, 2, P) * (rng.random((N, P)) < 0.7)
        signal = X[:, :4] @ [1.0, 1.0, 0.8, -1.0] + 1.5 * rng.normal(size=N)
        if self.targets > 1:
            signal = np.outer(signal, rng.normal(size=self.targets)) + rng.normal(
                size=(N, self.targets)
            )
        if self.loss == "poisson":
            y = rng.poisson(np.exp(0.5 + signal / signal.std()))
        elif self.loss in UNCOMPILED:
            y = rng.gamma(2, np.exp(signal / signal.std()))
            y *= (self.loss == "gamma") | (rng.random(y.shape) < 0.7)
        elif self.loss in REGRESSION:
            y = signal + 3
        else:
            cuts = [-0.5, 1.5] if self.loss == "softmax" else [0.8]
            y = np.digitize(
                signal, cuts if not self.seed else np.quantile(signal, [0.3, 0.6][: len(cuts)])
            )
        return X * self.layout.scales, y, rng.uniform(0.5, 2, N)

    def estimator(self, **options):
        own = self.layout
        penalties = {
            "graph": GraphPenalty(own.edges, own.edge_weights, QUADRATIC),
            "group": GroupPenalty(own.groups),
            "latent group": GroupPenalty(own.groups, overlap="latent"),
            "operator": OperatorPenalty(own.operator),
        }
        penalty = (
            [penalties[kind] for kind in self.kinds]
            if len(self.kinds) > 1
            else penalties.get(self.penalty)
        )
        alpha = self.alpha if penalty else 0.0
        shared = {"alpha": alpha, "l1": self.l1, "l2": self.l2, "random_state": 0}
        shared |= {"penalty_factor": self.penalty_factor} if self.factors else {}
        shared |= {"bounds": self.bounds} if self.bounded else {}
        shared |= {"penalty": penalty, "fit_intercept": self.fit_intercept} | options
        if self.loss in REGRESSION + UNCOMPILED:
            return PDRegressor(self.loss, **LOSS_OPTIONS.get(self.loss, {}), **shared)
        return PDClassifier("log_loss" if self.loss == "softmax" else self.loss, **shared)

    def fit(self, convert=np.asarray, **options):
        X, y, weights = self.data
        return self.estimator(**options).fit(convert(X), y, sample_weight=weights)

    @property
    def optimum(self):
        return solve(self)[0]

    def objective(self, model):
        """The objective at a fitted model's coefficients."""
        w = np.atleast_2d(model.coef_).T
        if "latent group" in self.kinds:
            smooth_part = replace(self, penalty=" + ".join(self.kinds[:-1])).objective(model)
            return smooth_part + self.alpha * minimum(
                *_latent_norm(self.layout.groups, cp.Constant(w))
            )
        return float(objective_of(self, cp.Constant(w), np.atleast_1d(model.intercept_))[0].value)


@cache
def solve(case):
    """The optimum and the (p, K) coefficients."""
    P, K = len(case.layout.scales), 3 if case.loss == "softmax" else case.targets
    w, b = cp.Variable((P, K)), cp.Variable(K) if case.fit_intercept else np.zeros(K)
    objective, constraints = objective_of(case, w, b)
    (lower, upper), held = case.bounds, case.penalty_factor == np.inf
    constraints += [w[j] == 0 for j in np.flatnonzero(held)]
    constraints += [w[j] >= lower[j] for j in np.flatnonzero(~held & (lower > -np.inf))]
    constraints += [w[j] <= upper[j] for j in np.flatnonzero(~held & (upper < np.inf))]
    return minimum(objective, constraints), w.value


def minimum(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # at 1e-12 it can stall
        problem.solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return float(problem.value)


def losses(loss, z, y):
    if loss == "softmax":
        return cp.log_sum_exp(z, axis=1) - cp.sum(cp.multiply(np.eye(z.shape[1])[y], z), axis=1)
    if y.ndim > 1:
        return sum(losses(loss, z[:, k : k + 1], own) for k, own in enumerate(y.T))
    margin, residual = cp.multiply(2 * y - 1, z[:, 0]), z[:, 0] - y
    return {
        "log_loss": lambda: cp.logistic(-margin),
        "hinge": lambda: cp.pos(1 - margin),
        "squared_hinge": lambda: cp.square(cp.pos(1 - margin)),
        "smooth_hinge": lambda: cp.huber(cp.pos(1 - margin), 1) / 2,
        "squared_error": lambda: cp.square(residual) / 2,
        "absolute_error": lambda: cp.abs(residual),
        "huber": lambda: cp.huber(residual, EPSILON) / 2,
        "quantile": lambda: cp.maximum(-QUANTILE * residual, (1 - QUANTILE) * residual),
        "poisson": lambda: cp.exp(z[:, 0]) - cp.multiply(y, z[:, 0]) + xlogy(y, y) - y,
        "gamma": lambda: z[:, 0] + cp.multiply(y, cp.exp(-z[:, 0])) - np.log(y) - 1,
        "tweedie": lambda: _tweedie(z[:, 0], y, 2 - POWER, POWER - 1),
    }[loss]()


def _tweedie(z, y, a, b):
    return cp.exp(a * z) / a + cp.multiply(y, cp.exp(-b * z)) / b - y**a / (a * b)


def _latent_norm(groups, w):
    parts, identity = [cp.Variable((len(g), w.shape[1])) for g in groups], np.eye(w.shape[0])
    total = sum(identity[:, group] @ part for group, part in zip(groups, parts, strict=True))
    norm = sum(part.shape[0] ** 0.5 * cp.norm(part, "fro") for part in parts)
    covered = np.unique(np.concatenate(groups))
    return norm, [total[covered] == w[covered]]


def objective_of(case, w, b):
    (X, y, weights), own, identity = case.data, case.layout, np.eye(w.shape[0])
    z = X @ w + np.ones((len(X), 1)) @ cp.reshape(b, (1, w.shape[1]), order="C")
    total = weights / weights.sum() @ losses(case.loss, z, y)
    factors = np.nan_to_num(case.penalty_factor, posinf=0)
    total += cp.sum(factors @ (case.l1 * cp.abs(w) + case.l2 / 2 * cp.square(w)))
    omega, constraints = 0, []
    if "graph" in case.kinds:
        signs = np.sign(own.edge_weights)[:, None]
        d = (identity[own.edges[:, 0]] - signs * identity[own.edges[:, 1]]) @ w
        omega = cp.sum(np.abs(own.edge_weights) @ (cp.abs(d) + QUADRATIC * cp.square(d)))
    if "group" in case.kinds:
        omega += sum(len(group) ** 0.5 * cp.norm(w[group], "fro") for group in own.groups)
    if "latent group" in case.kinds:
        norm, constraints = _latent_norm(own.groups, w)
        omega += norm
    if "operator" in case.kinds:
        omega += cp.sum(cp.abs(own.operator @ w))
    return total + case.alpha * omega, constraints


def named_loss(name):
    """The package's own, with the options above."""
    return every_loss()[name].configured(LossOptions(EPSILON, QUANTILE, POWER))


def assert_honest(case, model):
    assert model.objective_ == pytest.approx(case.objective(model), rel=ORACLE_ERROR)
    assert model.objective_ - model.dual_gap_ <= case.optimum * (1 + ORACLE_ERROR)
