"""Exact zeros, fusion and bounds, read from the dual variables."""

from math import inf

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.problem import Point, Problem


def snapped(problem: Problem, point: Point, closeness: float = 0.0) -> Floats:
    """Return a copy of the coefficients in which a term is zero if its dual is inside its ball.

    With `closeness`, so is a term that is below that share of the largest coefficient, or far below
    the targets. Sizes are measured by their effect on the predictions.
    """
    coef = point.coef.copy()
    if (point.snapped and not closeness) or not (problem.has_l1_dual or problem.structure):
        return coef
    w = coef[:-1]
    zero = np.zeros(w.shape, bool)
    masses = problem.column_scales[:-1]
    radii = problem.l1_radii[:, None]
    threshold = 0.0
    if closeness:
        effects = np.abs(w) * masses[:, None] ** 0.5
        threshold = closeness * max(effects.max(initial=0), 1e-2 * problem.data.spread)
        zero |= (radii > 0) & (effects <= threshold)
    if problem.l1:
        zero |= (w == 0) & (radii > 0) if point.l1_dual is None else np.abs(point.l1_dual) < radii
    if problem.bounds is not None:
        pinned = _pinned(problem, point, threshold / masses[:, None] ** 0.5)
        zero = (zero & (problem.bounds.clip(0 * w) == 0)) | (pinned == 0)
    if problem.structure is None or point.structure_dual is None:
        w[zero] = 0
    else:
        problem.structure.snap(w, point.structure_dual, zero, masses, threshold)
    if problem.bounds is not None:
        _pin(w, np.where(np.isnan(pinned), problem.bounds.clip(w), pinned), problem.bounds)
    coef += 0.0  # turns -0.0 into 0.0
    return coef


def _pinned(problem: Problem, point: Point, slack: Floats) -> Floats:
    """Return the active bound of each coefficient, or NaN if it has none."""
    assert problem.bounds is not None
    lower, upper, w = problem.bounds.lower, problem.bounds.upper, point.coef[:-1]
    low, high = w <= lower + slack, w >= upper - slack
    if point.l1_dual is not None:  # beyond the slope of l1 just inside the bound
        radii, dual = problem.l1_radii[:, None], point.l1_dual
        low |= (dual < np.where(lower < 0, -radii, radii)) & (lower > -inf)
        high |= (dual > np.where(upper > 0, radii, -radii)) & (upper < inf)
    return np.where(low, lower, np.where(high, upper, np.nan))


def _pin(w: Floats, wanted: Floats, bounds: Bounds) -> None:
    """Move w to `wanted` in place. Coefficients that are fused with a moved one move with it."""
    for own, target in zip(w.T, wanted.T, strict=True):
        moved, signs = own != target, np.sign(own)
        sizes, sets = np.unique(np.abs(own), return_inverse=True)
        sizes[sets[moved]] = (signs * target)[moved]
        own[:] = np.where(moved, target, signs * sizes[sets])
    w[:] = bounds.clip(w)
