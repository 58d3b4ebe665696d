"""Send dask collections on to `pdsolvers.distributed`, which is imported only for them."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from sklearn.utils import check_consistent_length

from pdsolvers._validation.targets import weighted_rows
from pdsolvers.distributed import is_dask

Method = TypeVar("Method", bound=Callable[..., Any])


def lazy_on_dask(method: Method) -> Method:
    """Make a predicting method return a dask array for a dask X."""

    @wraps(method)
    def dispatch(self: Any, X: Any) -> Any:
        if not is_dask(X):
            return method(self, X)
        from pdsolvers.distributed.predictions import lazily

        return lazily(self, method.__name__, X)

    return cast(Method, dispatch)


def scoring_dask(score: Method, metric: Callable[..., float]) -> Method:
    """Extend scikit-learn's `score` to chunks of unknown size, and to rows without a target."""

    @wraps(score)
    def dispatch(self: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        y, predicted, sample_weight = with_predictions(self, X, y, sample_weight)
        return metric(y, predicted, sample_weight=sample_weight)

    return cast(Method, dispatch)


def with_predictions(estimator: Any, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Any]:
    """Return y, the predictions and the weights in memory, without the rows of weight zero."""
    # An overflow in any other row shows in the score.
    with np.errstate(over="ignore"):
        if is_dask(X):
            from pdsolvers.distributed.predictions import predicted_beside

            found = predicted_beside(estimator, X, {"y": y, "sample_weight": sample_weight})
            y, predicted, sample_weight = found["y"], found["X"], found["sample_weight"]
        else:
            predicted = estimator.predict(X)
    rows = weighted_rows(sample_weight)
    if rows is None:
        return y, predicted, sample_weight
    check_consistent_length(y, predicted, sample_weight)
    y = np.asarray(y)[rows]
    y = np.array(y.tolist()) if y.dtype == object else y  # as it may be only for a None
    return y, predicted[rows], np.asarray(sample_weight)[rows]
