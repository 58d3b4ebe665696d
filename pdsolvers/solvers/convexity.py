"""The strong convexity that the data add to l2: a metric from it, and rules that estimate it."""

from collections.abc import Sequence
from math import exp

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Problem

# Wang and Xiao's thresholds for a rate that has improved, and for one that has worsened.
BETTER, WORSE = 0.95, 1.5
# The intercept's least share of a typical row's squared length.
INTERCEPT_SHARE = 0.1


def convexity_metric(problem: Problem, convexity: float, shape: Floats) -> Floats:
    """The diagonal l2 + convexity * shape that stands in for the objective's Hessian.

    In this metric the objective is taken to be 1-strongly convex, which fixes every step size.
    """
    metric = problem.ridge + convexity * shape
    length = float((problem.data.mean_squares[:-1] / metric[:-1]).sum())
    share = max(INTERCEPT_SHARE, 1 / problem.p)
    metric[-1] = 1 / max(share * length, 1 / problem.data.typical_curvature)
    return metric


def stochastic_guess(problem: Problem) -> float:
    """The convexity, per column scale, at which the condition number is the number of samples."""
    samples = np.count_nonzero(problem.data.weights)
    return problem.data.typical_curvature * min(problem.p / samples, 1.0)


def regression_rate(gaps: Sequence[float]) -> float:
    """The least-squares rate in gaps[t] = rate^t gaps[0] (Wang and Xiao, Section 3.1)."""
    t = np.arange(1, len(gaps))
    logarithms = np.log(gaps)
    return exp(t @ (logarithms[1:] - logarithms[0]) / (t @ t))


def simple_rule(rate: float, predicted: float) -> float:
    """The factor on the convexity by Algorithm 3, from the gap's shrinkage over one period."""
    return 2.0 if rate < predicted else 0.5


def robust_rule(rate: float, previous: float) -> float:
    """The factor on the convexity by Algorithm 4."""
    if rate <= BETTER * previous:
        return 2.0
    return 0.5 if rate >= WORSE * previous else 1.0


def damped_factor(wanted: float, current: float) -> float:
    """A factor that takes a parameter part of the way to a noisy measurement of it."""
    if not (wanted > 0 and current > 0):
        return 1.0
    return min(max((wanted / current) ** 0.5, 0.25), 4.0)


def within_reach(gain: float) -> float:
    """Keep the product of all adaptations finite when only rounding noise is left to steer it."""
    return min(max(gain, 1e-12), 1e12)
