"""Solve normal equations whose columns may be collinear."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from pdsolvers._typing import Floats, MatrixLike
from pdsolvers.problem.sparse_factor import sparse_factor

# This share of the diagonal is added to it. Directions with less curvature are rounding.
COLLINEAR = 1e-13
# An unknown with this floor on its diagonal entry stays at zero.
HELD = 1e250


def semidefinite_solver(
    matrix: MatrixLike, floor: Floats, check: Callable[[], None] = lambda: None
) -> Callable[[Floats], Floats] | None:
    """Return a function that solves with the matrix plus diag(floor), or None if that fails.

    A dense matrix is overwritten.
    """
    extra = COLLINEAR * matrix.diagonal() + floor + 1e-300
    if sp.issparse(matrix):
        factor = sparse_factor(matrix + sp.diags(extra), check=check)
        return None if factor is None else factor.solve
    np.fill_diagonal(matrix, matrix.diagonal() + extra)
    try:
        return partial(cho_solve, cho_factor(matrix.T, overwrite_a=True), check_finite=False)
    except (LinAlgError, ValueError):
        return None
