"""Predict chunk by chunk, lazily."""

from copy import copy
from functools import partial
from math import nan
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from pdsolvers.distributed.partitions import as_matrix, check_columns, known_lengths, row_parts


def _predictor(estimator: Any, method: str, X: Any) -> tuple[Any, NDArray[Any]]:
    """Return a function that applies `method` to a part of X, and its result for no rows.

    The function has a copy of the model, so a later fit does not change it.
    """
    check_is_fitted(estimator, "coef_")
    n_features = check_columns(estimator, X, reset=False)
    model = copy(estimator)
    model.coef_, model.intercept_ = copy(model.coef_), copy(model.intercept_)
    for name in ("feature_names_in_", "_warm_state"):  # the names have just been checked
        vars(model).pop(name, None)
    empty = getattr(model, method)(np.zeros((1, n_features)))[:0]
    return partial(_predict, getattr(model, method), empty), empty


def predicted_beside(estimator: Any, X: Any, vectors: dict[str, Any]) -> dict[str, Any]:
    """Return the vectors in memory and the predictions as "X", all from one computation."""
    predict = dask.delayed(_predictor(estimator, "predict", X)[0])
    parts = row_parts(X, vectors)
    (computed,) = dask.compute(parts | {"X": list(map(predict, parts["X"]))})
    return vectors | {name: np.concatenate(pieces) for name, pieces in computed.items()}


def lazily(estimator: Any, method: str, X: Any) -> Any:
    """Return the results of `method` as a dask array with the row chunks of X."""
    predict, empty = _predictor(estimator, method, X)
    parts: list[Any] = row_parts(X, {})["X"]
    name = f"{method}-{uuid4().hex}"
    column = (0,) * (empty.ndim - 1)
    tasks = [Task((name, i, *column), predict, TaskRef(part.key)) for i, part in enumerate(parts)]
    graph = HighLevelGraph.from_collections(name, {task.key: task for task in tasks}, parts)
    chunks = (known_lengths(X) or (nan,) * len(parts), *((size,) for size in empty.shape[1:]))
    return da.Array(graph, name, chunks, meta=empty)


def _predict(method: Any, empty: NDArray[Any], part: Any) -> NDArray[Any]:
    if not part.shape[0]:
        return empty
    return method(
        part.to_numpy(np.float64, na_value=nan) if hasattr(part, "iloc") else as_matrix(part)
    )
