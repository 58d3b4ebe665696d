"""The softmax's Hessian where each class has columns of its own."""

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.classwise import ClasswiseDesign
from pdsolvers.problem.softmax import negligible_weights, pair_weights, softmax_probabilities
from pdsolvers.solvers.newton.samples import Samples


class ClasswiseSamples(Samples):
    """The Hessian is updated with only the samples whose probabilities have changed.

    `_held` has the probabilities that it stands for, a row per class.
    """

    design: ClasswiseDesign

    has_woodbury_form = False

    def hessian_diagonal(self) -> Floats:
        pairs = zip(self.design.parts, self._class_variances(), strict=True)
        return np.concatenate([part.moments(own)[1] for part, own in pairs])[:, None]

    def _changed(self, slack: float) -> tuple[Floats, Floats, Indices]:
        """The probabilities, the curvatures that do not count, and the rows to form again."""
        data, variances = self.data, self._class_variances()
        probabilities = softmax_probabilities(data.y, self.theta).T.copy()
        negligible = negligible_weights(probabilities, data.weights, slack)
        if self._gram is None:
            return probabilities, negligible, np.arange(self.design.n)
        allowed = slack * variances + data.n_outputs * negligible[:, None]
        stale = np.abs(probabilities - self._held) * data.weights > allowed
        return probabilities, negligible, np.flatnonzero(stale.any(axis=0))

    def hessian_workload(self, slack: float) -> tuple[int, int]:
        # Most samples are in doubt between a few classes only, which about halves the work.
        return len(self._changed(slack)[2]) // 2, self.design.n

    def hessian(self, slack: float) -> Floats:
        probabilities, negligible, rows = self._changed(slack)
        if self._gram is None or len(rows) > self.design.n / 2:
            self._gram, self._negligible = np.zeros((self.design.p + 1,) * 2), negligible
            self._held, rows = np.zeros_like(probabilities), np.arange(self.design.n)
        if len(rows):
            self._update(self._gram, rows, probabilities[:, rows])
        return self._gram

    def _update(self, hessian: Floats, rows: Indices, probabilities: Floats) -> None:
        parts, blocks, weights = self.design.parts, self.design.blocks, self.data.weights[rows]
        new = pair_weights(probabilities, weights, self._negligible)
        old = pair_weights(self._held[:, rows], weights, self._negligible)
        degrees = np.zeros_like(probabilities)
        for (first, second, change), (_, _, before) in zip(new, old, strict=True):
            change -= before
            degrees[first] += change
            degrees[second] += change
            some = np.flatnonzero(change)
            block = parts[first].cross_gram(parts[second], rows[some], change[some])
            hessian[blocks[first], blocks[second]] -= block
            hessian[blocks[second], blocks[first]] -= block.T
        for part, place, degree in zip(parts, blocks, degrees, strict=True):
            some = np.flatnonzero(degree)
            hessian[place, place] += part.gram(rows[some], degree[some])
        self._held[:, rows] = probabilities
