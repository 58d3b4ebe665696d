"""The stochastic primal-dual coordinate method, plain or dual-free."""

import numpy as np

from pdsolvers._kernels import methods as kernel
from pdsolvers._kernels.methods import shuffled
from pdsolvers._typing import Indices
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Capabilities, bounded_curvature
from pdsolvers.solvers.common.convexity import stochastic_guess
from pdsolvers.solvers.papers.saddle.options import SaddleSolver
from pdsolvers.solvers.papers.saddle.rules import regression_rate
from pdsolvers.solvers.papers.saddle.run import SaddleRun

# A lazy update of one feature costs about as much as this many vectorised ones.
LAZY_COST = 12


class SPDC(SaddleSolver):
    """The stochastic primal-dual coordinate method (Wang and Xiao 2017, Algorithms 5 and 7).

    It takes the smooth losses with l1 and l2. On sparse data a step costs as much as its row.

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
        With l1 and many features, work on those that can be nonzero.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from pdsolvers import PDLogisticRegression
    >>> from pdsolvers.solvers import SPDC
    >>> model = PDLogisticRegression(solver=SPDC(dual_free=True), random_state=0)
    >>> model.fit(*load_iris(return_X_y=True)).solver_
    'df_spdc'
    """

    capabilities = Capabilities(bounded_curvature, ())

    @property
    def name(self) -> str:  # type: ignore[override]
        return "df_spdc" if self.dual_free else "spdc"

    def _begin(self, problem: Problem, point: Point, rng: np.random.Generator) -> "SPDCRun":
        return SPDCRun(self, problem, point, rng)


class SPDCRun(SaddleRun):
    safe_scale = 0.25
    patience = 20
    secant_period = 3

    def __init__(
        self, solver: SPDC, problem: Problem, point: Point, rng: np.random.Generator
    ) -> None:
        super().__init__(solver, problem, point, stochastic_guess(problem))
        self.rng = rng
        self.n = int(np.count_nonzero(self.data.weights))
        self.lazy = problem.p > LAZY_COST * self.data.design.row_length
        self.set_steps()

    def set_steps(self) -> None:
        super().set_steps()
        problem, data, gamma = self.problem, self.data, self.data.loss.gamma
        loads = data.weights * data.design.squared_norms(1 / self.metric)
        radius2 = float(loads.sum()) or 1.0
        # A sample far heavier or longer than the rest is visited more often, in shorter steps.
        visits = np.maximum(np.round(loads * (0.5 * self.n / radius2)), data.weights > 0)
        self.cycle = np.repeat(np.arange(len(visits), dtype=np.int64), visits.astype(np.intp))
        self.position = len(self.cycle)
        boosts = len(self.cycle) / np.maximum(visits, 1)
        # Equation (9), with each sample's sigma set by its own length in place of the longest.
        tau = self.guard.scale * (gamma / (self.n * radius2)) ** 0.5
        self.samples = np.column_stack(
            [data.weights, boosts, tau / self.guard.scale**2 * boosts * loads]
        )
        damping = self.n * tau  # sigma gamma of a typical sample
        self.momentum = 1 - damping / (2 + damping) / len(self.cycle)
        self.steps = self.damped_steps(tau)
        self.primal = (kernel.LazyIterate if self.lazy else kernel.Iterate)(
            self.coef, self.ahead, self.gradient, self.steps, problem.l1, problem.l2, self.momentum
        )

    @property
    def predicted_rate(self) -> float:
        return float(self.momentum**self.n)

    def observed_rate(self) -> float:
        return regression_rate(self.gaps)

    def next_order(self) -> Indices:
        """The next n visits, from a cycle that is shuffled whenever it runs out."""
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
