"""The duality gap of a linear problem: the best point and the best dual bound so far."""

from dataclasses import replace
from math import inf, isfinite

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem import overfitting
from pdsolvers.problem.corrections import (
    MAX_FAILURES,
    Corrector,
    has_mixed_scales,
    stationary_duals,
)
from pdsolvers.problem.dual_bound import DualPoint
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.snapping import snapped
from pdsolvers.problem.verdict import EPSILON, ROUNDING_FLOOR, Verdict

MAX_DOUBLINGS = 60
# A gap that has stopped falling gets a costly remedy at so many checks, and then ever more rarely.
EAGER_CHECKS = 8
UNBALANCED = (
    "The fit passes an optimality test, but has no small duality gap: {free}, and the dual "
    "variables cannot be balanced there. Columns that are nearly collinear do this. Set l2 > 0."
)


class LinearCertifier:
    """Snaps and checks points. `best` joins the best primal with the best dual seen."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.null_objective = problem.data.null_objective
        self.best = problem.cold_start()
        moved = problem.bounds and self.best.coef[:-1].any()
        self._objective = problem.objective(self.best.coef) if moved else self.null_objective
        self._bound = -inf
        self._residual = self._last_gap = inf
        self._corrector = None if problem.has_dual_bound else Corrector(problem)
        self._has_gap = self._corrector is None or bool(self._corrector.ways and not problem.bounds)
        self._stuck = 0
        self._balanced: Floats | None = None  # the samples' duals after the last correction
        self._floor = ROUNDING_FLOOR * self.null_objective

    def check(self, point: Point, tol: float) -> Verdict:
        problem = self.problem
        coef = snapped(problem, point)
        # A diverged run is judged like any other bad point.
        with np.errstate(over="ignore", invalid="ignore"):
            objective = problem.objective(coef)
            if not isfinite(objective):
                return self._verdict(inf)
            # Of two objectives that agree to rounding, the later point is the more accurate.
            if objective <= self._objective * (1 + 4 * EPSILON):
                self._objective, self.best = objective, replace(self.best, coef=coef)
            verdict = self._verdict(self._check_dual(point, coef, objective, tol))
            stuck, self._last_gap = verdict.gap > self._last_gap / 2, verdict.gap
            self._stuck += stuck
            due = stuck and (self._stuck <= EAGER_CHECKS or self._stuck.bit_count() == 1)
            if due and not verdict.meets(tol) and has_mixed_scales(problem):
                relieved = replace(point, theta=stationary_duals(problem, coef, point))
                self._check_dual(relieved, coef, objective, tol)
                verdict = self._verdict(verdict.latest_gap)
        if verdict.meets(tol) and (problem.has_l1_dual or problem.structure):
            verdict = self._snap_further(point, verdict, tol)
        if self._corrector and (obstacle := self._obstacle(self._corrector, verdict.meets(tol))):
            return replace(self._verdict(verdict.latest_gap), obstacle=obstacle)
        return verdict

    def _obstacle(self, corrector: Corrector, certified: bool) -> str:
        """What is wrong with the model, if its free directions are to blame."""
        data, free, bounds = self.problem.data, self.problem.free, self.problem.bounds
        coef, stuck = self.best.coef, corrector.failures >= MAX_FAILURES and not certified
        hopeless = UNBALANCED.format(free=free) if stuck else ""
        if bounds and (bounds.limited[free.loose].any() or not bounds.signs_only.all()):
            return hopeless  # the model cannot be scaled at will
        exact = overfitting.is_exact(data, self._objective)
        if data.loss.classifies and (data.loss.curved or exact):
            part = free.part_of(coef)
            if part is not None and data.separates(part):
                self._scale_up(part)
                return overfitting.separation(free)
        elif exact and overfitting.fits_any_targets(data, free):
            return overfitting.interpolation(free)
        if certified and overfitting.runs_away(data, free, coef, self._balanced):
            return overfitting.partial_separation(data, free)
        return hopeless

    def _scale_up(self, separating: Floats) -> None:
        """The infimum lies that way, where the penalised part of the model is zero."""
        for _ in range(MAX_DOUBLINGS):
            objective = self.problem.objective(separating)
            if objective <= self._objective:
                self._objective, self.best = objective, replace(self.best, coef=separating)
                return
            separating = 2 * separating

    def _verdict(self, latest_gap: float) -> Verdict:
        # No loss is negative, so the zero dual point always has the value zero.
        gap = max(self._objective - max(self._bound, 0), 0) if self._has_gap else inf
        return Verdict(self._objective, gap, latest_gap, self._floor, self._residual)

    def _check_dual(self, point: Point, coef: Floats, objective: float, tol: float) -> float:
        """Record what the duals of `point` prove, and return that point's own error."""
        problem, w = self.problem, coef[:-1]
        samples = problem.data.feasible_dual(coef, point.theta)
        dual = problem.structure_dual(point) if problem.structure else None
        given = DualPoint(problem, samples, dual, w)
        if self._corrector is None:
            bound = given.bound()
        else:
            residual, bound = given.residual(objective), -inf
            if corrected := self._corrector.correct(samples, dual, w, residual, tol):
                self._balanced = corrected[0].theta
                bound = DualPoint(problem, corrected[0], corrected[1], w).bound(corrected[2])
            if bound == -inf and problem.bounds:
                bound = given.bound_by_box()
            self._has_gap |= bound > -inf
        if self._corrector is None or bound > -inf:
            improved, error = bound >= self._bound, objective - max(bound, 0)
            self._bound = max(self._bound, bound)
        else:
            improved, error = residual <= self._residual, min(residual, 1) * objective
            self._residual = min(self._residual, residual)
        if improved:
            l1_dual = None if point.l1_dual is None else point.l1_dual.copy()
            self.best = Point(self.best.coef, samples.theta, dual, l1_dual, dict(point.hints))
        return error

    def _snap_further(self, point: Point, verdict: Verdict, tol: float) -> Verdict:
        """A term can be zero while its dual sits on the ball. Try dropping the tiny ones."""
        relative = max(verdict.error / (verdict.objective or 1), ROUNDING_FLOOR)
        current = replace(point, coef=self.best.coef)
        distinct = self._freedom(self.best.coef)
        # A term of visible size must pay for its removal; one within tol need only stay certified.
        fine = min(tol, 1e-6)
        attempts = [(max(relative**0.5, fine), 0.01 * verdict.error), (fine, inf), (fine**2, inf)]
        for closeness, allowance in attempts:
            coef = snapped(self.problem, current, min(max(closeness, 1e-13), 1e-2))
            if self._freedom(coef) >= distinct:
                break
            objective = self.problem.objective(coef)
            extra = objective - self._objective
            candidate = replace(verdict, objective=objective, gap=max(verdict.gap + extra, 0))
            if extra <= allowance + 4 * EPSILON * objective and candidate.meets(tol):
                self._objective, self.best = objective, replace(self.best, coef=coef)
                return candidate
        return verdict

    def _freedom(self, coef: Floats) -> int:
        """Falls as coefficients vanish, fuse or reach a bound."""
        held = self.problem.bounds.touched(coef[:-1]) if self.problem.bounds else ()
        return len(np.unique(np.abs(coef))) - sum(map(np.count_nonzero, held))
