"""Score a model at each strength of a path."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any
from warnings import warn

import numpy as np
from numpy.typing import NDArray
from sklearn import metrics
from sklearn.metrics import check_scoring, make_scorer, r2_score

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers.estimators import empty_columns
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.estimators.classifier import LinearClassifier
from pdsolvers.model_selection.pipelines import Params, routing_enabled
from pdsolvers.problem.features import check_features
from pdsolvers.problem.losses.catalogue import LOSSES

# The metrics that take a column for each class, and so must be told of those that a fold lacks.
LABELLED: dict[str, tuple[str, Params]] = {
    "neg_log_loss": ("log_loss", {"greater_is_better": False}),
    "neg_brier_score": ("brier_score_loss", {"greater_is_better": False}),
    "d2_log_loss_score": ("d2_log_loss_score", {}),
    "d2_brier_score": ("d2_brier_score", {}),
    "roc_auc_ovo": ("roc_auc_score", {"multi_class": "ovo"}),
    "roc_auc_ovo_weighted": ("roc_auc_score", {"multi_class": "ovo", "average": "weighted"}),
    "top_k_accuracy": (
        "top_k_accuracy_score",
        {"response_method": ("decision_function", "predict_proba")},
    ),
}
# The score of a class that a fold's training data lack.
NEVER = -1e30


def knowing_classes(metric: Any, classes: NDArray[Any] | None) -> Any:
    """Return `metric` in a form for folds that may lack some of the classes."""
    if classes is None or not isinstance(metric, str) or metric not in LABELLED:
        return metric
    function, options = LABELLED[metric]
    if len(classes) == 2 and "log_loss" not in metric:
        return metric
    options = {"response_method": "predict_proba", "labels": classes} | options
    return make_scorer(getattr(metrics, function), **options)


def listed_metrics(scoring: Any) -> Mapping[str, Any]:
    if isinstance(scoring, list | tuple | set):
        return {name: name for name in scoring}
    return scoring if isinstance(scoring, Mapping) else {}


def public_scorer(estimator: Any, scoring: Any) -> Any:
    """Return GridSearchCV's `scorer_`."""
    whole = check_scoring(estimator, scoring)
    return {k: check_scoring(estimator, m) for k, m in listed_metrics(scoring).items()} or whole


def fold_scorer(
    estimator: Any, scoring: Any, classes: NDArray[Any] | None, raise_errors: bool
) -> "Scorer":
    listed = {name: knowing_classes(m, classes) for name, m in listed_metrics(scoring).items()}
    strict = check_scoring(estimator, listed or knowing_classes(scoring, classes))
    tolerant = check_scoring(estimator, listed, raise_exc=False) if listed else None
    return Scorer(strict, tolerant, raise_errors)


def add_missing_classes(model: Any, classes: NDArray[Any] | None) -> None:
    """Give a fitted model the classes that it has not seen, which it will never predict."""
    if classes is None or len(model.classes_) == len(classes):
        return
    rows = np.searchsorted(classes, model.classes_)
    coef, intercept = np.zeros((len(classes), model.coef_.shape[1])), np.full(len(classes), NEVER)
    intercept[rows] = 0
    rows = rows[-len(model.coef_) :]  # of two classes, only the second has coefficients
    coef[rows], intercept[rows] = model.coef_, model.intercept_
    model.coef_, model.intercept_, model.classes_ = coef, intercept, classes


def is_plain(model: LinearEstimator) -> bool:
    """Tell whether its predictions depend on X through the linear scores alone.

    A subclass's may not.
    """
    return isinstance(model, LinearEstimator) and type(model).__module__.startswith("pdsolvers.")


def path_scores(models: list[LinearEstimator], X: MatrixLike, rows: Indices | None) -> list[Floats]:
    """Return each model's linear scores of these rows of X, from one product."""
    X = check_features(models[0], X, reset=False)
    if X.dtype == np.float32 and rows is not None:  # the product would make a float64 copy of all
        X, rows = X[rows], None
    scores = empty_columns.product(X, [model.coef_ for model in models])
    scores = scores if rows is None else scores[rows]
    scores += np.hstack([model.intercept_ for model in models])
    parts = np.split(scores, len(models), axis=1)
    return [part.copy() if part.shape[1] > 1 else part.flatten() for part in parts]


def taking_scores(model: LinearEstimator) -> LinearEstimator:
    """Return a twin whose methods take the linear scores in place of X."""
    twin = copy(model)
    twin.__dict__["_linear_scores"] = np.asarray
    return twin


def quick_scorer(scoring: Any, model: LinearEstimator) -> Any:
    """Return a scorer that skips scikit-learn's checks of y, or None if the metric has none.

    Those checks can take longer than a fit.
    """
    if isinstance(model, LinearClassifier):
        return _accuracy if scoring in (None, "accuracy") else None
    own = scoring is None and any(
        loss.centred for loss in LOSSES.values() if loss.name == model.loss
    )
    return _r2 if own or scoring == "r2" else None


def _accuracy(model: Any, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
    hits = np.asarray(model.predict(X)) == np.asarray(y).ravel()
    return float(np.average(hits, weights=sample_weight))


def _r2(model: Any, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
    predicted, values = np.asarray(model.predict(X)), np.asarray(y, np.float64).ravel()
    if predicted.ndim > 1:
        return float(r2_score(y, predicted, sample_weight=sample_weight))
    weights = np.ones(len(values)) if sample_weight is None else np.asarray(sample_weight)
    spread = weights @ (values - np.average(values, weights=weights)) ** 2
    if not (len(values) > 1 and spread > 0):
        return float(r2_score(y, predicted, sample_weight=sample_weight))
    return float(1 - weights @ (values - predicted) ** 2 / spread)


@dataclass(frozen=True)
class Scorer:
    """A scorer that gives the text of the error in place of a score that fails."""

    strict: Any
    tolerant: Any  # for listed metrics: one that goes on when some fail
    raise_errors: bool

    def __call__(self, estimator: Any, X: MatrixLike, y: Any, params: Params) -> Any:
        try:
            return _score(self.strict, estimator, X, y, params)
        except Exception as error:
            if self.raise_errors:
                raise
            if self.tolerant is None:
                return repr(error)
        values = self.tolerant(estimator, X, y, **params)
        return {
            k: v.strip().splitlines()[-1] if isinstance(v, str) else float(v)
            for k, v in values.items()
        }


def _score(scorer: Any, estimator: Any, X: MatrixLike, y: Any, params: Params) -> Any:
    """Return the score as a number, or as one for each metric."""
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
