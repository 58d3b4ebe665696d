"""Denoising on a graph, solved exactly: by dynamic programming on a chain, else by minimum cuts.

Problem: min  masses' w^2 / 2 - excess(b)' w + terms in b + l1 |w| + sum capacity |jump|.
State:   the intercept b, and an interval that contains its optimum.
Paper:   Johnson (2013) for a chain; `cuts.py` has the general graph.
"""

from dataclasses import replace
from functools import cached_property
from math import inf

import numpy as np

from pdsolvers._kernels.graphs import chain_prox
from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import EPSILON
from pdsolvers.solvers.base import Capabilities, Solver
from pdsolvers.solvers.cuts import Cuts
from pdsolvers.solvers.denoising import Denoising, denoising_objection
from pdsolvers.solvers.driver import Run

# Where the objective is nearly linear in the intercept, Newton's step is unbounded. So a step is at
# most this many times the last.
STRIDE_GROWTH = 10.0
ONLY_GRAPHS = "any penalty but a graph without a quadratic term"


class Direct(Solver):
    """The solver that "direct" selects. It has no options, so only its name is public."""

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
    """A run whose step computes the solution for one intercept, which is a proximal map.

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
        prox = self._along_chain if self._suits_a_chain else self._by_cuts
        w, subgradients = prox(excess)
        if problem.bounds is not None:  # the cuts at different thresholds are independent
            w = problem.bounds.clip(w[:, None])[:, 0]
        l1_dual = None
        if problem.has_l1_dual:
            rest = excess - samples.masses * w - graph.divergence(graph.flows(subgradients, w))
            l1_dual = problem.subgradient(rest[:, None], w[:, None])
        duals = self.structure.dual_of(subgradients, w[:, None]), l1_dual
        self._point = replace(samples.point(w, self.intercept, *duals), snapped=True)
        self.stalled = not (problem.data.design.fit_intercept and self._move_intercept(w))

    @cached_property
    def _suits_a_chain(self) -> bool:
        masses, radii = self.samples.masses, self.problem.l1_radii
        # Dynamic programming adds and subtracts the masses, so they must be of similar size.
        if not (self.graph.is_chain and masses.max() < 1e4 * masses.min()):
            return False
        # Soft thresholding can come last if l1 moves every feature equally far.
        return bool(np.ptp(radii / masses) <= 4 * EPSILON * (radii / masses).max())

    def _along_chain(self, excess: Floats) -> tuple[Floats, Floats]:
        graph, masses = self.graph, self.samples.masses
        capacities = np.zeros(graph.size)
        # No flow is larger than this, and larger capacities would only cost digits.
        capacities[graph.tails] = np.minimum(graph.capacities, 2 * np.abs(excess).sum())
        w = chain_prox(excess, masses, capacities)
        jumps, flows = graph.jumps(w), np.cumsum(excess - masses * w)[graph.tails]
        subgradients = np.where(jumps == 0, (flows / graph.capacities).clip(-1, 1), np.sign(jumps))
        threshold = self.problem.l1_radii[0] / masses[0]
        return w - w.clip(-threshold, threshold), subgradients

    @cached_property
    def _cuts(self) -> Cuts:
        return Cuts(self.graph, self.problem.data.design.workers)

    def _by_cuts(self, excess: Floats) -> tuple[Floats, Floats]:
        problem, count = self.problem, len(self.graph.tails)
        nodes = excess, self.samples.masses, problem.l1_radii, np.full(problem.p, problem.l1 > 0)
        return self._cuts.prox(np.zeros(count), np.ones(count, bool), *nodes)

    def _move_intercept(self, w: Floats) -> bool:
        """Take a safeguarded Newton step on the intercept, and tell whether there was one."""
        samples, old = self.samples, self.intercept
        slope = samples.slope(w, old)
        self.low, self.high = (self.low, old) if slope > 0 else (old, self.high)
        # Each fused set moves against the intercept, which lowers the curvature.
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
