"""The batch primal-dual method of Chambolle and Pock, with steps from the data's convexity.

Problem: the saddle-point problem of `saddle/run.py`, which also has the state.
Paper:   Wang and Xiao (2017), Algorithms 1 to 4 and 6.
"""

from functools import partial

import numpy as np

from pdsolvers._kernels import methods as kernel
from pdsolvers._typing import Floats
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import FEATURE_EXTRAS, Capabilities, any_loss, bounded_curvature
from pdsolvers.solvers.common.convexity import batch_guess, least_ridge
from pdsolvers.solvers.common.norms import SAFE_BATCH_SCALE, batch_norm, squared_spectral_norm
from pdsolvers.solvers.common.proximal import PROXIMAL_PENALTIES
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.saddle.kinked import RestartedRun
from pdsolvers.solvers.papers.saddle.options import SaddleSolver
from pdsolvers.solvers.papers.saddle.run import SaddleRun


class BPD(SaddleSolver):
    """The batch primal-dual method (Wang and Xiao 2017, Algorithms 1 to 4 and 6).

    It takes every compiled loss with l1, l2, bounds and disjoint groups; the dual-free form takes
    the smooth losses. On a loss with a kink it is the method of Chambolle and Pock (2011). Read
    more in :doc:`/methods/bpd`.

    Parameters
    ----------
    adaptive : bool, default=True
        Adapt the steps to the strong convexity that the data add to l2. On a loss with a kink,
        precondition and balance the steps, and run them in Halpern's iteration with restarts.
    dual_free : bool, default=False
        Use the loss's gradient in place of the proximal map of its conjugate ("df_bpd").
    rule : {"secant", "robust", "simple"}, default="secant"
        How to adapt on a smooth loss. "secant" measures the curvature along the recent move.
        "robust" and "simple" are the paper's Algorithms 4 and 3.
    period : int, default=None
        Iterations between adaptations. By default 10, and for "secant" more in a long run.
        On a loss with a kink, iterations between restarts, which by default follow the progress.
    mu : float, default=None
        The smallest singular value of X: a known value, or the adaptation's first guess. 0 counts
        on l2 alone. None guesses, and also rescales the steps column by column.
    step_scale : float, default=1.0
        A factor on both step sizes, which falls if the gap grows. The theorems hold at 1.
    working_set : bool, default=True
        With many features, work on those that can be nonzero. On a loss with a kink, the
        adaptive method also works on the samples that are near it.
    published : bool, default=False
        Take the theorems' scalar steps, and adapt them by the true duality gap. Without
        adaptation, ``mu=None`` then counts on l2 alone. :meth:`as_published` also sets
        ``rule="robust"`` and turns off `working_set`.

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
        takes_loss = bounded_curvature if self.dual_free or self.published else any_loss
        return Capabilities(takes_loss, PROXIMAL_PENALTIES, extras=FEATURE_EXTRAS)

    @property
    def name(self) -> str:  # type: ignore[override]
        return "df_bpd" if self.dual_free else "bpd"

    def _begin(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        if problem.data.loss.smooth:
            return BPDRun(self, problem, point, rng)
        return (RestartedRun if self.adaptive else FixedKinkedRun)(self, problem, point, rng)


class SpectralNorm:
    """The squared norm of the weighted design, in a metric that changes now and then."""

    def __init__(self, data: DataTerm, rng: np.random.Generator, exact: bool) -> None:
        """Set it up. If it is `exact`, every metric must be a multiple of the identity."""
        self.data = data
        self.vector = rng.normal(size=(data.design.p + 1, 1))
        self.metric: Floats | None = None
        self.value = 0.0
        if exact:
            self.metric = np.ones(data.design.p + 1)
            self.value = squared_spectral_norm(data.design, data.weights) or 1.0

    def squared(self, metric: Floats) -> float:
        """Return the squared norm: by power iteration, unless the last one bounds it tightly."""
        if self.metric is not None:
            ratios = self.metric / metric
            if not self.data.design.fit_intercept:
                ratios = ratios[:-1]
            if ratios.max() < 1.2 * ratios.min():
                return self.value * float(ratios.max())
        data, warm = self.data, self.metric is not None
        self.value = batch_norm(data.design, data.weights, metric, self.vector, warm)
        self.metric = metric
        return self.value


class BPDRun(SaddleRun):
    """Algorithms 1, 2 and 6, which take a dual step on every sample and then a primal step."""

    safe_scale = SAFE_BATCH_SCALE
    patience = 200
    secant_period = 10
    fits_rate = False

    def __init__(
        self, solver: BPD, problem: Problem, point: Point, rng: np.random.Generator
    ) -> None:
        super().__init__(solver, problem, point, batch_guess(problem))
        self.norm = SpectralNorm(self.data, rng, exact=self.published)
        self.set_steps()

    def set_steps(self) -> None:
        super().set_steps()
        norm2 = self.norm.squared(self.metric)
        self.tau = self.guard.scale * (self.curvature * norm2) ** -0.5  # (7) and (13)
        self.q = self.tau * norm2 / self.guard.scale**2  # 1 / sigma
        self.steps = self.damped_steps(self.tau)
        self.momentum = self._momentum()

    def _momentum(self) -> float:
        """Return the momentum of equations (8) and (14), for a loss as convex as it is smooth."""
        tau, damping = self.tau, self.data.loss.gamma / self.q
        ridge = float((least_ridge(self.problem) / self.metric[:-1]).min())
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
        coef = self.proximal_step(self.coef, self.gradient, self.steps)
        self.ahead[:] = coef + self.momentum * (coef - self.coef)
        self.coef[:] = coef
        return 0.5 * float(sums[-1, 0]) * (1 + self.q * data.typical_curvature) + self.penalty_gap()


class FixedKinkedRun(BPDRun):
    """The plain method of Chambolle and Pock, since a kink has no convexity to set the momentum."""

    def _momentum(self) -> float:
        return 1.0
