"""The paper's rules that estimate the strong convexity from the rate at which the gap falls."""

from collections.abc import Sequence
from math import exp

import numpy as np

# These are Wang and Xiao's thresholds for a rate that has improved, and for one that has worsened.
BETTER, WORSE = 0.95, 1.5


def regression_rate(gaps: Sequence[float]) -> float:
    """Return the least-squares rate in gaps[t] = rate^t gaps[0] (Wang and Xiao, Section 3.1)."""
    t = np.arange(1, len(gaps))
    logarithms = np.log(gaps)
    return exp(t @ (logarithms[1:] - logarithms[0]) / (t @ t))


def simple_rule(rate: float, predicted: float) -> float:
    """Return Algorithm 3's factor on the convexity, from the gap's shrinkage over one period."""
    return 2.0 if rate < predicted else 0.5


def robust_rule(rate: float, previous: float) -> float:
    """Return Algorithm 4's factor on the convexity."""
    if rate <= BETTER * previous:
        return 2.0
    return 0.5 if rate >= WORSE * previous else 1.0
