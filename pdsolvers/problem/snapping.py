"""Exact zeros and exact fusion, read from the dual variables."""

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem


def snapped(problem: Problem, point: Point, closeness: float = 0.0) -> Floats:
    """A copy of the coefficients in which a term vanishes if its dual is inside its ball.

    With `closeness`, so does a term that is below that share of the largest coefficient,
    or far below the targets. Sizes are measured by their effect on the predictions.
    """
    coef = point.coef.copy()
    if (point.snapped and not closeness) or not (problem.l1 or problem.structure):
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
    if problem.structure is None or point.structure_dual is None:
        w[zero] = 0
    else:
        problem.structure.snap(w, point.structure_dual, zero, masses, threshold)
    coef += 0.0  # turns -0.0 into 0.0
    return coef
