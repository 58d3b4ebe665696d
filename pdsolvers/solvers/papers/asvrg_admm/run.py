"""The outer loop of Algorithms 1 and 2."""

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels import methods as kernel
from pdsolvers._kernels.methods import shuffled
from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.asvrg_admm.plan import FIRST_MOMENTUM, make_plan
from pdsolvers.solvers.papers.asvrg_admm.split import Split

# Each split's penalty parameter is such that it adds at most this much to the paper's gamma.
SPLIT_WEIGHT = 0.1


class ASVRGADMMRun(Run[Point]):
    method = "asvrg_admm"

    def __init__(
        self,
        problem: Problem,
        point: Point,
        rng: np.random.Generator,
        accelerated: bool,
        schedule: str,
        batch_size: int | None,
        restart: bool,
        estimating: bool,
    ) -> None:
        self.problem, self.rng, self.restart = problem, rng, restart
        data, K = problem.data, problem.n_outputs
        self.penalty = problem.structure.split(K) if problem.structure else None
        self.plan = plan = make_plan(problem, self.penalty, batch_size, rng)
        self.n_batches = len(plan.batch_ends)
        # The first term of the rate (13) is below 1 if l2 alone contracts z within an epoch.
        contracts = self.n_batches * (problem.ridge * plan.steps)[:-1].min() > FIRST_MOMENTUM
        self.strongly_convex = schedule == "strongly_convex" or (schedule == "auto" and contracts)
        self.shrinks = accelerated and not self.strongly_convex
        self.momentum = FIRST_MOMENTUM if accelerated else 1.0
        self.snapshot, self.z = point.coef.copy(), point.coef.copy()
        self.epochs, self.estimating = 0, estimating
        self.metric = data.typical_curvature * problem.column_scales + problem.ridge
        self.l1_radii = problem.l1_radii.repeat(K)

        self.order = np.arange(data.design.n, dtype=np.int64).repeat(plan.visits)
        self.per_visit = 1 / np.maximum(plan.visits, 1)
        self.samples = np.zeros((data.design.n, 2 + 3 * K))
        self.samples[:, 0] = data.y
        self.samples[:, 1] = self.n_batches * data.weights * self.per_visit
        self.anchors, self.slopes, self.changes = np.hsplit(self.samples[:, 2:], 3)
        self._set_up_splits(*problem.penalty_duals(point))

    def _set_up_splits(self, structure_dual: Floats, l1_dual: Floats) -> None:
        problem, steps = self.problem, self.plan.steps
        self.gamma = np.ones(problem.p + 1)
        self.splits: list[Split] = []  # the penalty's first, the l1 term's last
        self.operator = None
        if self.penalty:
            A, (row_steps, load) = self.penalty.matrix, self.penalty.row_steps(steps)
            self.gamma += SPLIT_WEIGHT * load
            self.splits.append(Split(A, SPLIT_WEIGHT * row_steps, structure_dual))
            rows = A.indptr.astype(np.int64), A.indices.astype(np.int64), A.data
            self.operator = kernel.Operator(*rows, self.penalty.conjugate, self.splits[0].state)
        if problem.l1:
            self.gamma[:-1] += SPLIT_WEIGHT
            identity = sp.identity(problem.p, format="csr")
            self.splits.append(Split(identity, SPLIT_WEIGHT / steps[:-1], l1_dual.ravel()))

    def step(self) -> None:
        gradient = self._snapshot_gradient()
        if self.strongly_convex and len(self.splits) == 1:
            self.splits[0].reset(gradient)
        z, mean_z = self._inner_loop(gradient)
        move = self.momentum * (mean_z - self.snapshot)
        overshot = np.vdot((z - self.z) / self.plan.steps[:, None], move) < 0
        self.snapshot, self.z = self.snapshot + move, z
        if self.shrinks and not (self.restart and overshot):
            self.momentum *= ((self.momentum**2 + 4) ** 0.5 - self.momentum) / 2
        elif self.shrinks:
            self.momentum, self.z = FIRST_MOMENTUM, self.snapshot
        elif self.strongly_convex:
            self.z = self.snapshot
        self.epochs += 1
        self.check_interval = min(max(self.epochs // 16, 1), 16)

    def _snapshot_gradient(self) -> Floats:
        """Line 3. Keeping each sample's prediction and slope saves a product in every visit."""
        data = self.problem.data
        predictions = data.design.multiply(self.snapshot)
        self.anchors[:] = (1 - self.momentum) * predictions
        self.slopes[:] = data.loss.slopes(data.y, predictions)
        self.changes[:] = 0
        return data.gradient(self.slopes) + self.problem.ridge[:, None] * self.snapshot

    def _inner_loop(self, gradient: Floats) -> tuple[Floats, Floats]:
        """Lines 4 to 10. Returns the last z and the mean z."""
        problem, data, plan, momentum = self.problem, self.problem.data, self.plan, self.momentum
        ridge = momentum * problem.ridge[:, None]
        features = np.zeros((5, *self.z.shape))
        features[0], features[2] = self.z, (plan.steps / (self.gamma * momentum))[:, None]
        features[3], features[4] = gradient - ridge * self.snapshot, ridge
        for split in self.splits:
            split.open(self.z, momentum)
        order = shuffled(self.order, self.rng)
        for span in data.design.spans(self.n_batches, plan.batch_work):
            kernel.asvrg_admm_iterate(
                data.design.rows,
                data.loss.kernel,
                order,
                plan.batch_ends[span],
                int(plan.batch_ends[span.start - 1]) if span.start else 0,
                momentum,
                self.samples,
                features.reshape(5, -1),
                self.operator,
                self.l1_radii,
                self.splits[-1].state if problem.l1 else None,
            )
        for split in self.splits:
            split.close(features[0])
        if self.estimating:
            self.estimate = self._error((features[0] - self.z) / (features[2] * self.n_batches))
        return features[0], features[1] / self.n_batches

    def _error(self, mean_gradient: Floats) -> float:
        """The decrease that the epoch's mean gradient and its multipliers' moves promise."""
        moved = sum(split.squared_move() for split in self.splits) / self.n_batches
        return float(np.vdot(mean_gradient, mean_gradient / self.metric[:, None])) + moved

    def point(self) -> Point:
        # The means over an epoch balance each other up to the net move of z, which makes them a
        # far better dual point than the slopes at the snapshot.
        theta = self.slopes + self.per_visit[:, None] * self.changes
        dual = l1_dual = None
        if self.penalty:
            split = self.splits[0]
            dual = self.penalty.sharpened(split.subgradient_sum / self.n_batches, split.subgradient)
        if self.problem.l1:
            l1_dual = self.splits[-1].subgradient.reshape(self.problem.p, -1)
        return Point(self.snapshot, theta, dual, l1_dual)
