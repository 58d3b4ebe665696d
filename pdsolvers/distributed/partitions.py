"""Cut X, y and the weights into lazy parts that hold the same rows."""

from itertools import pairwise
from math import isnan
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp
from dask.delayed import Delayed
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from pdsolvers._typing import MatrixLike
from pdsolvers._validation.sparse import check_sparse_structure
from pdsolvers.distributed import is_dask
from pdsolvers.distributed.together import delayed_parts


def check_columns(estimator: BaseEstimator, X: Any, *, reset: bool) -> int:
    """Record or check the features' number and names, reading no data. Return the number."""
    if not hasattr(type(X), "to_delayed") or getattr(X, "ndim", None) != 2:
        raise ValueError(f"X must be a two-dimensional dask array or a dask DataFrame, got {X!r}.")
    count = X.shape[1] if isinstance(X, da.Array) else len(X.columns)
    if isnan(count):
        raise ValueError("X has an unknown number of columns. Call X.compute_chunk_sizes() first.")
    example = np.zeros((1, count))
    if not isinstance(X, da.Array):
        import pandas as pd  # dask arrays work without it

        example = pd.DataFrame(example, columns=X.columns)
    validate_data(estimator, example, reset=reset)
    return count


def row_parts(X: Any, vectors: dict[str, Any]) -> dict[str, list[Delayed]]:
    """Return for X and each Dask vector the list of its chunks of rows, with all columns."""
    lazy = {"X": X} | {name: vector for name, vector in vectors.items() if is_dask(vector)}
    for name, vector in lazy.items():
        if isinstance(vector, Delayed) or not vector.ndim:
            raise ValueError(f"{name} must have an entry for each sample, got {vector!r}.")
    beside_memory = any(np.ndim(vector) for name, vector in vectors.items() if name not in lazy)
    parts = delayed_parts(list(lazy.values()), beside_memory)
    return dict(zip(lazy, map(_whole_rows, parts), strict=True))


def _whole_rows(parts: Any) -> list[Delayed]:
    if isinstance(parts, list):
        return parts
    rows = parts.reshape(len(parts), -1).tolist()
    return [row[0] if len(row) == 1 else dask.delayed(_side_by_side)(row) for row in rows]


def known_lengths(collection: Any) -> tuple[int, ...] | None:
    """Return the number of rows in each part, or None if Dask does not know it."""
    if isinstance(collection, da.Array) and not isnan(collection.shape[0]):
        return collection.chunks[0]
    return None


def as_matrix(part: Any) -> MatrixLike:
    """Return a chunk of the `sparse` package as SciPy's, and any other chunk as it is."""
    return part.to_scipy_sparse() if hasattr(part, "to_scipy_sparse") else part


def aligned_parts(X: Any, vectors: dict[str, Any], *, trusting: bool) -> list[tuple[Any, ...]]:
    """Return each part of X with the same rows of each vector. A scalar is repeated.

    Parts of unknown length are counted, which reads them. If `trusting`, a vector with as many
    parts as X is instead taken to match it, and the caller has to check that.
    """
    lazy = row_parts(X, vectors)
    parts, lengths = lazy["X"], known_lengths(X)
    columns: list[list[Any]] = [parts]
    for name, vector in vectors.items():
        if vector is None or np.isscalar(vector):
            columns.append([vector] * len(parts))
            continue
        if not is_dask(vector):
            vector = np.asarray(vector)
        if not vector.ndim:
            raise ValueError(f"{name} must have an entry for each sample, got {vector!r}.")
        own: list[Any] = lazy.get(name, [vector])
        own_lengths = known_lengths(vector) if is_dask(vector) else (len(vector),)
        if (
            trusting
            and is_dask(vector)
            and len(own) == len(parts)
            and not (lengths and own_lengths)
        ):
            columns.append(own)
            continue
        lengths, own_lengths = lengths or _count_rows(parts), own_lengths or _count_rows(own)
        if sum(lengths) != sum(own_lengths):
            raise ValueError(
                f"X and {name} have inconsistent numbers of samples: "
                f"{sum(lengths)} and {sum(own_lengths)}."
            )
        columns.append(own if own_lengths == lengths else _recut(own, own_lengths, lengths))
    return list(zip(*columns, strict=True))


def _count_rows(parts: list[Delayed]) -> tuple[int, ...]:
    return dask.compute(*(part.shape[0] for part in parts))


def _recut(parts: list[Any], lengths: tuple[int, ...], wanted: tuple[int, ...]) -> list[Delayed]:
    starts = np.cumsum([0, *lengths])
    arrays = [dask.delayed(np.asarray)(part) if is_dask(part) else part for part in parts]
    result = []
    for start, stop in pairwise(np.cumsum([0, *wanted])):
        overlapping = np.flatnonzero((starts[:-1] < stop) & (starts[1:] > start))
        pieces = [arrays[i][max(start - starts[i], 0) : stop - starts[i]] for i in overlapping]
        result.append(dask.delayed(_end_to_end)(pieces))
    return result


def _end_to_end(pieces: list[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate(pieces) if pieces else np.zeros(0)


def _side_by_side(pieces: list[Any]) -> MatrixLike:
    pieces = [as_matrix(piece) for piece in pieces]
    for piece in pieces:
        check_sparse_structure(piece, "X")
    return sp.hstack(pieces, format="csr") if any(map(sp.issparse, pieces)) else np.hstack(pieces)
