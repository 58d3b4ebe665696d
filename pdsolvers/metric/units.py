"""The units of the columns of X: their range, their spread, and dividing them out."""

import numpy as np
import scipy.sparse as sp
from sklearn.preprocessing import StandardScaler

from pdsolvers._typing import Floats, MatrixLike
from pdsolvers.metric.span import dense

# The limits on the entries of X: the metric holds their inverse squares, and an unscaled problem
# their fourth powers.
SCALED_RANGE, UNSCALED_RANGE = 1e140, 1e30


def check_range(X: MatrixLike, scaled: bool) -> None:
    """Refuse an X whose metric would overflow or vanish."""
    entries = X.data if sp.issparse(X) else X
    largest = max(entries.max(initial=0), -entries.min(initial=0))
    _check_size(largest, SCALED_RANGE if scaled else UNSCALED_RANGE, "X")


def check_column_ranges(X: MatrixLike) -> None:
    """Refuse an X in which one column, in a unit of its own, would overflow or vanish."""
    largest = dense(abs(_canonical(X)).max(axis=0)).ravel()
    smallest = np.where(largest, largest, np.inf).argmin()
    for column in largest.argmax(), smallest:
        _check_size(largest[column], SCALED_RANGE, f"feature {column} of X")


def variances(X: MatrixLike) -> Floats:
    return np.asarray(_scaler(X).var_)


def standard_deviations(X: MatrixLike) -> Floats:
    """Return each column's standard deviation, or 1 if it is constant up to rounding."""
    return np.asarray(_scaler(X).scale_)


def divide_columns(X: MatrixLike, divisors: Floats | None) -> MatrixLike:
    """Return X with each column divided by its divisor, if any are given. Sparse X is CSR."""
    if divisors is None:
        return X
    if sp.issparse(X):
        return sp.csr_array((X.data / divisors[X.indices], X.indices, X.indptr), X.shape, copy=True)
    return X / divisors


def _scaler(X: MatrixLike) -> StandardScaler:
    return StandardScaler(with_mean=False).fit(_canonical(X))


def _canonical(X: MatrixLike) -> MatrixLike:
    """Return X with one stored entry per cell, as the statistics of a sparse column presume."""
    if sp.issparse(X) and not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def _check_size(largest: float, limit: float, where: str) -> None:
    if largest > limit or 0 < largest < 1 / limit:
        raise ValueError(
            f"The entries of {where}, up to {largest:.3g} in size, are too large or too small for "
            "a metric in floating point. Rescale X."
        )
