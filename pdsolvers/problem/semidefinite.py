"""Solve normal equations whose columns may be collinear."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from pdsolvers._typing import Floats, MatrixLike
from pdsolvers.problem.sparse_factor import sparse_factor

# Added to the matrix as a share of its diagonal. Directions below this are rounding.
COLLINEAR = 1e-13
# A floor that keeps its unknown at zero.
HELD = 1e250


def semidefinite_solver(
    matrix: MatrixLike, floor: Floats, check: Callable[[], None] = lambda: None
) -> Callable[[Floats], Floats] | None:
    """With `floor` added to the diagonal; None if that fails. A dense matrix is overwritten."""
    extra = COLLINEAR * matrix.diagonal() + floor + 1e-300
    if sp.issparse(matrix):
        factor = sparse_factor(matrix + sp.diags(extra), check=check)
        return None if factor is None else factor.solve
    np.fill_diagonal(matrix, matrix.diagonal() + extra)
    try:
        return partial(cho_solve, cho_factor(matrix.T, overwrite_a=True), check_finite=False)
    except (LinAlgError, ValueError):
        return None
