"""The data's side of the objective: the weighted mean loss."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.designs.diagonal import Diagonal, find_diagonal
from pdsolvers.problem.losses.base import Loss
from pdsolvers.problem.losses.piecewise import Residual
from pdsolvers.problem.losses.several import SeveralTargets
from pdsolvers.problem.lower_bound import SUM_ROUNDING
from pdsolvers.problem.verdict import EPSILON


@dataclass(frozen=True)
class SampleDual:
    """Feasible dual variables of the samples."""

    theta: Floats  # (n, K)
    gradient: Floats  # X' (weights * theta), (p + 1, K)
    size: float  # the weighted root mean square of theta


class DataTerm:
    """The mean loss  sum_i weights[i] * loss(y[i], x_i @ coef),  with weights that sum to one.

    The certificate reaches the samples only through this class.
    """

    def __init__(
        self, design: Design, y: Floats, weights: Floats, loss: Loss, squares: Floats | None = None
    ) -> None:
        self.design, self.y, self.weights, self.loss = design, y, weights, loss
        self.n_outputs, self._mean_squares = loss.n_outputs, squares
        self.coef_width = 1 if design.layout == "classwise" else loss.n_outputs  # coef's columns
        self.loss_work = loss.n_outputs * loss.work  # multiply-adds for one sample
        self.memo: dict[str, Any] = {}  # what a solver leaves for its next run on this term
        self._last_scores: tuple[Floats, Floats] | None = None

    @property
    def mean_squares(self) -> Floats:
        """Return the weighted mean square of each of the design's p + 1 columns."""
        if self._mean_squares is None:
            self._mean_squares = self.design.moments(self.weights)[1]
        return self._mean_squares

    @cached_property
    def _inverse_squares(self) -> Floats:
        """Return the reciprocals of `mean_squares`, with zero for a column of zeros."""
        squares = self.mean_squares
        return np.divide(1, squares, out=np.zeros(len(squares)), where=squares > 1e-280)

    def coefficient_norm(self, coef: Floats, rows: Any = slice(None)) -> Any:
        """Return a norm of some rows of (..., p + 1, K) coefficients, plus `spread`.

        Each row is weighted by the size of its column, so the norm is in the units of the scores.
        """
        return _norm(coef, self.mean_squares[rows]) + self.spread

    def residual_norm(self, residuals: Floats, size: Any, rows: Any = slice(None)) -> Any:
        """Return the dual of that norm for an error in X' (weights * theta), plus rounding.

        `size` is that of theta. The rounding also covers the terms of the losses' conjugates.
        """
        return _norm(residuals, self._inverse_squares[rows]) + SUM_ROUNDING * size

    @property
    def sum_rounding(self) -> float:
        """Return the rounding error of a sum over the samples, relative to its terms' size."""
        return (8 + self.design.n**0.5) * EPSILON

    @cached_property
    def diagonal(self) -> Diagonal | None:
        return find_diagonal(self.design, self.weights)

    @cached_property
    def null_intercept(self) -> Floats:
        if not self.design.fit_intercept:
            return np.zeros(self.n_outputs)
        return self.loss.null_intercept(*self._condensed)

    @cached_property
    def _condensed(self) -> tuple[Floats, Floats]:
        return self.loss.condensed(self.y, self.weights)

    @cached_property
    def null_objective(self) -> float:
        """Return the loss of predicting `null_intercept` for every sample."""
        y, weights = self._condensed
        return self.loss.value(y, weights, np.tile(self.null_intercept, (len(y), 1)))

    @cached_property
    def least_loss(self) -> float:
        """Return the loss's least value, which `value` and every solver's objective leave out."""
        if self.loss.has_kernel:
            return 0.0
        return float(self.summed_at(np.zeros((self.design.p + 1, self.coef_width)), _least_value))

    @cached_property
    def typical_curvature(self) -> float:
        return self.loss.typical_curvature(self.y, self.weights)

    def curvature_at(self, theta: Floats) -> float:
        return self.loss.curvature_at(self.y, self.weights, theta, self.spread)

    @cached_property
    def spread(self) -> float:
        return self.loss.spread(self.y, self.weights)

    def covariance(self) -> Floats:
        return self.design.covariance(self.weights)

    def with_workers(self, workers: Workers) -> "DataTerm":
        """Return the same term, with its passes over X on other threads."""
        twin = copy(self)
        twin.design = self.design.with_workers(workers)
        return twin

    def on(self, design: Design, squares: Floats | None = None) -> "DataTerm":
        """Return the same loss on other columns of the same samples."""
        return DataTerm(design, self.y, self.weights, self.loss, squares)

    def take_columns(self, columns: Indices) -> "DataTerm":
        """Return the same loss on a copy of some features."""
        kept = np.append(columns, -1)
        taken = self.on(self.design.take_columns(columns), self.mean_squares[kept])
        if "gram" in self.memo:
            taken.memo["gram"] = self.memo["gram"][np.ix_(kept, kept)]
        return taken

    def gram(self) -> Floats:
        """Return X' diag(weights) X. It is cached, so the caller must not change it."""
        if "gram" not in self.memo:
            self.memo["gram"] = self.design.gram(np.arange(self.design.n), self.weights)
        return self.memo["gram"]

    def smoothed(self, anchor: Floats, softness: float) -> "DataTerm":
        """Return the term with softness / 2 (theta - anchor)^2 added to the loss's conjugate.

        But for a constant, that is a loss of the same family with other targets.
        """
        loss = replace(self.loss, gamma=self.loss.gamma + softness)
        y = self.y - softness * anchor[:, 0]
        return DataTerm(self.design, y, self.weights, loss, self._mean_squares)

    def least_squares(self) -> "DataTerm":
        """Return a squared loss that resembles this curved one near the constant model."""
        y = self.loss.halfway_scores(self.y, self.null_intercept)
        return DataTerm(self.design, y, self.weights, self._squared_loss(), self._mean_squares)

    def _squared_loss(self) -> Loss:
        loss = Residual("squared_error", gamma=1 / self.typical_curvature)
        return SeveralTargets(loss, self.n_outputs) if self.loss.several_targets else loss

    def scores(self, coef: Floats) -> Floats:
        """Return the (n, K) scores. They are cached, so the caller must not change them."""
        last = self._last_scores
        if last is None or not np.array_equal(last[0], coef):
            last = self._last_scores = coef.copy(), self.design.multiply(coef)
        return last[1]

    def summed_at(self, coef: Floats, function: Callable[["DataTerm", Floats], Any]) -> Any:
        """Return `function` of the term and its scores. It must add up over blocks of rows."""
        return function(self, self.scores(coef))

    def value(self, coef: Floats) -> float:
        return self.value_at(self.scores(coef))

    def value_at(self, z: Floats) -> float:
        return self._over_rows(self.loss.value, z)

    def conjugate(self, dual: SampleDual, scale: float = 1.0) -> float:
        """Return the mean of the losses' conjugates at scale * theta, for scale in [0, 1]."""
        return self._over_rows(partial(self.loss.conjugate, scale=scale), dual.theta)

    def _over_rows(self, function: Callable[..., float], values: Floats) -> float:
        """Return `function` of y, the weights and `values`, on all threads if it is a sum."""
        if self.loss.couples_samples:
            return function(self.y, self.weights, values)

        def add(out: Floats, start: int, stop: int) -> None:
            out += function(self.y[start:stop], self.weights[start:stop], values[start:stop])

        return float(self.design.total(add, (1,), self.loss_work)[0])

    def slopes(self, coef: Floats) -> Floats:
        """Return an (n, K) array with a subgradient of each sample's loss."""
        return self.loss.slopes(self.y, self.scores(coef))

    def gradient(self, theta: Floats) -> Floats:
        """Return X' (weights * theta)."""
        return self.design.accumulate(self.weights[:, None] * theta)

    def response(self, design: Design, theta: Floats) -> Floats:
        """Return the loss's `response` for some of the columns, or sums of them."""
        return self.loss.response(design, self.y, self.weights, theta)

    def feasible_dual(self, coef: Floats, theta: Floats | None) -> SampleDual:
        """Return a feasible dual point near `theta`, or near the slopes at `coef` without one."""
        theta = self.slopes(coef) if theta is None else self.loss.project(self.y, theta)
        return self.sample_dual(self.balanced(theta))

    def balanced(self, theta: Floats) -> Floats:
        """Return duals near `theta` whose weighted sum is zero, as an intercept requires.

        Kept beside `LeastChange`, whose steps make a logistic path take about 30% longer.
        """
        if not self.design.fit_intercept:
            return theta
        for _ in range(30):  # only a softmax can need more than one step
            step, balanced = self.loss.balancing(self.imbalance(theta))
            theta = self.changed(theta, partial(_rebalanced, step))
            if balanced:
                return theta
        return self.changed(theta, _zeros)

    def imbalance(self, theta: Floats) -> Floats:
        return self.loss.imbalance(self.y, self.weights, theta)

    def sample_dual(self, theta: Floats) -> SampleDual:
        """Return the `SampleDual` of duals that are feasible already."""
        weighted = self.weights[:, None] * theta
        return SampleDual(theta, self.design.accumulate(weighted), np.vdot(weighted, theta) ** 0.5)

    def summed(self, theta: Floats, function: Callable[["DataTerm", Floats], Any]) -> Any:
        """Return `function` of the term and its duals. It must add up over blocks of rows."""
        return function(self, theta)

    def changed(self, theta: Floats, function: Callable[["DataTerm", Floats], Floats]) -> Floats:
        """Return the duals that `function` makes of these. It must work row by row."""
        return function(self, theta)

    def separates(self, coef: Floats) -> bool:
        """Tell whether `coef` puts every weighted sample strictly on the side of its class."""
        correct = self.loss.separates(self.y, self.scores(coef))
        return bool(correct[self.weights > 0].all())


def _norm(matrices: Floats, row_weights: Floats) -> Any:
    return (row_weights @ np.square(matrices)).sum(axis=-1) ** 0.5


def _least_value(data: DataTerm, _: Floats) -> float:
    return data.loss.least_value(data.y, data.weights)


def _rebalanced(step: Floats, data: DataTerm, theta: Floats) -> Floats:
    return data.loss.rebalanced(data.y, theta, step)


def _zeros(data: DataTerm, theta: Floats) -> Floats:
    return np.zeros_like(theta)
