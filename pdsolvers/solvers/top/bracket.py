"""Bracket the top strength by fits, where no formula or cut gives it."""

from collections.abc import Callable
from math import inf, sqrt

import numpy as np

from pdsolvers._typing import Floats, Mask
from pdsolvers.solvers.top.fused import OVERSHOOT, Ceiling

# The threshold is found to within this factor, by at most this many fits at this tolerance.
PRECISION, MAX_PROBES, PROBE_TOL = 1.02, 30, 1e-7
# A structure that has not appeared at this share of the first strength never will.
FAINTEST = 1e-12

# Of the fits at one strength: each problem's objective, and its penalty at strength one.
Sample = tuple[Floats, Floats]


def bracket(probe: Callable[[float], Sample], start: float) -> float:
    """Search both ways from a guess, which is returned if there is no threshold."""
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
    """Search down from a ceiling, until it is `enough`. Zero if there is no threshold.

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
    """Tell which problems show the structure. Less of it could be the fit's error."""
    return strength * sizes > 10 * PROBE_TOL * objectives


def _tangent(strength: float, objectives: Floats, sizes: Floats, limit: Floats) -> float:
    """Return a lower bound: the optimum is concave in the strength, with the slope `sizes`."""
    present = _present(strength, objectives, sizes)
    shortfall = limit - objectives - 2 * PROBE_TOL * limit
    return strength + float((shortfall[present] / sizes[present]).max(initial=0))
