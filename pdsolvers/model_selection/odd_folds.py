"""Folds that can give no score, or lack a class or a target. One of them must not end a search."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdsolvers._typing import Indices, Mask
from pdsolvers.estimators.regressor import LinearRegressor
from pdsolvers.model_selection.dataset import Dataset, Split
from pdsolvers.model_selection.pipelines import final_step, target_wrappers
from pdsolvers.problem.losses.catalogue import LOSSES

# These compare with the held-out samples' own best constant.
RELATIVE_METRICS = ("r2", "explained_variance", "d2_absolute_error_score")
WEIGHTLESS = "their held-out samples have no weight"
LONE = "they hold out a single sample, where R2 and D2 need two"
UNFIT = "their training samples have no weight, only one class, or only counts of zero"


def is_relative(metric: Any, estimator: Any) -> bool:
    """Tell whether `metric` is a share of what a constant leaves, as a regressor's `score` is."""
    if metric is None:
        return isinstance(final_step(estimator)[1], LinearRegressor)
    return isinstance(metric, str) and metric in RELATIVE_METRICS


def usable_folds(
    estimator: Any, metric: Any, samples: Dataset, splits: list[Split], strict: bool
) -> tuple[list[int], str]:
    """Return the positions of the folds to use, and what to tell the user about the others.

    If `strict`, a fold that cannot be fitted stays, and raises its error.
    """
    relative, y, causes = is_relative(metric, estimator), np.asarray(samples.y), []
    for train, test in splits:
        count = len(samples.counting(test))
        cause = WEIGHTLESS if not count else LONE if relative and count == 1 else ""
        fits = strict or _admits_a_model(estimator, y, samples.counting(train))
        causes.append(cause or UNFIT * (not fits))
    if set(causes) == {LONE}:
        raise ValueError(
            "Each fold holds out a single sample, and R2 and D2 need at least two samples. Set "
            "scoring to 'neg_mean_squared_error', or for counts 'neg_mean_poisson_deviance'."
        )
    kept = [k for k, cause in enumerate(causes) if not cause]
    # Weights of zero ask for samples to be ignored. With no fold left, the errors say more.
    told = [cause for cause in causes if cause and cause != WEIGHTLESS]
    if not (kept and told):
        return kept or list(range(len(splits))), ""
    return kept, (
        f"{len(told)} of the {len(splits)} folds are left out of the mean scores, because "
        f"{', or '.join(dict.fromkeys(told))}. Use fewer, shuffled or stratified folds."
    )


def _admits_a_model(estimator: Any, y: NDArray[Any], train: Indices) -> bool:
    if not len(train):
        return False
    if isinstance(final_step(estimator)[1], LinearRegressor):
        return bool(_fittable_targets(estimator, y, train).any())
    return bool(np.any(y[train] != y[train[0]]))


def _fittable_targets(estimator: Any, y: NDArray[Any], train: Indices) -> Mask:
    """Tell which targets have a best model. Under a log link, one that is all zero has none."""
    name = final_step(estimator)[1].loss
    centred = all(loss.centred for loss in LOSSES.values() if loss.name == name)
    return np.atleast_1d(
        (y[train] != 0).any(axis=0) | (centred or bool(target_wrappers(estimator)))
    )


def with_fittable_targets(estimator: Any, samples: Dataset, train: Indices) -> Dataset:
    """Leave out those of several targets that these rows cannot fit, from the scores too."""
    if np.ndim(samples.y) != 2 or not isinstance(final_step(estimator)[1], LinearRegressor):
        return samples
    y = np.asarray(samples.y)
    kept = _fittable_targets(estimator, y, samples.counting(train))
    return samples if kept.all() or not kept.any() else replace(samples, y=y[:, kept])


def complete_class_weight(model: Any, classes: NDArray[Any] | None) -> None:
    """Name all classes in the model's `class_weight`, which then holds in a fold that lacks one."""
    weights = getattr(model, "class_weight", None)
    if classes is not None and isinstance(weights, dict) and set(weights) <= set(classes.tolist()):
        model.class_weight = dict.fromkeys(classes.tolist(), 1.0) | weights
