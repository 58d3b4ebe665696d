"""The stochastic primal-dual coordinate method, plain or dual-free.

Problem: the saddle-point problem of `saddle/run.py`, which also has the state.
Paper:   Wang and Xiao (2017), Algorithms 5 and 7.
"""

from functools import cached_property
from typing import ClassVar

import numpy as np

from pdsolvers._kernels import methods as kernel
from pdsolvers._kernels.methods import shuffled
from pdsolvers._typing import Indices
from pdsolvers.problem.losses.base import Loss
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import FEATURE_EXTRAS, Capabilities, bounded_curvature, one_output
from pdsolvers.solvers.common.convexity import least_ridge, stochastic_guess
from pdsolvers.solvers.common.proximal import PROXIMAL_PENALTIES, elementwise_table, is_elastic_net
from pdsolvers.solvers.papers.saddle.options import SaddleSolver
from pdsolvers.solvers.papers.saddle.rules import regression_rate
from pdsolvers.solvers.papers.saddle.run import SaddleRun

# A lazy update of one feature costs about as much as this many vectorised ones.
LAZY_COST = 12
THEOREM_SCALE = 0.25  # the factor of both steps in equations (9) and (15)


class SPDC(SaddleSolver):
    """The stochastic primal-dual coordinate method (Wang and Xiao 2017, Algorithms 5 and 7).

    It takes the smooth losses with l1, l2, bounds and disjoint groups. Without groups or a
    `penalty_factor`, a step on sparse data costs as much as its row. Read more in
    :doc:`/methods/spdc`.

    Parameters
    ----------
    adaptive : bool, default=True
        Adapt the steps to the strong convexity that the data add to l2.
    dual_free : bool, default=False
        Use the loss's gradient in place of the proximal map of its conjugate ("df_spdc").
    rule : {"secant", "robust", "simple"}, default="secant"
        How to adapt. "secant" measures the curvature along the recent move. "robust" and
        "simple" are the paper's Algorithms 4 and 3, on a rate that is fitted by regression.
    period : int, default=None
        Epochs between adaptations. By default 10 for the paper's rules; for "secant" 3, and
        more in a long run.
    mu : float, default=None
        The smallest singular value of X: a known value, or the adaptation's first guess. 0 counts
        on l2 alone. None guesses, and also rescales the steps column by column.
    step_scale : float, default=1.0
        A factor on both step sizes, which falls if the gap grows. The theorems hold at 0.25.
    working_set : bool, default=True
        With many features, work on those that can be nonzero.
    published : bool, default=False
        Draw samples with replacement, take the theorems' scalar steps, and adapt them by the true
        duality gap. Without adaptation, ``mu=None`` then counts on l2 alone. :meth:`as_published`
        also sets ``rule="robust"`` and ``step_scale=0.25``, and turns off `working_set`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from pdsolvers import PDLogisticRegression
    >>> from pdsolvers.solvers import SPDC
    >>> model = PDLogisticRegression(solver=SPDC(dual_free=True), random_state=0)
    >>> model.fit(*load_iris(return_X_y=True)).solver_
    'df_spdc'
    """

    _paper_options: ClassVar = SaddleSolver._paper_options | {"step_scale": THEOREM_SCALE}

    @property
    def capabilities(self) -> Capabilities:  # type: ignore[override]
        def takes_loss(loss: Loss) -> bool:
            return bounded_curvature(loss) and (one_output(loss) or not self.published)

        return Capabilities(takes_loss, PROXIMAL_PENALTIES, extras=FEATURE_EXTRAS)

    @property
    def name(self) -> str:  # type: ignore[override]
        return "df_spdc" if self.dual_free else "spdc"

    def _begin(self, problem: Problem, point: Point, rng: np.random.Generator) -> "SPDCRun":
        return (PublishedSPDCRun if self.published else SPDCRun)(self, problem, point, rng)


