"""Factorisations and conjugate gradients for the Newton system."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf, dpotrs

from pdsolvers._typing import Floats
from pdsolvers.problem.sparse_factor import SparseFactor, sparse_factor
from pdsolvers.problem.structures.envelope import PenaltyHessian
from pdsolvers.problem.structures.rows import RowStructure

Inverse = Callable[[Floats], Floats]
# The multiply-adds that a sparse factor may take, and what to call while it is at work.
FactorLimits = tuple[float, Callable[[], None]]


def cholesky_inverse(hessian: Floats, penalty: PenaltyHessian, jitter: float) -> Inverse | None:
    """Return the inverse of the sum, with its diagonal raised by a share `jitter`, or None."""
    matrix = hessian.copy()
    penalty.add_to(matrix)
    if jitter:
        diagonal = np.maximum(matrix.diagonal(), penalty.diagonal.ravel())
        np.fill_diagonal(matrix, diagonal * (1 + jitter))
    factor, failed = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        return None
    return lambda rhs: dpotrs(factor, rhs.ravel(), lower=True)[0].reshape(rhs.shape)


def _coupled_factor(
    structure: RowStructure, weights: Floats, diagonal: Floats, limits: FactorLimits
) -> SparseFactor:
    """Return a factor of  diagonal + D' diag(weights) D.

    If that would exceed the `limits`, the weakest rows keep only their diagonal.
    """
    kept, (max_work, check) = np.flatnonzero(weights), limits
    while True:
        rows = structure.matrix if len(kept) == len(weights) else structure.matrix[kept]
        scaled = rows.data * weights[kept].repeat(np.diff(rows.indptr))
        coupling = rows.T @ sp.csr_matrix((scaled, rows.indices, rows.indptr), rows.shape)
        own = np.maximum(diagonal, 1e-13 * coupling.diagonal())
        factor = sparse_factor(coupling + sp.diags(own), structure.order(check), max_work, check)
        if factor is not None:
            return factor
        strengths = (weights * structure.design.squared_norms(np.append(1 / own, 0)))[kept]
        dropped, kept = np.array_split(kept[np.argsort(strengths)], [len(kept) // 3 + 1])
        diagonal = diagonal + structure.matrix[dropped].power(2).T @ weights[dropped]


def sparse_inverse(penalty: PenaltyHessian, diagonal: Floats, limits: FactorLimits) -> Inverse:
    """Invert `diagonal` plus the penalty's rows, for right-hand sides of shape (p + 1, K, ...).

    Where the `limits` forbid the exact factor, it is a preconditioner only.
    """
    if penalty.implicit:
        if penalty.rows is not None and penalty.row_weights is not None:
            own = [penalty.rows.design.moments(each.copy())[1] for each in penalty.row_weights.T]
            diagonal = diagonal + np.column_stack(own)
        return partial(penalty.implicit[0].inverse, diagonal)
    if penalty.rows is None or penalty.row_weights is None or not penalty.row_weights.any():
        return lambda rhs: rhs / diagonal.reshape(diagonal.shape + (1,) * (rhs.ndim - 2))
    solvers = [
        _coupled_factor(penalty.rows, weights, own, limits).solve
        for weights, own in zip(penalty.row_weights.T, diagonal[:-1].T, strict=True)
    ]

    def inverse(rhs: Floats) -> Floats:
        result = np.empty_like(rhs)
        for k, solve in enumerate(solvers):
            result[:-1, k] = solve(rhs[:-1, k])
            result[-1, k] = rhs[-1, k] / diagonal[-1, k]
        return result

    return inverse


def conjugate_gradients(
    product: Inverse, inverse: Inverse, rhs: Floats, accuracy: float, limit: int
) -> tuple[Floats, int, bool]:
    """Solve until a step adds less than a share `accuracy` to the decrease, scaled by the count.

    SciPy's version stops on the residual's Euclidean norm, which depends on the columns' scales.
    Returns the solution, the number of products, and whether it got there.
    """
    solution, residual = np.zeros_like(rhs), rhs.copy()
    search = inverse(residual)
    size = first_size = float(np.vdot(residual, search))
    decrease = 0.0
    for count in range(1, limit + 1):
        image = product(search)
        curvature = float(np.vdot(search, image))
        if not (curvature > 0 and size > 0):
            return (solution if count > 1 else search), count, False
        solution += size / curvature * search
        residual -= size / curvature * image
        decrease += size * size / curvature
        preconditioned = inverse(residual)
        new_size = float(np.vdot(residual, preconditioned))
        if (
            new_size <= accuracy * first_size
            and new_size * size / curvature * count <= accuracy * decrease
        ):
            return solution, count, True
        search = preconditioned + new_size / size * search
        size = new_size
    return solution, limit, False
