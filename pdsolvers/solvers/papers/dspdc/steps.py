"""The step sizes of DSPDC and their adaptation, for scalar coordinates and for matrix blocks."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.common.balancing import damped_factor, within_reach
from pdsolvers.solvers.common.guard import Guard
from pdsolvers.solvers.driver import PointT, Run
from pdsolvers.solvers.papers.published import diverged

# Theorem 1 is pessimistic, so an adaptive run starts with steps this many times as long.
FIRST_SCALE = 3**0.5
SAFE_SCALE = 0.55  # below this multiple, a gap that stands still is not blamed on the steps
STILL_EPOCHS = 12  # above it, the steps are shortened after so many epochs without progress
# Sampling noise inflates the duals' travel more than that of the primal variables.
DUAL_DISCOUNT = 0.5
DIVERGENCE_ADVICE = "Raise Lambda, or leave it at None."


@dataclass(frozen=True)
class Options:
    """The checked parameters of `DSPDC`. None leaves a size to the problem."""

    batch_size: int | None = None
    n_coordinates: int | None = None
    adaptive: bool = True
    published: bool = False
    Lambda: float | None = None


@dataclass(frozen=True)
class Sampling:
    """The sizes of an iteration: m of the n dual coordinates, and q of the p primal ones."""

    n: int
    p: int
    m: int
    q: int

    @property
    def epoch(self) -> int:
        """Return the iterations that it takes to visit every coordinate of both kinds."""
        return max(-(-self.n // self.m), -(-self.p // self.q))


@dataclass(frozen=True)
class Norms:
    """Typical squared norms of parts of the preconditioned data matrix."""

    entry: float
    row: float
    column: float
    whole: float

    @classmethod
    def known(cls, Lambda: float) -> "Norms":
        """Return norms whose `submatrix` is always `Lambda`."""
        return cls(Lambda, Lambda, Lambda, Lambda)

    def submatrix(self, sampling: Sampling, moving: float) -> float:
        """Estimate Lambda by interpolation, if only a share of the duals is `moving`."""
        down = moving * (sampling.m - 1) / max(sampling.n - 1, 1)
        across = (sampling.q - 1) / max(sampling.p - 1, 1)
        one_row = self.entry + across * (self.row - self.entry)
        all_rows = self.column + across * (self.whole - self.column)
        return one_row + down * max(all_rows - one_row, 0) or 1.0


def largest_sum(values: Floats, count: int) -> Floats:
    """Sum the `count` largest entries along the last axis."""
    return np.asarray(np.partition(values, -count)[..., -count:].sum(axis=-1))


def submatrix_bound(rows: Floats, m: int, all_rows: Callable[[], float]) -> float:
    """Return a Lambda that Theorem 1 allows, from each row's largest squared norm on q coordinates.

    `all_rows` gives a bound that holds for any m. If m is 1, the rows alone give the least Lambda.
    """
    bound = float(largest_sum(rows, m))
    return bound if m == 1 else min(bound, all_rows())


def relative_norms(squared_norms: Floats) -> Floats:
    """Return the divisor of each row's dual step, so that no long row limits the others."""
    return np.maximum(squared_norms / (squared_norms.mean() or 1.0), 0.01)


class DoublyStochasticRun(Run[PointT]):
    """A run whose step is an epoch, with the step sizes of equations (15), (16) and (18).

    The data usually adds curvature to `l2` or to `gamma`. An adaptive run reads their effective
    ratio off the distances that the primal and the dual variables travel.
    """

    def __init__(
        self,
        sampling: Sampling,
        norms: Norms,
        l2: float,
        gamma: float,
        ratio: float,
        options: Options,
    ) -> None:
        """Set up the step sizes. `ratio` is a first guess at the effective l2 / gamma."""
        self._sampling, self._norms, self._l2, self._gamma = sampling, norms, l2, gamma
        self._adaptive = adaptive = options.adaptive
        self._guarded = adaptive or not options.published
        self._first_ratio = ratio if adaptive or not l2 else l2 / gamma
        scales = (FIRST_SCALE, SAFE_SCALE) if adaptive else (1.0, 1.0)
        self._guard, self._epochs = Guard(*scales, STILL_EPOCHS), 0
        self._begin()

    @abstractmethod
    def _reset(self) -> None:
        """Set the variables to the starting point."""

    @abstractmethod
    def _run_epoch(self, tau: float, inverse_sigma: float, extrapolation: float) -> None:
        """Make an epoch with these step sizes. `inverse_sigma` is n / sigma."""

    @abstractmethod
    def _position(self) -> tuple[Floats, Floats]:
        """Return copies of the primal and dual variables, in preconditioned units."""

    def step(self) -> None:
        self._run_epoch(*self._step_sizes())
        self._epochs += 1
        self.check_interval = 1 + self._epochs // 12
        if self._adaptive and self._epochs - self._marked_at >= max(2, self._epochs // 4):
            self._rebalance()

    def observe(self, verdict: Verdict) -> None:
        if not self._guarded:
            self.stalled, self.advice = verdict.latest_gap == inf, diverged(DIVERGENCE_ADVICE)
        elif self._guard.judge(verdict.latest_gap, self._epochs, verdict.objective) == "diverged":
            self._begin()

    def _begin(self) -> None:
        self._reset()
        self._ratio, self._moving = self._first_ratio, 1.0
        self._mark, self._marked_at = self._position(), self._epochs

    def _step_sizes(self) -> tuple[float, float, float]:
        n, p, m, q = self._sampling.n, self._sampling.p, self._sampling.m, self._sampling.q
        scale = self._norms.submatrix(self._sampling, self._moving) / self._guard.scale**2
        coupling = n * p / (m * q) * sqrt(scale / n)
        # Equations (59) and (60) times the effective sqrt(l2 gamma).
        root = sqrt(self._ratio)
        skew = (n / m - p / q) / 2 * max(self._l2 / root, self._gamma * root)
        larger = abs(skew) + sqrt(skew**2 + coupling**2)
        tau = p / (2 * q * root * (larger if skew > 0 else coupling**2 / larger))
        proven = sqrt(self._l2 * self._gamma)
        extrapolation = p / q * (1 - proven / (2 * coupling + 2 * proven * max(n / m, p / q)))
        return tau, 4 * p * scale * tau / (m * q), extrapolation

    def _rebalance(self) -> None:
        with np.errstate(over="ignore", invalid="ignore"):  # the next check deals with divergence
            position = self._position()
            primal, dual = (new - old for new, old in zip(position, self._mark, strict=True))
            primal_travel = float(np.vdot(primal, primal))
            dual_travel = float(np.vdot(dual, dual)) / len(dual)
        self._mark, self._marked_at = position, self._epochs
        if not 0 < primal_travel + dual_travel < inf:
            return
        measured = DUAL_DISCOUNT * dual_travel / primal_travel if primal_travel else inf
        factor = damped_factor(measured / self._ratio, limit=10.0)
        self._ratio = within_reach(self._ratio * factor, self._first_ratio)
        # A dual that rests on an end of its interval couples nothing.
        self._moving = max(np.count_nonzero(dual) / dual.size, self._moving / 2)
