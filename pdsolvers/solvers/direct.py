"""Denoising on a graph, solved exactly by minimum cuts."""

from math import inf

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.row_structure import RowStructure
from pdsolvers.problem.verdict import EPSILON
from pdsolvers.solvers.base import Capabilities, Solver
from pdsolvers.solvers.cuts import Cuts
from pdsolvers.solvers.driver import Run

# Where the objective is nearly linear in the intercept, a step is this many times the last at most.
STRIDE_GROWTH = 10.0


class Direct(Solver):
    """It has no options, so it is public by its name alone."""

    capabilities = Capabilities(("squared_error",), ("graph",), ("diagonal",))

    @property
    def name(self) -> str:
        return "direct"

    def objection(self, problem: Problem) -> str:
        structure = problem.structure
        if problem.data.loss.name not in self.capabilities.losses:
            return f"the {problem.data.loss.name} loss"
        if structure is None or structure.graph is None or structure.graph.curved:
            return "any penalty but a graph without a quadratic term"
        if problem.data.diagonal is None:
            return "data that are not in memory, or have more than one entry in a row"
        return ""

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return DirectRun(problem, point)


class DirectRun(Run[Point]):
    """For a given intercept the solution is a proximal map, and a step computes that.

    The optimum is convex and piecewise quadratic in the intercept, which takes Newton steps within
    a bracket.
    """

    method = "direct"

    def __init__(self, problem: Problem, point: Point) -> None:
        data, structure = problem.data, problem.structure
        assert isinstance(structure, RowStructure)
        assert structure.graph is not None
        assert data.diagonal is not None
        self.problem, self.structure, self.graph = problem, structure, structure.graph
        self.entries, self.cuts = data.diagonal, Cuts(self.graph, data.design.workers)
        self.masses = self.entries.squares + problem.ridge[:-1]
        # Of the uncentred data.
        self.intercept = float(point.coef[-1, 0] - data.design.offset @ point.coef[:-1, 0])
        self.low, self.high, self.stride = -inf, inf, data.spread / STRIDE_GROWTH

    def step(self) -> None:
        problem, data, graph = self.problem, self.problem.data, self.graph
        excess = self.entries.accumulate(data.weights * (data.y - self.intercept))
        edges = np.zeros(len(graph.tails)), np.ones(len(graph.tails), bool)
        nodes = excess, self.masses, problem.l1_radii, np.full(problem.p, problem.l1 > 0)
        w, fills = self.cuts.levels(*edges, *nodes)
        theta = self.entries.multiply(w) + self.intercept - data.y
        rest = excess - self.masses * w - graph.divergence(graph.flows(fills, w))
        l1_dual = np.where(w == 0, rest, problem.l1_radii * np.sign(w))
        coef = np.append(w, self.intercept + data.design.offset @ w)[:, None]
        duals = self.structure.dual_of(fills, coef[:-1]), problem.clip_to_l1(l1_dual[:, None])
        self._point = Point(coef, theta[:, None], *duals, snapped=True)
        self.stalled = not (data.design.fit_intercept and self._move_intercept(w, theta))

    def _move_intercept(self, w: Floats, theta: Floats) -> bool:
        """Returns whether there was a step to take."""
        data, old = self.problem.data, self.intercept
        slope = float(data.weights @ theta)
        self.low, self.high = (self.low, old) if slope > 0 else (old, self.high)
        # Each fused set takes back a share of the change.
        sets = np.unique(np.abs(w), return_inverse=True)[1]
        means = np.bincount(sets, np.sign(w) * self.entries.accumulate(data.weights))
        bend = 1 - float((means**2 / (np.bincount(sets, self.masses) + 1e-300)).sum())
        self.stride = min(abs(slope) / max(bend, EPSILON), STRIDE_GROWTH * self.stride)
        self.intercept = old - self.stride * float(np.sign(slope))
        if not self.low < self.intercept < self.high:
            self.intercept = (self.low + self.high) / 2
        return self.low < self.intercept < self.high and abs(slope) > EPSILON * data.spread

    def point(self) -> Point:
        return self._point
