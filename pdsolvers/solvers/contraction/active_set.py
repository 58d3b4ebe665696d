"""The active-set method on the atoms, in rounds that each end with a pricing of the whole graph.

Problem: min  sum weight loss(x w) + l2 |w|^2 / 2 + l1 |w| + sum capacity |jump|,  with w constant
         on each atom. `fused_sets.pxi` has the steps.
State:   the partition, the kernel's fused sets with their factor, and the samples' duals.
Paper:   Landrieu and Obozinski (2017), for the rounds.

A kinked loss is smoothed by an augmented Lagrangian, whose multipliers move and whose sigma grows
until the smoothing no longer shows in the duality gap.
"""

from math import inf

import numpy as np

from pdsolvers._kernels.graphs import FusedSets, Outcome, SetSamples
from pdsolvers._typing import Floats
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.problem import Point
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.contraction.near import NearSamples
from pdsolvers.solvers.contraction.nodes import L1, RIDGE
from pdsolvers.solvers.contraction.partition import Partition, Pieces
from pdsolvers.solvers.contraction.smoothing import measured_curvature
from pdsolvers.solvers.driver import Run

# Sigma is a multiple of the data's curvature. Without multipliers it starts low, since each sample
# that crosses a sharp kink costs a pivot.
COLD_SET_SIGMA = 3.0
WARM_SET_SIGMA = 30.0  # with the last solution's multipliers, few samples cross
# New atoms come before new multipliers while a round gains this share of the smoothing's error.
WORTHWHILE_GAIN = 0.1
# While the atoms still change, the kernel stops once a split adds less than this share to its gain.
ENOUGH_SHARE = 0.02
FLOW_SHARE = 1e-2  # the share of tol that the flows' imbalance may take
SMOOTHING_SHARE = 0.1  # the share of tol that the smoothing may take


