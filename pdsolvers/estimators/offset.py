"""`offset_column`: a column of X whose coefficient is exactly one.

If the loss depends on the residual alone, the column comes off y and out of X. For any other loss
it stays, free of l1 and l2, between two bounds of one.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.tables import is_whole
from pdsolvers.penalties.features import Features
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.training import TrainingSet

STANDARD_SCALE = 1e-5  # how close to one a scaler leaves the deviation, also in single precision


def offset_position(offset_column: Any, features: Features) -> int | None:
    if offset_column is None:
        return None
    if not (isinstance(offset_column, str) or is_whole(offset_column)):
        raise TypeError(
            "offset_column must be the name or the position of one column of X, or None; got "
            f"{type(offset_column).__name__}. Put the offsets into X as a column."
        )
    return int(features.resolve([offset_column], "offset_column")[0])


def is_matrix(X: Any) -> bool:
    return isinstance(X, np.ndarray) or sp.issparse(X)


def column_of(X: MatrixLike, position: int) -> Floats:
    column = X[:, [position]]
    return np.asarray(column.toarray() if sp.issparse(X) else column, np.float64).ravel()


def without_column(
    X: MatrixLike, columns: Indices | None, position: int
) -> tuple[MatrixLike, Indices]:
    """Return a copy of X without the user's column at `position`, and the columns that it has.

    X itself has the user's `columns`, or all of them.
    """
    columns = np.arange(X.shape[1]) if columns is None else columns
    kept = np.flatnonzero(columns != position)
    return X[:, kept] if sp.issparse(X) else X.take(kept, axis=1), columns[kept]


def about_scale(offsets: Floats) -> str:
    """Return a warning if a scaler has been at the offsets."""
    deviations = np.array([offsets.std(ddof=ddof) for ddof in range(min(2, len(offsets)))])
    if np.abs(deviations - 1).min() > STANDARD_SCALE or len(np.unique(offsets)) < 3:
        return ""
    return (
        "offset_column looks standardised: its standard deviation is exactly 1. An offset enters "
        "the score in its own units, so pass it through unscaled, as with "
        "ColumnTransformer(remainder='passthrough')."
    )


def with_offset(training: TrainingSet, position: int | None, offsets: Floats | None) -> TrainingSet:
    """Return the training set with the offset's position, and any warning about its values."""
    if position is not None and training.terms[0].loss.couples_outputs:
        raise ValueError(
            "offset_column has no effect on the softmax, since it adds the same to every "
            "class's score. Leave it out, or fit each class against the rest."
        )
    remark = "" if offsets is None else about_scale(offsets)
    return replace(training, offset_column=position, about_offset=remark)


def fitted_position(features: Features) -> int | None:
    """Return the offset's place among the fitted columns, unless it has come off y."""
    if features.offset is None or features.columns is None:
        return features.offset
    return next(iter(np.flatnonzero(features.columns == features.offset).tolist()), None)


def holding(
    factors: Floats | None, bounds: Bounds | None, position: int, count: int
) -> tuple[Floats, Bounds]:
    """Return the factors and the bounds that hold this coefficient at one."""
    factors = np.ones(count) if factors is None else factors.copy()
    lower, upper = (np.full((count, 1), side) for side in (-inf, inf))
    if bounds is not None:
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
    factors[position], lower[position], upper[position] = 0, 1, 1
    return factors, Bounds(lower, upper)


def refuse_limits(penalty_factor: Any, bounds: Any, features: Features) -> None:
    """Raise if a dict of factors or bounds names the offset. Its entry in an array is ignored."""
    parts = [("penalty_factor", penalty_factor), *(("bounds", side) for side in bounds or ())]
    for argument, part in parts:
        if isinstance(part, Mapping) and features.offset is not None:
            features.refuse_offset(features.resolve(list(part), argument), argument)
