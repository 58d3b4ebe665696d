"""A working set of features, around any method.

Problem: the whole problem, with the features outside the set held at zero.
State:   the set, a copy of its columns, and the penalties' duals for all features.

After each small problem, the features that violate their optimality conditions most enter.
"""

from dataclasses import replace
from math import inf

import numpy as np

from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.snapping import snapped
from pdsolvers.solvers.common.entering import largest_within
from pdsolvers.solvers.costs import copy_budget
from pdsolvers.solvers.reductions.base import Priced, Reduced, Reduction, pricing_metric

FEWEST_FEATURES = 400  # with fewer features, a whole Newton step is as cheap as a pricing
PLENTY_OF_FEATURES = 2000  # with more, a working set pays however many samples there are
FIRST_SIZE = 300  # so many features may always enter, since a step on them is cheap,
FIRST_SHARE = 1 / 8  # or this share of all if that is less
LARGE_SHARE = 1 / 32  # on large data this share of min(n, p) may, since a pass costs more
# The strong rule: features enter if they would move under a gradient this many times larger.
STRONG_RULE = 1.1
# Dropping features for ever could cycle. It ends after so many rounds that do not halve the
# decrease that is left outside.
PRUNING_ROUNDS = 3
# Beyond so many rounds, or this share of the features, the whole problem takes over.
MAX_ROUNDS, LARGEST_SET = 25, 0.5


class Pricing:
    """One proximal gradient step on all features. Those that it moves off zero should enter.

    It updates the duals of `point` in place, which extends them to the features outside.
    """

    def __init__(self, problem: Problem, point: Point, outside: Mask, negligible: float) -> None:
        self.problem = problem
        self.point = point
        self.outside = outside
        self.negligible = negligible
        self.metric, self.gradient = pricing_metric(problem, point)
        assert point.structure_dual is not None
        assert point.l1_dual is not None
        self.duals = point.structure_dual, point.l1_dual
        self.sizes = self._step(self.gradient, *self.duals, accuracy=0.01)
        self.decrease = float(self.sizes @ self.outside)  # what the features outside would gain

    def strong_sizes(self) -> Floats:
        """Return the sizes under the strong rule, which finds the features about to enter."""
        gradient = self.gradient.copy()
        gradient[:-1][self.outside] *= STRONG_RULE
        return self._step(gradient, self.duals[0].copy(), self.duals[1].copy(), accuracy=0.05)

    def _step(
        self, gradient: Floats, structure_dual: Floats, l1_dual: Floats, accuracy: float
    ) -> Floats:
        """Return each feature's squared size after the step, in units of the objective.

        Sweeps over overlapping groups stop when they change the decrease by a share `accuracy`.
        """
        problem = self.problem
        trial = self.point.coef - gradient / self.metric[:, None]
        trial[:-1] -= problem.penalty_slopes(structure_dual, l1_dual) / self.metric[:-1, None]
        # For the last digits, latent groups that nearly coincide make sweeps too slow.
        late = 0 < self.negligible < 1e-6 * problem.data.null_objective
        present = filter(None, problem.blocks(self.metric, structure_dual, l1_dual))
        sweeps = [blocks.project if late else blocks.run for blocks in present]
        for _ in range(100 if problem.structure else 1):
            moved = sum(sweep(trial) for sweep in sweeps)
            sizes: Floats = self.metric[:-1] * np.einsum("jk,jk->j", trial[:-1], trial[:-1])
            decrease = sizes @ self.outside
            if moved <= accuracy * decrease or moved + decrease <= self.negligible:
                break
        return sizes


