"""The sum of the singular values of a matrix of coefficients."""

from collections.abc import Callable
from math import inf

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr, svd

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers.problem.designs.base import slices
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.structures.norm import NormStructure, Projection
from pdsolvers.problem.structures.split import ON_THE_BALL

# A singular value below this share of the largest is rounding.
VANISHED_VALUE = 1e-10


class NuclearStructure(NormStructure):
    """The trace norm. With a `shape`, each output is a matrix; otherwise it is a column."""

    kinds, max_sigma = ("nuclear",), inf

    def __init__(self, matrix: MatrixLike, radius: float, shape: tuple[int, int] | None) -> None:
        super().__init__(matrix, radius)
        self.shape = shape

    @property
    def nuclear(self) -> "NuclearStructure":
        return self

    def _matrices(self, values: Floats) -> Floats:
        return values[None] if self.shape is None else values.T.reshape(-1, *self.shape)

    def _values(self, matrices: list[Floats]) -> Floats:
        return matrices[0] if self.shape is None else np.column_stack([m.ravel() for m in matrices])

    def _singular_values(self, values: Floats) -> Floats:
        matrices = self._matrices(values)
        if not np.isfinite(values).all():
            return np.full((len(matrices), 1), inf)
        return np.asarray(np.linalg.svd(matrices, compute_uv=False))

    def norm(self, values: Floats) -> float:
        return float(self._singular_values(values).sum())

    def dual_norm(self, values: Floats) -> float:
        return float(self._singular_values(values).max())

    def prox(self, values: Floats, step: float) -> Floats:
        return self._values([_Spectrum(each, step).excess for each in self._matrices(values)])

    def projection(self, values: Floats) -> Projection:
        spectra = [_Spectrum(each, self.radius) for each in self._matrices(values)]

        def of_jacobian(function: Callable[[Floats], Floats], change: Floats) -> Floats:
            pairs = zip(spectra, self._matrices(change), strict=True)
            return self._values([spectrum.of_jacobian(function, own) for spectrum, own in pairs])

        return Projection(
            self._values([spectrum.clipped for spectrum in spectra]),
            lambda change: of_jacobian(np.asarray, change),
            lambda rhs, share: of_jacobian(lambda eigenvalues: 1 / (share + eigenvalues), rhs),
        )

    def ranks(self, w: Floats, dual: Floats | None) -> Indices:
        """Return the rank of each matrix.

        Another penalty's exact zeros blur the singular values of w, but not those of the dual.
        """
        values = self._singular_values(self.matrix @ w)
        present = values > VANISHED_VALUE * values[:, :1]
        if dual is not None:
            pulls = self._singular_values(dual.reshape(-1, w.shape[1])) / self.radius
            present &= values / values[:, :1].clip(1e-300) > 1 - pulls / ON_THE_BALL
        return np.asarray(np.count_nonzero(present, axis=1), np.int64)

    def factors(self, w: Floats, dual: Floats | None) -> list[tuple[Floats, Floats, Floats]]:
        """Return U, the singular values and V of each matrix, up to its rank."""
        pairs = zip(self._matrices(self.matrix @ w), self.ranks(w, dual).tolist(), strict=True)
        spectra = [(_Spectrum(matrix, 0.0), rank) for matrix, rank in pairs]
        found = [(each.U[:, :r], each.values[:r], each.V[:, :r]) for each, r in spectra]
        return [own[::-1] for own in found] if spectra[0][0].is_turned else found

    def vanishing(self, w: Floats, dual: Floats | None, objective: float) -> MatrixLike:
        blocks = []
        for U, _, V in self.factors(w, dual):
            (left, pivots), (right, _) = _dependencies(U), _dependencies(V)
            rows = sp.vstack([sp.kron(left, sp.identity(len(V))), sp.kron(pivots, right)], "csr")
            blocks.append(self.radius * rows)
        return sp.block_diag(blocks, "csr") @ self._on_outputs_end_to_end(w.shape[1])

    def _on_outputs_end_to_end(self, count: int) -> MatrixLike:
        """Return the map from the coefficients of so many outputs to the matrices' entries."""
        whole = sp.block_diag([self.matrix] * count, "csr")
        places = np.arange(whole.shape[0]).reshape(count, -1).T
        return whole[self._matrices(places).ravel()]

    def in_basis(self, basis: MatrixLike, copies: int) -> list[Structure]:
        entries = self._on_outputs_end_to_end(copies) @ basis
        if copies == 1:
            return [NuclearStructure(entries, self.radius, self.shape)]
        shape = self.shape or (self.matrix.shape[0], copies)
        spans = slices(0, entries.shape[0], shape[0] * shape[1])
        return [NuclearStructure(entries[span], self.radius, shape) for span in spans]

    def scaled(self, factor: float) -> "NuclearStructure":
        return NuclearStructure(self.matrix, factor * self.radius, self.shape)


