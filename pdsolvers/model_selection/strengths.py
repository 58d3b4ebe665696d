"""Which parameter a path varies, and over which values."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import clone

from pdsolvers._validation.scalars import check_choice, check_integer, check_real
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.model_selection.pipelines import FinalFit
from pdsolvers.model_selection.top import param_value, top_strength
from pdsolvers.model_selection.walker import Walker
from pdsolvers.solvers.top.bracket import PROBE_TOL

LINEAR_STRENGTHS = ("C", "alpha", "l1", "l2")
METRIC_STRENGTHS = ("l2_shared", "l2_task", "pull")
STRENGTHS = LINEAR_STRENGTHS + METRIC_STRENGTHS
# The default ratio of the weakest strength to the strongest.
SPARSE_RATIO, RIDGE_RATIO = 1e-3, 1e-6


def strength_names(model: LinearEstimator) -> list[str]:
    return [name for name in LINEAR_STRENGTHS if name in vars(model)]


def choose_param(
    param: Any, models: Sequence[LinearEstimator], listed: Collection[str] = ()
) -> str:
    """Check `param`, or choose the strength of the models' most structured penalty."""
    if not isinstance(models[0], LinearEstimator):
        raise TypeError(
            "estimator must be a linear estimator of pdsolvers, or end in one: MultiTaskLMNN has "
            "no path. AutoSearchCV tunes it."
        )
    names = strength_names(models[0])
    if param is not None:
        return check_choice(param, "param", names)
    if "C" in names:
        return "C"
    if any(model._is_structured() for model in models):
        return "alpha"
    return "l1" if "l1" in listed or any(model.l1 for model in models) else "l2"


def choose_tuned(
    params: Any, prefix: str, listed: Collection[str], models: Sequence[Any], has_tasks: bool
) -> list[str]:
    """Check the `params` of AutoSearchCV, or choose them. The grid has `listed` some names."""
    linear = isinstance(models[0], LinearEstimator)
    if params is None and linear:
        names = [choose_param(None, models)]
    elif params is None:
        has_tasks |= any(model.task_column is not None for model in models)
        by_task = any(not isinstance(model.l2_task, Real) for model in models)  # the user's choice
        usual = METRIC_STRENGTHS[: 1 + (has_tasks and not by_task)]
        names = [name for name in usual if name not in listed] or list(usual)
    else:
        given = [params] if isinstance(params, str) else params
        if not (isinstance(given, list | tuple) and given):
            raise ValueError(f"params must be None, a name or a list of names, got {params!r}.")
        allowed = strength_names(models[0]) if linear else METRIC_STRENGTHS
        own = (name.removeprefix(prefix) if isinstance(name, str) else name for name in given)
        names = list(dict.fromkeys(check_choice(name, "params", allowed) for name in own))
    if twice := [name for name in names if name in listed]:
        raise ValueError(
            f"param_grid lists {twice[0]}, whose range AutoSearchCV finds itself. Leave it out, "
            "name another strength in params, or use PathSearchCV."
        )
    return names


def check_values(values: Any, param: str) -> list[float]:
    """Check and return the values that a user has listed for `param`."""
    if np.ndim(values) != 1 or not len(values):
        raise ValueError(f"strengths must be a count or a list of values, got {values!r}.")
    inverse = param == "C"
    return [check_real(value, param, strict=inverse, allow_inf=inverse) for value in values]


def is_count(strengths: Any) -> bool:
    return isinstance(strengths, int | np.integer)


def automatic_values(fit: FinalFit, param: str, count: int, min_ratio: float | None) -> list[float]:
    """Return a geometric grid that starts where the penalised structure vanishes."""
    count = check_integer(count, "strengths")
    if min_ratio is not None:
        min_ratio = check_real(min_ratio, "min_ratio", high=1, strict=True)
    strongest, sparse = find_top(fit, param)
    ratio = min_ratio or (SPARSE_RATIO if sparse else RIDGE_RATIO)
    strengths = np.geomspace(strongest, strongest * ratio, count)
    return [param_value(param, strength) for strength in strengths.tolist()]


def find_top(fit: FinalFit, param: str, **changes: float) -> tuple[float, bool]:
    """Return the strength at which a path starts, and whether a structure vanishes there."""
    # It belongs to the problem, so the options of the solver must not move it.
    options = {"solver": "auto", "tol": PROBE_TOL, "max_iter": 1000, "verbose": 0}
    model = clone(fit.model).set_params(random_state=0, **options, **changes | {param: 1.0})
    return top_strength(Walker(replace(fit, model=model), param, lasting=False))
