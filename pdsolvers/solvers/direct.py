"""Denoising on a graph, solved exactly: by dynamic programming on a chain, else by minimum cuts."""

from dataclasses import replace
from functools import cached_property
from math import inf

import numpy as np

from pdsolvers._kernels.graphs import chain_levels
from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import EPSILON
from pdsolvers.solvers.base import Capabilities, Solver
from pdsolvers.solvers.cuts import Cuts
from pdsolvers.solvers.denoising import Denoising, denoising_objection
from pdsolvers.solvers.driver import Run

# Where the objective is nearly linear in the intercept, a step is this many times the last at most.
STRIDE_GROWTH = 10.0
# Dynamic programming adds and subtracts the masses, so it needs them within this ratio.
MASS_RATIO = 1e4
ONLY_GRAPHS = "any penalty but a graph without a quadratic term"


class Direct(Solver):
    """It has no options, so it is public by its name alone."""

    name = "direct"
    capabilities = Capabilities(
        lambda loss: loss.quadratic, ("graph",), ("diagonal",), ("penalty_factor", "uniform bounds")
    )

    def objection(self, problem: Problem) -> str:
        if problem.rows is None:
            return ONLY_GRAPHS
        objection, bounds = denoising_objection(problem), problem.bounds
        if bounds and not (bounds.uniform and problem.graph and not problem.graph.signed):
            return objection or "bounds that differ by feature, or go with negative edges"
        return objection or ("" if problem.graph and not problem.graph.curved else ONLY_GRAPHS)

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return DirectRun(problem, point)


class DirectRun(Run[Point]):
    """For a given intercept the solution is a proximal map, and a step computes that.

    The optimum is convex and piecewise quadratic in the intercept, which takes Newton steps within
    a bracket.
    """

    method = "direct"

    def __init__(self, problem: Problem, point: Point) -> None:
        assert problem.rows is not None
        assert problem.graph is not None
        self.problem, self.structure, self.graph = problem, problem.rows, problem.graph
        self.samples = Denoising(problem)
        self.intercept = self.samples.intercept_of(point)
        self.low, self.high, self.stride = -inf, inf, problem.data.spread / STRIDE_GROWTH

    def step(self) -> None:
        problem, graph, samples = self.problem, self.graph, self.samples
        excess = samples.excess(self.intercept)
        w, fills = self._along_chain(excess) if self._suits_a_chain else self._by_cuts(excess)
        if problem.bounds is not None:  # a minimum cut at a level is blind to the other levels
            w = problem.bounds.clip(w[:, None])[:, 0]
        l1_dual = None
        if problem.has_l1_dual:
            rest = excess - samples.masses * w - graph.divergence(graph.flows(fills, w))
            l1_dual = problem.subgradient(rest[:, None], w[:, None])
        duals = self.structure.dual_of(fills, w[:, None]), l1_dual
        self._point = replace(samples.point(w, self.intercept, *duals), snapped=True)
        self.stalled = not (problem.data.design.fit_intercept and self._move_intercept(w))

    @cached_property
    def _suits_a_chain(self) -> bool:
        masses, radii = self.samples.masses, self.problem.l1_radii
        if not (self.graph.is_chain and masses.max() < MASS_RATIO * masses.min()):
            return False
        # l1 can wait until the end if it moves every feature equally far.
        return bool(np.ptp(radii / masses) <= 4 * EPSILON * (radii / masses).max())

    def _along_chain(self, excess: Floats) -> tuple[Floats, Floats]:
        graph, masses = self.graph, self.samples.masses
        capacities = np.zeros(graph.size)
        # No flow is larger than this, and larger capacities would only cost digits.
        capacities[graph.tails] = np.minimum(graph.capacities, 2 * np.abs(excess).sum())
        w = chain_levels(excess, masses, capacities)
        jumps, flows = graph.jumps(w), np.cumsum(excess - masses * w)[graph.tails]
        fills = np.where(jumps == 0, (flows / graph.capacities).clip(-1, 1), np.sign(jumps))
        threshold = self.problem.l1_radii[0] / masses[0]
        return w - w.clip(-threshold, threshold), fills

    @cached_property
    def _cuts(self) -> Cuts:
        return Cuts(self.graph, self.problem.data.design.workers)

    def _by_cuts(self, excess: Floats) -> tuple[Floats, Floats]:
        problem, count = self.problem, len(self.graph.tails)
        nodes = excess, self.samples.masses, problem.l1_radii, np.full(problem.p, problem.l1 > 0)
        return self._cuts.levels(np.zeros(count), np.ones(count, bool), *nodes)

    def _move_intercept(self, w: Floats) -> bool:
        """Returns whether there was a step to take."""
        samples, old = self.samples, self.intercept
        slope = samples.slope(w, old)
        self.low, self.high = (self.low, old) if slope > 0 else (old, self.high)
        # Each fused set takes back a share of the change.
        sets = np.unique(np.abs(w), return_inverse=True)[1]
        bounds = self.problem.bounds
        moving = ~np.logical_or(*bounds.touched(w[:, None]))[:, 0] if bounds else True
        means = sum_by(sets, np.sign(w) * moving * samples.means)
        curvature = 1 - float((means**2 / (sum_by(sets, samples.masses) + 1e-300)).sum())
        self.stride = min(abs(slope) / max(curvature, EPSILON), STRIDE_GROWTH * self.stride)
        self.intercept = old - self.stride * float(np.sign(slope))
        if not self.low < self.intercept < self.high:
            self.intercept = (self.low + self.high) / 2
        inside = self.low < self.intercept < self.high
        return inside and abs(slope) > EPSILON * self.problem.data.spread

    def point(self) -> Point:
        return self._point
