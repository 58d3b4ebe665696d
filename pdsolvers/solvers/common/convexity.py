"""The strong convexity that the data add to l2, as a metric."""

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Problem

# Up to this condition number of the dual, per sample, the columns need no preconditioner.
WORST_CONDITION = 30.0


def convexity_metric(problem: Problem, convexity: float, shape: Floats) -> Floats:
    """Return the diagonal l2 + convexity * shape that stands in for the objective's Hessian.

    In this metric the objective is taken to be 1-strongly convex, which fixes every step size.
    """
    metric = problem.ridge + convexity * shape
    length = float((problem.data.mean_squares[:-1] / metric[:-1]).sum())
    # The intercept takes at least a tenth of a typical row's squared length.
    share = max(0.1, 1 / problem.p)
    metric[-1] = 1 / max(share * length, 1 / problem.data.typical_curvature)
    return metric


def stochastic_guess(problem: Problem) -> float:
    """Return the convexity, per column scale, at which the condition number is about n."""
    samples = np.count_nonzero(problem.data.weights)
    return problem.data.typical_curvature * min(problem.p / samples, 1.0)


def batch_guess(problem: Problem) -> float:
    """Return the convexity, per column scale, from which a batch method starts."""
    return 0.1 * problem.data.typical_curvature  # a tenth of what uncorrelated columns would have


def least_ridge(problem: Problem) -> float:
    """Return the smallest l2 of a feature, leaving out those that their bounds hold fixed."""
    ridge, bounds = problem.ridge[:-1], problem.bounds
    free = ridge[(bounds.lower < bounds.upper)[:, 0]] if bounds else ridge
    return float(free.min()) if len(free) else problem.l2


def is_ridge(problem: Problem) -> bool:
    """Tell whether l2 is on every feature, and is the only penalty."""
    return bool(problem.ridge[:-1].all()) and not (problem.has_l1_dual or problem.structure)


def has_easy_dual(problem: Problem) -> bool:
    """Tell whether this is a ridge problem whose dual needs no preconditioner."""
    if not is_ridge(problem):
        return False
    data = problem.data
    n = np.count_nonzero(data.weights)
    with np.errstate(over="ignore"):
        conditions = data.typical_curvature / n * data.mean_squares[:-1] / problem.ridge[:-1]
        total = conditions.sum()
    # On wide data the many small columns add to the dual's own convexity. But beyond a total of
    # 1e7, the coefficients X' v / l2 lose too many digits.
    convexity = 1 + np.sort(conditions)[::-1][n // 2 :].sum() if total <= 1e7 else 0
    return bool(total <= WORST_CONDITION * convexity)


def convexity_shape(problem: Problem, by_column: bool) -> Floats:
    """Return the unit of the data's convexity in each coefficient: its column's scale, or one.

    Wide data do not curve the objective outside the span of their rows. With l2 alone, equal steps
    never leave that span, so they are taken unless the columns need a preconditioner.
    """
    if not by_column:
        return np.ones(problem.p + 1)
    present = problem.data.mean_squares[:-1][problem.data.mean_squares[:-1] > 0]
    if len(present) > np.count_nonzero(problem.data.weights) and has_easy_dual(problem):
        return np.full(problem.p + 1, present.mean())
    return problem.column_scales
