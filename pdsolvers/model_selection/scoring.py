"""Score a model at each strength of a path."""

from collections.abc import Mapping
from copy import copy
from typing import Any
from warnings import warn

import numpy as np
from sklearn.metrics import r2_score

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers.estimators import inputs
from pdsolvers.estimators.base import LinearClassifier, LinearEstimator
from pdsolvers.model_selection.pipelines import Params, routing_enabled


def is_plain(model: LinearEstimator) -> bool:
    """Whether its predictions depend on X through the linear scores alone. A subclass's may not."""
    return type(model).__module__.startswith("pdsolvers.")


def path_scores(models: list[LinearEstimator], X: MatrixLike, rows: Indices | None) -> list[Floats]:
    """Each model's linear scores of these rows of X, from one product."""
    X = inputs.check_features(models[0], X, reset=False)
    coef = np.vstack([model.coef_ for model in models])
    if X.dtype == np.float32 and rows is not None:  # the product would make a float64 copy of all
        X, rows = X[rows], None
    scores = X @ coef.T
    scores = scores if rows is None else scores[rows]
    scores += np.hstack([model.intercept_ for model in models])
    parts = np.split(scores, len(models), axis=1)
    return [part.copy() if part.shape[1] > 1 else part.flatten() for part in parts]


def taking_scores(model: LinearEstimator) -> LinearEstimator:
    """A twin whose methods take the linear scores in place of X."""
    twin = copy(model)
    twin.__dict__["_linear_scores"] = np.asarray
    return twin


def quick_scorer(scoring: Any, model: LinearEstimator) -> Any:
    """scikit-learn's metrics check y at each call, which can take longer than the fit."""
    if isinstance(model, LinearClassifier):
        return _accuracy if scoring in (None, "accuracy") else None
    return _r2 if scoring in (None, "r2") else None


def _accuracy(model: Any, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
    hits = np.asarray(model.predict(X)) == np.asarray(y).ravel()
    return float(np.average(hits, weights=sample_weight))


def _r2(model: Any, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
    predicted, values = np.asarray(model.predict(X)), np.asarray(y, np.float64).ravel()
    weights = np.ones(len(values)) if sample_weight is None else np.asarray(sample_weight)
    spread = weights @ (values - np.average(values, weights=weights)) ** 2
    if not (len(values) > 1 and spread > 0):
        return float(r2_score(y, predicted, sample_weight=sample_weight))
    return float(1 - weights @ (values - predicted) ** 2 / spread)


def score(scorer: Any, estimator: Any, X: MatrixLike, y: Any, params: Params) -> Any:
    """A number, or one for each metric."""
    try:
        value = scorer(estimator, X, y, **params)
    except TypeError as error:
        if routing_enabled() or "unexpected keyword argument 'sample_weight'" not in str(error):
            raise
        warn(
            f"The scores are not weighted, since scoring takes no sample_weight: {error}",
            stacklevel=2,
        )
        value = scorer(estimator, X, y)
    return {k: float(v) for k, v in value.items()} if isinstance(value, Mapping) else float(value)
