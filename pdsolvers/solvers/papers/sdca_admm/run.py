"""Algorithm 1 of Suzuki (2014), and the choice of its rho.

Problem:  min over theta and u of  sum s_i loss_i*(theta_i) + psi*(u)
          subject to  X' (s theta) + B u = 0,  where psi(B' w) is the sum of all penalties.
State:    theta, u, the constraint's residual, and its multiplier, which is the coefficients.
"""

from dataclasses import dataclass, replace

import numpy as np

from pdsolvers._kernels import methods as kernel
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.common.balancing import Window, within_reach
from pdsolvers.solvers.common.convexity import convexity_metric, stochastic_guess
from pdsolvers.solvers.common.guard import GuardedRun
from pdsolvers.solvers.papers.published import EXACT_DUAL_STEP
from pdsolvers.solvers.papers.sdca_admm.batches import Batches
from pdsolvers.solvers.papers.sdca_admm.penalty import penalty_step
from pdsolvers.solvers.papers.sdca_admm.shrinking import Shrinking

# The paper's n gamma. Its theorem has 1 / 4; its experiments have 1, the edge of stability.
RELAXATION = 0.75
# The multiplier's step repeats each move. Where all the duals are free, the noise of that
# overshoot does not die down unless their steps are this many times shorter.
SHORTENING = 1.3
# Each pair has the bias on rho, and all passes over those of a window: for a batch that steps at
# once, and in turn. Under too large a rho the first oscillates, and its bias brings rho down.
AT_ONCE, IN_TURN = (0.85, 8), (1.3, 4)
# Look at all samples after so many epochs, and skip some if no more than this share is left.
EPOCHS_PER_LOOK, SHRUNK_SHARE = 5, 0.5


@dataclass(frozen=True)
class Options:
    """The checked parameters of `SDCAADMM`."""

    batch_size: int | None
    rho: float | None
    gamma: float | None
    adaptive: bool
    shrinking: bool
    published: bool


class SDCAADMMRun(GuardedRun):
    """A run whose step makes as many epochs over `batches` as cost one over all samples.

    The penalty parameter of feature j is gain * base * shape[j], which is n times the paper's rho.
    """

    method = "sdca_admm"
    safe_scale = 0.35
    patience = 50

    def __init__(
        self, problem: Problem, point: Point, rng: np.random.Generator, options: Options
    ) -> None:
        if options.published:
            self.guarded, self.accuracy = False, EXACT_DUAL_STEP
            if point.theta is None:
                point = replace(point, theta=np.zeros((problem.data.design.n, 1)))
        super().__init__(problem, point, 1.0)
        data, rho = self.data, options.rho
        self.rng, self.options, self.adaptive = rng, options, options.adaptive
        self.in_turn = options.batch_size is None
        self.bias, self.windows = IN_TURN if self.in_turn else AT_ONCE
        self.shape = np.ones(problem.p + 1)
        if rho is None:
            self.shape /= convexity_metric(
                problem, stochastic_guess(problem), problem.column_scales
            )
        self.everyone = np.flatnonzero(data.weights)
        self.norms, self.curvatures = data.design.squared_norms(self.shape), data.weights.copy()
        self._work_on(self.everyone)
        self.pass_work = self.batches.epoch_work
        shrinking = options.shrinking and data.loss.has_linear_parts and data.n_outputs == 1
        self.shrinking = Shrinking(data, self.coef) if shrinking else None
        self.waited = 0  # epochs since the last look
        # Primal and dual errors shrink equally fast, if the metric's convexity is the true one.
        n = len(self.everyone)
        balanced = (data.typical_curvature * self.curvatures.sum() / n or 1.0) ** -0.5
        self.base = float(balanced if rho is None else rho * n)
        self.gain = point.hints.get(self.method, 1.0) if self.adaptive else 1.0
        usual = 1.0 if options.published else RELAXATION
        self.relaxation = usual if options.gamma is None else options.gamma * n

        self.penalty = penalty_step(problem, point, options.published)
        self.inflation = 1 + self.relaxation if self.penalty.needs_damping or self.in_turn else 1.0
        self.residual = data.gradient(self.theta)
        self.penalty.add_slopes(self.residual[:-1])
        self.set_steps()

    def _work_on(self, samples: Indices) -> None:
        size, published = self.options.batch_size, self.options.published
        batches = self.batches = Batches(self.problem, samples, size, self.rng, published)
        etas = norms = self.norms[batches.members]
        if not self.in_turn:
            etas = batches.gram_majorants(self.shape, norms)
        if self.in_turn or len(samples) < len(self.everyone):
            etas = np.maximum(etas, SHORTENING * norms)
        self.curvatures[batches.members] = self.data.weights[batches.members] * etas

    @property
    def state(self) -> list[Floats]:
        return [self.coef, self.theta, self.residual, self.link, *self.penalty.state]

    def set_steps(self) -> None:
        weights, scale = self.data.weights, self.gain * self.base
        rho = self.rho = scale * self.shape
        self._set_dual_steps()
        self.blocks, self.elastic_net = self.penalty.kernels(self.inflation * rho)
        length = max(3, self.iterations // self.windows)
        self.window = Window(self.state, length, 1 / rho, scale * weights * self.curvatures)

    def _set_dual_steps(self) -> None:
        scale = self.gain * self.base / self.guard.scale
        self.samples = np.column_stack([self.data.weights, scale * self.curvatures])

    def iterate(self) -> float:
        epochs = int(np.clip(self.pass_work / self.batches.epoch_work, 1, 1000))
        gap = self._make_epochs(epochs)
        self.waited += epochs
        if self.shrinking and self.waited >= EPOCHS_PER_LOOK:
            gap += self._look(self.shrinking)
        return gap

    def _make_epochs(self, epochs: int) -> float:
        data, batches = self.data, self.batches
        excess = self.rho[:, None] * self.residual
        gap = 0.0
        for span in batches.draw(epochs):
            gap += sum(
                kernel.sdca_admm_epoch(
                    data.design.rows,
                    self.loss,
                    data.y,
                    self.samples,
                    *batches.layout(span),
                    self.rho,
                    self.coef,
                    excess,
                    self.theta,
                    self.link,
                    self.blocks,
                    self.elastic_net,
                    self.inflation,
                    self.guard.scale * self.relaxation,
                    1 - 1 / batches.count,
                    self.accuracy,
                    self.in_turn,
                )
            )
        np.divide(excess, self.rho[:, None], out=self.residual)
        return 0.5 * (gap / epochs + float(np.vdot(self.residual, excess)))

    def _look(self, shrinking: Shrinking) -> float:
        """Choose the next samples, and return the gap of those that the last epochs left out."""
        shrunk, self.waited = len(self.batches.members) < len(self.everyone), 0
        gap = shrinking.look(self.coef, self.theta)
        active = np.flatnonzero(shrinking.active)
        few = 0 < len(active) <= SHRUNK_SHARE * len(self.everyone)
        if few or shrunk:
            self._work_on(active if few else self.everyone)
            self._set_dual_steps()
        return gap if shrunk else 0.0

    def adapt(self, gap: float) -> None:
        if not (self.adaptive and self.window.record()):
            return
        if self.window.restart_if_circling():
            self.link[:] = self.loss.link(self.data.y, self.theta)
        self.gain = within_reach(self.gain * self.window.primal_factor(self.bias))
        self.set_steps()

    def point(self) -> Point:
        # At a kink, the rho that suits the end of one fit slows the start of the next.
        hints = {self.method: self.gain} if self.data.loss.smooth else {}
        return Point(self.coef, self.theta, *self.penalty.duals(), hints)
