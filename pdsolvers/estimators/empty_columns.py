"""Sparse data with far more columns than entries, as from hashing. Only some columns are fitted."""

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.sparse import narrowed

# Fewer columns cost too little to be worth dropping.
MANY_COLUMNS = 100_000


def nonempty_columns(X: MatrixLike) -> Indices | None:
    """Return the columns that have entries, at least one; None unless they are a small minority."""
    if not (sp.issparse(X) and X.shape[1] > max(MANY_COLUMNS, 2 * X.nnz)):
        return None
    indices = X.tocsr().indices
    return np.unique(indices if len(indices) else [0]).astype(np.int64)


def widened(coef: Floats, columns: Indices | None, count: int) -> Floats:
    """Return the coefficients of all `count` columns, with a row for each output.

    The zeros take no memory until they are written to.
    """
    if columns is None:
        return coef.T.copy()
    wide = np.zeros((coef.shape[1], count))
    wide[:, columns] = coef.T
    return wide


def product(X: MatrixLike, coefs: list[Floats]) -> Floats:
    """Return X times each row of each of `coefs`."""
    columns = nonempty_columns(X)
    if columns is not None:
        X, coefs = narrowed(X, columns), [coef[..., columns] for coef in coefs]
    rows = np.atleast_2d(coefs[0]) if len(coefs) == 1 else np.vstack(coefs)
    return (X @ rows[0])[:, None] if len(rows) == 1 else X @ rows.T
