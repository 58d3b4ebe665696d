"""Checks of the arrays that `minimize` and its terms take."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.arrays import check_magnitude, check_vector, real_array
from pdsolvers._validation.sparse import canonical_csr


def check_answer(value: Any, name: str, size: int) -> Floats:
    """Check what a caller's function returned. Here a number does not stand for a vector."""
    if size > 1 and np.shape(value) != (size,):
        raise ValueError(f"{name} must return shape ({size},), got {np.shape(value)}.")
    return check_vector(value, f"The result of {name}", size)


def check_matrix(value: Any, name: str) -> MatrixLike:
    """Return a finite float64 matrix, dense or CSR, that is not empty."""
    matrix: MatrixLike = (
        canonical_csr(value, name) if sp.issparse(value) else real_array(value, name)
    )
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"{name} must be two-dimensional and not empty, got shape {matrix.shape}.")
    check_magnitude(matrix.data if sp.issparse(matrix) else matrix.ravel(), name)
    return matrix


def check_integers(value: Any, name: str, low: int, high: int) -> Indices:
    """Return an array of one or more integers in [low, high]."""
    array = np.asarray(value)
    if array.ndim != 1 or not len(array) or array.dtype.kind not in "iu":
        raise ValueError(f"{name} must be a sequence of one or more integers, got {value!r}.")
    if array.min() < low or array.max() > high:
        raise ValueError(f"{name} must lie in [{low}, {high}], got {array.min()} to {array.max()}.")
    return array.astype(np.int64)


def kernel_rows(matrix: MatrixLike) -> MatrixLike:
    """Return a checked matrix in a layout that the kernels read."""
    if sp.issparse(matrix):
        return sp.csr_matrix(matrix)
    return np.require(matrix, requirements=["C", "A"])
