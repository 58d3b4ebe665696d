"""C-ordered or CSR data, read in place."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels.rows import (
    THIN,
    Rows,
    column_counts,
    full_columns,
    merge_dense,
    merge_sparse,
    select_columns,
)
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices, Mask, MatrixLike
from pdsolvers.problem.designs.base import WORK_PER_CALL, Design, slices

# A dense panel of rows for BLAS has this many entries, so that it stays in cache.
PANEL_ENTRIES = 100_000
# With fewer rows in a panel, adding its Gram matrix to the total takes longer than making it.
GRAM_ROWS = 500
# Merged columns with a greater share of nonzeros are faster as a dense matrix.
DENSE_SHARE = 0.25
# Offsets make a pass over sparse rows a third slower. So their full columns stay uncentred while
# the squared means over the variances add up to no more than for one column of 90% ones.
HARMLESS_MEANS = 9.0


class MatrixDesign(Design):
    in_memory = True
    # Whether BLAS may read X as it is, since taking off the offsets afterwards loses no digits.
    nearly_centred = False

    def __init__(
        self,
        X: MatrixLike,
        fit_intercept: bool,
        offset: Floats | None = None,
        workers: Workers | None = None,
        subset: Indices | None = None,
    ) -> None:
        sparse, (n, p) = not isinstance(X, np.ndarray), X.shape
        offset = np.zeros(p) if offset is None else offset
        length, n = 1 + (X.nnz / max(n, 1) if sparse else p), n if subset is None else len(subset)
        super().__init__(n, offset, fit_intercept, length, workers or Workers())
        self.matrix, self.sparse, self.layout = X, sparse, "sparse" if sparse else "dense"
        self.subset = subset if subset is None else subset.astype(np.int64, copy=False)

    @cached_property
    def X(self) -> MatrixLike:
        return self.matrix

    @cached_property
    def rows(self) -> Rows:  # type: ignore[override]
        return self.kernel_view()

    def kernel_view(self, instruction_set: int = 2) -> Rows:
        """Return the matrix for the kernels, which use no wider instruction set than that given."""
        X = self.X
        data, indices, indptr = (X.data, X.indices, X.indptr) if self.sparse else (X, None, None)
        offset = None if self.sparse and not self.offset.any() else self.offset
        view = self.n, self.p, offset, self.fit_intercept, self.subset
        return Rows(data, indices, indptr, *view, instruction_set)

    @property
    def workspace(self) -> float:
        return max(2**24, self.matrix.shape[0] * self.row_length * self._entry_bytes / 8)

    @property
    def _entry_bytes(self) -> int:
        return self.matrix.dtype.itemsize + (self.matrix.indices.itemsize if self.sparse else 0)

    @cached_property
    def column_counts(self) -> Indices:
        """Return the number of stored entries of each feature."""
        if self.sparse:
            return column_counts(self.X.indices, self.p)
        return np.full(self.p, len(self.matrix), np.int64)

    def column_bytes(self, columns: Indices) -> float:
        return float(self.column_counts[columns].sum() * self._entry_bytes)

    def uncentred(self) -> "MatrixDesign":
        return MatrixDesign(self.X, self.fit_intercept, None, self.workers, self.subset)

    def take_rows(self, rows: Indices) -> "MatrixDesign":
        subset = rows if self.subset is None else self.subset[rows]
        return MatrixDesign(self.X, self.fit_intercept, self.offset, self.workers, subset)

    def take_columns(self, columns: Indices) -> "MatrixDesign":
        X = self._sparse_columns(columns) if self.sparse else self.X.take(columns, axis=1)
        return MatrixDesign(X, self.fit_intercept, self.offset[columns], self.workers, self.subset)

    def copy_columns(self, columns: Indices) -> MatrixLike:
        """Return some uncentred columns as the rows of a dense or CSR matrix."""
        taken = self.take_columns(columns).X
        return taken.tocsc().T if self.sparse else taken.T

    def _sparse_columns(self, columns: Indices) -> MatrixLike:
        X, size = self.X, self.column_counts[columns].sum() + 1
        position = np.full(self.p, -1, X.indices.dtype)
        position[columns] = np.arange(len(columns))
        data, indices = np.empty(size, X.dtype), np.empty(size, X.indices.dtype)
        indptr = np.empty_like(X.indptr)
        select_columns(X.data, X.indices, X.indptr, position, data, indices, indptr)
        return sp.csr_matrix((data[:-1], indices[:-1], indptr), (X.shape[0], len(columns)))

    def merge_columns(self, columns: Indices, signs: Floats, width: int) -> "MatrixDesign":
        merge = self._merge_sparse if self.sparse else self._merge_dense
        X = merge(columns, signs, width)
        return MatrixDesign(X, self.fit_intercept, None, self.workers, self.subset)

    def _merge_dense(self, columns: Indices, signs: Floats, width: int) -> Floats:
        breaks = np.flatnonzero((np.diff(columns) != 0) | (np.diff(signs) != 0)) + 1
        starts, stops = np.append(0, breaks), np.append(breaks, self.p)
        runs = np.column_stack([starts, stops, columns[starts]])[columns[starts] >= 0]
        merged, signs = np.zeros((len(self.X), width)), signs[runs[:, 0]]
        self.total(
            lambda _, start, stop: merge_dense(
                self.X, self.offset, runs, signs, merged, start, stop
            ),
            (0,),
            1 + int(np.count_nonzero(columns >= 0)),
            len(self.X),
        )
        return merged

    def _merge_sparse(self, columns: Indices, signs: Floats, width: int) -> MatrixLike:
        X, shape = self.X, (self.X.shape[0], width)
        size = min(self.column_counts[columns >= 0].sum(), shape[0] * width)
        data, indices, indptr = np.empty(size), np.empty(size, X.indices.dtype), X.indptr.copy()
        sources = X.data, X.indices, X.indptr, self.offset
        merge_sparse(*sources, columns, signs, width, data, indices, indptr)
        merged = sp.csr_matrix((data[: indptr[-1]], indices[: indptr[-1]], indptr), shape)
        return merged.toarray() if merged.nnz > DENSE_SHARE * shape[0] * width else merged

    def with_workers(self, workers: Workers) -> "MatrixDesign":
        return MatrixDesign(self.X, self.fit_intercept, self.offset, workers, self.subset)

    def multiply(self, coef: Floats) -> Floats:
        z = np.empty((self.n, coef.shape[1]))

        def write(_: Floats, start: int, stop: int) -> None:
            if self.sparse or coef.shape[1] == 1:
                self.rows.multiply(coef, z, start, stop)
                return
            if self.nearly_centred:
                np.matmul(self.X[start:stop], coef[:-1], out=z[start:stop])
                z[start:stop] += self.fit_intercept * coef[-1] - self.offset @ coef[:-1]
                return
            for span in self._panels(start, stop):
                np.matmul(self.gather(np.arange(span.start, span.stop)), coef, out=z[span])

        self.total(write, (0,), self.row_work(coef.shape[1]))
        return z

    def accumulate(self, weights: Floats) -> Floats:

        def add(out: Floats, start: int, stop: int) -> None:
            if self.sparse or weights.shape[1] == 1:
                self.rows.accumulate(weights, out, start, stop)
                return
            if self.nearly_centred:
                totals = weights[start:stop].sum(axis=0)
                out[:-1] += (weights[start:stop].T @ self.X[start:stop]).T
                out[:-1] -= np.dot(self.offset[:, None], totals[None])  # faster than np.outer
                out[-1] += self.fit_intercept * totals
                return
            for span in self._panels(start, stop):
                out += self.gather(np.arange(span.start, span.stop)).T @ weights[span]

        return self.total(add, (self.p + 1, weights.shape[1]), self.row_work(weights.shape[1]))

    def gram_product(self, weights: Floats, vector: Floats) -> Floats:
        return self.total(
            lambda out, start, stop: self.rows.gram_product(weights, vector, out, start, stop),
            vector.shape,
            2 * self.row_length,
        )

    def gram(self, rows: Indices, weights: Floats) -> Floats:
        rows = rows.astype(np.int64, copy=False)

        def add_half(out: Floats, start: int, stop: int) -> None:
            if self.sparse or self.p < THIN:
                self.rows.add_half_outer(rows[start:stop], weights[start:stop], out)
                return
            for span in self._panels(start, stop):
                positive = weights[span] > 0
                for sign, chosen in ((0.5, positive), (-0.5, ~positive)):
                    if chosen.any():
                        panel = self.gather(rows[span][chosen], weights[span][chosen])
                        out += sign * (panel.T @ panel)

        work = self.row_length * (self.row_length / 2 if self.sparse else 1 + self.p / 32)
        work = work if self.sparse else min(work, WORK_PER_CALL / GRAM_ROWS)
        return _add_transpose(self.total(add_half, (self.p + 1, self.p + 1), work, len(rows)))

    def covariance(self, weights: Floats) -> Floats:
        design = centred_design(self.X, weights, True, self.workers)[0]
        return covariance_from_gram(design.gram(np.arange(design.n), weights))

    def cross_gram(self, other: Design, rows: Indices, weights: Floats) -> Floats:
        """Return the weighted sum of the outer products of some rows with those of `other`."""

        def add(out: Floats, start: int, stop: int) -> None:
            for span in self._panels(start, stop):
                left = self.gather(rows[span])
                left *= weights[span, None]
                out += left.T @ other.gather(rows[span])

        return self.total(
            add, (self.p + 1, other.p + 1), self.p * (1 + other.p / 16) + 1, len(rows)
        )

    def gather(self, rows: Indices, weights: Floats | None = None) -> Floats:
        panel = np.empty((len(rows), self.p + 1))
        self.rows.gather(rows.astype(np.int64, copy=False), weights, panel)
        return panel

    def moments(self, weights: Floats) -> Floats:
        return self.total(
            lambda out, start, stop: self.rows.moments(weights, out, start, stop),
            (2, self.p + 1),
            2 * self.row_length,
        )

    def centring(self, weights: Floats, centred: Mask) -> tuple[Floats, Floats]:
        """Return the offset that centres the `centred` columns, and their mean squares after it.

        The present offset should be a row of X. That keeps one pass accurate, and makes a constant
        column exactly zero.
        """
        return centring_from_moments(self.moments(weights), self.offset, centred)

    def squared_norms(self, scale: Floats) -> Floats:
        norms = np.empty(self.n)
        self.total(
            lambda _, start, stop: self.rows.squared_norms(scale, norms, start, stop),
            (0,),
            self.row_length,
        )
        return norms

    def _panels(self, start: int, stop: int) -> list[slice]:
        size = max(PANEL_ENTRIES // (self.p + 1), min(self.p, 1024, 2_000_000 // (self.p + 1)))
        return slices(start, stop, size)


def _add_transpose(matrix: Floats) -> Floats:
    """Add the transpose to a matrix in place, a few rows at a time, and return it."""
    for rows in slices(0, len(matrix), PANEL_ENTRIES / len(matrix)):
        both = matrix[rows, : rows.stop] + matrix[: rows.stop, rows].T
        matrix[rows, : rows.stop], matrix[: rows.stop, rows] = both, both.T
    return matrix


def transposed_copy(design: Design) -> MatrixLike:
    """Return the centred columns and the intercept's as the rows of a dense or CSR matrix."""
    if not design.sparse:
        return np.ascontiguousarray(design.gather(np.arange(design.n)).T)
    X = (design.X if design.subset is None else design.X[design.subset]).astype(np.float64)
    X.data -= design.offset[X.indices]
    constant = sp.csr_matrix(np.full((1, design.n), float(design.fit_intercept)))
    return sp.vstack([X.T, constant], format="csr")


