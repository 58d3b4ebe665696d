"""Bracket the top strength by fits, where no formula or cut gives it."""

from collections.abc import Callable
from math import inf, sqrt
from operator import attrgetter

import numpy as np

from pdsolvers._typing import Floats, Mask
from pdsolvers.solvers.top.fused import OVERSHOOT, Ceiling

PRECISION = 1.02  # the top strength is found to within this factor, which a path does not show
MAX_PROBES = 30  # the most fits in a search
PROBE_TOL = 1e-7  # their tolerance, which limits how small a penalty they can tell from zero
# A structure that has not appeared at this share of the first strength never will.
FAINTEST = 1e-12

# The fits at one strength give each problem's objective, and its penalty at strength one.
Sample = tuple[Floats, Floats]


def bracket(probe: Callable[[float], Sample], start: float) -> float:
    """Return the top strength by a search both ways from `start`, or `start` if there is none."""
    low, high, strength, limit = 0.0, inf, start, None
    for count in range(MAX_PROBES):
        objectives, sizes = probe(strength)
        if not _present(strength, objectives, sizes).any():
            high, limit = strength, objectives
        else:
            low = strength if limit is None else _tangent(strength, objectives, sizes, limit)
        if high <= PRECISION * low:
            return high
        stride = _stride(count)
        strength = low * stride if high == inf else sqrt(low * high) if low else high / stride
        if strength < FAINTEST * start:
            break
    return high if low and high < inf else start


class Interval:
    """The range in which one problem's top strength lies, narrowed by fits below its ceiling.

    A `probe` that is not certified gives None, which ends the search at the least proven strength.
    """

    def __init__(self, probe: Callable[[float], Sample | None], ceiling: Ceiling) -> None:
        self.probe, self.ceiling, self.high = probe, ceiling, ceiling.strength
        self.low = self.high if ceiling.exact else 0.0
        self.guess, self.count = self.high, 0  # the ceiling is often the threshold

    def narrow(self, proven: float) -> None:
        """Make one fit. The top strength of all the problems is at least `proven`."""
        step = PRECISION / OVERSHOOT  # so that rounding cannot leave the range too wide
        strength = max(self.guess, step * proven) or self.high / _stride(self.count)
        strength, self.count = min(strength, self.high / step), self.count + 1
        if self.count == MAX_PROBES or (sample := self.probe(strength)) is None:
            self.low = self.high
        elif _present(strength, *sample).any():
            self.low = _tangent(strength, *sample, np.array([self.ceiling.objective]))
            # The tangent is exact where the optimum is linear, and goes halfway on a parabola.
            self.guess = self.low + (self.low - strength) / 2
        else:
            self.high, self.guess = strength * (strength >= FAINTEST * self.ceiling.strength), 0.0


def highest(intervals: list[Interval]) -> float:
    """Return the greatest of the top strengths, or zero if there is none.

    Each fit goes to the range that reaches highest, so that most of the others need few.
    """
    while True:
        first, proven = max(intervals, key=attrgetter("high")), max(each.low for each in intervals)
        if first.high <= PRECISION * proven:
            return first.high
        first.narrow(proven)


def _stride(count: int) -> float:
    return min(2.0**count, 16) if count else sqrt(PRECISION)


def _present(strength: float, objectives: Floats, sizes: Floats) -> Mask:
    """Tell for each problem whether its penalty is nonzero beyond the error of the fit."""
    return strength * sizes > 10 * PROBE_TOL * objectives


def _tangent(strength: float, objectives: Floats, sizes: Floats, limit: Floats) -> float:
    """Return a lower limit of the top strength, by the tangent of the optimal objective.

    That is concave in the strength, with the slope `sizes`.
    """
    present = _present(strength, objectives, sizes)
    shortfall = limit - objectives - 2 * PROBE_TOL * limit
    return strength + float((shortfall[present] / sizes[present]).max(initial=0))
