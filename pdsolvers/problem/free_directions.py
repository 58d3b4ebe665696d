"""Dual points for problems in which some directions bear no penalty.

Along such a direction the samples' duals alone must balance, as they do for the intercept.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm, SampleDual
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.softmax import moved_duals, softmax_hessian
from pdsolvers.problem.verdict import EPSILON

# The most equations for a least-squares correction, whose matrix is dense.
MAX_EQUATIONS = 2000
MAX_CORRECTIONS = 8
# Added to that matrix, as shares of its diagonal and of the squares of the columns before they were
# summed. Directions below these are rounding: collinear columns, or columns that cancel.
COLLINEAR, CANCELLED = 1e-13, 1e-22


class Correction(ABC):
    """Moves the samples' duals so that the structure can take up the rest of the gradient."""

    def __init__(self, data: DataTerm) -> None:
        self.data = data

    @abstractmethod
    def apply(self, samples: SampleDual, pull: Floats) -> Floats | None:
        """New duals, or None if they have too little room. `pull` is the structure's gradient."""

    def _rounding(self, samples: SampleDual) -> float:
        """Of a weighted sum of the duals."""
        return (8 + self.data.design.n**0.5) * EPSILON * samples.size


class OwnSamples(Correction):
    """With a diagonal X and the squared loss, each feature's samples take up its gradient."""

    def apply(self, samples: SampleDual, pull: Floats) -> Floats | None:
        data, entries = self.data, self.data.diagonal
        assert entries is not None
        theta = samples.theta[:, 0]
        for _ in range(2):  # the second time for the rounding of the first
            missing = pull[:, 0] + entries.accumulate(data.weights * theta)
            theta = theta - entries.multiply(missing / entries.squares)
        imbalance = abs(data.weights @ theta) * data.design.fit_intercept
        return theta[:, None] if imbalance <= self._rounding(samples) else None


class FreeSets(Correction):
    """Each connected set of a graph gives an equation, met by the least change to the duals."""

    def __init__(self, data: DataTerm, labels: Indices, signs: Floats) -> None:
        super().__init__(data)
        self.design = data.design.merge_columns(labels, signs, labels.max() + 1)
        sizes = np.bincount(labels + 1, data.mean_squares[:-1] ** 0.5)[1:]
        self.sizes = np.append(sizes, 1)[:, None]

    def apply(self, samples: SampleDual, pull: Floats) -> Floats | None:
        data, theta, kernel = self.data, samples.theta, self.data.loss.kernel
        for _ in range(MAX_CORRECTIONS):
            missing = self.design.accumulate(data.weights[:, None] * theta)
            if (np.abs(missing) <= self._rounding(samples) * self.sizes).all():
                return theta
            hessian, move = self._linearise(theta)
            floor = CANCELLED * samples.size * self.sizes.repeat(data.n_outputs) ** 2 + 1e-300
            np.fill_diagonal(hessian, hessian.diagonal() * (1 + COLLINEAR) + floor)
            try:
                step = cho_solve(cho_factor(hessian, overwrite_a=True), -missing.ravel())
            except (LinAlgError, ValueError):
                break
            theta = kernel.project(data.y, move(self.design.multiply(step.reshape(missing.shape))))
        return None

    def _linearise(self, theta: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """How a change of the scores moves the duals, and the equations' matrix for that."""
        y, weights, K = self.data.y, self.data.weights, self.data.n_outputs
        if K > 1:
            hessian = softmax_hessian(self.design, y, weights, theta, 0.0)
            return hessian, lambda change: moved_duals(y, theta, change)
        rooms = self.data.loss.kernel.rooms(y, theta)
        rows = np.flatnonzero(rooms[:, 0] * weights > 0)
        hessian = self.design.gram(rows, rooms[rows, 0] * weights[rows])
        return hessian, lambda change: theta + rooms * change


def corrections(problem: Problem) -> list[Correction]:
    """The ways to a dual bound for a problem that lacks a plain one, cheapest first."""
    data, structure, found = problem.data, problem.structure, list[Correction]()
    if structure is None or problem.l1 or problem.l2 or not data.design.in_memory:
        return found
    if data.loss.name == "squared_error" and data.diagonal and data.diagonal.squares.all():
        found.append(OwnSamples(data))
    if structure.graph is not None and not (found and not data.design.fit_intercept):
        labels, signs = structure.graph.free_sets
        count = int(labels.max()) + 1
        small = data.design.merged_bytes(labels, count) <= data.design.workspace or count == 1
        if small and (count + 1) * data.n_outputs <= MAX_EQUATIONS:
            found.append(FreeSets(data, labels, signs))
    return found
