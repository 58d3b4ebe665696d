"""Check X, and bring it into a form that the designs take."""

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from pdsolvers._typing import MatrixLike
from pdsolvers._validation.arrays import check_magnitude, is_modest
from pdsolvers._validation.sparse import check_sparse_structure, kernel_csr
from pdsolvers.factorized import FactorizedMatrix
from pdsolvers.problem.designs.columns import is_by_columns


def check_features(
    estimator: BaseEstimator, X: MatrixLike, *, reset: bool, by_columns: bool = False
) -> MatrixLike:
    """Return X as finite float32 or float64 data, dense or CSR.

    For a fit, which sets `reset`, X is also laid out as the kernels need it.

    With `by_columns`, Fortran-ordered and CSC data stay so.
    """
    if isinstance(X, FactorizedMatrix):
        if not len(X):
            raise ValueError("X has no samples.")
        X = FactorizedMatrix(X.U, X.V)  # checks the factors again: they are open to change
        sizes = [float(max(factor.max(), -factor.min())) for factor in (X.U, X.V)]
        check_magnitude(np.array([*sizes, min(sizes[0] * sizes[1], 1e300)]), "X")
        return validate_data(estimator, X, reset=reset, skip_check_array=True)
    if _is_ready(estimator, X, reset):
        if reset:
            estimator.n_features_in_ = X.shape[1]
        return X
    check_sparse_structure(X, "X")
    X = validate_data(
        estimator,
        X,
        reset=reset,
        accept_sparse=["csr", "csc"] if by_columns or not reset else "csr",
        dtype=[np.float64, np.float32],
        order="C" if reset and not by_columns else None,
        ensure_all_finite=not reset,
    )
    if not reset:
        return X
    return _for_kernels(X.T).T if is_by_columns(X) else _for_kernels(X)


def _for_kernels(X: MatrixLike) -> MatrixLike:
    X = kernel_csr(X) if sp.issparse(X) else np.require(X, requirements=["C", "A", "E"])
    check_magnitude(X.data if sp.issparse(X) else X.ravel(), "X")
    return X


def _is_ready(estimator: BaseEstimator, X: MatrixLike, reset: bool) -> bool:
    """Tell whether X can skip validation, which takes a tenth of a small fit's time."""
    plain = type(X) is np.ndarray and X.ndim == 2 and X.dtype in (np.float64, np.float32)
    if not (plain and X.size and X.flags.c_contiguous and X.flags.aligned):
        return False
    as_fitted = reset or X.shape[1] == getattr(estimator, "n_features_in_", None)
    return as_fitted and not hasattr(estimator, "feature_names_in_") and is_modest(X.ravel())
