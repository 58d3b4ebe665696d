"""Solve on the features that can be nonzero, and let others in as they ask to."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from pdsolvers._kernels.latent import LatentBlocks
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.group_structure import Groups, GroupStructure
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.snapping import snapped
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.driver import Run

Begin = Callable[[Problem, Point], Run[Point]]

FIRST_SIZE = 300
# Features enter if they would ask under a gradient this many times larger.
GENEROSITY = 1.1
# Price again when the error inside has fallen to this share; restart if the outside holds more.
PRICING_DROP = 0.03
RESTART_SHARE = 0.3
# Sweeps over overlapping groups stop when they change the pressure by less than this share.
PRICING_ACCURACY = 0.01
CHOICE_ACCURACY = 0.05
MAX_SWEEPS = 100
ROUNDS_THAT_DROP = 6  # dropping features for ever could cycle
MAX_ROUNDS = 25


def start_run(begin: Begin, problem: Problem, point: Point, allowed: bool = True) -> Run[Point]:
    """Start a method, inside a working set where that can pay.

    It does not with a graph, whose duals must be swept over all features to price any.
    """
    structure = problem.structure
    sparsifying = problem.l1 > 0 if structure is None else isinstance(structure, Groups)
    wide = problem.p > min(max(problem.data.design.n / 2, 400), 2000)
    if allowed and sparsifying and wide:
        return WorkingSetRun(begin, problem, point)
    return begin(problem, point)


class Pricing:
    """One proximal gradient step on all features. What it moves off zero asks to enter.

    It updates the duals of `point` in place, which extends them to the features outside.
    """

    def __init__(self, problem: Problem, point: Point, columns: Indices, negligible: float) -> None:
        data = problem.data
        self.problem, self.point, self.negligible = problem, point, negligible
        self.outside = np.ones(problem.p, bool)
        self.outside[columns] = False
        theta = data.slopes(point.coef) if point.theta is None else point.theta
        curvature = min(data.curvature_at(theta), data.typical_curvature) or data.typical_curvature
        self.steps = curvature * problem.column_scales + problem.ridge
        self.gradient = data.gradient(theta) + problem.ridge[:, None] * point.coef
        assert point.structure_dual is not None
        assert point.l1_dual is not None
        self.duals = point.structure_dual, point.l1_dual
        if isinstance(problem.structure, GroupStructure):
            # A nonzero group has one possible dual. Sweeping it would only disturb the inner run's.
            rows = point.structure_dual.reshape(-1, problem.n_outputs)
            idle, free = problem.structure.idle_groups(point.coef[:-1])
            rows[~free & self.outside[problem.structure.indices]] = 0
            self.gradient[:-1] += problem.structure.per_feature(rows * ~free[:, None])
            self.problem = replace(problem, structure=idle)
            self.duals = rows[free].ravel(), point.l1_dual
        self.sizes = self._step(self.gradient, *self.duals, PRICING_ACCURACY)
        if self.problem is not problem:
            rows[free] = self.duals[0].reshape(-1, problem.n_outputs)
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


class WorkingSetRun(Run[Point]):
    """Runs a method on a copy of some columns, while the other features are held at zero."""

    def __init__(self, begin: Begin, problem: Problem, point: Point) -> None:
        self.begin, self.problem = begin, problem
        self.structure_dual, self.l1_dual = problem.penalty_duals(point)
        self.columns = np.flatnonzero(point.coef[:-1].any(axis=1))
        self.start = replace(point, structure_dual=self.structure_dual, l1_dual=self.l1_dual)
        self.inner: Run[Point] | None = None
        self.inner_problem = problem
        self.pricing: Pricing | None = None  # of the current inner point
        self.rounds = 0
        self.method = "working set"
        self.next_pricing = inf  # the inner estimate at which to look outside again
        self.left_out = 0.0
        self.blocked = False  # solved to rounding inside, and yet the whole is not certified

    @property
    def _restricted(self) -> bool:
        return self.inner_problem is not self.problem

    def step(self) -> None:
        inner = self.inner
        if inner is None:
            inner = self._restart(Pricing(self.problem, self.start, self.columns, 0.0))
        elif self._restricted:
            inside = inner.estimate or 0.0
            if self.pricing or inside <= self.next_pricing or inner.stalled:
                pricing = self._price(inner, RESTART_SHARE * inside)
                self.next_pricing, self.left_out = PRICING_DROP * inside, 0.0
                exhausted = inner.stalled or self.blocked
                if exhausted or pricing.pressure > RESTART_SHARE * inside:
                    inner = self._restart(pricing, give_up=exhausted)
        inner.step()
        self.pricing = None
        if self.next_pricing == inf:
            self.next_pricing = PRICING_DROP * max(inner.estimate or 0.0, self.left_out)
        self.method, self.handing_over = inner.method, inner.handing_over
        self.estimate = (inner.estimate or 0.0) + self.left_out
        self.stalled = inner.stalled and not self._restricted

    def _price(self, inner: Run[Point], negligible: float) -> Pricing:
        if self.pricing is None:
            point = inner.point()
            coef = np.zeros((self.problem.p + 1, self.problem.n_outputs))
            coef[np.append(self.columns, -1)] = snapped(self.inner_problem, point)
            if point.l1_dual is not None:
                self.l1_dual[self.columns] = point.l1_dual
            if point.structure_dual is not None:
                self.structure_dual[self.places] = point.structure_dual
            whole = Point(coef, point.theta, self.structure_dual, self.l1_dual, point.hints, True)
            self.pricing = Pricing(self.problem, whole, self.columns, negligible)
        return self.pricing

    def _restart(self, pricing: Pricing, give_up: bool = False) -> Run[Point]:
        problem, design = self.problem, self.problem.data.design
        self.rounds += 1
        self.columns = columns = self._choose(pricing)
        self.inner, self.inner_problem, self.next_pricing = (
            None,
            problem,
            inf,
        )  # frees the last copy
        point = replace(pricing.point, snapped=False)
        too_many = len(columns) > problem.p / 2 or design.column_bytes(columns) > design.workspace
        if give_up or too_many or self.rounds > MAX_ROUNDS:
            self.left_out = 0.0
            self.inner = self.begin(problem, point)
            return self.inner
        structure, self.places = None, np.zeros(0, np.int64)
        if isinstance(problem.structure, Groups):
            structure, self.places = problem.structure.restrict(columns, problem.n_outputs)
        data = problem.data.take_columns(columns)
        self.inner_problem = replace(problem, data=data, structure=structure)
        duals = self.structure_dual[self.places], self.l1_dual[columns]
        point = Point(point.coef[np.append(columns, -1)], point.theta, *duals, point.hints)
        self.inner = self.begin(self.inner_problem, point)
        return self.inner

    def _choose(self, pricing: Pricing) -> Indices:
        """Keep the nonzero features, and admit up to as many again of those that ask the most."""
        sizes, kept = pricing.generous_sizes(), self.columns
        p, n = self.problem.p, self.problem.data.design.n
        nonzero = np.count_nonzero(pricing.point.coef[:-1], axis=1) > 0
        fewest = max(min(FIRST_SIZE, p // 8), min(p, n) // 32)
        candidates = pricing.outside
        if self.rounds <= ROUNDS_THAT_DROP:
            kept, candidates = np.flatnonzero(nonzero), ~nonzero
        asking = np.flatnonzero(candidates & (sizes > 0))
        entering = asking[np.argsort(-sizes[asking])[: max(nonzero.sum(), fewest)]]
        self.left_out = max(
            pricing.pressure - float(pricing.sizes[entering] @ pricing.outside[entering]), 0
        )
        columns = np.union1d(kept, entering)
        return columns if len(columns) else np.zeros(1, np.int64)

    def point(self) -> Point:
        assert self.inner is not None
        if not self._restricted:
            return self.inner.point()
        return self._price(self.inner, 1e-3 * (self.inner.estimate or 0.0)).point

    def observe(self, verdict: Verdict) -> None:
        if self.inner is not None:
            self.inner.observe(verdict)
            self.blocked = (self.estimate or 0.0) < 1e-26 * verdict.objective
