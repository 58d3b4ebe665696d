"""Find out whether a strength that was left at its default holds a tuned model back."""

from collections.abc import Collection
from typing import Any

import numpy as np

from pdsolvers.estimators.idle import default_of
from pdsolvers.model_selection.exploration import Explorer
from pdsolvers.model_selection.pipelines import Params
from pdsolvers.model_selection.strengths import strength_names
from pdsolvers.model_selection.trials import FoldTrials
from pdsolvers.model_selection.walker import Walker

# A term with this share of the objective may be too strong. It is tried at this multiple.
NOTICEABLE, WEAKER = 0.01, 0.01
# A smaller one may be too weak if the training loss is below this share of the held-out loss. It is
# tried at the strength that would give it the last share.
OVERFITTED, TRIED_SHARE = 0.5, 0.2


def holding_back(
    explorer: Explorer, trials: FoldTrials, set_by_grid: Collection[str]
) -> dict[str, str]:
    """Return "weaker" or "stronger" for each such strength. Each costs a fit of the folds."""
    model, walker = trials.best_model, trials.folds[0].walker
    if model is None or not isinstance(walker, Walker):
        return {}
    defaults = {
        name: getattr(model, name)
        for name in strength_names(model)
        if name not in (*trials.params, *set_by_grid)
        and 0 < getattr(model, name) == default_of(type(model), name)
    }
    if not defaults:
        return {}
    (shrinkage,) = trials.folds[0].shrinkages or [walker.shrinkage]
    terms = _terms(model, walker, 1.0 if shrinkage is None else shrinkage)
    objective = float(np.sum(model.objective_))
    overfitted = objective - sum(terms.values()) < OVERFITTED * trials.folds[0].held_out_loss(model)
    found = {}
    for name, value in defaults.items():
        share = terms[name] / (objective or 1)
        factor = WEAKER if share >= NOTICEABLE else overfitted and share and TRIED_SHARE / share
        changed = trials.settings(explorer.best) | defaults | {name: factor * value}
        if factor and explorer.gains_clearly(trials.scores_of(trials.fit([changed])[0])):
            found[name] = "weaker" if factor < 1 else "stronger"
    return found


def _terms(model: Any, walker: Walker, shrinkage: float) -> Params:
    """Return what each strength adds to the objective of a model that `walker` has fitted."""
    w = np.atleast_2d(walker.training.fitted_part(model.coef_)).T
    problems = model._problems(walker.training, walker.penalty)
    problem, parts = problems[0], map(np.ascontiguousarray, np.split(w, len(problems), axis=1))
    return {
        "l1": shrinkage * float((problem.l1_radii @ np.abs(w)).sum()),
        "l2": float((problem.ridge[:-1] @ w**2).sum()) / 2,
        "alpha": shrinkage * sum(map(problem.structure.value, parts)) if problem.structure else 0.0,
    }