class WorkingSet(Reduction):
    """A reduction to a copy of some columns, with the other features held at zero."""

    def __init__(self, problem: Problem) -> None:
        self.small: Problem | None = None
        self.first_objective: float | None = None
        self.move_to(problem)

    @staticmethod
    def suits(problem: Problem) -> bool:
        """Tell whether the problem has enough features, and a penalty that makes them zero.

        A graph or an operator alone does not do: pricing any feature takes sweeps over all of them.
        """
        if problem.structure is not None:
            sparsifying = problem.structure.has_kernel and bool(problem.structure.covered.any())
        else:
            sparsifying = problem.l1 > 0 or bool(
                problem.bounds and np.any(problem.bounds.touched(0.0))
            )
        enough = min(max(problem.data.design.n / 2, FEWEST_FEATURES), PLENTY_OF_FEATURES)
        return sparsifying and problem.p > enough

    def _inside(self) -> Mask:
        inside = np.zeros(self.problem.p, bool)
        inside[self.columns] = True
        return inside

    def move_to(self, problem: Problem) -> None:
        """Go on with a problem that differs only in its strengths."""
        self.problem, self.rounds, self.idle_rounds, self.least_decrease = problem, 0, 0, inf

    def _excess_outside(self, gradient: Floats) -> Floats:
        """Return the part of the descent direction outside the set that l1 cannot balance."""
        excess = -gradient[:-1] - self.problem.subgradient(-gradient[:-1])
        excess[self.columns] = 0
        return excess

    def suffices(self, theta: Floats) -> bool:
        """Tell whether the features outside have feasible duals, given the samples' `theta`.

        With latent groups it is only a guide.
        """
        return not self._excess_outside(self.problem.data.gradient(theta)).any()

    def _whole_coef(self, point: Point) -> Floats:
        assert self.small is not None
        coef = np.zeros((self.problem.p + 1, self.problem.n_outputs))
        coef[np.append(self.columns, -1)] = snapped(self.small, point)
        return coef

    def extended(self, point: Point) -> Point:
        """Return a point of the small problem as one of the whole, with zeros outside."""
        assert self.small is not None
        coef, structure = self._whole_coef(point), self.problem.structure
        duals = structure.zero_dual(coef.shape[1]) if structure else np.zeros(0), 0 * coef[:-1]
        duals[0][self.places], duals[1][self.columns] = self.small.penalty_duals(point)
        return Point(coef, point.theta, *duals, point.hints, True)

    def restricted(self, point: Point) -> Reduced:
        """Return the small problem on the current columns, which are copied only once."""
        problem, columns = self.problem, self.columns
        structure, self.places = None, np.zeros(0, np.int64)
        if problem.structure:
            structure, self.places = problem.structure.restrict(columns, problem.n_outputs)
        if self.small is None:
            self.small = problem.take_columns(columns, structure)
        self.small = replace(self.small, l1=problem.l1, l2=problem.l2, structure=structure)
        structure_dual = point.structure_dual if structure else None
        duals = (
            None if structure_dual is None else structure_dual[self.places],
            None if point.l1_dual is None else point.l1_dual[columns],
        )
        coef = point.coef[np.append(columns, -1)]
        self.first_coef, self.first_objective = coef, None
        return Reduced(self.small, Point(coef, point.theta, *duals, point.hints))

    def is_solved_enough(self, point: Point, error: float, steps: int) -> bool:
        """Tell whether the objective is back at its start, which at a kink it may first exceed."""
        small = self.small
        if small is None or small.data.loss.smooth:
            return True
        self.first_objective = self.first_objective or small.objective(self.first_coef)
        return small.objective(snapped(small, point)) <= self.first_objective * (1 + 1e-6)

    def price_start(self, point: Point) -> None:
        self.structure_dual, self.l1_dual = self.problem.penalty_duals(point)
        self.columns = np.flatnonzero(point.coef[:-1].any(axis=1))
        start = replace(point, structure_dual=self.structure_dual, l1_dual=self.l1_dual)
        self._price_whole(start, 0.0)

    def price(self, point: Point, negligible: float) -> Priced:
        coef = self._whole_coef(point)
        if point.l1_dual is not None:
            self.l1_dual[self.columns] = point.l1_dual
        if point.structure_dual is not None:
            self.structure_dual[self.places] = point.structure_dual
        whole = Point(coef, point.theta, self.structure_dual, self.l1_dual, point.hints, True)
        return self._price_whole(whole, negligible)

    def _price_whole(self, point: Point, negligible: float) -> Priced:
        self.point, self.pricing = point, Pricing(self.problem, point, ~self._inside(), negligible)
        self.gradient, self.decrease = self.pricing.gradient, self.pricing.decrease
        return Priced(point, self.decrease, self.decrease)

    def reduce(self, exhausted: bool) -> Reduced:
        problem, design = self.problem, self.problem.data.design
        self.rounds += 1
        self.idle_rounds += self.decrease >= self.least_decrease / 2
        self.least_decrease = min(self.least_decrease, self.decrease)
        self.small = None  # frees the last copy
        columns, left_out = self._choose()
        columns = columns if len(columns) else np.zeros(1, np.int64)
        too_many = (
            len(columns) > LARGEST_SET * problem.p
            or design.column_bytes(columns) > copy_budget(design) / 2
        )
        if exhausted or too_many or self.rounds > MAX_ROUNDS:
            return Reduced(problem, replace(self.point, snapped=False))
        self.columns = columns
        small, known = self.restricted(self.point), self.gradient[np.append(columns, -1)]
        start = replace(
            small.point, gradient=known - small.problem.ridge[:, None] * small.point.coef
        )
        return Reduced(small.problem, start, left_out)

    def _kept(self) -> tuple[Mask, int]:
        """Return a mask of the features that stay, and how many may enter: about as many."""
        p, n = self.problem.p, self.problem.data.design.n
        kept = np.count_nonzero(self.point.coef[:-1], axis=1) > 0
        most = int(max(kept.sum(), min(FIRST_SIZE, FIRST_SHARE * p), LARGE_SHARE * min(p, n)))
        self.prunes = (
            self.idle_rounds < PRUNING_ROUNDS or len(self.columns) + most > LARGEST_SET * p
        )
        kept[self.columns] |= not self.prunes
        return kept, most

    def _choose(self) -> tuple[Indices, float]:
        """Return the next columns, and the predicted decrease of the violators left outside."""
        pricing, (kept, most) = self.pricing, self._kept()
        sizes = pricing.strong_sizes()
        candidates = np.flatnonzero(~kept & (sizes > 0))
        kept[largest_within(candidates, sizes, most)] = True
        return np.flatnonzero(kept), float(pricing.sizes @ (pricing.outside & ~kept))
