"""What a run's errors so far foretell: the work that is left, and whether it has stalled."""

from bisect import bisect_right
from math import inf, log

# A run aims at this share of the null objective, and always at this further drop of its error.
GOAL, LAST_DROP = 1e-8, 0.1
# There is no forecast before the first number of steps. One beyond the second is as bad as none,
# since the fit would come near the default `max_iter`.
FEWEST_STEPS, MOST_STEPS = 4, 5000
# A run has stalled after so many steps that do not halve its error; fewer at the level of rounding,
# which is the last share of the null objective.
IDLE_STEPS, IDLE_STEPS_AT_NOISE, GAP_NOISE = 300, 20, 1e-15


class Progress:
    """Assumes that the error goes on falling as it has in the second half of the work."""

    def __init__(self, null_objective: float) -> None:
        self.goal = GOAL * null_objective
        self.spent: list[float] = []
        self.least: list[float] = []  # error so far

    def record(self, spent: float, error: float) -> None:
        self.spent.append(spent)
        self.least.append(min([error, *self.least[-1:]]))

    def to_go(self) -> float:
        """Return the work that is left, in the units of the cost model."""
        if len(self.spent) < FEWEST_STEPS:
            return 0.0
        spent, now = self.spent[-1], self.least[-1]
        middle = max(bisect_right(self.spent, (self.spent[0] + spent) / 2) - 1, 0)
        if not 0 < now < self.least[middle] < inf:
            return inf
        multiple = log(max(now / (self.goal or inf), 1 / LAST_DROP)) / log(self.least[middle] / now)
        steps = len(self.spent) + multiple * (len(self.spent) - 1 - middle)
        return multiple * (spent - self.spent[middle]) if steps < MOST_STEPS else inf


class Stagnation:
    def __init__(self, scale: float) -> None:
        self.scale, self.best, self.idle = scale, inf, 0

    def record(self, error: float) -> None:
        self.idle += 1
        if error < self.best / 2:
            self.best, self.idle = error, 0

    @property
    def at_rounding(self) -> bool:
        return self.best < GAP_NOISE * self.scale

    @property
    def stalled(self) -> bool:
        return self.idle > (IDLE_STEPS_AT_NOISE if self.at_rounding else IDLE_STEPS)