class ActiveSetRun(Run[Point]):
    """A run that stalls beyond `most_sets` fused sets. `theta` has the first multipliers."""

    method = "active_set"
    paced = True

    def __init__(self, partition: Partition, theta: Floats | None, most_sets: float) -> None:
        self.partition, self.data, self.most_sets = partition, partition.problem.data, most_sets
        self.theta = self.anchor = theta
        self.kernel: FusedSets | None = None
        self.pieces: Pieces | None = None
        self.near = NearSamples(self.data)
        self.sigma, self.strictness = COLD_SET_SIGMA if theta is None else WARM_SET_SIGMA, 1.0
        self.objective, self.coarsened_at = self.data.null_objective or 1.0, inf
        self.lowest, self.idle_pauses = inf, 0
        self.least_gap, self.error, self.idle, self.refined = inf, inf, 0, True

    def step(self) -> None:
        if self.pieces is not None:
            self._refine(self.pieces)
        self.kernel, self.pieces = self.kernel or self._load(), None
        outcome, smoothing = self._solve_on_atoms(self.kernel)
        self.estimate, self.postponing = self.objective, outcome == Outcome.PAUSED
        # It stalls after several checks, or pauses of the kernel, without progress.
        self.stalled = outcome == Outcome.CROWDED or self.idle >= 4
        self.stalled |= self.idle_pauses >= 10
        if outcome == Outcome.CROWDED:
            self.advice = (
                f"It has room for {self.most_sets:.0f} fused sets, and this model needs more. "
                "Use solver='auto', or strengthen the penalty."
            )
        if not self.postponing:
            assert self.theta is not None
            self.pieces = self.partition.price(self.theta, self.curvature, self._accuracy)
            imbalance = min(self.pieces.imbalance, 1) * self.pieces.gains.any()
            error = max(smoothing, 0) + imbalance * self.objective + self.near.missed
            # After a round that has changed nothing, only a check can tell how to go on.
            changed = self.refined or self.near.missed
            stuck, self.error = not changed and error >= self.error / 2, error
            self.estimate = None if stuck else error

    @property
    def _accuracy(self) -> float:
        return max(FLOW_SHARE * self.strictness * self.tol, 1e-14)  # any less is rounding

    def _refine(self, pieces: Pieces) -> None:
        assert self.kernel is not None
        atoms = self.partition.atoms
        # Atoms that have fused again spare later pricings, so they are joined only if many.
        many = len(atoms) > 2.5 * self.kernel.n_sets + 200
        # Joining atoms without a descent could cycle.
        if many and pieces.gains.any() and self.objective < self.coarsened_at * (1 - self.tol):
            atoms.coarsen()
            self.kernel, self.coarsened_at = None, self.objective
        self.refined = self.partition.refine(pieces)[0] > 0 or self.near.missed > 0
        if self.refined:
            # New atoms and samples move the multipliers, so sigma must come down.
            self.kernel, self.sigma = None, min(self.sigma, 100.0)

    def _load(self) -> FusedSets:
        data, atoms, scale = self.data, self.partition.atoms, self.partition.edge_scale
        graph, self.terms = atoms.graph, atoms.terms(self.partition.terms)
        capacity = int(min(len(atoms), self.most_sets)) + data.n_outputs + 2
        matrix = self.near.choose(atoms, self.theta, self.anchor)
        columns = MatrixDesign(matrix, False).rows, int(matrix.size), atoms.classes
        self.y, self.weights = data.y[self.near.rows], data.weights[self.near.rows]
        self.samples = SetSamples(
            *columns, data.loss.kernel, self.y, self.weights, data.n_outputs, capacity
        )
        edges = graph.tails, graph.heads, scale * graph.capacities, scale * graph.quadratic
        check = data.design.workers.raise_if_cancelled
        return FusedSets(self.samples, self.terms, *edges, atoms.values, check)

    def _solve_on_atoms(self, kernel: FusedSets) -> tuple[Outcome, float]:
        """Return how the kernel ended, and what the smoothing still adds to the gap."""
        atoms, loss, smoothing, gain = self.partition.atoms, self.data.loss, 0.0, None
        enough = ENOUGH_SHARE if self.refined else 0.0
        for _ in range(20):  # then the driver regains control
            outcome = kernel.solve(self._sharpen(), self.objective, self._accuracy, enough)
            atoms.values = kernel.solution()
            theta, z = self.samples.duals(), self.samples.predictions()
            self.theta, value = self.near.for_all(theta), loss.value(self.y, self.weights, z)
            self.objective = value + self._penalty() or self.objective
            if outcome == Outcome.PAUSED:
                self.idle_pauses = 0 if self.objective < self.lowest else self.idle_pauses + 1
                self.lowest = min(self.lowest, self.objective)
                break
            self.lowest, self.idle_pauses = inf, 0
            if not loss.smooth:
                conjugate = loss.conjugate(self.y, self.weights, theta, 1.0)
                smoothing = value + conjugate - float(self.weights @ (theta * z)[:, 0])
            self.near.check(atoms)
            if self.near.missed:
                break
            gain = kernel.gain if gain is None else gain
            sharp = smoothing <= SMOOTHING_SHARE / FLOW_SHARE * self._accuracy * self.objective
            if not sharp and self.refined and gain >= WORTHWHILE_GAIN * smoothing:
                break
            self.anchor = self.theta
            if sharp or outcome == Outcome.CROWDED:
                break
            self.sigma = min(10.0 * self.sigma, 1e7)
        return outcome, smoothing

    def _sharpen(self) -> float:
        """Smooth a kinked loss around the multipliers, and return the kernel's rough curvature."""
        duals = self.theta if self.anchor is None else self.anchor
        self.curvature = measured_curvature(self.data, duals)
        if self.data.loss.smooth:
            return self.curvature
        anchor = np.zeros(len(self.y)) if self.anchor is None else self.anchor[self.near.rows, 0]
        self.samples.smooth(anchor, 1 / (self.sigma * self.curvature))
        return self.sigma * self.curvature

    def _penalty(self) -> float:
        atoms = self.partition.atoms
        values, graph = atoms.values, atoms.graph
        jumps = graph.jumps(values)
        edges = graph.capacities @ np.abs(jumps) + graph.quadratic @ jumps**2
        own = self.terms[RIDGE] @ values**2 / 2 + self.terms[L1] @ np.abs(values)
        return float(self.partition.edge_scale * edges + own)

    def observe(self, verdict: Verdict) -> None:
        if self.pieces is None or self.near.missed or (self.refined and self.pieces.gains.any()):
            return
        # A large sigma magnifies rounding errors in the duals.
        self.strictness, self.sigma = self.strictness / 100, WARM_SET_SIGMA
        self.idle = 0 if verdict.error < self.least_gap / 2 else self.idle + 1
        self.least_gap = min(self.least_gap, verdict.error)

    def point(self) -> Point:
        return self.partition.point(self.theta, {})
