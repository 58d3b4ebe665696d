"""Trend filtering: a primal-dual interior-point method on a banded system.

With a diagonal X and the squared loss, the problem is to minimise

    w' diag(masses) w / 2 - (excess - b means)' w + b^2 / 2 + sum radii |A w|,

where A is the operator above the rows of l1. A w = up - down, and the dual u has the slacks
radii - u and radii + u. Steps follow Mehrotra's (1992) predictor and corrector.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Capabilities, Solver
from pdsolvers.solvers.denoising import Denoising, denoising_objection
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.interior_systems import Band, NormalEquations, is_narrow, wide_factor_cost

# A step goes at most this share of the way to the boundary.
BOUNDARY = 0.99
# Proximal terms, relative to the curvature, for features without data and a redundant intercept.
FEATURE_DAMPING, INTERCEPT_DAMPING = 1e-12, 1e-8
# The end: steps that have not halved the gap, and a gap that is rounding.
SLOW_STEPS, LEAST_GAP = 15, 1e-17
# To tell the knots from their neighbours, it goes on while a row's share of the objective and its
# slack are within this factor of each other, but only to this share of tol, and above rounding.
DOUBTFUL_RATIO, DEEPEST_SHARE, DEEPEST_GAP = 100, 1e-5, 1e-11
SIDES = np.array([[1.0], [-1.0]])


class InteriorPoint(Solver):
    """It has no options, so it is public by its name alone."""

    name = "interior_point"
    capabilities = Capabilities(lambda loss: loss.quadratic, ("graph", "operator"), ("diagonal",))

    def objection(self, problem: Problem) -> str:
        structure = problem.rows
        if structure is None or structure.quadratic.any():
            return "any penalty but an operator, or a graph without a quadratic term"
        objection = denoising_objection(problem) or self.capabilities.missing_extra(problem)
        if objection or is_narrow(structure.matrix) or wide_factor_cost(structure.matrix) < np.inf:
            return objection
        return "an operator that is not banded"

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return InteriorPointRun(problem)


@dataclass(frozen=True)
class _Step:
    w: Floats
    intercept: float
    u: Floats
    parts: Floats
    slacks: Floats


class InteriorPointRun(Run[Point]):
    """`parts` holds up and down, and `slacks` the two slacks, as rows. It always starts cold."""

    method = "interior_point"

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
        self.system = (Band if is_narrow(structure.matrix) else NormalEquations)(self.matrix)
        self.snappable = np.diff(self.matrix.indptr) <= 2
        self.mass = float(self.samples.masses.mean()) or 1.0
        self.w, self.intercept, self.u = np.zeros(problem.p), 0.0, np.zeros(len(radii))
        self.slacks = np.tile(self.radii, (2, 1))
        self.scale = data.null_objective or 1.0
        self.parts = self.scale / self.slacks.size / self.slacks
        self.best, self.steps_since_best = np.inf, 0

    def step(self) -> None:
        products = self.parts * self.slacks
        solve = self._linearise()
        guess = solve(-products)
        length = self._reach(guess)
        left = np.vdot(self.parts + length * guess.parts, self.slacks + length * guess.slacks)
        centre = products.mean() * (left / products.sum()) ** 3
        step = solve(centre - products - guess.parts * guess.slacks)
        length = min(BOUNDARY * self._reach(step, 1 / BOUNDARY), 1)
        if not (length > 0 and np.isfinite(step.w).all()):
            self.stalled = True
            return
        self.w, self.u = self.w + length * step.w, self.u + length * step.u
        self.intercept += length * step.intercept
        self.parts += length * step.parts
        self.slacks += length * step.slacks
        self.estimate = float(np.vdot(self.parts, self.slacks))
        self.steps_since_best += 1
        if self.estimate < self.best / 2:
            self.best, self.steps_since_best = self.estimate, 0
        self.stalled = self.steps_since_best > SLOW_STEPS or self.estimate < LEAST_GAP * self.scale
        deepest = max(DEEPEST_SHARE * self.tol, DEEPEST_GAP) * self.scale
        self.postponing = self.estimate > deepest and self._in_doubt()

    def _in_doubt(self) -> bool:
        ratios = (self.parts / self.slacks).max(axis=0) * self.radii**2 / self.scale
        close = (ratios > 1 / DOUBTFUL_RATIO) & (ratios < DOUBTFUL_RATIO)
        return bool((close & ~self.snappable).any())

    def _linearise(self) -> Callable[[Floats], _Step]:
        """The Newton step as a function of the wanted change in parts * slacks."""
        samples, p, unit = self.samples, self.problem.p, 1 / self.mass
        ratios = self.parts / self.slacks
        masses = samples.masses + FEATURE_DAMPING * self.mass
        self.system.factorise(np.append(unit * masses, -ratios.sum(axis=0) / unit))
        gradient = samples.masses * self.w - samples.excess(self.intercept) + self.matrix.T @ self.u
        mismatch = self.matrix @ self.w - self.parts[0] + self.parts[1]
        # The intercept borders the system.
        response, curvature = np.zeros(p + len(self.u)), np.inf
        if self.problem.data.design.fit_intercept:
            response = self.system.solve(np.append(unit * samples.means, np.zeros(len(self.u))))
            curvature = max(1 - float(samples.means @ response[:p]), INTERCEPT_DAMPING)

        def solve(change: Floats) -> _Step:
            shifts = change / self.slacks
            both = self.system.solve(np.append(-unit * gradient, shifts[0] - shifts[1] - mismatch))
            intercept = -samples.slope(self.w + both[:p], self.intercept) / curvature
            both -= intercept * response
            u = both[p:] / unit
            slacks = -SIDES * u
            return _Step(both[:p], intercept, u, shifts - ratios * slacks, slacks)

        return solve

    def _reach(self, step: _Step, longest: float = 1.0) -> float:
        """The length at which the first part or slack becomes zero."""
        rates = -(step.parts / self.parts).min(), -(step.slacks / self.slacks).min()
        return 1 / max(*map(float, rates), 1 / longest)

    def point(self) -> Point:
        # Snapping takes a dual inside its bounds for a zero, so the rows that it reads get theirs
        # from one proximal step.
        u = self.u + self.snappable * self.mass * (self.matrix @ self.w)
        count = len(self.structure.radii)
        radii = np.append(self.structure.radii, self.problem.l1_radii)[: len(u)]
        dual = (u / self.radii).clip(-1, 1) * radii
        l1_dual = dual[count:, None] if self.problem.l1 else None
        return self.samples.point(self.w, self.intercept, dual[:count], l1_dual)