class SPDCRun(SaddleRun):
    """Algorithms 5 and 7, which take a dual step on one sample and then a primal step."""

    safe_scale = THEOREM_SCALE
    patience = 20
    secant_period = 3
    fits_rate = True

    def __init__(
        self, solver: SPDC, problem: Problem, point: Point, rng: np.random.Generator
    ) -> None:
        super().__init__(solver, problem, point, stochastic_guess(problem))
        self.rng = rng
        self.n = int(np.count_nonzero(self.data.weights))
        self.lazy = is_elastic_net(problem) and problem.p > LAZY_COST * self.data.design.row_length
        self.set_steps()

    def set_steps(self) -> None:
        super().set_steps()
        problem = self.problem
        self.steps = self.damped_steps(self._set_sampling())
        state = self.coef, self.ahead, self.gradient, self.steps
        self.primal: kernel.Iterate
        if is_elastic_net(problem):
            bounds = elementwise_table(problem)[3:, :-1].T.copy() if problem.bounds else None
            iterate = kernel.LazyIterate if self.lazy else kernel.Iterate
            self.primal = iterate(*state, problem.l1, problem.l2, self.momentum, bounds)
        else:
            prox = self.proximal_step.prox
            self.primal = kernel.ProximalIterate(*state, problem.ridge, prox, self.momentum)

    def _set_sampling(self) -> float:
        """Set the sampling, the dual steps and the momentum, and return tau times the metric."""
        data, gamma = self.data, self.data.loss.gamma
        row_norms = data.weights * data.design.squared_norms(1 / self.metric)
        radius2 = float(row_norms.sum()) or 1.0
        # A sample far heavier or longer than the rest is visited more often, in shorter steps.
        visits = np.maximum(np.round(row_norms * (0.5 * self.n / radius2)), data.weights > 0)
        self.cycle = np.repeat(np.arange(len(visits), dtype=np.int64), visits.astype(np.intp))
        self.position = len(self.cycle)
        boosts = len(self.cycle) / np.maximum(visits, 1)
        # Equation (9), with each sample's sigma set by its own length in place of the longest.
        tau = self.guard.scale * (gamma / (self.n * radius2)) ** 0.5
        self.samples = np.column_stack(
            [data.weights, boosts, tau / self.guard.scale**2 * boosts * row_norms]
        )
        damping = self.n * tau  # sigma gamma of a typical sample
        self.momentum = 1 - damping / (2 + damping) / len(self.cycle)
        return float(tau)

    @property
    def predicted_rate(self) -> float:
        return float(self.momentum**self.n)

    def observed_rate(self) -> float:
        return regression_rate(self.gaps)

    def next_order(self) -> Indices:
        """Return the next n visits, from a cycle that is shuffled whenever it runs out."""
        rest = self.cycle[self.position : self.position + self.n].copy()
        self.position += self.n
        if len(rest) == self.n:
            return rest
        shuffled(self.cycle, self.rng)
        self.position = self.n - len(rest)
        return np.concatenate([rest, self.cycle[: self.position]])

    def iterate(self) -> float:
        data, design = self.data, self.data.design
        order = self.next_order()
        # Each call ends by updating every lazy feature, so calls should not be too short.
        work = (4 * design.row_length if self.lazy else design.p) * data.n_outputs
        gaps = 0.0
        for span in design.spans(self.n, work + data.loss_work):
            gaps += kernel.spdc_epoch(
                design.rows,
                self.loss,
                data.y,
                self.samples,
                order[span],
                self.primal,
                self.theta,
                self.link,
                self.dual_free,
                self.accuracy,
            )
        return gaps / self.n + self.penalty_gap()


class PublishedSPDCRun(SPDCRun):
    """A run with uniform draws and the steps of Theorems 2 and 4.

    The paper has no weights, so a row is taken times sqrt(n weight).
    """

    def _set_sampling(self) -> float:
        data, n, gamma, scale = self.data, self.n, self.data.loss.gamma, self.guard.scale
        radius, total = self.longest_row, n * self.metric[0]  # R, and n lambda + delta mu^2
        tau = scale / radius * (gamma / total) ** 0.5
        sigma = scale / radius * (total / gamma) ** 0.5
        # The dual-free sigma is gamma times this one, and delta is taken to be 1 / gamma.
        damping = gamma * sigma
        from_data = tau * damping * self.convexity / (2 * damping + (4 if self.dual_free else 8))
        theta_x = (1 - from_data) / (1 + tau * least_ridge(self.problem))
        self.momentum = max(theta_x, 1 - damping / (2 + damping) / n)
        self.samples = np.column_stack(np.broadcast_arrays(data.weights, n, 1 / sigma))
        return float(tau * self.metric[0])

    @cached_property
    def longest_row(self) -> float:
        norms = self.data.design.squared_norms(np.ones(self.problem.p + 1))
        return float(self.n * (self.data.weights * norms).max()) ** 0.5 or 1.0

    def next_order(self) -> Indices:
        return self.rng.choice(np.flatnonzero(self.data.weights), self.n).astype(np.int64)
