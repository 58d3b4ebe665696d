"""The samples' term of the augmented Lagrangian."""

import numpy as np

from pdsolvers._kernels.newton import sample_terms
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.balance import softmax_probabilities
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.problem import Point


class Samples:
    """Holds everything of length n. What it takes and returns has the size of the model.

    A kinked loss is smoothed around the multipliers `anchor`: its dual is the projection of
    argument / (gamma + softness), where argument = residual + softness * anchor. The argument is
    updated, never recomputed, so that rounding is not magnified by a small softness.
    """

    def __init__(self, data: DataTerm, point: Point) -> None:
        self.data = data
        self.design = data.design
        self.loss = data.loss.kernel
        shape = self.design.n, data.n_outputs
        if point.coef[:-1].any():
            self.argument = self.design.multiply(point.coef)
        else:
            self.argument = np.tile(point.coef[-1], (shape[0], 1))
        self.theta = np.zeros(shape)
        if not data.loss.logistic:
            self.argument[:, 0] -= data.y
            if point.theta is not None:
                self.theta = self.loss.project(data.y, point.theta)
        self.anchor = self.theta
        self.softness = 0.0
        self.curvature = np.zeros(shape[0])
        self.direction = np.zeros(shape)
        self._gradient: tuple[Floats, Floats] | None = None  # with the theta it belongs to
        self._gram: tuple[Floats, Floats] | None = None  # with the curvature it holds

    def begin_round(self, softness: float) -> None:
        """Take the current duals as the multipliers, and smooth the kinks by `softness`."""
        if softness <= self.data.loss.gamma or self.data.loss.logistic:
            softness = 0.0
        if softness or self.softness:
            self.argument += softness * self.theta - self.softness * self.anchor
            self.anchor, self.softness = self.theta.copy(), softness
            self._gradient = None
        elif self._gradient is not None:
            return
        self.evaluate(0.0)

    def aim(self, direction: Floats) -> None:
        self.direction = self.design.multiply(direction)

    def evaluate(self, step: float) -> tuple[float, float]:
        """Set the duals for this step along the direction; return the two derivatives."""
        data = self.data
        sharpness = 1 / (data.loss.gamma + self.softness)
        line = data.y, data.weights, self.argument, self.direction, step

        def add(out: Floats, start: int, stop: int) -> None:
            out += sample_terms(
                self.loss, sharpness, *line, self.theta, self.curvature, start, stop
            )

        slope, bend = self.design.total(add, (2,), data.loss_work).tolist()
        return slope, bend

    def move(self, step: float) -> None:
        """Accept the step that was evaluated last."""
        self.direction *= step
        self.argument += self.direction

    def progress(self) -> tuple[float, float]:
        """How far the duals are from the multipliers: squared, and in units of the objective."""
        if not self.softness:
            return 0.0, 0.0
        change = np.abs(self.theta - self.anchor)[:, 0]
        weighted = self.data.weights * change
        return self.softness * float(weighted @ change), self.softness * float(weighted.sum())

    def mean_curvature(self) -> float:
        """The curvature that the penalties' smoothing should match."""
        if not self.data.loss.logistic:
            return self.data.typical_curvature
        return float((self.data.weights @ np.abs(self.theta)).sum()) / 2

    def gradient(self) -> Floats:
        if self.data.loss.logistic or self._gradient is None:
            gradient = self.data.gradient(self.theta)
        else:  # most duals rest on a bound, and their rows need not be read
            gradient = self._gradient[0] + self.data.gradient(self.theta - self._gradient[1])
        self._gradient = gradient, self.theta if self.data.loss.logistic else self.theta.copy()
        return gradient

    def active_rows(self) -> Indices:
        """The samples that have curvature."""
        return np.flatnonzero(self.curvature if self.data.n_outputs == 1 else self.data.weights)

    def hessian_product(self, vector: Floats) -> Floats:
        if self.data.n_outputs == 1:
            return self.design.gram_product(self.curvature, vector)
        probabilities = softmax_probabilities(self.data.y, self.theta)
        z = self.design.multiply(vector)
        z -= np.einsum("ik,ik->i", z, probabilities)[:, None]
        return self.data.gradient(z * probabilities)

    def hessian_diagonal(self) -> Floats:
        if self.data.n_outputs == 1:
            return self.design.moments(self.curvature)[1][:, None]
        variances = np.abs(self.theta) * (1 - np.abs(self.theta)) * self.data.weights[:, None]
        return np.column_stack([self.design.moments(column.copy())[1] for column in variances.T])

    def hessian(self, slack: float) -> Floats:
        """The dense Hessian, with each sample's curvature right to within a share of `slack`."""
        if self.data.n_outputs > 1:
            return self._softmax_hessian(slack)
        curvature = self.curvature
        negligible = 0.02 * slack * curvature.mean() if self.data.loss.logistic else 0.0
        rows = np.flatnonzero(curvature > negligible)
        if self._gram is not None:
            gram, held = self._gram
            change = curvature - held
            stale = np.flatnonzero(np.abs(change) > slack * curvature + negligible)
            if len(stale) < len(rows):
                if len(stale):
                    gram += self.design.gram(stale, change[stale])
                    held[stale] = curvature[stale]
                return gram
        held = np.where(curvature > negligible, curvature, 0)
        self._gram = self.design.gram(rows, curvature[rows]), held
        return self._gram[0]

    def forget_hessian(self) -> None:
        """Drop the rounding errors that updates have left in it."""
        self._gram = None

    def _softmax_hessian(self, slack: float) -> Floats:
        # diag(p) - p p' is the Laplacian of the weights p_k p_l, and for most pairs of classes
        # most samples have next to none.
        size, K = self.design.p + 1, self.data.n_outputs
        probabilities = softmax_probabilities(self.data.y, self.theta).T.copy()
        weighted = probabilities * self.data.weights
        negligible = 0.02 * slack * (weighted * (1 - probabilities)).mean(axis=1) / K
        hessian = np.zeros((size, K, size, K))
        for first in range(K):
            for second in range(first):
                weights = weighted[first] * probabilities[second]
                rows = np.flatnonzero(weights > min(negligible[first], negligible[second]))
                gram = self.design.gram(rows, weights[rows])
                hessian[:, first, :, second] = hessian[:, second, :, first] = -gram
                hessian[:, first, :, first] += gram
                hessian[:, second, :, second] += gram
        return hessian.reshape(size * K, size * K)
