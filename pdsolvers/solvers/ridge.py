"""Ridge regression by one exact Newton step, on a Gram matrix that targets and strengths share.

The matrix is that of the features or of the samples, whichever are fewer.
"""

from collections.abc import Sequence
from math import inf
from time import perf_counter

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm, SampleDual
from pdsolvers.problem.designs.base import Design, slices
from pdsolvers.problem.dual_bound import DualPoint
from pdsolvers.problem.lower_bound import duality_gap
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import ROUNDING_FLOOR, Verdict
from pdsolvers.solvers.costs import BLAS_SPEEDUP, Costs, largest_order
from pdsolvers.solvers.driver import certified_report
from pdsolvers.solvers.stretch import Stop

GATHERED_ENTRIES = 2**20  # of X, at a time


def is_plain_ridge(problem: Problem) -> bool:
    data = problem.data
    plain = not (problem.has_l1_dual or problem.structure) and problem.l2_factors is None
    return plain and problem.l2 > 0 and data.loss.quadratic and data.design.in_memory


def is_wide(data: DataTerm) -> bool:
    return bool(np.count_nonzero(data.weights) < data.design.p)


def ridge_costs(data: DataTerm, targets: int) -> tuple[float, float]:
    """Return the cost of the Gram matrix, and that of each strength."""
    design, rows = data.design, int(np.count_nonzero(data.weights))
    order, gram = min(rows, design.p), Costs(design, 1).gram(rows)
    if is_wide(data):
        gram = Costs(design, rows).rows(rows) if design.sparse else gram * rows / design.p
    factor = order**3 / 4 / BLAS_SPEEDUP if order <= largest_order(design) else inf
    return gram, factor + 3 * Costs(design, targets).rows(design.n)


class SharedRidge:
    """The terms differ only in their targets."""

    def __init__(self, terms: Sequence[DataTerm]) -> None:
        data = self.data = terms[0]
        self.rows, self.wide = np.flatnonzero(data.weights), is_wide(data)
        self.roots = data.weights[self.rows, None] ** 0.5
        targets = np.column_stack([term.y for term in terms])
        if self.wide:
            gram = self.roots * _row_products(data.design, self.rows) * self.roots.T
            self.gram = self._centred(self._centred(gram).T)
            self.right = self._centred(self.roots * targets[self.rows])
            self.means = data.weights @ targets
        else:
            self.gram = data.design.gram(self.rows, data.weights[self.rows])
            self.right = data.gradient(targets)

    def _centred(self, columns: Floats) -> Floats:
        """Take from vectors over the weighted samples what the intercept can explain."""
        if not self.data.design.fit_intercept:
            return columns
        return columns - self.roots * (self.roots.T @ columns)

    def stops(self, problems: Sequence[Problem]) -> list[Stop]:
        """Return a checked solution for each term's problem, or none if the factor fails."""
        started, design = perf_counter(), self.data.design
        solved = self._solve(problems[0].l2 * self.data.loss.gamma)
        if solved is None:
            return []
        coefs, scores = (
            self._from_samples(solved) if self.wide else (solved, design.multiply(solved))
        )
        columns = np.ascontiguousarray(scores.T)[:, :, None]
        thetas = [
            each.data.balanced(each.data.loss.kernel.gradient(each.data.y, z))
            for each, z in zip(problems, columns, strict=True)
        ]
        gradients = self.data.gradient(np.hstack(thetas))
        seconds = (perf_counter() - started) / len(problems)
        return [
            _checked(problem, coefs[:, [k]], columns[k], thetas[k], gradients[:, [k]], seconds)
            for k, problem in enumerate(problems)
        ]

    def _solve(self, ridge: float) -> Floats | None:
        matrix, diagonal = self.gram.copy(), self.gram.diagonal() + ridge
        if not self.wide:
            diagonal[-1] = self.gram[-1, -1] or 1.0  # without an intercept, its row is zero
        np.fill_diagonal(matrix, diagonal)
        factor, failed = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        return None if failed else np.ascontiguousarray(dpotrs(factor, self.right, lower=True)[0])

    def _from_samples(self, solved: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients and the scores of these multipliers of the samples."""
        design, multipliers = self.data.design, np.zeros((self.data.design.n, solved.shape[1]))
        multipliers[self.rows] = self.roots * self._centred(solved)
        coefs = np.ascontiguousarray(design.accumulate(multipliers))
        coefs[-1] = 0
        scores = design.multiply(coefs)
        coefs[-1] = design.fit_intercept * (self.means - self.data.weights @ scores)
        return coefs, scores + coefs[-1]


def _row_products(design: Design, rows: Indices) -> Floats:
    """Return the inner products of these rows, without the intercept's column."""
    products = np.zeros((len(rows), len(rows)))
    if design.sparse:
        for span in slices(0, len(rows), GATHERED_ENTRIES / design.p):
            panel = np.ascontiguousarray(design.gather(rows[span]).T)
            panel[-1] = 0
            products[span] = design.multiply(panel)[rows].T
        return products
    for span in slices(0, design.p, GATHERED_ENTRIES / len(rows)):
        design.workers.raise_if_cancelled()
        panel = design.take_columns(np.arange(span.start, span.stop)).gather(rows)
        panel[:, -1] = 0
        products += panel @ panel.T
    return products


def _checked(
    problem: Problem, coef: Floats, z: Floats, theta: Floats, gradient: Floats, seconds: float
) -> Stop:
    data = problem.data
    objective = data.value_at(z) + problem.penalty(coef[:-1])
    samples = SampleDual(theta, gradient, float(data.weights @ theta[:, 0] ** 2) ** 0.5)
    bound = DualPoint(problem, samples, None, coef).value().bound()
    floor = ROUNDING_FLOOR * data.null_objective
    gap = float(duality_gap(objective, bound, floor))
    verdict = Verdict(objective, gap, gap, floor)
    return Stop(problem, coef, certified_report(verdict, 1, "newton", seconds), Point(coef, theta))
