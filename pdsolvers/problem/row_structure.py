"""Graph and operator penalties: a sum of terms, each on one row of a sparse matrix."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pdsolvers._kernels.blocks import Blocks, RowBlocks
from pdsolvers._kernels.fusion import fuse
from pdsolvers._typing import Floats, Indices, Mask, MatrixLike
from pdsolvers.problem.design import Design
from pdsolvers.problem.structure import Structure


def sparse_solver(matrix: MatrixLike) -> tuple[Callable[[Floats], Floats], Floats]:
    """Factorise a sparse positive definite matrix; return its solver and its pivots."""
    factor = splu(
        sp.csc_matrix(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return factor.solve, factor.U.diagonal()


class RowStructure(Structure):
    """The sum over rows d of `matrix` of radius |d w| + quadratic (d w)^2. The dual is (m, K).

    `matrix` is canonical CSR with no empty row and no stored zero; every radius is positive.
    """

    def __init__(self, kind: str, matrix: MatrixLike, radii: Floats, quadratic: Floats) -> None:
        self.kind = kind
        self.matrix = matrix
        self.radii = radii
        self.quadratic = quadratic
        self.p = matrix.shape[1]
        self.size = matrix.nnz
        self.indptr = matrix.indptr.astype(np.int64)
        self.indices = matrix.indices.astype(np.int64)

    @cached_property
    def design(self) -> Design:
        """The matrix with a column of zeros for the intercept, for the row kernels."""
        return Design(self.matrix, False)

    def zero_dual(self, n_outputs: int) -> Floats:
        return np.zeros(len(self.radii) * n_outputs)

    def value(self, w: Floats) -> float:
        products = self.matrix @ w
        return float((self.radii @ np.abs(products) + self.quadratic @ products**2).sum())

    def adjoint(self, dual: Floats, n_outputs: int) -> Floats:
        return self.design.accumulate(dual.reshape(-1, n_outputs))[:-1]

    @cached_property
    def _limits(self) -> Floats:
        return np.where(self.quadratic > 0, np.inf, self.radii)[:, None]

    def feasible(self, dual: Floats, n_outputs: int) -> Floats:
        return dual.reshape(-1, n_outputs).clip(-self._limits, self._limits).ravel()

    def conjugate(self, dual: Floats, n_outputs: int) -> float:
        curved = self.quadratic > 0
        if not curved.any():
            return 0.0
        beyond = np.abs(dual.reshape(-1, n_outputs)[curved]) - self.radii[curved, None]
        return float((beyond.clip(0) ** 2 / (4 * self.quadratic[curved, None])).sum())

    def gauge(self, dual: Floats, n_outputs: int) -> float:
        return float((np.abs(dual.reshape(-1, n_outputs)) / self._limits).max())

    @cached_property
    def _least_norm_solver(self) -> Callable[[Floats], Floats] | None:
        """Maps r to a u with matrix' u = r; None unless the columns are independent."""
        if len(self.radii) < self.p or not (self.matrix @ np.ones(self.p)).any():
            return None
        norms = np.bincount(self.indices, self.matrix.data**2, self.p) ** 0.5
        if not norms.all():
            return None
        scaled = self.matrix @ sp.diags(1 / norms)
        solve, pivots = sparse_solver(scaled.T @ scaled + 1e-15 * sp.identity(self.p))
        if pivots.min() < 1e-10 + 1e-14 * self.p:
            return None
        return lambda residual: scaled @ solve(residual / norms[:, None])

    @property
    def penalises_everything(self) -> bool:
        return self._least_norm_solver is not None

    def absorb(self, dual: Floats, residual: Floats) -> Floats:
        solve = self._least_norm_solver
        assert solve is not None
        change = solve(residual)
        change += solve(residual - self.matrix.T @ change)  # normal equations lose digits
        return dual + change.ravel()

    @cached_property
    def _edges(self) -> tuple[Indices, Indices, Floats]:
        """The rows that say w_i = sign w_j, their ends and their signs. w_i = -w_i means zero."""
        first, last = self.indptr[:-1], self.indptr[1:] - 1
        values = self.matrix.data
        rows = np.flatnonzero((last - first < 2) & (np.abs(values[first]) == np.abs(values[last])))
        first, last = first[rows], last[rows]
        ends = np.column_stack([self.indices[first], self.indices[last]])
        return rows, ends, -np.sign(values[first]) * np.sign(values[last])

    def snap(self, w: Floats, dual: Floats, zero: Mask, masses: Floats, threshold: float) -> None:
        rows, ends, signs = self._edges
        inside = (np.abs(dual.reshape(-1, w.shape[1])) < self.radii[:, None])[rows]
        for k in range(w.shape[1]):
            column, tight = w[:, k].copy(), inside[:, k].copy()
            if threshold:
                jumps = column[ends[:, 0]] - signs * column[ends[:, 1]]
                tight |= jumps**2 <= threshold**2 * (1 / masses)[ends].sum(axis=1)
            fuse(column, ends, signs, tight, np.ascontiguousarray(zero[:, k]), masses)
            w[:, k] = column

    def row_steps(self, steps: Floats) -> Floats:
        """For each row, the dual step that matches the metric `steps`."""
        return 1 / self.design.squared_norms(1 / steps)

    def blocks(self, steps: Floats, dual: Floats, n_outputs: int) -> Blocks:
        rows = self.indptr, self.indices, self.matrix.data
        return RowBlocks(steps, dual, *rows, self.radii, self.quadratic, self.row_steps(steps))

    def identity(self) -> list[Indices]:
        return [self.indptr, self.indices]


def row_structure(
    kind: str, matrix: MatrixLike, radii: Floats, quadratic: float
) -> RowStructure | None:
    """sum of radius (|d w| + quadratic (d w)^2), without the rows that contribute nothing."""
    kept = (radii > 0) & (np.diff(matrix.indptr) > 0)
    if not kept.any():
        return None
    if not kept.all():
        matrix, radii = matrix[kept], radii[kept]
    return RowStructure(kind, matrix, radii, quadratic * radii)
