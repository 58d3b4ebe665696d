"""Which parameter a path varies, and over which values."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from pdsolvers._validation.scalars import check_choice, check_integer, check_real
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.model_selection.pipelines import FinalFit
from pdsolvers.model_selection.top import param_value, top_strength
from pdsolvers.model_selection.walker import Walker
from pdsolvers.solvers.top.bracket import PROBE_TOL

# The default ratio of the weakest strength to the strongest.
SPARSE_RATIO, RIDGE_RATIO = 1e-3, 1e-6


def choose_param(
    param: Any, models: Sequence[LinearEstimator], listed: Collection[str] = ()
) -> str:
    """Check `param`, or choose the strength of the models' most structured penalty."""
    names = [name for name in ("C", "alpha", "l1", "l2") if name in vars(models[0])]
    if param is not None:
        return check_choice(param, "param", names)
    if "C" in names:
        return "C"
    if any(model._is_structured() for model in models):
        return "alpha"
    return "l1" if "l1" in listed or any(model.l1 for model in models) else "l2"


def check_values(values: Any, param: str) -> list[float]:
    """The values that a user has listed for `param`."""
    if np.ndim(values) != 1 or not len(values):
        raise ValueError(f"strengths must be a count or a list of values, got {values!r}.")
    inverse = param == "C"
    return [check_real(value, param, strict=inverse, allow_inf=inverse) for value in values]


def is_count(strengths: Any) -> bool:
    return isinstance(strengths, int | np.integer)


def automatic_values(fit: FinalFit, param: str, count: int, min_ratio: float | None) -> list[float]:
    """A geometric grid that starts where the penalised structure vanishes."""
    count = check_integer(count, "strengths")
    if min_ratio is not None:
        min_ratio = check_real(min_ratio, "min_ratio", high=1, strict=True)
    # The grid belongs to the problem, so the options of the solver must not move it.
    options = {"solver": "auto", "tol": PROBE_TOL, "max_iter": 1000, "verbose": 0}
    model = clone(fit.model).set_params(random_state=0, **options, **{param: 1.0})
    walker = Walker(FinalFit(model, fit.X, fit.y, fit.sample_weight), param, lasting=False)
    strongest, sparse = top_strength(walker)
    ratio = min_ratio or (SPARSE_RATIO if sparse else RIDGE_RATIO)
    strengths = np.geomspace(strongest, strongest * ratio, count)
    return [param_value(param, strength) for strength in strengths.tolist()]
