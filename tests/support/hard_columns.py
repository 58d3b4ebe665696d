"""Problems on columns whose means and scales run from 1e-3 to 1e4, with a known good point."""

from dataclasses import dataclass

import numpy as np
from reference import EPSILON, LOSS_OPTIONS, LOSSES, QUANTILE, REGRESSION
from scipy.special import logsumexp, xlogy

from pdsolvers import GraphPenalty, GroupPenalty, PDClassifier, PDRegressor


def sample_losses(loss, z, y):
    """In NumPy alone. z is (n, K)."""
    if loss == "softmax":
        return logsumexp(z, axis=1) - z[np.arange(len(y)), y]
    y = y.reshape(z.shape)
    margin, residual = (2 * y - 1) * z, z - y
    shortfall = np.maximum(1 - margin, 0)

    def huber(t, width):
        return np.where(abs(t) < width, t**2 / 2, width * (abs(t) - width / 2))

    return {
        "log_loss": lambda: np.logaddexp(0, -margin),
        "hinge": lambda: shortfall,
        "squared_hinge": lambda: shortfall**2,
        "smooth_hinge": lambda: huber(shortfall, 1),
        "squared_error": lambda: residual**2 / 2,
        "absolute_error": lambda: abs(residual),
        "huber": lambda: huber(residual, EPSILON),
        "quantile": lambda: np.maximum(-QUANTILE * residual, (1 - QUANTILE) * residual),
        "poisson": lambda: np.exp(z) - y * z + xlogy(y, y) - y,
    }[loss]().sum(axis=1)


@dataclass
class HardColumns:
    """The last column repeats the first but for noise, and y depends on their difference."""

    seed: int

    def __post_init__(self):
        rng = np.random.default_rng([self.seed, 20])

        def choose(*options):
            return options[rng.integers(len(options))]

        self.loss, n, p = choose(*LOSSES, "poisson", "poisson"), 100, rng.integers(2, 7)
        targets = choose(1, 1, 2) if self.loss in REGRESSION else 1
        self.outputs = 3 if self.loss == "softmax" else targets
        means, scales = 10 ** rng.uniform(-3, 4, (2, p))
        means = np.minimum(means, 1e3 * scales) * rng.choice([-1, 1], p)
        self.X = means + scales * rng.normal(size=(n, p))
        sizes = np.hypot(means, scales)
        difference = sizes[0] * 10 ** rng.uniform(-3.5, 0)
        self.X[:, -1] = self.X[:, 0] + difference * rng.normal(size=n)
        self.w = rng.uniform(0.3, 0.6, (p, self.outputs)) * rng.choice([-1, 1], (p, 1))
        self.w /= np.append(difference, sizes[1:])[:, None]
        self.w[-1] = -self.w[0]
        self.y = self._targets(rng, self.X @ self.w)
        self.weights = rng.uniform(0.5, 2, n)
        self.bounds = self._bounds(rng) if choose(True, True, True, False) else None
        self.factors = rng.choice([0, 0.5, 2], p) if choose(True, False) else np.ones(p)
        unit = 0.01 / abs(self.w).max()
        self.l1, self.l2 = unit * choose(0, 0, 1), unit**2 * choose(0, 0, 1)
        self.penalty = choose(None, None, "graph", "group")
        self.alpha, self.fit_intercept = unit * bool(self.penalty), choose(True, False)

    def _targets(self, rng, z):
        if self.loss == "softmax":
            return (z + rng.gumbel(size=z.shape)).argmax(axis=1)
        z = z if self.outputs > 1 else z[:, 0]
        if self.loss == "poisson":
            return rng.poisson(np.exp(z))
        noisy = z + rng.logistic(size=z.shape)
        return noisy if self.loss in REGRESSION else (noisy > 0).astype(int)

    def _bounds(self, rng):
        """They contain w. The first of them, and some others, exclude zero."""
        sizes, p = abs(self.w), len(self.w)
        near = sizes.min(axis=1) * np.append(0.6, rng.choice([0.6, 0, -1, -np.inf], p - 1))
        far = sizes.max(axis=1) * rng.choice([2, np.inf, np.inf], p)
        positive = self.w[:, 0] > 0
        return np.where(positive, near, -far), np.where(positive, far, -near)

    def estimator(self, **options):
        penalties = {"graph": GraphPenalty([(0, 1)]), "group": GroupPenalty([[0, 1]], [1.0])}
        options |= {"penalty": penalties.get(self.penalty), "alpha": self.alpha}
        options |= {"l1": self.l1, "l2": self.l2, "fit_intercept": self.fit_intercept}
        options |= {"bounds": self.bounds, "random_state": 0}
        options |= {"penalty_factor": self.factors} if self.l1 or self.l2 else {}
        if self.loss not in REGRESSION:
            return PDClassifier("log_loss" if self.loss == "softmax" else self.loss, **options)
        return PDRegressor(self.loss, **LOSS_OPTIONS.get(self.loss, {}), **options)

    def objective(self, w, intercept=0.0):
        """At a (p, K) matrix, which must be feasible."""
        if self.bounds is not None:
            assert ((self.bounds[0] <= w.T) & (self.bounds[1] >= w.T)).all()
        with np.errstate(over="ignore"):
            losses = sample_losses(self.loss, self.X @ w + intercept, self.y)
        omega = abs(w[0] - w[1]).sum() if self.penalty == "graph" else np.linalg.norm(w[:2])
        penalty = (self.factors @ (self.l1 * abs(w) + self.l2 / 2 * w**2)).sum()
        return np.average(losses, weights=self.weights) + penalty + self.alpha * omega

    def objective_of(self, model):
        return self.objective(np.atleast_2d(model.coef_).T, model.intercept_)
