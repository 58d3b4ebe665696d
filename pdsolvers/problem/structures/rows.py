"""Graph and operator penalties: a sum of terms, each on one row of a sparse matrix."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels.graphs import fuse
from pdsolvers._kernels.penalties import Blocks, RowBlocks, RowConjugate
from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Indices, Mask, MatrixLike
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.sparse_factor import elimination_order, sparse_factor
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.structures.envelope import Envelope, PenaltyHessian, ScalarEnvelope
from pdsolvers.problem.structures.signed_graph import SignedGraph
from pdsolvers.problem.structures.split import SplitPenalty
from pdsolvers.problem.verdict import ROUNDING_FLOOR


class RowStructure(Structure):
    """The sum over rows d of `matrix` of radius |d w| + quadratic (d w)^2. The dual is (m, K).

    `matrix` is canonical CSR with no empty row and no stored zero; every radius is positive.
    """

    couples = drops_zeros = merges_features = True

    def __init__(
        self,
        kind: str,
        matrix: MatrixLike,
        radii: Floats,
        quadratic: Floats,
        pattern: "RowStructure | None" = None,
    ) -> None:
        """`pattern` joins at least the same features, and lends its order of elimination."""
        self.kinds, self.matrix, self.radii, self.quadratic = (kind,), matrix, radii, quadratic
        self.p, self.sweep_work = matrix.shape[1], 2 * matrix.nnz
        self.indptr = matrix.indptr.astype(np.int64)
        self.indices = matrix.indices.astype(np.int64)
        self._order: Indices | None = None
        self.pattern = pattern

    @property
    def rows(self) -> "RowStructure":
        return self

    @cached_property
    def design(self) -> Design:
        """Return the matrix as a design for the row kernels, with zeros for the intercept."""
        return MatrixDesign(self.matrix, False)

    @cached_property
    def padded(self) -> MatrixLike:
        """Return the sparse matrix with a last column of zeros for the intercept."""
        matrix = self.matrix
        return sp.csr_matrix(
            (matrix.data, matrix.indices, matrix.indptr), (len(self.radii), self.p + 1)
        )

    def order(self, check: Callable[[], None]) -> Indices:
        """Return an order in which to eliminate the features from matrix' W matrix, W diagonal."""
        if self.pattern is not None:
            return self.pattern.order(check)
        if self._order is None:
            pattern = self.matrix.astype(bool)
            self._order = elimination_order(pattern.T @ pattern, check)
        return self._order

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

    def row_dual_norms(self, dual: Floats, n_outputs: int) -> Floats:
        return np.abs(dual.reshape(-1, n_outputs) / self.radii[:, None]).ravel()

    @cached_property
    def _least_norm_solver(self) -> Callable[[Floats], Floats] | None:
        """Return a map from r to a u with matrix' u = r, or None if the columns are dependent."""
        if len(self.radii) < self.p or not (self.matrix @ np.ones(self.p)).any():
            return None
        norms = np.bincount(self.indices, self.matrix.data**2, self.p) ** 0.5
        if not norms.all():
            return None
        scaled = self.matrix @ sp.diags(1 / norms)
        factor = sparse_factor(scaled.T @ scaled + 1e-15 * sp.identity(self.p))
        if factor is None or factor.pivots.min() < 1e-10 + 1e-14 * self.p:
            return None
        return lambda residual: scaled @ factor.solve(residual / norms[:, None])

    @property
    def penalises_everything(self) -> bool:
        if self.graph is not None:
            return bool(self.graph.signed and self.graph.free_sets[0].max() < 0)
        return self._least_norm_solver is not None

    def absorb(self, dual: Floats, residual: Floats) -> Floats:
        if self.graph is not None:
            flows = np.column_stack([self.graph.route(column) for column in residual.T])
            return dual + (flows / self._lengths[:, None]).ravel()
        solve = self._least_norm_solver
        assert solve is not None
        change = solve(residual)
        change += solve(residual - self.matrix.T @ change)  # normal equations lose digits
        return dual + change.ravel()

    @cached_property
    def _edges(self) -> tuple[Indices, Indices, Floats]:
        """Return the rows that say w_i = sign w_j, with their ends and signs.

        A row with one entry is the edge w_i = -w_i.
        """
        first, last = self.indptr[:-1], self.indptr[1:] - 1
        values = self.matrix.data
        rows = np.flatnonzero((last - first < 2) & (np.abs(values[first]) == np.abs(values[last])))
        first, last = first[rows], last[rows]
        ends = np.column_stack([self.indices[first], self.indices[last]])
        return rows, ends, -np.sign(values[first]) * np.sign(values[last])

    @cached_property
    def _lengths(self) -> Floats:
        """Return the factor by which each row of a graph exceeds the jump across its edge."""
        return self.matrix.data[self.indptr[:-1]] * np.diff(self.indptr) / 2

    @cached_property
    def graph(self) -> SignedGraph | None:
        rows, ends, signs = self._edges
        if len(rows) < len(self.radii):
            return None
        weights = self.radii * np.abs(self._lengths), self.quadratic * self._lengths**2
        tails, heads = ends.T.copy()
        return SignedGraph(self.p, tails, heads, signs, *weights)

    def ties(self) -> SignedGraph:
        """Return the graph of those rows that are edges, without their weights."""
        rows, ends, signs = self._edges
        tails, heads = ends.T.copy()
        return SignedGraph(self.p, tails, heads, signs, np.ones(len(rows)), np.zeros(len(rows)))

    def edge_subgradients(self, dual: Floats) -> Floats:
        """Return the subgradients of the edges of `graph` in `dual`, output after output."""
        limits = np.sign(self._lengths) * self.radii
        return (dual.reshape(len(limits), -1).T / limits).clip(-1, 1).ravel()

    def dual_of(self, subgradients: Floats, w: Floats) -> Floats:
        """Return the dual with these edge subgradients, plus the quadratic terms' slopes at w."""
        dual = (subgradients.reshape(w.shape[1], -1) * (np.sign(self._lengths) * self.radii)).T
        if self.quadratic.any():
            dual = dual + 2 * self.quadratic[:, None] * (self.matrix @ w)
        return dual.ravel()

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

    def active(self, w: Floats, dual: Floats, objective: float) -> Mask:
        """Return for each row and output whether it is nonzero at the optimum."""
        radii = self.radii[:, None]
        slacks = 1 - np.abs(dual.reshape(len(radii), -1)) / radii
        return is_active(radii * np.abs(self.matrix @ w), slacks, objective)

    def vanishing(self, w: Floats, dual: Floats | None, objective: float) -> MatrixLike:
        zero = self.matrix @ w == 0
        if dual is not None and self.graph is None:  # an edge is exactly zero or not at all
            others = np.setdiff1d(np.arange(len(zero)), self._edges[0], assume_unique=True)
            zero[others] |= ~self.active(w, dual, objective)[others]
        return self.chosen_rows(zero)

    def chosen_rows(self, chosen: Mask) -> MatrixLike:
        """Return some rows for each output, times their radii, on the outputs end to end."""
        matrix = self.matrix.copy()
        matrix.data *= self.radii.repeat(np.diff(self.indptr))
        blocks = [matrix[own] for own in chosen.T]
        return blocks[0] if len(blocks) == 1 else sp.block_diag(blocks, "csr")

    def in_basis(self, basis: MatrixLike, copies: int) -> list[Structure]:
        matrix, rows = composed(self.matrix, basis, copies)
        if not len(rows):
            return []
        rows %= len(self.radii)
        whole = RowStructure(self.kinds[0], matrix, self.radii[rows], self.quadratic[rows])
        return [whole._without_parallel_edges()]

    def _without_parallel_edges(self) -> "RowStructure":
        if (graph := self.graph) is None:
            return self
        keys = (graph.tails * self.p + graph.heads) * 2 + (graph.signs < 0)
        _, first, labels = np.unique(keys, return_index=True, return_inverse=True)
        lengths = np.abs(self._lengths[first])
        weights = sum_by(labels, graph.capacities), sum_by(labels, graph.quadratic) / lengths
        return RowStructure("graph", self.matrix[first], weights[0] / lengths, weights[1] / lengths)

    def scaled(self, factor: float) -> "RowStructure":
        weights = factor * self.radii, factor * self.quadratic
        return RowStructure(self.kinds[0], self.matrix, *weights, pattern=self)

    def row_steps(self, metric: Floats) -> Floats:
        """Return for each row the dual step size that matches `metric`."""
        return 1 / self.design.squared_norms(1 / metric)

    def blocks(self, metric: Floats, dual: Floats, n_outputs: int) -> Blocks:
        rows = self.indptr, self.indices, self.matrix.data
        return RowBlocks(metric, dual, *rows, self.radii, self.quadratic, self.row_steps(metric))

    def envelopes(self, dual: Floats, n_outputs: int) -> list[Envelope]:
        return [RowEnvelope(self, dual, n_outputs)]

    def split(self, n_outputs: int) -> SplitPenalty:
        radii = self.radii.repeat(n_outputs)
        conjugate = RowConjugate(radii, self.quadratic.repeat(n_outputs))
        balls = np.arange(len(radii) + 1, dtype=np.int64)
        return SplitPenalty(self.matrix, conjugate, balls, radii, self.radii)

    def restrict(self, columns: Indices, n_outputs: int) -> tuple[Structure | None, Indices]:
        matrix = self.matrix[:, columns]
        rows = np.flatnonzero(np.diff(matrix.indptr))
        places = (rows[:, None] * n_outputs + np.arange(n_outputs)).ravel()
        kept = matrix[rows], self.radii[rows], self.quadratic[rows]
        return RowStructure(self.kinds[0], *kept) if len(rows) else None, places

    def joined(self, other: "RowStructure") -> "RowStructure":
        """Return the rows of both, in the order of elimination of the later ones."""
        both = stacked([self, other])
        both.pattern = other.pattern
        return both

    def identity(self) -> list[Indices]:
        return [self.indptr, self.indices]


