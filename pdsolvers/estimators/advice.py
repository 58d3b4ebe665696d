"""Warn about a parameter that does nothing, or about a default that does too much."""

from dataclasses import replace
from functools import cache
from inspect import signature
from typing import Any

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Problem

# l2 matters if dropping it gains this share of what the model gains on a constant. With the squared
# loss, that is a shrinkage of the predictions by 7%.
MATERIAL = 0.005
TRIAL_STEPS = (1 / 16, 1 / 4, 1, 4)


@cache
def default_of(estimator_type: type, name: str) -> Any:
    parameter = signature(estimator_type).parameters.get(name)
    return None if parameter is None else parameter.default


def idle_alpha(estimator: Any, alpha: float) -> str:
    """For an estimator that has no structured penalty."""
    if not alpha or default_of(estimator.__class__, "alpha") in (None, alpha):
        return ""
    argument = "graph" if hasattr(estimator, "graph") else "penalty"
    return (
        f"alpha={alpha:g} has no effect: it is the strength of the {argument}, and {argument} is "
        "None. For a lasso set l1, and for a ridge set l2."
    )


def heavy_default_l2(problem: Problem, coef: Floats, objective: float) -> str:
    """For a regression, where the meaning of l2 depends on the units of X and y."""
    if not _l2_matters(problem, coef, objective):
        return ""
    return (
        f"The default l2={problem.l2:g} shrinks this fit materially, since its effect depends on "
        "the units of X and y and on the number of samples. Set l2=0, or choose another value."
    )


def _l2_matters(problem: Problem, coef: Floats, objective: float) -> bool:
    """Whether the objective without l2 is materially lower at some point nearby."""
    data, w = problem.data, coef.copy()
    w[-1] = 0
    # Without l2 the gradient is -l2 w. Try along w, and each coefficient in its own curvature.
    slopes = problem.ridge[:, None] * w
    own = slopes / (data.typical_curvature * problem.column_scales[:, None])
    ridge, at_most = float(np.vdot(slopes, w)) / 2, data.null_objective - objective
    directions = [w] * bool(ridge > 4 * MATERIAL * at_most)
    directions += [own] * bool(np.vdot(slopes, own) > MATERIAL * at_most / 4)
    if not directions:
        return False
    plain, reached = replace(problem, l2=0.0), objective - ridge
    # A gain that is lost among the residuals is no model's worth.
    needed = MATERIAL * max(data.value(coef - w) - reached, MATERIAL * data.null_objective)
    trials = (coef + step * direction for direction in directions for step in TRIAL_STEPS)
    if bounds := problem.bounds:
        trials = (np.vstack([bounds.clip(trial[:-1]), trial[-1:]]) for trial in trials)
    return any(reached - plain.objective(trial) > needed for trial in trials)
