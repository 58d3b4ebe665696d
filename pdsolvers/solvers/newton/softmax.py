"""Newton's samples under the softmax, each of which has a Hessian across the classes."""

from math import comb

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.designs.classwise import ClasswiseDesign
from pdsolvers.problem.losses.softmax import (
    Softmax,
    negligible_weights,
    pair_weights,
    probabilities,
)
from pdsolvers.solvers.newton.samples import CurvedSamples


class SoftmaxSamples(CurvedSamples):
    @property
    def loss(self) -> Softmax:
        assert isinstance(self.data.loss, Softmax)
        return self.data.loss

    def predicted_theta(self, from_held: bool) -> None:
        return None

    def gradient(self) -> Floats:
        gradient = super().gradient()
        if self.data.coef_width > 1:
            # It is flat along a common shift, where Newton would magnify the rounding.
            gradient -= gradient.mean(axis=1, keepdims=True)
        return gradient

    def active_rows(self) -> Indices:
        return np.flatnonzero(self.data.weights > 0)

    def roots(self, rows: Indices) -> Floats:
        return self.loss.roots(self.data.y[rows], self.data.weights[rows], self.theta[rows])

    def _class_variances(self) -> Floats:
        """Return the samples' weighted curvatures, with a row for each class."""
        return self.loss.affine_scaling(self.data.y, self.theta).T.copy() * self.data.weights

    def curve(self, change: Floats) -> Floats:
        return self.data.weights[:, None] * self.loss.curve(self.data.y, self.theta, change)

    def hessian_product(self, vector: Floats) -> Floats:
        return self.design.accumulate(self.curve(self.design.multiply(vector)))

    def hessian_diagonal(self) -> Floats:
        return np.column_stack([self.design.moments(own)[1] for own in self._class_variances()])

    def hessian_workload(self, slack: float) -> tuple[int, int]:
        return self.design.n * comb(self.data.n_outputs, 2), self.design.n

    def hessian(self, slack: float) -> Floats:
        data = self.data
        self.held_hessian = self.loss.response(self.design, data.y, data.weights, self.theta, slack)
        return self.held_hessian


class ClasswiseSamples(SoftmaxSamples):
    """Samples under a softmax whose classes have columns of their own.

    Only samples that have changed update the Hessian. `_held` has the probabilities that it was
    formed from, a row per class.
    """

    design: ClasswiseDesign

    has_woodbury_form = False

    def hessian_diagonal(self) -> Floats:
        pairs = zip(self.design.parts, self._class_variances(), strict=True)
        return np.concatenate([part.moments(own)[1] for part, own in pairs])[:, None]

    def _changed(self, slack: float) -> tuple[Floats, Floats, Indices]:
        """Return the probabilities, the curvatures that do not count, and the stale rows."""
        data, variances = self.data, self._class_variances()
        probs = probabilities(data.y, self.theta).T.copy()
        negligible = negligible_weights(probs, data.weights, slack)
        if self.held_hessian is None:
            return probs, negligible, np.arange(self.design.n)
        allowed = slack * variances + data.n_outputs * negligible[:, None]
        stale = np.abs(probs - self._held) * data.weights > allowed
        return probs, negligible, np.flatnonzero(stale.any(axis=0))

    def hessian_workload(self, slack: float) -> tuple[int, int]:
        # Most samples are in doubt between a few classes only, which about halves the work.
        return len(self._changed(slack)[2]) // 2, self.design.n

    def hessian(self, slack: float) -> Floats:
        probs, negligible, rows = self._changed(slack)
        if self.held_hessian is None or len(rows) > self.design.n / 2:
            self.held_hessian, self._negligible = np.zeros((self.design.p + 1,) * 2), negligible
            self._held, rows = np.zeros_like(probs), np.arange(self.design.n)
        if len(rows):
            self._update(self.held_hessian, rows, probs[:, rows])
        return self.held_hessian

    def _update(self, hessian: Floats, rows: Indices, probs: Floats) -> None:
        parts, places, weights = self.design.parts, self.design.places, self.data.weights[rows]
        new = pair_weights(probs, weights, self._negligible)
        old = pair_weights(self._held[:, rows], weights, self._negligible)
        degrees = np.zeros_like(probs)
        for (first, second, change), (_, _, before) in zip(new, old, strict=True):
            change -= before
            degrees[first] += change
            degrees[second] += change
            some = np.flatnonzero(change)
            cross = parts[first].cross_gram(parts[second], rows[some], change[some])
            hessian[places[first], places[second]] -= cross
            hessian[places[second], places[first]] -= cross.T
        for part, place, degree in zip(parts, places, degrees, strict=True):
            some = np.flatnonzero(degree)
            hessian[place, place] += part.gram(rows[some], degree[some])
        self._held[:, rows] = probs
