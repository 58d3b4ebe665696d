"""Forecasts from a run's errors so far: the work that is left, and whether it has stalled."""

from bisect import bisect_right
from math import inf, log

from pdsolvers.problem.verdict import Verdict

SETTLED_STEPS = 64  # after so many steps, a convergence rate that falls is expected to go on
MOST_STEPS = 5000  # a longer forecast counts as infinite, since it is near the default `max_iter`


class Progress:
    """A forecast of the work left, if the error goes on falling as in the last half of the work."""

    def __init__(self, null_objective: float) -> None:
        self.goal = 1e-8 * null_objective  # a run aims at this error, until a check corrects it
        self.spent: list[float] = []
        self.least: list[float] = []  # the least error up to each step

    def record(self, spent: float, error: float) -> None:
        self.spent.append(spent)
        self.least.append(min([error, *self.least[-1:]]))

    def calibrate(self, error: float, verdict: Verdict, tol: float) -> None:
        """Aim lower if a check has shown the gap to be much larger than the run's own error."""
        # A larger relative gap can be loose by orders of magnitude.
        if 0 < verdict.latest_gap < 0.01 * verdict.objective:
            # A run on a small problem is not told the fit's tol.
            share = verdict.target(tol or 1e-6) / verdict.latest_gap
            self.goal = min(self.goal, error * share) or self.goal

    def to_go(self) -> float:
        """Return the work that is left, in the units of the cost model."""
        count = len(self.spent)
        if count < 4:  # too few for a rate
            return 0.0
        middle, now = self._step_at(1 / 2), self.least[-1]
        if not 0 < now < self.least[middle] < inf:
            return inf
        gained = log(self.least[middle] / now)
        multiple = log(max(now / (self.goal or inf), 10)) / gained  # at least one digit
        if count >= SETTLED_STEPS:
            earlier = log(self.least[self._step_at(1 / 4)] / self.least[middle])
            multiple = _slowed(multiple, gained / earlier if earlier else 2.0)
        steps = count + multiple * (count - 1 - middle)
        return multiple * (self.spent[-1] - self.spent[middle]) if steps < MOST_STEPS else inf

    def _step_at(self, share: float) -> int:
        work = self.spent[0] + share * (self.spent[-1] - self.spent[0])
        return max(bisect_right(self.spent, work) - 1, 0)


def _slowed(multiple: float, growth: float) -> float:
    """Return the work that gains `multiple` times the last half's digits, in units of that half.

    Each doubling of the work gains `growth` times the digits of the one before: twice as many if
    the error falls geometrically, and as many if it falls as a power.
    """
    growth = min(max(growth, 1 + 1e-6), 2)
    doublings = log(1 + multiple * (growth - 1) / growth, growth)
    return 2 * (2 ** min(doublings, 100) - 1)


class Stagnation:
    """A count of the steps since the error last halved. `scale` is the null objective."""

    def __init__(self, scale: float) -> None:
        self.scale, self.best, self.idle = scale, inf, 0

    def record(self, error: float) -> None:
        self.idle += 1
        if error < self.best / 2:
            self.best, self.idle = error, 0

    @property
    def at_rounding(self) -> bool:
        return self.best < 1e-15 * self.scale

    @property
    def stalled(self) -> bool:
        """Tell whether the error has not halved for long, or briefly if it is rounding."""
        return self.idle > (20 if self.at_rounding else 300)
