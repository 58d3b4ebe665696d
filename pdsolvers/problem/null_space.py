"""The null space of a sparse operator D, and the least u with a given D'u.

High differences are too ill-conditioned for D'D. The matrix [[d I, D'], [D, -d I]] has the
condition of D itself, and a damping d near rounding lets D have any rank.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pdsolvers._typing import Floats, MatrixLike
from pdsolvers.problem.sparse_factor import sparse_factor

# For rows of unit length: the damping d, and the singular value below which a direction is null.
LEAST_DAMPING, NULL_VALUE = 1e-14, 1e-13
# Ctrl-C cannot interrupt LAPACK or SuperLU. So there are limits on the width of a basis, on the
# rows and columns of D together, and on the multiply-adds in a factor of D'D.
WIDEST_BASIS, LONGEST_OPERATOR, UNBROKEN_WORK = 512, 400_000, 5e7


class Pseudoinverse:
    """Solves with a sparse matrix D of any rank, by an LU factor of the damped augmented matrix."""

    def __init__(self, matrix: MatrixLike) -> None:
        self.lengths = np.sqrt(np.add.reduceat(matrix.data**2, matrix.indptr[:-1]))
        self.matrix = sp.diags(1 / self.lengths) @ matrix
        self.m, self.p = matrix.shape
        first, last = (LEAST_DAMPING * sp.identity(size) for size in (self.p, self.m))
        self.factor = splu(sp.bmat([[first, self.matrix.T], [self.matrix, -last]], "csc"))

    def _solve(self, right: Floats) -> tuple[Floats, Floats]:
        solution = self.factor.solve(np.vstack([right, np.zeros((self.m, right.shape[1]))]))
        return solution[: self.p], solution[self.p :]

    def least_dual(self, supply: Floats) -> Floats:
        """Return a short u with D'u = `supply`, which must be orthogonal to the null space."""
        return self._solve(supply)[1] / self.lengths[:, None]

    def null_space(self, widest: float, check: Callable[[], None]) -> Floats | None:
        """Return an orthonormal basis, by inverse iteration; None if it has too many columns."""
        # The block starts a little wider than the null space must be.
        rng, width = np.random.default_rng(0), min(max(self.p - self.m, 0) + 8, self.p)
        while width <= min(widest, WIDEST_BASIS):
            block = rng.normal(size=(self.p, width))
            for _ in range(3):  # the tiny damping makes inverse iteration converge at once
                check()
                block = np.linalg.qr(self._solve(block)[0])[0]
            _, values, axes = np.linalg.svd(np.linalg.qr(self.matrix @ block, mode="r"))
            rank = np.count_nonzero(values > NULL_VALUE)
            if rank or width == self.p:
                return block @ axes[rank:].T
            width = min(2 * width, self.p)
        return None


def pseudoinverse(matrix: MatrixLike, check: Callable[[], None]) -> Pseudoinverse | None:
    """Factorise a CSR matrix without empty rows, or return None if that would take too long."""
    products = np.square(np.diff(matrix.indptr), dtype=np.float64).sum()
    if sum(matrix.shape) > LONGEST_OPERATOR or products > UNBROKEN_WORK:
        return None
    pattern = sp.csr_matrix(matrix.astype(bool), dtype=np.float64)
    gram = pattern.T @ pattern + sp.identity(matrix.shape[1])
    affordable = sparse_factor(gram, max_work=UNBROKEN_WORK, check=check) is not None
    return Pseudoinverse(matrix) if affordable else None
