"""Solve on the features that can be nonzero, and let others in as they ask to."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdsolvers._kernels.latent import LatentBlocks
from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.problem.group_structure import Groups
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.snapping import snapped
from pdsolvers.solvers.reductions.base import Priced, Reduced, Reduction, pricing_metric

FIRST_SIZE = 300
# Features enter if they would ask under a gradient this many times larger.
GENEROSITY = 1.1
# Sweeps over overlapping groups stop when they change the pressure by less than this share.
PRICING_ACCURACY = 0.01
CHOICE_ACCURACY = 0.05
MAX_SWEEPS = 100
ROUNDS_THAT_DROP = 6  # dropping features for ever could cycle
MAX_ROUNDS = 25


class Pricing:
    """One proximal gradient step on all features. What it moves off zero asks to enter.

    It updates the duals of `point` in place, which extends them to the features outside.
    """

    def __init__(self, problem: Problem, point: Point, columns: Indices, negligible: float) -> None:
        self.problem, self.point, self.negligible = problem, point, negligible
        self.outside = np.ones(problem.p, bool)
        self.outside[columns] = False
        self.steps, self.gradient = pricing_metric(problem, point)
        assert point.structure_dual is not None
        assert point.l1_dual is not None
        self.duals = point.structure_dual, point.l1_dual
        self.sizes = self._step(self.gradient, *self.duals, PRICING_ACCURACY)
        self.pressure = float(self.sizes @ self.outside)  # what the features outside would gain

    def generous_sizes(self) -> Floats:
        """The sizes if the gradient outside were larger, which finds the features about to ask."""
        gradient = self.gradient.copy()
        gradient[:-1][self.outside] *= GENEROSITY
        return self._step(gradient, self.duals[0].copy(), self.duals[1].copy(), CHOICE_ACCURACY)

    def _step(
        self, gradient: Floats, structure_dual: Floats, l1_dual: Floats, accuracy: float
    ) -> Floats:
        """Each feature's squared size after the step, in units of the objective."""
        problem = self.problem
        trial = self.point.coef - gradient / self.steps[:, None]
        trial[:-1] -= problem.penalty_pull(structure_dual, l1_dual) / self.steps[:-1, None]
        # Latent groups that nearly coincide make sweeps too slow for the last digits.
        late = 0 < self.negligible < 1e-6 * problem.data.null_objective
        sweeps: list[Callable[[Floats], float]] = [
            blocks.project if late and isinstance(blocks, LatentBlocks) else blocks.run
            for blocks in problem.blocks(self.steps, structure_dual, l1_dual)
            if blocks is not None
        ]
        for _ in range(MAX_SWEEPS if problem.structure else 1):
            moved = sum(sweep(trial) for sweep in sweeps)
            sizes: Floats = self.steps[:-1] * np.einsum("jk,jk->j", trial[:-1], trial[:-1])
            pressure = sizes @ self.outside
            if moved <= accuracy * pressure or moved + pressure <= self.negligible:
                break
        return sizes


class WorkingSet(Reduction):
    """The small problem has a copy of some columns; the other features are held at zero."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.small: Problem | None = None
        self.rounds = 0

    @staticmethod
    def suits(problem: Problem) -> bool:
        """Not with a graph or operator: pricing any feature takes sweeps over all of them."""
        structure = problem.structure
        sparsifying = problem.l1 > 0 if structure is None else isinstance(structure, Groups)
        return sparsifying and problem.p > min(max(problem.data.design.n / 2, 400), 2000)

    def move_to(self, problem: Problem) -> None:
        """Go on to other strengths."""
        self.problem, self.rounds = problem, 0

    def _load_outside(self, gradient: Floats) -> Floats:
        """What l1 leaves of the pull on the features outside."""
        load = self.problem.clip_to_l1(gradient[:-1]) - gradient[:-1]
        load[self.columns] = 0
        return load

    def suffices(self, theta: Floats) -> bool:
        """Whether the features outside have feasible duals for these of the samples.

        With latent groups it is only a guide.
        """
        return not self._load_outside(self.problem.data.gradient(theta)).any()

    def _whole_coef(self, point: Point) -> Floats:
        assert self.small is not None
        coef = np.zeros((self.problem.p + 1, self.problem.n_outputs))
        coef[np.append(self.columns, -1)] = snapped(self.small, point)
        return coef

    def extended(self, point: Point) -> Point:
        """A point of the small problem as one of the whole, with zeros outside."""
        assert self.small is not None
        coef, structure = self._whole_coef(point), self.problem.structure
        duals = structure.zero_dual(coef.shape[1]) if structure else np.zeros(0), 0 * coef[:-1]
        duals[0][self.places], duals[1][self.columns] = self.small.penalty_duals(point)
        return Point(coef, point.theta, *duals, point.hints, True)

    def restricted(self, point: Point) -> Reduced:
        """The small problem on the current columns, which it copies only if they have changed."""
        problem, columns = self.problem, self.columns
        structure, self.places = None, np.zeros(0, np.int64)
        if isinstance(problem.structure, Groups):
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
        return Reduced(self.small, Point(coef, point.theta, *duals, point.hints))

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
        self.point, self.pricing = point, Pricing(self.problem, point, self.columns, negligible)
        return Priced(point, self.pricing.pressure, self.pricing.pressure)

    def reduce(self, exhausted: bool) -> Reduced:
        problem, design = self.problem, self.problem.data.design
        self.rounds += 1
        self.small = None  # frees the last copy
        columns, left_out = self._choose()
        columns = columns if len(columns) else np.zeros(1, np.int64)
        too_many = len(columns) > problem.p / 2 or design.column_bytes(columns) > design.workspace
        if exhausted or too_many or self.rounds > MAX_ROUNDS:
            return Reduced(problem, replace(self.point, snapped=False))
        self.columns = columns
        return replace(self.restricted(self.point), left_out=left_out)

    def _kept(self) -> tuple[Mask, int]:
        """The features that stay, and how many may enter: as many as are nonzero."""
        p, n = self.problem.p, self.problem.data.design.n
        kept = np.count_nonzero(self.point.coef[:-1], axis=1) > 0
        room = max(int(kept.sum()), min(FIRST_SIZE, p // 8), min(p, n) // 32)
        kept[self.columns] |= self.rounds > ROUNDS_THAT_DROP
        return kept, room

    def _choose(self) -> tuple[Indices, float]:
        """The next columns, and the pressure of those that ask in vain."""
        pricing, (kept, room) = self.pricing, self._kept()
        sizes = pricing.generous_sizes()
        asking = np.flatnonzero(~kept & (sizes > 0))
        kept[asking[np.argsort(-sizes[asking])[:room]]] = True
        return np.flatnonzero(kept), float(pricing.sizes @ (pricing.outside & ~kept))
