"""Ridge regression by one exact Newton step, on a Gram matrix that targets and strengths share.

Problem: min  mean (x w + b - y)^2 / 2 + l2 |w|^2 / 2,  for each target y.
State:   the Gram matrix of the features or of the samples, whichever are fewer.
"""

from collections.abc import Sequence
from math import inf
from time import perf_counter

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.base import Design, slices
from pdsolvers.problem.lower_bound import duality_gap
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import ROUNDING_FLOOR, Verdict
from pdsolvers.solvers.costs import Costs, cholesky_cost, largest_order
from pdsolvers.solvers.driver import certified_report
from pdsolvers.solvers.stretch import Stop

GATHERED_ENTRIES = 2**20  # entries of X that are copied at a time, which bounds the scratch space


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
    factor = cholesky_cost(order) if order <= largest_order(design) else inf
    return gram, factor + 3 * Costs(design, targets).rows(design.n)


class SharedRidge:
    """The Gram matrix and right-hand sides of data terms that differ only in their targets."""

    def __init__(self, terms: Sequence[DataTerm]) -> None:
        data = self.data = terms[0]
        self.rows, self.wide = np.flatnonzero(data.weights), is_wide(data)
        self.roots = data.weights[self.rows, None] ** 0.5
        targets = self.targets = np.ascontiguousarray(np.array([term.y for term in terms]).T)
        # With an intercept the targets are centred, so the null model is zero either way.
        weighted = data.weights[:, None] * targets
        self.null_objectives = _inner(weighted, targets) / 2
        if self.wide:
            gram = self.roots * _row_products(data.design, self.rows) * self.roots.T
            self.gram = self._centred(self._centred(gram).T)
            self.right = self._centred(self.roots * targets[self.rows])
            self.means = data.weights @ targets
        else:
            self.gram = data.design.gram(self.rows, data.weights[self.rows])
            self.right = data.design.accumulate(weighted)

    def _centred(self, columns: Floats) -> Floats:
        """Remove the intercept's component from vectors over the weighted samples."""
        if not self.data.design.fit_intercept:
            return columns
        return columns - self.roots * (self.roots.T @ columns)

    def stops(self, problems: Sequence[Problem]) -> list[Stop]:
        """Return a checked solution for each term's problem, or none if the factor fails."""
        started, design = perf_counter(), self.data.design
        solved = self._solve(problems[0].l2)
        if solved is None:
            return []
        coefs, scores = (
            self._from_samples(solved) if self.wide else (solved, design.multiply(solved))
        )
        thetas = np.subtract(scores, self.targets, out=scores)
        verdicts = self._verdicts(problems[0].l2, coefs, thetas)
        seconds = (perf_counter() - started) / len(problems)
        by_target = (np.ascontiguousarray(each.T)[:, :, None] for each in (coefs, thetas))
        return [
            Stop(problem, coef, certified_report(verdict, 1, "newton", seconds), Point(coef, theta))
            for problem, verdict, coef, theta in zip(problems, verdicts, *by_target, strict=True)
        ]

    def _verdicts(self, l2: float, coefs: Floats, thetas: Floats) -> list[Verdict]:
        """Certify all targets in one pass. The residuals `thetas` become their duals in place.

        Primal:  mean (x w - y)^2 / 2 + l2 |w|^2 / 2.
        Dual:    -mean (y theta + theta^2 / 2) - |X' (weights * theta)|^2 / (2 l2),  mean theta = 0.

        With a `LinearCertifier` for each target, a fit of 20 to 100 targets takes 2 to 4x as long.
        """
        data = self.data
        means = data.design.fit_intercept * (data.weights @ thetas)
        thetas -= means
        weighted = data.weights[:, None] * thetas
        gradients, squares = data.design.accumulate(weighted), _inner(weighted, thetas)
        objectives = (squares + means**2 + l2 * _inner(coefs[:-1], coefs[:-1])) / 2
        quadratic = (squares + _inner(gradients[:-1], gradients[:-1]) / l2) / 2
        sizes = quadratic + (2 * self.null_objectives * squares) ** 0.5
        dual_values = -_inner(weighted, self.targets) - quadratic - data.sum_rounding * sizes
        residuals = data.residual_norm(gradients[-1:].T[:, :, None], squares**0.5, [-1])
        dual_values -= residuals * data.coefficient_norm(coefs.T[:, :, None])
        floors = ROUNDING_FLOOR * self.null_objectives
        gaps = duality_gap(objectives, dual_values, floors)
        rows = zip(objectives.tolist(), gaps.tolist(), floors.tolist(), strict=True)
        return [Verdict(objective, gap, gap, floor) for objective, gap, floor in rows]

    def _solve(self, ridge: float) -> Floats | None:
        matrix, diagonal = self.gram.copy(), self.gram.diagonal() + ridge
        if not self.wide:
            diagonal[-1] = self.gram[-1, -1] or 1.0  # without an intercept, its row is zero
        np.fill_diagonal(matrix, diagonal)
        factor, failed = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        return None if failed else np.ascontiguousarray(dpotrs(factor, self.right, lower=True)[0])

    def _from_samples(self, solved: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients and the scores that the samples' multipliers `solved` give."""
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


def _inner(first: Floats, second: Floats) -> Floats:
    """Return the inner product of each pair of columns."""
    return np.asarray(np.einsum("ik,ik->k", first, second))
