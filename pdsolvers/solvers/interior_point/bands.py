"""Two ways to solve the interior-point method's system [[diag, A'], [A, -diag]]."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgbtrf, dgbtrs, dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.sparse_factor import FREE_FILL
from pdsolvers.solvers.costs import BLAS_SPEEDUP

# Up to this half-width, LU factors of the whole system are cheap, and more accurate than
# `WideBand`.
MAX_BANDWIDTH = 48


@dataclass(frozen=True)
class BandShape:
    """The kind of banded factor that the pattern of an operator allows."""

    narrow: bool  # the whole system is a narrow band, as for differences along a signal
    wide_cost: float  # if it is not, the cost of a factor by `WideBand`


def band_shape(problem: Problem) -> BandShape:
    """Return the shape of the problem's operator, which its data term caches."""
    assert problem.rows is not None
    matrix, memo = problem.rows.matrix, problem.data.memo
    if memo.get("band", [None])[0] is not matrix:
        narrow = Band(matrix).width <= MAX_BANDWIDTH
        memo["band"] = matrix, BandShape(narrow, inf if narrow else _wide_factor_cost(matrix))
    shape: BandShape = memo["band"][1]
    return shape


def _wide_factor_cost(matrix: MatrixLike) -> float:
    """Return the cost of a factor by `WideBand`, which is infinite if it takes too much memory."""
    p = matrix.shape[1]
    if (np.diff(matrix.indptr).astype(np.float64) ** 2).sum() > FREE_FILL:
        return inf
    width = _banded_order(matrix)[1]
    return p * width * (width / BLAS_SPEEDUP + 10) if p * width <= FREE_FILL else inf


def _banded_order(matrix: MatrixLike) -> tuple[Indices, int]:
    """Return an order of the features in which each row spans few, and the largest span."""
    pattern, starts = matrix.astype(bool), matrix.indptr[:-1]

    def span(order: Indices) -> int:
        places = np.argsort(order)[matrix.indices]
        return int(
            (np.maximum.reduceat(places, starts) - np.minimum.reduceat(places, starts)).max()
        )

    searched = reverse_cuthill_mckee(sp.csr_matrix(pattern.T @ pattern), symmetric_mode=True)
    order = min(np.arange(matrix.shape[1]), searched, key=span)
    return order, span(order)


class Band:
    """A banded LU factor of the whole system, with each row of A placed amid its features.

    Unlike the smaller system in u alone, it admits features without data.
    """

    def __init__(self, matrix: MatrixLike) -> None:
        self.matrix, p = matrix, matrix.shape[1]
        middles = (matrix.indices[matrix.indptr[:-1]] + matrix.indices[matrix.indptr[1:] - 1]) / 2
        self.order = np.argsort(np.append(np.arange(p), middles), kind="stable")
        self.places = np.empty_like(self.order)
        self.places[self.order] = np.arange(len(self.order))
        self.rows = self.places[p:].repeat(np.diff(matrix.indptr))
        self.columns = self.places[matrix.indices]
        self.width = int(np.abs(self.rows - self.columns).max())

    @cached_property
    def _template(self) -> Floats:
        """Return the off-diagonal part in LAPACK's band storage."""
        band = np.zeros((3 * self.width + 1, len(self.order)), order="F")
        for rows, columns in (self.rows, self.columns), (self.columns, self.rows):
            band[2 * self.width + rows - columns, columns] = self.matrix.data
        return band

    def factorise(self, diagonal: Floats) -> None:
        band = self._template.copy(order="F")
        band[2 * self.width] = diagonal[self.order]
        self.factor, self.pivots, _ = dgbtrf(band, self.width, self.width, overwrite_ab=True)

    def solve(self, rhs: Floats) -> Floats:
        solution, _ = dgbtrs(self.factor, self.width, self.width, rhs[self.order], self.pivots)
        return solution[self.places]


class WideBand:
    """A banded Cholesky factor in the features, from which the rows are eliminated."""

    def __init__(self, matrix: MatrixLike) -> None:
        self.order, self.width = _banded_order(matrix)
        self.places, self.matrix = np.argsort(self.order), matrix[:, self.order]
        self.transpose = self.matrix.T.tocsr()

    def factorise(self, diagonal: Floats) -> None:
        p = len(self.order)
        self.masses, self.slacks = diagonal[self.order], diagonal[p:]
        coupling = sp.tril(self.transpose @ sp.diags(-1 / self.slacks) @ self.matrix)
        self.factor = np.zeros(0)  # frees the last one
        band = np.zeros((self.width + 1, p), order="F")
        band[coupling.row - coupling.col, coupling.col] = coupling.data
        # The floor keeps the pivots positive, and `solve` refines away its error.
        band[0] += np.maximum(self.masses, 1e-14 * band[0])
        self.factor, failed = dpbtrf(band, lower=True, overwrite_ab=True)
        if failed:  # a step that is not finite ends the run
            self.factor[:] = np.nan

    def solve(self, rhs: Floats) -> Floats:
        top = rhs[self.order]
        w, u = np.zeros(len(top)), rhs[len(top) :] / self.slacks
        for _ in range(2):  # a solve, and one round of refinement
            residual = top - self.masses * w - self.transpose @ u
            change = dpbtrs(self.factor, residual, lower=True)[0]
            w, u = w + change, u - self.matrix @ change / self.slacks
        return np.append(w[self.places], u)
