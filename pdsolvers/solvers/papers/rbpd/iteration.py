"""Algorithm 1 of Tran-Dinh and Liu, with restarts.

Problem:  a `Saddle`, which is  min h(x) + sum f_i(x_i) + g(w)  subject to  K x - w = b.
State:    x and the proximal answers x_tilde, the multiplier y_hat and its average y_bar, and the
          schedule's tau and rho.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from pdsolvers._kernels import methods as kernel
from pdsolvers._kernels.methods import shuffled
from pdsolvers._typing import Floats, Indices
from pdsolvers.solvers.common.balancing import damped_factor, within_reach
from pdsolvers.solvers.common.restarts import RestartTest
from pdsolvers.solvers.papers.rbpd.saddle import Saddle

# A restart moves rho_0 this share of the way, in logarithms, towards its noisy estimate.
REBALANCING = 0.75
# Nor does it move beyond this factor from what the sizes of x and y themselves suggest.
LEEWAY = 100.0
PAPER_BLOCKS = 32  # the number in its experiments


@dataclass(frozen=True)
class Options:
    strongly_convex: bool
    fast: bool
    importance: bool
    restart: bool
    n_blocks: int | None
    working_set: bool = False
    rho_0: float | None = None
    probabilities: Floats | None = None  # up to a factor
    published: bool = False

    @property
    def draws_independently(self) -> bool:
        return self.published or self.probabilities is not None

    @property
    def has_scalar_rho(self) -> bool:
        """Tell whether all rows of K have the same rho, as in the paper."""
        return bool(self.published or self.rho_0)


@dataclass(frozen=True)
class Probe:
    """One proximal step from (x, y_bar), which moves only if that point is not optimal."""

    x: Floats
    y: Floats
    subgradient: Floats  # a subgradient of f at the new x
    steps: Floats  # the step sizes of x
    length: float


def visit_counts(importance: Floats) -> Indices:
    """Return the visits per epoch: at least one each, since tau_0 is the smallest probability."""
    return np.maximum(np.rint(importance / importance.mean()), 1).astype(np.int64)


class Iteration:
    """The state of the method. Call `begin` first.

    Block i has visits[i] turns in an epoch. If the options draw independently, an epoch has as many
    draws as there are blocks, in proportion to their `probabilities` or else to `visits`.
    """

    def __init__(
        self,
        saddle: Saddle,
        coupling: Floats,
        visits: Indices | Floats,
        options: Options,
        rng: np.random.Generator,
    ) -> None:
        self.saddle, self.options, self.rng = saddle, options, rng
        self.rates = saddle.rates.repeat(saddle.width)
        self.majorants = np.stack(np.broadcast_arrays(saddle.smoothness, coupling))
        self.majorants = self.majorants.repeat(saddle.width, axis=1)
        self.probabilities = None
        if options.probabilities is not None:
            visits = options.probabilities
            if len(visits) != saddle.n_blocks:
                raise ValueError(
                    f"probabilities has {len(visits)} entries, but the variables make only "
                    f"{saddle.n_blocks} blocks."
                )
        if options.draws_independently:
            self.probabilities = visits / visits.sum()
        else:
            self.order = np.arange(saddle.n_blocks, dtype=np.int64).repeat(visits.astype(np.intp))
        self.tau_0 = visits.min() / visits.sum()
        self.rarity = (visits.min() / visits).repeat(np.diff(saddle.indptr) * saddle.width)
        self.primal = np.zeros((4, self.majorants.shape[1]))
        self.dual = np.zeros((7, len(self.rates)))
        self.epochs = 0
        self.test = RestartTest()

    def first_rho_for(self, rho: float) -> float:
        """Return `rho`, unless the schedule is that of Theorem 3.2 and the user has given none.

        Then return the largest that the theorem allows for the strongly convex coordinates.
        """
        if self.options.rho_0 or not self.options.strongly_convex:
            return rho
        ratios = self.saddle.convexity / self.majorants[1, :: self.saddle.width]
        return float(ratios[ratios > 0].min()) / 4

    def begin(self, x: Floats, y: Floats, rho: float) -> None:
        """Start the schedule afresh from x and y."""
        saddle, options = self.saddle, self.options
        if not self.epochs:
            self.first_rho = rho
        pace = 2 if options.fast else 0 if options.strongly_convex else 1
        self.schedule = kernel.Schedule(self.tau_0, rho, pace, options.strongly_convex)
        self.origin, self.began = (x, y), self.epochs
        u = self.rates * (saddle.multiply(x) - saddle.b)
        latest = saddle.g_conjugate(y + rho * u, self.rates, rho)
        self.primal[0], self.primal[1] = x, 0
        saddle.h.reset(x)
        self.dual[:6] = u, u, (latest - y) / rho, y, y, latest

    @property
    def x(self) -> Floats:
        """Return the last iterate."""
        return self.primal[0] + self.schedule.decay * self.primal[1]

    @property
    def x_tilde(self) -> Floats:
        """Return the latest result of the proximal map of f."""
        return self.primal[0]

    @property
    def y_bar(self) -> Floats:
        return self.dual[4].copy()

    @property
    def y(self) -> Floats:
        """Return the latest result of the proximal map of g*."""
        return self.dual[5]

    def _draw(self) -> Indices:
        if self.probabilities is None:
            return shuffled(self.order, self.rng)
        count = self.saddle.n_blocks
        self.order = self.rng.choice(count, count, p=self.probabilities).astype(np.int64)
        return self.order

    def epoch(self) -> None:
        saddle, order = self.saddle, self._draw()
        for span in saddle.designs[0].spans(len(order), saddle.block_work):
            kernel.rbpd_iterate(
                saddle.columns,
                saddle.f,
                saddle.g_conjugate,
                saddle.h,
                self.schedule,
                order[span],
                self.rates,
                self.majorants,
                self.primal,
                self.dual,
            )
        self.epochs += 1

    @property
    def probe_due(self) -> bool:
        """Tell whether to probe: every 4 epochs, and later less often, to save its cost."""
        age = self.epochs - self.began
        return age > 0 and age % (4 * 2 ** max(age.bit_length() - 6, 0)) == 0

    def probe(self) -> Probe:
        saddle, rho = self.saddle, self.schedule.rho_0
        x, y = self.x, self.y_bar
        steps = 1 / (self.majorants[0] + 2 * rho * self.majorants[1])
        gradient = saddle.h(x) + saddle.adjoint(y)
        new_x = saddle.f(x - steps * gradient, steps)
        new_y = saddle.g_conjugate(y + rho * self.dual[0], self.rates, rho)
        square = ((new_x - x) ** 2 / steps).sum() + ((new_y - y) ** 2 / self.rates).sum() / rho
        return Probe(new_x, new_y, (x - new_x) / steps - gradient, steps, float(square) ** 0.5)

    def consider_restart(self, probe: Probe) -> None:
        """Restart once the probe has shrunk enough or turned back, or the run has grown long."""
        if self.test.is_met(probe.length, self.epochs - self.began, self.epochs):
            x, y = self.x, self.y_bar
            self._restart(x, y, self._balanced_rho(x, y), probe)
            self.test = RestartTest(self.probe().length)

    def _restart(self, x: Floats, y: Floats, rho: float, probe: Probe) -> None:
        self.begin(x, y, rho)

    def _balanced_rho(self, x: Floats, y: Floats) -> float:
        """Return a rho_0 nearer to the one that minimises the theorems' constant.

        The distances travelled since the last start stand in for those to the solution.
        """
        rho = self.schedule.rho_0
        best = self._ratio(x - self.origin[0], y - self.origin[1])
        if self.options.strongly_convex:
            # This schedule tilts the steps from x to y as it goes.
            best *= self.schedule.tau / self.tau_0
        new = rho * damped_factor(best / rho, REBALANCING, LEEWAY**REBALANCING)
        # A variable that is not unique drifts by its own step, and would drag rho along for ever.
        overall = self._ratio(x, y)
        new = min(max(new, min(rho, overall / LEEWAY)), max(rho, overall * LEEWAY))
        return within_reach(new, self.first_rho)

    def _ratio(self, x: Floats, y: Floats) -> float:
        """Return the best rho_0 for a solution that is x and y away."""
        primal = float((self.majorants[1] * self.rarity) @ x**2)
        dual = float((y**2 / self.rates).sum())
        if not 0 < primal + dual < inf:
            return self.schedule.rho_0
        return (2 * dual / primal) ** 0.5 if primal else inf
