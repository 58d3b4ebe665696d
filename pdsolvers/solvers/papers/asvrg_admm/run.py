"""The outer loop of Algorithms 1 and 2 of Liu, Shang and Cheng (2017).

Problem:  min  f(x) + h(y)  subject to  A x = y,  where f is the losses and l2, and A stacks the
          structure's matrix on the identity, which carries l1 and the bounds.
State:    the snapshot of x, the auxiliary point z, the momentum weight theta, and the multipliers.
"""

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels import methods as kernel
from pdsolvers._typing import Floats, MatrixLike
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.common.convexity import least_ridge
from pdsolvers.solvers.common.norms import squared_spectral_norm
from pdsolvers.solvers.common.proximal import elementwise_table
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.asvrg_admm.plan import FIRST_MOMENTUM, Options, make_plan
from pdsolvers.solvers.papers.asvrg_admm.published import (
    balanced_beta,
    optimal_beta,
    published_plan,
)
from pdsolvers.solvers.papers.asvrg_admm.split import Split

# Each split's penalty parameter is such that it adds at most this much to the paper's gamma.
SPLIT_WEIGHT = 0.1


class ASVRGADMMRun(Run[Point]):
    """A run whose step is an epoch: a full gradient, the inner loop, and a new snapshot."""

    method = "asvrg_admm"

    def __init__(
        self,
        problem: Problem,
        point: Point,
        rng: np.random.Generator,
        options: Options,
        estimating: bool,
    ) -> None:
        self.problem, self.options = problem, options
        data, K = problem.data, problem.n_outputs
        self.penalty = problem.structure.split(K) if problem.structure else None
        make = published_plan if options.published else make_plan
        self.plan = plan = make(problem, self.penalty, options, rng)
        self.n_batches = len(plan.batch_ends)
        self.strongly_convex = self._takes_algorithm_1()
        self.shrinks = options.accelerated and not self.strongly_convex
        self.momentum = plan.momentum
        self.snapshot, self.z = point.coef.copy(), point.coef.copy()
        self.epochs, self.estimating = 0, estimating
        self.metric = data.typical_curvature * problem.column_scales + problem.ridge
        self.l1_radii = problem.l1_radii.repeat(K)
        self.bounds = elementwise_table(problem)[3:].repeat(K, axis=1) if problem.bounds else None

        self.per_visit = 1 / plan.visits
        self.samples = np.zeros((data.design.n, 2 + 3 * K))
        self.samples[:, 0] = data.y
        self.samples[:, 1] = self.n_batches * data.weights * self.per_visit
        self.anchors, self.slopes, self.changes = np.hsplit(self.samples[:, 2:], 3)
        self._set_up_splits(*problem.penalty_duals(point))

    def _takes_algorithm_1(self) -> bool:
        if self.options.schedule != "auto":
            return self.options.schedule == "strongly_convex"
        if self.options.published:
            return least_ridge(self.problem) > 0
        # The first term of the rate (13) is below 1 if l2 alone contracts z within an epoch.
        contraction = self.n_batches * (self.problem.ridge * self.plan.steps)[:-1].min()
        return bool(contraction > FIRST_MOMENTUM)

    def _set_up_splits(self, structure_dual: Floats, l1_dual: Floats) -> None:
        problem, steps, options = self.problem, self.plan.steps, self.options
        self.gamma = np.ones(problem.p + 1)
        self.splits: list[Split] = []  # the penalty's first, that of l1 and the bounds last
        self.operator = None
        scalar = bool(options.published or options.beta)

        def add(matrix: MatrixLike, betas: Floats, multiplier: Floats) -> None:
            betas = np.ones(len(betas)) if scalar else betas
            self.splits.append(Split(matrix, betas, multiplier, options.published))

        if self.penalty:
            A, (row_steps, added) = self.penalty.matrix, self.penalty.row_steps(steps)
            self.gamma += SPLIT_WEIGHT * added
            add(A, SPLIT_WEIGHT * row_steps, structure_dual)
            rows = A.indptr.astype(np.int64), A.indices.astype(np.int64), A.data
            self.operator = kernel.Operator(*rows, self.penalty.conjugate, self.splits[0].state)
        if problem.has_l1_dual:
            self.gamma[:-1] += SPLIT_WEIGHT
            add(sp.identity(problem.p, format="csr"), SPLIT_WEIGHT / steps[:-1], l1_dual.ravel())
        self.resets = self.strongly_convex and len(self.splits) == 1
        self.beta = None  # it is set if all rows and epochs have the same
        if scalar:
            self.squared_norm = float(problem.has_l1_dual)  # the squared norm of A
            self.squared_norm += squared_spectral_norm(self.penalty.design) if self.penalty else 0
            self.beta = options.beta or self._published_beta()

    def _published_beta(self) -> float:
        least = self.splits[0].least_eigenvalue() if self.resets else 0.0
        if least and least_ridge(self.problem):
            return optimal_beta(self.problem, least, self.squared_norm)
        return balanced_beta(self.problem, self.squared_norm or 1.0)

    def _z_steps(self) -> Floats:
        """Return eta / (gamma theta). One beta gets the least gamma that equation (9) allows."""
        steps, gamma = self.plan.steps, self.gamma
        if self.beta is not None:
            gamma = 1 + steps * self.beta * self.squared_norm / self.momentum
        return steps / ((self.options.gamma or gamma) * self.momentum)

    def step(self) -> None:
        gradient = self._snapshot_gradient()
        if self.resets:
            self.splits[0].reset(gradient)
        z, mean_z = self._inner_loop(gradient)
        move = self.momentum * (mean_z - self.snapshot)
        overshot = np.vdot((z - self.z) / self.plan.steps[:, None], move) < 0
        self.snapshot, self.z = self.snapshot + move, z
        if self.shrinks and not (self.options.restart and overshot):
            self.momentum *= ((self.momentum**2 + 4) ** 0.5 - self.momentum) / 2
        elif self.shrinks:
            self.momentum, self.z = self.plan.momentum, self.snapshot
        elif self.strongly_convex:
            self.z = self.snapshot
        self.epochs += 1
        self.check_interval = min(max(self.epochs // 16, 1), 16)

    def _snapshot_gradient(self) -> Floats:
        """Return the gradient of line 3, and keep the scores and slopes for the visits."""
        data = self.problem.data
        predictions = data.design.multiply(self.snapshot)
        self.anchors[:] = (1 - self.momentum) * predictions
        self.slopes[:] = data.loss.slopes(data.y, predictions)
        self.changes[:] = 0
        return data.gradient(self.slopes) + self.problem.ridge[:, None] * self.snapshot

    def _inner_loop(self, gradient: Floats) -> tuple[Floats, Floats]:
        """Run lines 4 to 10, and return the last z and the mean z."""
        problem, data, plan, momentum = self.problem, self.problem.data, self.plan, self.momentum
        ridge = momentum * problem.ridge[:, None]
        features = np.zeros((5, *self.z.shape))
        features[0], features[2] = self.z, self._z_steps()[:, None]
        features[3], features[4] = gradient - ridge * self.snapshot, ridge
        for split in self.splits:
            split.open(self.z, self.beta or momentum)
        self.order = plan.draw()
        for span in data.design.spans(self.n_batches, plan.batch_work):
            kernel.asvrg_admm_iterate(
                data.design.rows,
                data.loss.kernel,
                self.order,
                plan.batch_ends[span],
                int(plan.batch_ends[span.start - 1]) if span.start else 0,
                momentum,
                self.samples,
                features.reshape(5, -1),
                self.operator,
                self.l1_radii,
                self.splits[-1].state if problem.has_l1_dual else None,
                self.bounds,
            )
        for split in self.splits:
            split.close(features[0])
        if self.estimating:
            self.estimate = self._error((features[0] - self.z) / (features[2] * self.n_batches))
        return features[0], features[1] / self.n_batches

    def _error(self, mean_gradient: Floats) -> float:
        """Return the decrease that the epoch's mean gradient and its multipliers' moves promise."""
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
        if self.problem.has_l1_dual:
            l1_dual = self.splits[-1].subgradient.reshape(self.problem.p, -1)
        return Point(self.snapshot, theta, dual, l1_dual)
