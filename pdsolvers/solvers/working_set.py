"""Solve on the features that can be nonzero, and let others in as they ask to."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.group_structure import Groups
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.driver import Run

Begin = Callable[[Problem, Point], Run[Point]]

T = dict(first=100, inflate=1.1, drop=0.03, trig=0.3, verbose=0, sweeps=100, grow=1.0, frac=0.03)


def start_run(begin: Begin, problem: Problem, point: Point, allowed: bool = True) -> Run[Point]:
    """Start a method, inside a working set where that can pay."""
    sparsifying = problem.l1 > 0 or isinstance(problem.structure, Groups)
    wide = problem.p > min(max(problem.data.design.n / 2, 4 * T["first"]), 2000)
    if allowed and sparsifying and wide:
        return WorkingSetRun(begin, problem, point)
    return begin(problem, point)


class WorkingSetRun(Run[Point]):
    """Runs a method on a copy of some columns; the others are held at zero.

    Pricing is one proximal gradient step on all features. What it moves off zero should enter, and
    its duals extend the inner run's certificate to the whole problem.
    """

    def __init__(self, begin: Begin, problem: Problem, point: Point) -> None:
        self.begin, self.problem = begin, problem
        self.steps = problem.data.typical_curvature * problem.column_scales + problem.ridge
        self.structure_dual, self.l1_dual = problem.penalty_duals(point)
        self.columns = np.flatnonzero(point.coef[:-1].any(axis=1))
        self.whole = False  # the inner run has the whole problem
        self.rounds = 0
        self.inner: Run[Point] | None = None
        self.outer = point
        self.priced = False
        self.pressure = inf  # what the features outside would gain, as of the last pricing
        self.method = "working set"

    def step(self) -> None:
        if self.inner is None:
            self._price()
            self._select()
        elif not self.whole and self._due():
            self._price()
            if self.pressure > T["trig"] * self.estimate_inside or self.inner.stalled and self.pressure > 0:
                self._select()
        assert self.inner is not None
        self.inner.step()
        self.priced = False
        self.method, self.estimate = self.inner.method, self.inner.estimate
        if self.whole:
            self.stalled = self.inner.stalled
            return
        self.stalled = self.inner.stalled and self.pressure <= self.estimate_inside
        if self.rounds_fresh:
            self.threshold, self.rounds_fresh = T["drop"] * self.estimate_inside, False
        self.estimate = self.estimate_inside + self.left_out

    @property
    def estimate_inside(self) -> float:
        return (self.inner.estimate or 0.0) if self.inner else inf

    def _due(self) -> bool:
        return self.priced or self.estimate_inside <= self.threshold or self.inner.stalled

    def _price(self) -> None:
        """Bring `outer`, the duals and `pressure` up to date with the inner run."""
        if self.priced:
            return
        problem, data = self.problem, self.problem.data
        if self.inner is not None:
            inner = self.inner.point()
            coef = np.zeros((problem.p + 1, problem.n_outputs))
            coef[np.append(self.columns, -1)] = inner.coef
            if inner.l1_dual is not None:
                self.l1_dual[self.columns] = inner.l1_dual
            if inner.structure_dual is not None:
                self.structure_dual[self.places] = inner.structure_dual
            self.outer = replace(inner, coef=coef)
        coef, theta = self.outer.coef, self.outer.theta
        self.gradient = data.gradient(data.slopes(coef) if theta is None else theta)
        self.outside = np.ones(problem.p, bool)
        self.outside[self.columns] = False
        self.trial = self._proximal_step(self.gradient, self.structure_dual, self.l1_dual)
        self.pressure = float(self.trial[self.outside].sum())
        self.priced = True
        self.threshold = T["drop"] * self.estimate_inside
        self.left_out = 0.0
        if T["verbose"]: print("price", self.estimate_inside, self.pressure, self.nsweeps)

    def _proximal_step(self, gradient: Floats, structure_dual: Floats, l1_dual: Floats) -> Floats:
        """Update the duals in place; return each feature's squared size after the step."""
        problem, coef = self.problem, self.outer.coef
        pull = gradient + problem.ridge[:, None] * coef
        pull[:-1] += problem.penalty_pull(structure_dual, l1_dual)
        trial = coef - pull / self.steps[:, None]
        sweeps = [blocks for blocks in problem.blocks(self.steps, structure_dual, l1_dual) if blocks]
        negligible = 0.01 * min(self.estimate_inside, 1e-6 * problem.data.null_objective)
        for self.nsweeps in range(int(T["sweeps"])):
            moved = sum(blocks.run(trial) for blocks in sweeps)
            sizes = self.steps[:-1] * np.einsum("jk,jk->j", trial[:-1], trial[:-1])
            pressure = sizes @ self.outside
            if problem.structure is None or moved <= 1e-3 * pressure or moved + pressure <= negligible:
                break
        return sizes

    def _select(self) -> None:
        problem = self.problem
        self.rounds += 1
        # Overstating the gradient also admits the features that are about to ask.
        gradient = self.gradient.copy()
        gradient[:-1][self.outside] *= T["inflate"]
        sizes = self._proximal_step(gradient, self.structure_dual.copy(), self.l1_dual.copy())
        kept = self.columns
        if self.rounds < 6:  # dropping features for ever could cycle
            kept = kept[sizes[kept] > 1e-12 * sizes.max()]
        asking = np.flatnonzero(self.outside & (sizes > 0))
        room = int(max(T["grow"] * len(kept), T["first"], T["frac"] * min(problem.p, problem.data.design.n)))
        entering = asking[np.argsort(-sizes[asking])[:room]]
        self.left_out = max(self.pressure - float(self.trial[entering].sum()), 0)
        self.columns = np.union1d(kept, entering if len(entering) else self.columns[:1] if len(self.columns) else np.array([0]))
        if T["verbose"]: print("select", len(kept), len(asking), len(self.columns), self.nsweeps)
        self.rounds_fresh = True
        self.inner = None  # frees the last copy
        start = self._outer_point()
        design = problem.data.design
        if len(self.columns) > problem.p / 2 or design.column_bytes(self.columns) > design.workspace:
            self.whole, self.inner = True, self.begin(problem, start)
            return
        self.inner = self.begin(*self._restricted(start, self.columns))

    def _restricted(self, start: Point, columns: Indices) -> tuple[Problem, Point]:
        problem = self.problem
        structure, self.places = None, np.zeros(0, np.int64)
        if problem.structure is not None:
            structure, self.places = problem.structure.restrict(columns, problem.n_outputs)
        point = replace(
            start,
            coef=start.coef[np.append(columns, -1)],
            structure_dual=self.structure_dual[self.places],
            l1_dual=self.l1_dual[columns],
        )
        return replace(problem, data=problem.data.take_columns(columns), structure=structure), point

    def _outer_point(self) -> Point:
        return replace(self.outer, structure_dual=self.structure_dual, l1_dual=self.l1_dual)

    def point(self) -> Point:
        if self.whole and self.inner is not None:
            return self.inner.point()
        self._price()
        return self._outer_point()

    def observe(self, verdict: Verdict) -> None:
        if self.inner is not None:
            self.inner.observe(verdict)
