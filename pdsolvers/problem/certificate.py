"""The duality gap of a linear problem, from the best point and the best lower bound so far.

With sample weights s that sum to one, a structured penalty h(A w), and a separable penalty g that
holds l1, l2 and the bounds:

Primal:  P(w, b) = sum_i s_i loss(y_i, x_i w + b) + h(A w) + g(w).
Dual:    D(theta, u) = - sum_i s_i loss*(y_i, theta_i) - h*(u) - g*(-X' (s * theta) - A' u),
         where  sum_i s_i theta_i = 0  if there is an intercept b.

The gap is the least P minus the greatest D of all checks. `dual_bound.py` evaluates D, and
`corrections.py` first makes theta feasible along the directions that bear no penalty. While there
is no feasible dual point, an optimality residual stands in for the gap.
"""

from dataclasses import replace
from functools import partial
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
from pdsolvers.problem.intercept import best_shift, shifted_loss
from pdsolvers.problem.lower_bound import DualValue, duality_gap, is_refuted
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.snapping import snapped
from pdsolvers.problem.unbalanced import unbalanced_message
from pdsolvers.problem.verdict import EPSILON, ROUNDING_FLOOR, Verdict

# A gap that has stopped falling gets `stationary_duals`, which are costly, at this many checks, and
# then only at powers of two.
EAGER_CHECKS = 8


class LinearCertifier:
    """Snaps and checks points. `best` joins the best coefficients with the best duals seen."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.null_objective = problem.data.null_objective
        self.best = problem.cold_start()
        moved = problem.bounds and self.best.coef[:-1].any()
        with np.errstate(over="ignore", invalid="ignore"):
            start = problem.objective(self.best.coef) if moved else self.null_objective
        self._objective = start if isfinite(start) else inf
        self._dual = DualValue()  # the best lower bound that no objective has refuted
        self._norm = 0.0  # the norm of the best coefficients
        self._residual = self._last_gap = inf
        self._corrector = None if problem.has_dual_bound else Corrector(problem)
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
                self._adopt(coef, objective)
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

    def finish(self, verdict: Verdict, stalled: bool) -> Verdict:
        """Give the best point the best intercept, and look for the cause if the run has stalled."""
        if stalled and self._corrector and not verdict.obstacle:
            verdict = replace(verdict, obstacle=self._obstacle(self._corrector, False, stalled))
        data, coef = self.problem.data, self.best.coef
        if data.design.fit_intercept and self._objective < inf:
            shift = best_shift(data, coef)
            if shift.any():
                loss, w = data.summed_at(coef, partial(shifted_loss, shift)), coef[:-1]
                self._adopt(np.vstack([w, coef[-1] + shift]), loss + self.problem.penalty(w))
        return replace(verdict, objective=self._objective, gap=self._gap(self._objective))

    def _adopt(self, coef: Floats, objective: float) -> None:
        """Make `coef` the best point, and forget a bound that it refutes."""
        self._objective, self.best = objective, replace(self.best, coef=coef)
        self._norm = float(self.problem.data.coefficient_norm(coef))
        if self._dual.value > objective and is_refuted(self._bound, objective, self._floor):
            self._dual = DualValue()

    @property
    def _bound(self) -> float:
        return self._dual.bound(self._norm)

    def _obstacle(self, corrector: Corrector, certified: bool, stalled: bool = False) -> str:
        """Return a message if the unpenalised directions prevent a certificate, or else ""."""
        problem, coef = self.problem, self.best.coef
        data, free = problem.data, problem.free
        exact = overfitting.is_exact(data, self._objective, stalled)
        if data.loss.classifies and (data.loss.curved or exact):
            part = free.part_of(coef, problem.bounds)
            if part is not None and data.separates(part):
                self._scale_up(part)
                return overfitting.separation(free)
        elif exact and (message := overfitting.interpolation(problem)):
            return message
        stuck = corrector.failures >= MAX_FAILURES and not certified
        ended = certified or stalled
        suspect = stuck or (ended and overfitting.may_run_away(problem, coef, self._balanced))
        if suspect and corrector.possible and overfitting.runs_away(problem, coef):
            return overfitting.partial_separation(data, free)
        return unbalanced_message(problem, coef) if stuck else ""

    def _scale_up(self, separating: Floats) -> None:
        """Adopt the first doubling of a separating direction that is no worse than `best`."""
        for _ in range(60):
            coef = self.problem.clipped(separating)
            objective = self.problem.objective(coef)
            if objective <= self._objective:
                self._adopt(coef, objective)
                return
            separating = 2 * separating

    def _gap(self, objective: float) -> float:
        bound, corrector = self._bound, self._corrector
        if bound == -inf and corrector and not corrector.possible:
            return inf
        return float(duality_gap(objective, bound, self._floor))

    def _verdict(self, latest_gap: float) -> Verdict:
        gap = self._gap(self._objective)
        least = self.problem.data.least_loss
        return Verdict(self._objective, gap, latest_gap, self._floor, self._residual, "", least)

    def _check_dual(self, point: Point, coef: Floats, objective: float, tol: float) -> float:
        """Record the lower bound that the duals of `point` prove, and return its own error."""
        problem, w = self.problem, coef[:-1]
        samples = problem.data.feasible_dual(coef, point.theta)
        dual = problem.structure_dual(point) if problem.structure else None
        given = DualPoint(problem, samples, dual, coef)
        if self._corrector is None:
            value = given.value()
        else:
            residual, value = given.residual(objective), DualValue()
            if corrected := self._corrector.correct(samples, dual, w, residual, tol):
                self._balanced = corrected[0].theta
                value = DualPoint(problem, corrected[0], corrected[1], coef).value(corrected[2])
            if value.bound() == -inf and problem.bounds:
                value = given.value_by_box()
        bound = value.bound(self._norm)
        if is_refuted(bound, self._objective, self._floor):
            value, bound = DualValue(), -inf
        if self._corrector is None or bound > -inf:
            improved, error = bound >= self._bound, objective - max(bound, 0)
            self._dual = value if improved else self._dual
        else:
            improved, error = residual <= self._residual, min(residual, 1) * objective
            self._residual = min(self._residual, residual)
        if improved:
            l1_dual = None if point.l1_dual is None else point.l1_dual.copy()
            self.best = Point(self.best.coef, samples.theta, dual, l1_dual, dict(point.hints))
        return error

    def _snap_further(self, point: Point, verdict: Verdict, tol: float) -> Verdict:
        """Set tiny terms to zero if the fit stays certified, and return the new verdict.

        A term can be zero while its dual lies on the boundary of its ball, which `snapped` misses.
        """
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
            candidate = replace(verdict, objective=objective, gap=self._gap(objective))
            if extra <= allowance + 4 * EPSILON * objective and candidate.meets(tol):
                self._adopt(coef, objective)
                return candidate
        return verdict

    def _freedom(self, coef: Floats) -> int:
        """Return a count that falls as coefficients vanish, fuse or reach a bound."""
        held = self.problem.bounds.touched(coef[:-1]) if self.problem.bounds else ()
        return len(np.unique(np.abs(coef))) - sum(map(np.count_nonzero, held))
