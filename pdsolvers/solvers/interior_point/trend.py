"""The central path of a trend filter, whose Newton system is banded.

With a diagonal X and the squared loss, the problem is to minimise

    w' diag(masses) w / 2 - (excess - b means)' w + b^2 / 2 + sum radii |A w|,

where A is the operator above the rows of l1.
"""

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.denoising import Denoising, denoising_objection
from pdsolvers.solvers.interior_point.bands import Band, WideBand, band_shape
from pdsolvers.solvers.interior_point.central_path import CentralPathRun, NewtonSystem

# To tell the knots from their neighbours, the run goes on while a row's share of the objective and
# its slack are within this factor of each other.
DOUBTFUL_RATIO = 100


def is_trend_filter(problem: Problem) -> bool:
    structure = problem.rows
    if structure is None or structure.quadratic.any():
        return False
    extras = problem.l1_factors is not None or problem.bounds or problem.n_outputs > 1
    if extras or denoising_objection(problem):
        return False
    shape = band_shape(problem)
    return shape.narrow or shape.wide_cost < np.inf


class TrendRun(CentralPathRun):
    """A run that always starts cold. The last entry of `w` is the uncentred data's intercept."""

    def __init__(self, problem: Problem) -> None:
        data, structure = problem.data, problem.rows
        assert structure is not None
        self.problem, self.structure, self.samples = problem, structure, Denoising(problem)
        matrix, radii = structure.matrix, structure.radii
        if problem.l1:
            matrix = sp.vstack([matrix, sp.identity(problem.p)], format="csr")
            radii = np.append(radii, problem.l1_radii)
        self.lengths = np.sqrt(np.add.reduceat(matrix.data**2, matrix.indptr[:-1]))
        values = matrix.data / self.lengths.repeat(np.diff(matrix.indptr))
        self.matrix = sp.csr_matrix((values, matrix.indices, matrix.indptr), matrix.shape)
        self.radii = radii * self.lengths
        self.system = (Band if band_shape(problem).narrow else WideBand)(self.matrix)
        self.snappable = np.diff(self.matrix.indptr) <= 2
        self.mass = float(self.samples.masses.mean()) or 1.0
        slacks, scale = np.tile(self.radii, (2, 1)), data.null_objective or 1.0
        super().__init__(np.zeros(problem.p + 1), 0 * radii, slacks, scale / slacks.size, scale)

    def step(self) -> None:
        super().step()
        # Doubt about the knots is resolved only to a share of tol, and above rounding.
        deepest = max(1e-5 * self.tol, 1e-11) * self.scale
        self.postponing = not self.stalled and (self.estimate or 0) > deepest and self._in_doubt()

    def _in_doubt(self) -> bool:
        ratios = (self.parts / self.slacks).max(axis=0) * self.radii**2 / self.scale
        close = (ratios > 1 / DOUBTFUL_RATIO) & (ratios < DOUBTFUL_RATIO)
        return bool((close & ~self.snappable).any())

    def _factorise(self, scaling: Floats) -> NewtonSystem:
        samples, p, unit = self.samples, self.problem.p, 1 / self.mass
        w, intercept = self.w[:-1], float(self.w[-1])
        masses = samples.masses + 1e-12 * self.mass  # a feature may have no data
        self.system.factorise(np.append(unit * masses, -scaling / unit))
        gradient = samples.masses * w - samples.excess(intercept) + self.matrix.T @ self.u
        products = self.matrix @ w
        # The intercept borders the system.
        response, curvature = np.zeros(p + len(self.u)), np.inf
        if self.problem.data.design.fit_intercept:
            response = self.system.solve(np.append(unit * samples.means, np.zeros(len(self.u))))
            # The intercept may be redundant.
            curvature = max(1 - float(samples.means @ response[:p]), 1e-8)

        def solve(target: Floats) -> tuple[Floats, Floats]:
            both = self.system.solve(np.append(-unit * gradient, target - products))
            shift = -samples.slope(w + both[:p], intercept) / curvature
            both -= shift * response
            return np.append(both[:p], shift), both[p:] / unit

        return solve

    def point(self) -> Point:
        # Snapping takes a dual inside its interval for a zero, so the rows that it reads get theirs
        # from one proximal step.
        u = self.u + self.snappable * self.mass * (self.matrix @ self.w[:-1])
        count = len(self.structure.radii)
        radii = np.append(self.structure.radii, self.problem.l1_radii)[: len(u)]
        dual = (u / self.radii).clip(-1, 1) * radii
        l1_dual = dual[count:, None] if self.problem.l1 else None
        return self.samples.point(self.w[:-1], float(self.w[-1]), dual[:count], l1_dual)
