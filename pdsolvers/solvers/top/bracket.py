"""Bracket the top strength by fits, where no formula or cut gives it."""

from collections.abc import Callable
from math import inf, sqrt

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


def lowered(probe: Callable[[float], Sample | None], ceiling: Ceiling, enough: float) -> float:
    """Return the top strength, searching down from a ceiling to `enough`, or zero if there is none.

    A fit that is not certified gives None, and ends the search at the least proven strength.
    """
    low, high, limit = 0.0, ceiling.strength, np.array([ceiling.objective])
    step = PRECISION / OVERSHOOT  # so that rounding cannot leave the bracket too wide
    strength = high / step  # the ceiling is often the threshold
    for count in range(1, MAX_PROBES):
        if high <= max(PRECISION * low, enough) or (sample := probe(strength)) is None:
            break
        if _present(strength, *sample).any():
            low = _tangent(strength, *sample, limit)
            # The tangent is exact where the optimum is linear, and goes halfway on a parabola.
            strength = max(low + (low - strength) / 2, step * low)
        else:
            high = strength
            strength = step * low or enough or high / _stride(count)
        strength = min(strength, high / step)
        if high < FAINTEST * ceiling.strength:
            return 0.0
    return high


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
