"""The strong convexity that the data add to l2, as a metric."""

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Problem

# The intercept's least share of a typical row's squared length.
INTERCEPT_LENGTH = 0.1


def convexity_metric(problem: Problem, convexity: float, shape: Floats) -> Floats:
    """The diagonal l2 + convexity * shape that stands in for the objective's Hessian.

    In this metric the objective is taken to be 1-strongly convex, which fixes every step size.
    """
    metric = problem.ridge + convexity * shape
    length = float((problem.data.mean_squares[:-1] / metric[:-1]).sum())
    share = max(INTERCEPT_LENGTH, 1 / problem.p)
    metric[-1] = 1 / max(share * length, 1 / problem.data.typical_curvature)
    return metric


def stochastic_guess(problem: Problem) -> float:
    """The convexity, per column scale, at which the condition number is the number of samples."""
    samples = np.count_nonzero(problem.data.weights)
    return problem.data.typical_curvature * min(problem.p / samples, 1.0)