def is_active(terms: Floats, slacks: Floats, objective: float) -> Mask:
    """Tell which terms of a penalty are nonzero at the optimum, given their duals' slacks.

    By complementary slackness, a term's share of the objective or its slack is zero there. Near
    the optimum, the smaller of the two is taken for zero.
    """
    return terms > objective * slacks.clip(ROUNDING_FLOOR)


def stacked(rows: Sequence[RowStructure]) -> RowStructure:
    if len(rows) == 1:
        return rows[0]
    kind = "graph" if all(each.kinds == ("graph",) for each in rows) else "operator"
    radii, quadratic = np.hstack([[each.radii, each.quadratic] for each in rows])
    return RowStructure(kind, sp.vstack([each.matrix for each in rows], "csr"), radii, quadratic)


def composed(matrix: MatrixLike, basis: MatrixLike, copies: int) -> tuple[MatrixLike, Indices]:
    """Return the rows of diag(matrix, ..., matrix) @ basis that are not zero, and their places."""
    product = (matrix if copies == 1 else sp.block_diag([matrix] * copies, "csr")) @ basis
    product.sum_duplicates()
    product.eliminate_zeros()
    rows = np.flatnonzero(np.diff(product.indptr))
    return product[rows], rows


def row_structure(
    kind: str, matrix: MatrixLike, radii: Floats, quadratic: float
) -> RowStructure | None:
    """Return the sum of radius (|d w| + quadratic (d w)^2), or None if no row contributes."""
    kept = (radii > 0) & (np.diff(matrix.indptr) > 0)
    if not kept.any():
        return None
    if not kept.all():
        matrix, radii = matrix[kept], radii[kept]
    return RowStructure(kind, matrix, radii, quadratic * radii)


class RowEnvelope(ScalarEnvelope):
    def __init__(self, structure: RowStructure, dual: Floats, n_outputs: int) -> None:
        super().__init__(dual.reshape(-1, n_outputs), structure.radii, structure.quadratic)
        self.structure = structure

    def apply(self, coef: Floats) -> Floats:
        return self.structure.design.multiply(coef)

    def row_sharpness(self, metric: Floats) -> Floats:
        return self.structure.row_steps(metric)

    def rounding(self, coef: Floats) -> Floats:
        squares = np.einsum("jk,jk->j", coef, coef)
        return 1e-12 * np.sqrt(self.structure.design.squared_norms(squares))[:, None]

    def gradient(self) -> Floats:
        return self.structure.adjoint(self.dual, self.dual.shape[1])

    def add_curvature(self, hessian: PenaltyHessian) -> None:
        hessian.add_rows(self.structure, self.curvature)
