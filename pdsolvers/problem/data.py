"""The data's side of the objective: the weighted mean loss."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.balance import imbalance, rebalance
from pdsolvers.problem.design import Design, centred_design
from pdsolvers.problem.diagonal import Diagonal, find_diagonal
from pdsolvers.problem.losses import Loss

BALANCING_ROUNDS = 30


@dataclass(frozen=True)
class SampleDual:
    """Feasible dual variables of the samples."""

    theta: Floats  # (n, K)
    gradient: Floats  # X' (weights * theta), (p + 1, K)
    size: float  # the weighted root mean square of theta


def covariance_from_gram(gram: Floats) -> Floats:
    """From the weighted Gram matrix of a design that has its column of ones."""
    means = gram[-1, :-1]
    return gram[:-1, :-1] - np.outer(means, means)


class DataTerm:
    """sum of weights[i] * loss(y[i], x_i @ coef), with weights that sum to one.

    y is -1 or +1, a class index for softmax, or a target. `n_outputs` is 1 except for softmax.
    The certificate reaches the samples only through this class.
    """

    def __init__(
        self,
        design: Design,
        y: Floats,
        weights: Floats,
        loss: Loss,
        n_outputs: int = 1,
        mean_squares: Floats | None = None,
    ) -> None:
        self.design = design
        self.y = y
        self.weights = weights
        self.loss = loss
        self.n_outputs = n_outputs
        self._mean_squares = mean_squares
        self.memo: dict[str, Any] = {}  # what a solver leaves for its next run on this term

    @property
    def coef_width(self) -> int:
        """The number of columns of the coefficients."""
        return self.n_outputs

    @property
    def mean_squares(self) -> Floats:
        """The weighted mean square of each of the design's p + 1 columns."""
        if self._mean_squares is None:
            self._mean_squares = self.design.moments(self.weights)[1]
        return self._mean_squares

    @cached_property
    def diagonal(self) -> Diagonal | None:
        return find_diagonal(self.design, self.weights)

    @cached_property
    def null_intercept(self) -> Floats:
        """A good constant prediction: the best one for the logistic losses."""
        if not (self.design.fit_intercept and self.loss.logistic):
            return np.zeros(self.n_outputs)  # regression targets arrive centred
        if self.n_outputs == 1:
            positive = self.y > 0
            return np.log([(self.weights @ positive) / (self.weights @ ~positive)])
        logits = np.log(np.bincount(self.y.astype(np.intp), self.weights, self.n_outputs))
        return logits - logits.mean()

    @cached_property
    def null_objective(self) -> float:
        """The loss of predicting `null_intercept`."""
        y, weights = self.y, self.weights
        if self.loss.mirrored or self.n_outputs > 1:
            # One row per class is enough.
            codes = (y > 0 if self.n_outputs == 1 else y).astype(np.intp)
            weights = np.bincount(codes, weights, max(self.n_outputs, 2)).astype(np.float64)
            y = np.array([-1.0, 1.0]) if self.n_outputs == 1 else np.arange(float(len(weights)))
        return self.loss.kernel.value(y, weights, np.tile(self.null_intercept, (len(y), 1)))

    @cached_property
    def typical_curvature(self) -> float:
        """The loss's curvature at the scale of the targets: a kink counts as spread over it."""
        sharpest = 1 / self.loss.gamma if self.loss.smooth else np.inf
        if self.loss.logistic:
            return sharpest
        return min(sharpest, max(-self.loss.low, self.loss.high) / self.spread)

    def curvature_at(self, theta: Floats) -> float:
        """Like `typical_curvature`, but falling with the duals as the fit explains the data."""
        size = float((self.weights @ np.abs(theta)).mean())
        return size if self.loss.logistic else 2 * size / self.spread

    @cached_property
    def spread(self) -> float:
        """The typical size of a target; 1 for labels."""
        if self.loss.logistic or self.loss.mirrored:
            return 1.0
        return float(self.weights @ np.abs(self.y)) or 1.0

    def covariance(self) -> Floats:
        """The weighted (p, p) covariance of the features."""
        design = centred_design(self.design.X, self.weights, True, self.design.workers)[0]
        return covariance_from_gram(design.gram(np.arange(design.n), self.weights))

    def with_workers(self, workers: Workers) -> "DataTerm":
        """The same term, with its passes on other threads."""
        twin = copy(self)
        twin.design = self.design.with_workers(workers)
        return twin

    def take_columns(self, columns: Indices) -> "DataTerm":
        """The same loss on a copy of some features."""
        return DataTerm(
            self.design.take_columns(columns),
            self.y,
            self.weights,
            self.loss,
            self.n_outputs,
            self.mean_squares[np.append(columns, -1)],
        )

    def smoothed(self, anchor: Floats, softness: float) -> "DataTerm":
        """A piecewise loss whose conjugate has gained softness / 2 (theta - anchor)^2.

        But for a constant, that is a loss of the same family with other targets.
        """
        loss = replace(self.loss, gamma=self.loss.gamma + softness)
        y = self.y - softness * anchor[:, 0]
        return DataTerm(self.design, y, self.weights, loss, 1, self._mean_squares)

    def value(self, coef: Floats) -> float:
        z, kernel = self.design.multiply(coef), self.loss.kernel

        def add(out: Floats, start: int, stop: int) -> None:
            out += kernel.value(self.y[start:stop], self.weights[start:stop], z[start:stop])

        return float(self.design.total(add, (1,), self.loss_work)[0])

    def conjugate(self, dual: SampleDual, scale: float = 1.0) -> float:
        """The mean of the losses' conjugates at scale * theta, for scale in [0, 1]."""
        kernel = self.loss.kernel

        def add(out: Floats, start: int, stop: int) -> None:
            rows = slice(start, stop)
            out += kernel.conjugate(self.y[rows], self.weights[rows], dual.theta[rows], scale)

        return float(self.design.total(add, (1,), self.loss_work)[0])

    @property
    def loss_work(self) -> float:
        """The cost of one sample's loss, in multiply-adds."""
        return self.n_outputs * (30 if self.loss.logistic else 4)

    def slopes(self, coef: Floats) -> Floats:
        """A subgradient of each sample's loss, (n, K)."""
        return self.loss.kernel.gradient(self.y, self.design.multiply(coef))

    def gradient(self, theta: Floats) -> Floats:
        """X' (weights * theta)"""
        return self.design.accumulate(self.weights[:, None] * theta)

    def feasible_dual(self, coef: Floats, theta: Floats | None) -> SampleDual:
        """A dual point near `theta`, or near the slopes at `coef` if there is none."""
        theta = self.slopes(coef) if theta is None else self.loss.kernel.project(self.y, theta)
        return self.sample_dual(self.balanced(theta))

    def balanced(self, theta: Floats) -> Floats:
        """Duals near these that also meet the intercept's constraint."""
        if not self.design.fit_intercept:
            return theta
        for _ in range(BALANCING_ROUNDS):
            sums = imbalance(self.loss, self.y, self.weights, theta)
            theta, balanced = rebalance(self.loss, self.y, theta, sums)
            if balanced:
                return theta
        return np.zeros_like(theta)

    def sample_dual(self, theta: Floats) -> SampleDual:
        """For duals that are feasible already."""
        weighted = self.weights[:, None] * theta
        return SampleDual(theta, self.design.accumulate(weighted), np.vdot(weighted, theta) ** 0.5)

    def summed(self, theta: Floats, function: Callable[["DataTerm", Floats], Any]) -> Any:
        """`function` of the term and its duals. It must add up over blocks of rows."""
        return function(self, theta)

    def changed(self, theta: Floats, function: Callable[["DataTerm", Floats], Floats]) -> Floats:
        """The duals that `function` makes of these. It must work row by row."""
        return function(self, theta)

    def separates(self, coef: Floats) -> bool:
        """Whether `coef` puts every weighted sample strictly on the side of its class."""
        z = self.design.multiply(coef)
        if self.n_outputs == 1:
            correct = self.y * z[:, 0] > 0
        else:
            own = z[np.arange(len(z)), self.y.astype(np.intp)]
            correct = (z >= own[:, None]).sum(axis=1) == 1
        return bool(correct[self.weights > 0].all())
