"""The duality gap of a linear problem.

For feasible theta and u, and r = X' (weights * theta) + A' u, the objective is at least

    - mean loss*(theta) - h*(u) - |soft_threshold(r, l1)|^2 / (2 l2).

Where l2 = 0 the last term is a constraint, which is met by shrinking theta and u together.
"""

from dataclasses import replace
from math import inf, isfinite

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem import overfitting
from pdsolvers.problem.corrections import corrections, has_mixed_scales, stationary_duals
from pdsolvers.problem.data import SampleDual
from pdsolvers.problem.free_directions import FreeDirections
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.snapping import snapped
from pdsolvers.problem.verdict import EPSILON, ROUNDING_FLOOR, Verdict

# A costly correction waits until the residual is this multiple of the root of tol.
PROMISING = 10
# Corrections that may fail at points that seem optimal.
MAX_FAILURES = 10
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
        self._objective = self.null_objective
        self._bound = -inf
        self._residual = self._last_gap = inf
        penalised = problem.has_dual_bound or problem.l1 or problem.l2
        self._free = None if penalised else FreeDirections(problem)
        self._corrections = corrections(problem, self._free) if self._free else []
        self._has_gap = problem.has_dual_bound or bool(self._corrections)
        self._failures = self._stuck = 0
        self._failed_at = inf  # the residual at which a correction last failed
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
        if verdict.meets(tol) and (problem.l1 or problem.structure):
            verdict = self._snap_further(point, verdict, tol)
        if self._free and (obstacle := self._obstacle(self._free, verdict.meets(tol))):
            return replace(self._verdict(verdict.latest_gap), obstacle=obstacle)
        return verdict

    def _obstacle(self, free: FreeDirections, certified: bool) -> str:
        """What is wrong with the model, if its free directions are to blame."""
        data, coef = self.problem.data, self.best.coef
        exact = overfitting.is_exact(data, self._objective)
        if data.loss.classifies and (data.loss.curved or exact):
            part = free.part_of(coef)
            if part is not None and data.separates(part):
                self._scale_up(part)
                return overfitting.separation(free)
        elif exact and overfitting.fits_any_targets(data, free):
            return overfitting.interpolation(free)
        if certified and overfitting.runs_away(data, free, coef, self._balanced):
            return overfitting.partial_separation(free)
        hopeless = self._failures >= MAX_FAILURES and not certified
        return UNBALANCED.format(free=free) if hopeless else ""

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
        problem, structure, K = self.problem, self.problem.structure, self.problem.n_outputs
        samples = problem.data.feasible_dual(coef, point.theta)
        dual = problem.structure_dual(point) if structure else None
        own_slopes = problem.penalty_slopes(dual, np.zeros((problem.p, K)))
        gradient = samples.gradient[:-1] + own_slopes
        excess = gradient - problem.clip_to_l1(gradient)
        if problem.has_dual_bound:
            bound = self._dual_bound(samples, dual, excess, coef[:-1])
        else:
            residual = self._optimality_residual(samples, dual, excess, coef[:-1], objective)
            threshold = min(PROMISING * max(tol, EPSILON) ** 0.5, max(self._failed_at / 3, tol))
            promising = residual <= threshold
            bound = self._corrected_bound(samples, dual, own_slopes, coef[:-1], promising)
            self._failed_at = residual if promising and bound == -inf else self._failed_at
            self._failures += self._has_gap and bound == -inf and residual <= min(tol, 1e-6)
        if problem.has_dual_bound or bound > -inf:
            improved, error = bound >= self._bound, objective - max(bound, 0)
            self._bound = max(self._bound, bound)
        else:
            improved, error = residual <= self._residual, min(residual, 1) * objective
            self._residual = min(self._residual, residual)
        if improved:
            l1_dual = None if point.l1_dual is None else point.l1_dual.copy()
            self.best = Point(self.best.coef, samples.theta, dual, l1_dual, dict(point.hints))
        return error

    def _conjugates(self, samples: SampleDual, dual: Floats | None, scale: float = 1.0) -> float:
        total = self.problem.data.conjugate(samples, scale)
        if self.problem.structure is not None and dual is not None:
            total += self.problem.structure.conjugate(scale * dual, self.problem.n_outputs)
        return total

    def _rounding(self, samples: SampleDual) -> Floats:
        """How far from zero a constraint on X' theta can be, merely for being computed."""
        return 8 * EPSILON * samples.size * self.problem.data.mean_squares[:-1, None] ** 0.5

    def _dual_bound(
        self, samples: SampleDual, dual: Floats | None, excess: Floats, w: Floats
    ) -> float:
        bound = -inf
        if self.problem.l2:
            ridge = self.problem.ridge[:-1]
            curved = ridge > 0
            rates = np.divide(0.5, ridge, out=np.zeros(len(ridge)), where=curved)
            price = float((rates @ excess**2).sum())  # shrinking can only lower it
            if curved.all():
                bound = -self._conjugates(samples, dual) - price
            else:
                bound = self._shrunk_bound(samples, dual, excess * ~curved[:, None], w) - price
            bound = bound if isfinite(bound) else -inf
            # Shrinking helps only where a tiny l2 magnifies the excess beyond its due.
            if not price > (ridge @ w**2).sum():
                return bound
        shrunk = self._shrunk_bound(samples, dual, excess, w)
        return max(bound, shrunk) if isfinite(shrunk) else bound

    def _shrunk_bound(
        self, samples: SampleDual, dual: Floats | None, excess: Floats, w: Floats
    ) -> float:
        """The value of the duals, shrunk until nothing is left of `excess`."""
        problem, structure = self.problem, self.problem.structure
        noise = self._rounding(samples)
        excess = excess - excess.clip(-noise, noise)
        largest = np.abs(excess).max(axis=1, initial=0)
        over = largest != 0
        radii = problem.l1_radii[over]
        scale = float((radii / (radii + largest[over])).min(initial=1))
        if scale < 1 and structure and dual is not None and structure.penalises_everything:
            absorbed = structure.absorb(dual, -excess)
            roomier = 1 / max(structure.gauge(absorbed, problem.n_outputs), 1)
            if roomier > scale:
                scale, dual = roomier, absorbed
        if not scale > 0:
            return -inf
        return -self._conjugates(samples, dual, scale) - float((noise * np.abs(w)).sum())

    def _corrected_bound(
        self, samples: SampleDual, dual: Floats | None, own_slopes: Floats, w: Floats, costly: bool
    ) -> float:
        """The bound where some directions are free."""
        data, structure, K = self.problem.data, self.problem.structure, self.problem.n_outputs
        tried = (each for each in self._corrections if samples.size and (costly or each.cheap))
        corrected = next(
            filter(None, (each.apply(samples, dual, own_slopes) for each in tried)), None
        )
        if corrected is None:
            return -inf
        (theta, dual), scale = corrected, 1.0
        self._balanced = theta
        samples = data.sample_dual(theta)
        rounding = samples.gradient[:-1]
        if structure is not None and dual is not None:
            if self._free and self._free.operator is None:
                excess, noise = rounding + own_slopes, self._rounding(samples)
                excess -= excess.clip(-noise, noise)
                excess = self._free.sets.balanced(excess, self.problem.column_scales[:-1])
                dual = structure.absorb(dual, -excess)
            scale = 1 / max(structure.gauge(dual, K), 1)
            rounding = rounding + structure.adjoint(dual, K)
        bound = -self._conjugates(samples, dual, scale) - float(np.abs(rounding * w).sum())
        return bound if isfinite(bound) else -inf

    def _optimality_residual(
        self, samples: SampleDual, dual: Floats | None, excess: Floats, w: Floats, objective: float
    ) -> float:
        """The larger of the relative complementarity gap and the largest violated correlation."""
        if not (objective and samples.size):
            return inf
        complementarity = objective + self._conjugates(samples, dual) - float(np.vdot(excess, w))
        violation = (np.abs(excess) - self._rounding(samples)).clip(0)
        correlation = (violation / self.problem.column_scales[:-1, None] ** 0.5).max(initial=0)
        residual = max(complementarity / objective, float(correlation) / samples.size)
        return residual if isfinite(residual) else inf

    def _snap_further(self, point: Point, verdict: Verdict, tol: float) -> Verdict:
        """A term can be zero while its dual sits on the ball. Try dropping the tiny ones."""
        relative = max(verdict.error / (verdict.objective or 1), ROUNDING_FLOOR)
        current = replace(point, coef=self.best.coef)
        distinct = len(np.unique(np.abs(self.best.coef)))
        # A term of visible size must pay for its removal; one within tol need only stay certified.
        fine = min(tol, 1e-6)
        attempts = [(max(relative**0.5, fine), 0.01 * verdict.error), (fine, inf), (fine**2, inf)]
        for closeness, allowance in attempts:
            coef = snapped(self.problem, current, min(max(closeness, 1e-13), 1e-2))
            if len(np.unique(np.abs(coef))) >= distinct:
                break
            objective = self.problem.objective(coef)
            extra = objective - self._objective
            candidate = replace(verdict, objective=objective, gap=max(verdict.gap + extra, 0))
            if extra <= allowance + 4 * EPSILON * objective and candidate.meets(tol):
                self._objective, self.best = objective, replace(self.best, coef=coef)
                return candidate
        return verdict
