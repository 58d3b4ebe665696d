"""Move the samples' duals until the penalties' duals can balance their gradient.

Without l2, the certificate shrinks all duals by the worst violation, although few features have
one. Sweeps over the penalties' duals absorb what they can, and leave a direction in which the
penalty cannot oppose the gradient. A projection on that one constraint (Polyak's step) lowers the
dual value far less than shrinking does.
"""

from dataclasses import replace

import numpy as np

from pdsolvers.problem.problem import Point, Problem

# Each projection costs two passes over X, so only a few are made, with a few sweeps before each.
PROJECTIONS, SWEEPS = 6, 3


def nearly_feasible(problem: Problem, point: Point) -> Point:
    """Return `point` with duals closer to feasibility. Penalties must be norms, without bounds."""
    data, metric = problem.data, problem.column_scales
    structure_dual, l1_dual = problem.penalty_duals(point)
    blocks = list(filter(None, problem.blocks(metric, structure_dual, l1_dual)))
    samples = data.feasible_dual(point.coef, point.theta)
    for left in reversed(range(PROJECTIONS + 1)):
        excess = np.zeros_like(point.coef)
        excess[:-1] -= samples.gradient[:-1] + problem.penalty_slopes(structure_dual, l1_dual)
        excess /= metric[:, None]
        for each in blocks * SWEEPS:
            each.run(excess)
        if not left:
            break
        scores = data.design.multiply(excess)
        change = data.loss.moved(data.y, samples.theta, scores) - samples.theta
        curvature = np.vdot(data.weights[:, None] * scores, change)
        if not curvature > 0:
            break
        step = np.vdot(metric[:, None] * excess, excess) / curvature
        samples = data.feasible_dual(point.coef, samples.theta + step * change)
    return replace(point, theta=samples.theta, structure_dual=structure_dual, l1_dual=l1_dual)
