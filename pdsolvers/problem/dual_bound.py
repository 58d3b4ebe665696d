"""The value of a dual point of a linear problem.

For feasible theta and u, and the slopes s = -X' (weights * theta) - A' u, the objective is at least

    - mean loss*(theta) - h*(u) - g*(s),

where g is l1, l2 and the bounds. Where there is no l2, g* is a constraint. The structure absorbs
what it can of the slopes that break it, and then theta and u shrink together. What is left of a
constraint's violation is charged to the value; see `lower_bound.py`.
"""

from functools import cached_property
from math import inf, isfinite

import numpy as np

from pdsolvers._typing import Floats, Mask
from pdsolvers.problem.data import SampleDual
from pdsolvers.problem.lower_bound import SUM_ROUNDING, DualValue
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.verdict import EPSILON


class DualPoint:
    """The duals of the samples and the structure, with the coefficients that they certify."""

    def __init__(
        self, problem: Problem, samples: SampleDual, dual: Floats | None, coef: Floats
    ) -> None:
        w, self.norm = coef[:-1], float(problem.data.coefficient_norm(coef))
        self.problem, self.samples, self.dual, self.w = problem, samples, dual, w
        self.slopes = -problem.penalty_slopes(dual, samples.gradient[:-1])
        # Only a bound that w touches may have a multiplier.
        self.sides = problem.bounds.touched(w) if problem.bounds else None
        self.flat = problem.ridge[:-1, None] == 0

    def _conjugates(self, dual: Floats | None, slopes: Floats, scale: float = 1.0) -> list[float]:
        problem = self.problem
        terms = [problem.data.conjugate(self.samples, scale), problem.conjugate(scale * slopes)]
        if problem.structure is not None and dual is not None:
            terms.append(problem.structure.conjugate(scale * dual, problem.n_outputs))
        return terms

    def _value(
        self, dual: Floats | None, slopes: Floats, scale: float = 1.0, ignored: Floats | None = None
    ) -> DualValue:
        """Return the value at `slopes`, which differ from the true ones by `ignored`."""
        terms, residuals = self._conjugates(dual, slopes, scale), self.samples.gradient.copy()
        residuals[:-1] = 0 if ignored is None else ignored
        residual = scale * float(self.problem.data.residual_norm(residuals, self.samples.size))
        return DualValue(-sum(terms) - SUM_ROUNDING * sum(map(abs, terms)), residual, self.norm)

    def _excess(self, slopes: Floats) -> Floats:
        return slopes - self.problem.within_l1(slopes, self.sides)

    @cached_property
    def _rounding(self) -> Floats:
        """Return the rounding error of each entry of X' (weights * theta)."""
        return 8 * EPSILON * self.samples.size * self.problem.data.mean_squares[:-1, None] ** 0.5

    def value(self, balanced: Mask | None = None) -> DualValue:
        """Return the dual value, after shrinking the duals if they are infeasible.

        On the `balanced` coefficients, the slopes sum to rounding over each free set.
        """
        problem, value = self.problem, DualValue()
        if balanced is not None and self.sides is not None:
            self.sides = self.sides[0] & ~balanced, self.sides[1] & ~balanced
        if problem.l2:
            if self.flat.any():
                value = self._shrunk_value(self.flat, balanced)
            else:
                value = self._value(self.dual, self.slopes)
            # Shrinking helps only if a tiny l2 makes the conjugate far larger than the l2 term.
            if not problem.conjugate(self.slopes) > (problem.ridge[:-1] @ self.w**2).sum():
                return value
        shrunk = self._shrunk_value(np.ones_like(self.flat), balanced)
        return max(value, shrunk, key=DualValue.bound)

    def value_by_box(self) -> DualValue:
        """Return the dual value with a multiplier on every finite bound, however far from w."""
        self.sides = self.problem.bounds.finite if self.problem.bounds else None
        return self.value()

    def _shrunk_value(self, strict: Mask, balanced: Mask | None) -> DualValue:
        """Return the value of the duals, shrunk until the `strict` features are feasible."""
        problem, structure, noise = self.problem, self.problem.structure, self._rounding
        ignored = strict * self._excess(self.slopes).clip(-noise, noise)
        dual, slopes = self._handed_over(self.slopes - ignored)
        if balanced is not None:
            slopes = np.where(balanced, 0, slopes)
            ignored = problem.penalty_slopes(dual, self.samples.gradient[:-1]) + slopes
        excess = strict * self._excess(slopes)
        largest = np.abs(excess).max(axis=1, initial=0)
        radii = problem.l1_radii[largest != 0]
        scale = float((radii / (radii + largest[largest != 0])).min(initial=1))
        if structure is not None and dual is not None:
            if dual is not self.dual:
                scale = min(scale, 1 / max(structure.gauge(dual, problem.n_outputs), 1))
            if scale < 1 and len(radii) and structure.penalises_everything:
                absorbed = structure.absorb(dual, excess)
                absorbed_scale = 1 / max(structure.gauge(absorbed, problem.n_outputs), 1)
                if absorbed_scale > scale:
                    scale, dual, slopes = absorbed_scale, absorbed, slopes - excess
        return self._value(dual, slopes, scale, ignored) if scale > 0 else DualValue()

    def _handed_over(self, slopes: Floats) -> tuple[Floats | None, Floats]:
        """Return the structure's dual and the slopes after it absorbs the bare features' excess."""
        problem, free = self.problem, self.problem.free
        if problem.structure is None or self.dual is None or not free.bare.any():
            return self.dual, slopes
        dual = self.dual.copy()
        for part, place in problem.structure.absorbers(problem.n_outputs):
            excess = self._excess(slopes)
            supply = free.supply(part, excess, np.abs(slopes - excess), problem.column_scales[:-1])
            if supply.any():
                dual[place], slopes = part.absorb(dual[place], supply), slopes - supply
        return dual, slopes

    def residual(self, objective: float) -> float:
        """Return the larger of the relative complementarity gap and the worst infeasibility.

        The infeasibility of a feature is measured as a correlation with the duals.
        """
        size, excess = self.samples.size, self.flat * self._excess(self.slopes)
        if not (objective and size):
            return inf
        conjugates = sum(self._conjugates(self.dual, self.slopes - excess))
        complementarity = objective + conjugates + float(np.vdot(excess, self.w))
        violation = (np.abs(excess) - self._rounding).clip(0)
        correlation = (violation / self.problem.column_scales[:-1, None] ** 0.5).max(initial=0)
        residual = max(complementarity / objective, float(correlation) / size)
        return residual if isfinite(residual) else inf