def covariance_from_gram(gram: Floats) -> Floats:
    """Return the covariance from the weighted Gram matrix of a design with a column of ones."""
    return gram[:-1, :-1] - np.outer(gram[-1, :-1], gram[-1, :-1])


def centring_from_moments(moments: Floats, anchor: Floats, centred: Mask) -> tuple[Floats, Floats]:
    """Return the offset and mean squares of `centring`, from the moments around `anchor`."""
    first, second = moments
    shift = first[:-1] * centred
    with np.errstate(over="ignore", invalid="ignore"):  # the caller refuses what overflowed
        second[:-1] = np.maximum(second[:-1] - shift**2, 0)
    return anchor + shift, second


def centred_design(
    X: MatrixLike, weights: Floats, fit_intercept: bool, workers: Workers | None = None
) -> tuple[MatrixDesign, Floats | None]:
    """Centre the columns that have no implicit zeros, if an intercept can absorb the shift.

    Also returns the columns' weighted mean squares, where they came for free.
    """
    p = X.shape[1]
    centred = full_columns(X.indices, X.indptr, p) if sp.issparse(X) else np.ones(p, bool)
    offset, squares = np.zeros(p), None
    if fit_intercept and centred.any():
        anchor = MatrixDesign(X, False).gather(np.array([weights.argmax()]))[0, :p] * centred
        offset, squares = MatrixDesign(X, True, anchor, workers).centring(weights, centred)
        if sp.issparse(X) and _are_harmless(offset, squares[:-1]):
            offset, squares = np.zeros(p), squares + np.append(offset, 0) ** 2
    design = MatrixDesign(X, fit_intercept, offset, workers)
    design.nearly_centred = is_nearly_centred(X, offset, squares)
    return design, squares


def _are_harmless(means: Floats, variances: Floats) -> bool:
    with np.errstate(all="ignore"):  # a constant column gives infinity, and overflow NaN
        return bool((means**2 / variances)[means != 0].sum() <= HARMLESS_MEANS)


def is_nearly_centred(X: MatrixLike, offset: Floats, squares: Floats | None) -> bool:
    """Tell whether the offsets are small enough to subtract after a product, losing no digits.

    A constant column must come out as exactly zero, so it passes only if it is zero.
    """
    if sp.issparse(X) or X.dtype != np.float64:
        return False
    return squares is None or bool((offset**2 <= 3 * squares[:-1]).all())
