"""The penalties that `asvrg_admm` and `rbpd` take, and their common preconditioner."""

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.structures.split import SplitPenalty

# The latent group norm is not a simple function of a linear image of w.
SPLIT_PENALTIES = ("graph", "group", "operator")
# The data's weakest direction is assumed to have this share of their diagonal curvature.
WEAKEST_DIRECTION = 0.003


def relative_steps(problem: Problem, penalty: SplitPenalty | None) -> Floats:
    """Return a diagonal preconditioner: the inverse of each coefficient's least curvature.

    The data's own diagonal would give rare features, which the penalties govern, most of the step.
    """
    curvatures = problem.data.typical_curvature * problem.column_scales
    slopes = np.append(problem.l1_radii + (penalty.slopes if penalty else 0), 0)
    # A kink counts as spread over the range in which its coefficient could explain the targets.
    kinks = slopes * curvatures**0.5 / (problem.data.null_objective or 1) ** 0.5
    return 1 / (curvatures + (problem.ridge + kinks) / WEAKEST_DIRECTION)
