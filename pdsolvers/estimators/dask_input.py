"""Send dask collections on to `pdsolvers.distributed`, which is imported only for them."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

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
    """Extend scikit-learn's `score`, which needs lengths, to chunks of unknown size."""

    @wraps(score)
    def dispatch(self: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        if not is_dask(X):
            return score(self, X, y, sample_weight)
        y, predicted, sample_weight = with_predictions(self, X, y, sample_weight)
        return metric(y, predicted, sample_weight=sample_weight)

    return cast(Method, dispatch)


def with_predictions(estimator: Any, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Any]:
    """y, the predictions and the weights, all in memory."""
    if not is_dask(X):
        return y, estimator.predict(X), sample_weight
    from pdsolvers.distributed.predictions import predicted_beside

    found = predicted_beside(estimator, X, {"y": y, "sample_weight": sample_weight})
    return found["y"], found["X"], found["sample_weight"]
