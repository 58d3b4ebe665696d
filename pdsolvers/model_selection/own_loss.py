"""The default score of AutoSearchCV: minus the estimator's own loss on the held-out samples."""

from typing import Any

import numpy as np
from sklearn.model_selection import ParameterGrid

from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, MatrixLike
from pdsolvers._validation.targets import (
    check_sample_weight,
    check_target,
    class_factors,
    ignoring_weightless,
)
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.model_selection.candidates import variant
from pdsolvers.model_selection.pipelines import (
    final_step,
    target_wrappers,
    transform,
    transform_target,
)


def own_loss_name(estimator: Any) -> str:
    model = final_step(estimator)[1]
    return f"neg_{model.loss}" if isinstance(model, LinearEstimator) else "neg_brier_score"


def varies_the_loss(estimator: Any, grid: Any) -> bool:
    """Tell whether the settings of the grid have losses that cannot be compared."""
    kinds = set()
    for setting in ParameterGrid(grid):
        changed = variant(estimator, setting)
        model = final_step(changed)[1]
        loss = model._loss() if isinstance(model, LinearEstimator) else None
        scales = [(each.transformer, each.func) for each in target_wrappers(changed)]
        kinds.add(repr((loss, getattr(model, "class_weight", None), scales)))
    return len(kinds) > 1


def negated_own_loss(
    estimator: Any, X: MatrixLike, y: Any, sample_weight: Any = None, **metadata: Any
) -> float:
    """Return minus the mean of the loss that the fitted estimator minimises.

    For MultiTaskLMNN, that is the Brier score of the neighbours' votes.
    """
    model, X = final_step(estimator)[1], transform(estimator, X)
    if not isinstance(model, LinearEstimator):
        shares = model.predict_proba(X, **metadata)
        errors = _brier_scores(shares, check_target(y, len(shares))[:, None] == model.classes_)
        return -float(np.average(errors, weights=sample_weight))
    return -mean_loss(model, model._linear_scores(X), transform_target(estimator, y), sample_weight)


def _brier_scores(shares: Floats, hits: Any) -> Floats:
    """Return each sample's Brier score, halved for two classes as in scikit-learn."""
    errors = ((shares - hits) ** 2).sum(axis=1) + ~hits.any(axis=1)
    return errors / (2 if shares.shape[1] == 2 else 1)


def mean_loss(model: Any, scores: Floats, y: Any, sample_weight: Any) -> float:
    """Return the loss at these linear scores, summed over the targets or one-vs-rest classes.

    It has the model's class weights. A class that the model has not seen counts for nothing.
    """
    loss, scores = model._loss(), np.asarray(scores, np.float64).reshape(len(scores), -1)
    y = check_target(y, len(scores), several=not loss.classifies)
    weights = check_sample_weight(sample_weight, len(y))
    y = ignoring_weightless(y, weights, loss.classifies)
    if loss.classifies:
        classes = model.classes_
        codes = np.searchsorted(classes, y).clip(max=len(classes) - 1)
        weights *= classes[codes] == y
        totals = sum_by(codes, weights, len(classes))
        weights *= class_factors(model.class_weight, classes, totals)[codes]
        loss = loss.for_classes(len(classes))
        targets = loss.targets(y, classes)
    elif loss.couples_samples:
        weights /= weights.sum()
        loss, y = loss.on_samples(y, weights)
        return loss.value(y, weights, scores) + loss.least_value(y, weights)
    else:
        targets = list(loss.check_targets(y).reshape(len(y), -1).T)
    kept = np.flatnonzero(weights)  # the loss of another sample may be infinite
    pairs = zip(targets, np.split(scores[kept], len(targets), axis=1), strict=True)
    shares = weights[kept] / weights.sum()
    return sum(
        loss.value(own[kept], shares, z.copy()) + loss.least_value(own[kept], shares)
        for own, z in pairs
    )
