"""Checks of the arrays that `minimize` and its terms take."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pdsolvers._sparse import canonical_csr
from pdsolvers._typing import Floats, Indices, MatrixLike

# Squares of larger numbers, summed, would overflow.
LARGEST_ENTRY = 1e100


def _real_array(value: Any, name: str) -> Floats:
    try:
        if not np.iscomplexobj(value):
            return np.asarray(value, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numeric: {error}") from error
    raise ValueError(f"{name} must be real, got complex values.")


def check_vector(
    value: Any, name: str, size: int, *, nonnegative: bool = False, allow_inf: bool = False
) -> Floats:
    """A new vector of `size` numbers, from that many or from one."""
    array = _real_array(value, name)
    if array.shape not in ((), (size,)):
        raise ValueError(f"{name} must be a number or have shape ({size},), got {array.shape}.")
    if np.isnan(array).any() or not (allow_inf or np.isfinite(array).all()):
        raise ValueError(f"{name} contains NaN{'' if allow_inf else ' or infinity'}.")
    if nonnegative and (array < 0).any():
        raise ValueError(f"{name} must not be negative, got {array.min()}.")
    return np.full(size, array)


def check_answer(value: Any, name: str, size: int) -> Floats:
    """What a caller's function returned. A number is no stand-in for a longer vector here."""
    if size > 1 and np.shape(value) != (size,):
        raise ValueError(f"{name} must return shape ({size},), got {np.shape(value)}.")
    return check_vector(value, f"The result of {name}", size)


def check_matrix(value: Any, name: str) -> MatrixLike:
    """A finite float64 matrix, dense or CSR, that is not empty."""
    matrix = canonical_csr(value, name) if sp.issparse(value) else _real_array(value, name)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"{name} must be two-dimensional and not empty, got shape {matrix.shape}.")
    largest = np.maximum(matrix.max(), -matrix.min())
    if not np.isfinite(largest):
        raise ValueError(f"{name} contains NaN or infinity.")
    if largest > LARGEST_ENTRY:
        raise ValueError(f"{name} has values beyond {LARGEST_ENTRY:g}. Rescale it.")
    return matrix


def check_integers(value: Any, name: str, low: int, high: int) -> Indices:
    """One or more integers in [low, high]."""
    array = np.asarray(value)
    if array.ndim != 1 or not len(array) or array.dtype.kind not in "iu":
        raise ValueError(f"{name} must be a sequence of one or more integers, got {value!r}.")
    if array.min() < low or array.max() > high:
        raise ValueError(f"{name} must lie in [{low}, {high}], got {array.min()} to {array.max()}.")
    return array.astype(np.int64)


def kernel_rows(matrix: MatrixLike) -> MatrixLike:
    """A checked matrix in a layout that the kernels read."""
    if sp.issparse(matrix):
        return sp.csr_matrix(matrix)
    return np.require(matrix, requirements=["C", "A"])
