"""The function h: a sum of terms as one function with a gradient."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels.methods import CallbackGradient, Gradient, QuadraticGradient
from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.scalars import check_real
from pdsolvers.constrained.checks import check_answer, check_matrix, kernel_rows
from pdsolvers.constrained.nonsmooth import ReadyMade
from pdsolvers.constrained.terms import Linear, Quadratic, Smooth, SquaredL2, Term
from pdsolvers.problem.designs.matrix import MatrixDesign

# Up to this size the eigenvalues of Q cost less than a solve.
CHECKED_SIZE = 1000


class SmoothSum:
    """The function x' Q x / 2 + linear' x, plus the caller's own smooth functions."""

    def __init__(self, terms: Sequence[Term], size: int) -> None:
        self.size = size
        simple = ReadyMade([t for t in terms if isinstance(t, Linear | SquaredL2)], "h", size)
        self.linear, Q = simple.linear, sp.csr_array(sp.diags(simple.convexity))
        for term in terms:
            if isinstance(term, Quadratic):
                Q = Q + _checked_quadratic(term.Q, size)
        self.Q = kernel_rows(Q)
        self.own = [term for term in terms if isinstance(term, Smooth)]
        if not all(callable(term.value) and callable(term.gradient) for term in self.own):
            raise TypeError("Smooth: value and gradient must be callable.")
        self.lipschitz = sum(check_real(term.lipschitz, "Smooth: lipschitz") for term in self.own)
        self.kernel = Gradient()
        if self.own:
            self.kernel = CallbackGradient(size, self._gradient)
        elif terms:
            self.kernel = QuadraticGradient(MatrixDesign(self.Q, False).rows, self.linear)

    def _gradient(self, x: Floats) -> Floats:
        total: Floats = self.Q @ x + self.linear
        for term in self.own:
            total += check_answer(term.gradient(x.copy()), "Smooth: gradient", self.size)
        return total

    def value(self, x: Floats) -> float:
        own = sum(float(term.value(x.copy())) for term in self.own)
        return float(x @ (self.Q @ x) / 2 + self.linear @ x) + own

    def smoothness(self, indptr: Indices) -> Floats:
        """Return Gershgorin's diagonal bound on each block of Q, scaled to a unit diagonal."""
        roots = self.Q.diagonal() ** 0.5
        entries = sp.coo_array(self.Q)
        block = np.searchsorted(indptr, np.arange(self.size), side="right")
        kept = (block[entries.row] == block[entries.col]) & (roots[entries.col] > 0)
        shares = np.abs(entries.data[kept]) / roots[entries.col[kept]]
        return roots * np.bincount(entries.row[kept], shares, self.size) + self.lipschitz


def _checked_quadratic(value: MatrixLike, size: int) -> MatrixLike:
    Q = check_matrix(value, "Quadratic: Q")
    if Q.shape != (size, size):
        raise ValueError(f"Quadratic: Q must have shape ({size}, {size}), got {Q.shape}.")
    Q = (Q + Q.T) / 2
    indefinite = Q.diagonal().min() < 0
    if size <= CHECKED_SIZE:
        eigenvalues = np.linalg.eigvalsh(Q.toarray() if sp.issparse(Q) else Q)
        indefinite |= eigenvalues[0] < -1e-10 * eigenvalues[-1]
    if indefinite:
        raise ValueError("Quadratic: Q must be positive semidefinite.")
    return Q
