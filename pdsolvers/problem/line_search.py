"""Minimise a convex function along a line, from its derivatives alone."""

from collections.abc import Callable
from math import inf, isfinite


def line_search(
    derivatives: Callable[[float], tuple[float, float]], decrement: float, accuracy: float
) -> tuple[float, float]:
    """Find a step whose slope is within `accuracy` times the initial slope, -decrement.

    Values are never compared, so it works where they no longer differ in floating point.
    Returns the step, which is the last one evaluated, and the slope at step 1.
    """
    low, low_slope, high, high_slope = 0.0, -decrement, inf, inf
    step, first_slope, width = 1.0, inf, inf
    for evaluation in range(50):
        slope, curvature = derivatives(step)
        if evaluation == 0:
            first_slope = slope
        # Past the minimum, a small slope proves a descent only near a point known to descend.
        if -accuracy * decrement <= slope <= 0:
            return step, first_slope
        if 0 < slope <= accuracy * decrement and (
            2 * low > step or curvature * step > 0.3 * decrement
        ):
            return step, first_slope
        if slope < 0:
            low, low_slope = step, slope
        else:
            high, high_slope = step, slope if isfinite(slope) else inf
        if high - low <= 1e-10 * low or (high == inf and low >= 1e6):
            break
        guess = step - slope / curvature if curvature > 0 else inf
        if high == inf:
            step = min(guess, 10 * step)
            continue
        if not low < guess < high:
            guess = low + (high - low) * low_slope / (low_slope - high_slope)
            if low == 0:  # a nearly singular system can be off by orders of magnitude
                guess = max(min(guess, high * 0.5**evaluation), high * 1e-3)
        if low == 0 and evaluation > 2:  # on an exponential, Newton's steps are all equally long
            guess = min(guess, high / 4)
        if low > 0 and (high - low > 0.5 * width or not low < guess < high):
            guess = (low * high) ** 0.5
        step, width = guess, high - low
    derivatives(low)
    return low, first_slope
