"""The fully fused model, in which every row of a graph or an operator is zero.

It is optimal at any alpha for which the rows' duals can carry its gradient within their limits.
"""

from dataclasses import dataclass, replace

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.path import Options, Path

# At the exact threshold a fit is degenerate, so the top lies this factor above it.
OVERSHOOT = 1.001


@dataclass(frozen=True)
class Ceiling:
    """A strength at which the fused model is optimal, and that model."""

    strength: float
    exact: bool  # no other choice of duals gives a lower one
    objective: float
    point: Point


def solve_fused(small: Problem, options: Options) -> tuple[Point, float] | None:
    """Return the solution with its samples' duals, and its objective; None if it is uncertified."""
    # The tolerance is tight, since the error of the gradient is about its root.
    options = replace(options, settings=replace(options.settings, tol=1e-9))
    (stop,) = Path(options, lasting=False).stops([small])
    if stop.report.complaint or stop.point is None:
        return None
    theta = small.data.slopes(stop.coef) if stop.point.theta is None else stop.point.theta
    return replace(stop.point, theta=theta), stop.report.verdict.objective


def descent(problem: Problem, point: Point) -> Floats:
    """Return minus the gradient of the loss and l2 in w."""
    assert point.theta is not None
    return -(problem.data.gradient(point.theta) + problem.ridge[:, None] * point.coef)[:-1]


def padded(per_column: Floats) -> Floats:
    """Return the factors, or a single one for the column of zeros that an empty model keeps."""
    return per_column if len(per_column) else np.ones(1)
