"""The central path of a piecewise loss on any X, with l1, l2 and a graph or an operator.

The terms are the samples, the features that bear l1, and the operator's rows, in that order.
A sample's dual is u = weight * theta, and  gamma / (2 weight) u^2  comes off its term.
"""

from math import inf

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.snapping import snapped
from pdsolvers.problem.structures.envelope import PenaltyHessian
from pdsolvers.solvers.costs import largest_lone_order
from pdsolvers.solvers.interior_point.central_path import CentralPathRun, NewtonSystem
from pdsolvers.solvers.interior_point.normal_equations import NormalEquations


class GeneralRun(CentralPathRun):
    """A run that always starts cold, from the intervals' middles. `w` has the shape of coef."""

    separate_lengths = True

    def __init__(self, problem: Problem) -> None:
        data, structure = problem.data, problem.rows
        self.problem, scale = problem, data.null_objective or 1.0
        # A sample of negligible weight is left out, since its parts would overflow.
        self.samples = np.flatnonzero(data.weights > 1e-50)
        self.features = np.flatnonzero(problem.l1_radii)
        self.ends = np.cumsum([len(self.samples), len(self.features)])
        radii = np.append(problem.l1_radii[self.features], structure.radii if structure else [])
        self.limits = np.hstack([self._sample_limits(scale), [radii, -radii]])
        self.softness = np.append(data.loss.gamma / data.weights[self.samples], 0 * radii)
        self.targets = np.append(data.y[self.samples], 0 * radii)
        self.quadratic = np.zeros(len(self.targets))  # each term's own curvature
        self.quadratic[self.ends[1] :] = 2 * structure.quadratic if structure else 0
        # A tiny proximal term keeps the system regular along free directions.
        self.damping = 1e-12 * data.typical_curvature * problem.column_scales
        slacks = np.tile((self.limits[0] - self.limits[1]) / 2, (2, 1))
        start = problem.cold_start().coef, self.limits.mean(axis=0), slacks
        # A large first gap keeps the start well centred.
        super().__init__(*start, 10.0 * scale / slacks.size, scale)

    def _sample_limits(self, scale: float) -> Floats:
        """Return each sample's high and low. An infinite end becomes one beyond the optimum.

        A sample's share of the optimal objective, weight * gamma * theta^2 / 2, is below `scale`.
        """
        data = self.problem.data
        weights, gamma = data.weights[self.samples], data.loss.gamma
        far = 2 * (scale / gamma / weights) ** 0.5 if gamma else inf
        ends = (data.loss.project(data.y, np.full((len(data.y), 1), x)) for x in (inf, -inf))
        return np.array([weights * end[self.samples, 0].clip(-far, far) for end in ends])

    def _apply(self, coef: Floats) -> Floats:
        structure, w = self.problem.rows, coef[:-1, 0]
        scores = self.problem.data.design.multiply(coef)[self.samples, 0]
        return np.concatenate([scores, w[self.features], structure.matrix @ w if structure else []])

    def _by_kind(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Split the terms' values into columns over all samples, all features, and the rows."""
        own = np.split(values, self.ends)
        samples, features = np.zeros((self.problem.data.design.n, 1)), np.zeros((self.problem.p, 1))
        samples[self.samples, 0], features[self.features, 0] = own[:2]
        return samples, features, own[2][:, None]

    def _gradient(self, u: Floats, coef: Floats) -> Floats:
        """Return A' u plus the slope of l2."""
        samples, features, rows = self._by_kind(u)
        gradient = self.problem.data.design.accumulate(samples) + self.problem.ridge[:, None] * coef
        gradient[:-1] += self.problem.penalty_slopes(rows.ravel(), features)
        return gradient

    def _factorise(self, scaling: Floats) -> NewtonSystem:
        problem, curvatures = self.problem, 1 / (scaling + self.softness)
        samples, features, rows = self._by_kind(curvatures + self.quadratic)
        diagonal = (problem.ridge + self.damping)[:, None]
        diagonal[:-1] += features
        penalty = PenaltyHessian(diagonal, problem.rows, rows)
        equations = NormalEquations(problem.data.design, samples[:, 0], penalty)
        if len(equations.columns) == largest_lone_order(problem.data.design):
            self.advice = (
                f"It has room for {len(equations.columns)} nonzero coefficients, and this model "
                "needs more. Use solver='auto', or strengthen the penalty."
            )
        products = self._apply(self.w)
        residuals = products - self.targets - self.softness * self.u
        slopes = self.u + self.quadratic * products
        outside = np.flatnonzero(~np.isin(self.features, equations.columns, kind="table"))

        def solve(target: Floats) -> tuple[Floats, Floats]:
            w, u = np.zeros_like(self.w), curvatures * (residuals - target)
            moved = slopes + u
            # The second solve takes out the rounding that the curvatures have magnified.
            for inverse in equations.solve, equations.solve_block:
                change = inverse(-self._gradient(moved, self.w + w))
                shift = self._apply(change)
                w, u = w + change, u + curvatures * shift
                moved += (curvatures + self.quadratic) * shift
            if len(outside):  # their duals have the slack to absorb the remaining error
                error = self._gradient(moved, self.w + w)
                u[self.ends[0] + outside] -= error[self.features[outside], 0]
            return (np.nan * w if equations.failed else w), u

        return solve

    def point(self) -> Point:
        problem, middles = self.problem, self.limits.mean(axis=0)
        # Snapping takes a dual inside its interval for a zero, so it sees the others at their ends.
        at_ends = np.select(list(self.resting), list(self.limits), middles)
        _, l1_dual, rows = self._by_kind(at_ends)
        coef = snapped(problem, Point(self.w, None, rows.ravel(), l1_dual))
        u = self.u + self.quadratic * self._apply(coef) if self.quadratic.any() else self.u
        theta, l1_dual, rows = self._by_kind(u)
        theta[self.samples, 0] /= problem.data.weights[self.samples]
        return Point(coef, theta, rows.ravel() if problem.rows else None, l1_dual, snapped=True)