def _dependencies(basis: Floats) -> tuple[MatrixLike, MatrixLike]:
    """Return sparse rows that are zero on the span of `basis`, and rows that pick its pivots.

    Each entry of a vector in that span is a fixed combination of the entries at the pivots.
    """
    size, rank = basis.shape
    order = qr(basis.T, mode="r", pivoting=True)[1] if rank else np.arange(size)
    pivots, others = (sp.identity(size, format="csr")[part] for part in np.split(order, [rank]))
    weights = np.linalg.solve((pivots @ basis).T, (others @ basis).T).T
    return others - sp.csr_matrix(weights) @ pivots, pivots


class _Spectrum:
    """The SVD U diag(values) V' of a matrix or its taller transpose, split at a `limit`."""

    def __init__(self, matrix: Floats, limit: float) -> None:
        self.is_turned, self.limit = matrix.shape[0] < matrix.shape[1], limit
        try:
            self.U, self.values, Vt = svd(self._turned(matrix), full_matrices=False)
        except np.linalg.LinAlgError:  # the faster driver fails on rare matrices
            self.U, self.values, Vt = svd(self._turned(matrix), False, lapack_driver="gesvd")
        self.V, self.rank = Vt.T, int(np.count_nonzero(self.values > limit))

    def _turned(self, matrix: Floats) -> Floats:
        return matrix.T if self.is_turned else matrix

    @property
    def excess(self) -> Floats:
        top = slice(self.rank)
        return self._turned(self.U[:, top] * (self.values[top] - self.limit) @ self.V[:, top].T)

    @property
    def clipped(self) -> Floats:
        return self._turned(self.U * self.values.clip(max=self.limit) @ self.V.T)

    def of_jacobian(self, function: Callable[[Floats], Floats], change: Floats) -> Floats:
        """Apply a function of the Jacobian of `clipped`, at a cost in proportion to the rank.

        For the clipped values g, its eigenvalues are (g_i - g_j) / (s_i - s_j) on the symmetric
        part of U' change V, (g_i + g_j) / (s_i + s_j) on the skew part, and g_j / s_j outside the
        span of U. They are one unless i or j is among the values above the limit.
        """
        U, V, s, r, change = self.U, self.V, self.values, self.rank, self._turned(change)
        tops, g, one = s[:r, None], s.clip(max=self.limit), function(np.ones(1))
        symmetric = function((self.limit - g) / (tops - g)) - one
        skew = function((self.limit + g) / (tops + s)) - one
        outer = function(self.limit / s[:r]) - one
        image = change @ V[:, :r]
        rows, columns = U[:, :r].T @ change @ V, image.T @ U
        even, odd = symmetric * (rows + columns) / 2, skew * (rows - columns) / 2
        left = U[:, r:] @ (even - odd)[:, r:].T + (image - U @ columns.T) * outer
        low_rank = np.hstack([U[:, :r], left]) @ np.vstack([(even + odd) @ V.T, V[:, :r].T])
        return self._turned(one * change + low_rank)
