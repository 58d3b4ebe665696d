"""The batch primal-dual method of Chambolle and Pock, with steps from the data's convexity."""

from functools import partial

import numpy as np

from pdsolvers._kernels import methods as kernel
from pdsolvers._typing import Floats
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Capabilities, any_loss, bounded_curvature
from pdsolvers.solvers.common.balancing import Window, within_reach
from pdsolvers.solvers.common.norms import gram_norm
from pdsolvers.solvers.saddle.options import SaddleSolver
from pdsolvers.solvers.saddle.run import SaddleRun

# The first guess of the data's convexity, as a share of what uncorrelated columns would have.
FIRST_GUESS = 0.1


class BPD(SaddleSolver):
    """The batch primal-dual method (Wang and Xiao 2017, Algorithms 1 to 4 and 6).

    It takes every loss with l1 and l2; the dual-free form takes the smooth losses. On a loss
    with a kink it is the method of Chambolle and Pock (2011).

    Parameters
    ----------
    adaptive : bool, default=True
        Adapt the steps to the strong convexity that the data add to l2. On a loss with a kink,
        balance the primal and dual steps, and restart from the average when the iterates circle.
    dual_free : bool, default=False
        Use the loss's gradient in place of the proximal map of its conjugate ("df_bpd").
    rule : {"secant", "robust", "simple"}, default="secant"
        How to adapt on a smooth loss. "secant" measures the curvature along the recent move.
        "robust" and "simple" are the paper's Algorithms 4 and 3.
    period : int, default=None
        Iterations between adaptations. By default 10, and for "secant" more in a long run.
    mu : float, default=None
        The smallest singular value of X: a known value, or the adaptation's first guess. 0 counts
        on l2 alone. None guesses, and also rescales the steps column by column.
    step_scale : float, default=1.0
        A factor on both step sizes, which falls if the gap grows. The theorems hold at 1.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pdsolvers import PDRegressor
    >>> from pdsolvers.solvers import BPD
    >>> model = PDRegressor(l2=1e-5, solver=BPD(rule="robust"), random_state=0)
    >>> model.fit(*load_diabetes(return_X_y=True)).solver_
    'bpd'
    """

    @property
    def capabilities(self) -> Capabilities:  # type: ignore[override]
        return Capabilities(bounded_curvature if self.dual_free else any_loss, ())

    @property
    def name(self) -> str:  # type: ignore[override]
        return "df_bpd" if self.dual_free else "bpd"

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> "BPDRun":
        self._check_options(problem)
        return (BPDRun if problem.data.loss.smooth else KinkedBPDRun)(self, problem, point, rng)


class SpectralNorm:
    """The squared norm of the weighted design, in a metric that changes now and then."""

    def __init__(self, data: DataTerm, rng: np.random.Generator) -> None:
        self.data = data
        self.vector = rng.normal(size=(data.design.p + 1, 1))
        self.metric: Floats | None = None
        self.value = 0.0

    def squared(self, metric: Floats) -> float:
        """Power iterations, unless the last result gives a bound that is nearly tight."""
        if self.metric is not None:
            ratios = self.metric / metric
            if not self.data.design.fit_intercept:
                ratios = ratios[:-1]
            if ratios.max() < 1.2 * ratios.min():
                return self.value * float(ratios.max())
        least = 6 if self.metric is None else 2  # a random start can stand still at first
        data, steps = self.data, 1 / metric
        value = gram_norm(
            data.design, data.weights, steps, self.vector, accuracy=0.005, least=least
        )
        self.metric, self.value = metric, 1.05 * value or 1.0
        return self.value


class BPDRun(SaddleRun):
    safe_scale = 0.75  # the norm is only estimated
    patience = 200
    secant_period = 10

    def __init__(
        self, solver: BPD, problem: Problem, point: Point, rng: np.random.Generator
    ) -> None:
        super().__init__(solver, problem, point, FIRST_GUESS * problem.data.typical_curvature)
        self.norm = SpectralNorm(self.data, rng)
        self.set_steps()

    def set_steps(self) -> None:
        super().set_steps()
        norm2 = self.norm.squared(self.metric)
        self.tau = self.guard.scale * self._primal_step(norm2)
        self.q = self.tau * norm2 / self.guard.scale**2  # 1 / sigma
        self.steps = self.damped_steps(self.tau)
        self.momentum = self._momentum()

    def _primal_step(self, norm2: float) -> float:
        """Equations (7) and (13)."""
        return (self.data.typical_curvature * norm2) ** -0.5

    def _momentum(self) -> float:
        """Equations (8) and (14), for a loss that is as convex as it is smooth."""
        tau, damping = self.tau, self.data.loss.gamma / self.q
        ridge = float((self.problem.l2 / self.metric[:-1]).min())
        from_data = tau * damping * (1 - ridge) / ((4 if self.dual_free else 1) + 2 * damping)
        return max((1 - from_data) / (1 + tau * ridge), 1 / (1 + damping / 2))

    @property
    def predicted_rate(self) -> float:
        return self.momentum

    def observed_rate(self) -> float:
        return float((self.gaps[-1] / self.gaps[0]) ** (1 / self.length))

    def iterate(self) -> float:
        data, design = self.data, self.data.design
        state = self.ahead, self.theta, self.link, self.q, self.dual_free, self.accuracy
        dual_pass = partial(kernel.dual_pass, design.rows, self.loss, data.y, data.weights, *state)
        work = 2 * design.row_length * data.n_outputs + data.loss_work
        sums = design.total(dual_pass, (design.p + 2, data.n_outputs), work)
        self.gradient += sums[:-1]
        coef = self.proximal_step(self.steps)
        self.ahead[:] = coef + self.momentum * (coef - self.coef)
        self.coef[:] = coef
        return 0.5 * float(sums[-1, 0]) * (1 + self.q * data.typical_curvature) + self.penalty_gap()


class KinkedBPDRun(BPDRun):
    """A kink has no convexity to estimate, so `gain` scales the primal step and not the metric."""

    @property
    def convexity(self) -> float:
        return self.guess

    def set_steps(self) -> None:
        super().set_steps()
        length = self.period or max(self.secant_period, self.iterations // 3)
        self.window = Window(self.state, length, 1 / self.steps, self.q * self.data.weights)

    def _primal_step(self, norm2: float) -> float:
        return self.gain * super()._primal_step(norm2)

    def _momentum(self) -> float:
        return 1.0

    def adapt(self, gap: float) -> None:
        if self.rule and self.window.record():
            self.window.restart_if_circling()
            self.gain = within_reach(self.gain * self.window.primal_factor())
            self.set_steps()
