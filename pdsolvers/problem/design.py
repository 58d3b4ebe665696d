"""The data matrix as solvers see it: centred on the fly, with a last column for the intercept."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels.merging import merge_dense, merge_sparse
from pdsolvers._kernels.rows import THIN, Rows
from pdsolvers._kernels.sparse_scan import column_counts, full_columns, select_columns
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices, Mask, MatrixLike

# Multiply-adds in one kernel call: few enough that Ctrl-C is answered at once.
WORK_PER_CALL = 30_000_000
# Below this, handing work to another thread costs more than it saves.
WORK_PER_THREAD = 300_000
# Dense blocks of rows for BLAS; this many entries stay in cache.
BLOCK_ENTRIES = 100_000
# With fewer rows in a block, adding its Gram matrix to the total takes longer than making it.
GRAM_ROWS = 500
# Merged columns with a greater share of nonzeros are faster as a dense matrix.
DENSE_SHARE = 0.25


class Design:
    """[X - offset, 1] for C-ordered or CSR X, without a copy; the 1 is a 0 without an intercept.

    Coefficients are (p + 1, K) arrays, whose last row is the intercept of the centred data.
    """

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
        self.X = X
        self.fit_intercept = fit_intercept
        self.workers = workers or Workers()
        self.subset = subset if subset is None else subset.astype(np.int64, copy=False)
        self.n: int = X.shape[0] if subset is None else len(subset)
        self.p: int = X.shape[1]
        self.offset = np.zeros(self.p) if offset is None else offset
        self.sparse = not isinstance(X, np.ndarray)
        self.layout = "sparse" if self.sparse else "dense"
        # The mean number of stored entries in a row, the intercept included.
        self.row_length: float = 1 + (X.nnz / max(X.shape[0], 1) if self.sparse else self.p)
        self.rows = self.kernel_view()

    def kernel_view(self, vector_level: int = 2) -> Rows:
        """The matrix for the kernels, on at most the given instruction set."""
        X = self.X
        data, indices, indptr = (X.data, X.indices, X.indptr) if self.sparse else (X, None, None)
        offset = None if self.sparse and not self.offset.any() else self.offset
        view = self.n, self.p, offset, self.fit_intercept, self.subset
        return Rows(data, indices, indptr, *view, vector_level)

    @property
    def in_memory(self) -> bool:
        """Whether there is a plain matrix `X`."""
        return self.layout in ("dense", "sparse")

    @property
    def workspace(self) -> float:
        """The bytes that a solver may spend on one scratch matrix."""
        return max(2**24, self.X.shape[0] * self.row_length * self._entry_bytes / 8)

    @property
    def _entry_bytes(self) -> int:
        return self.X.dtype.itemsize + (self.X.indices.itemsize if self.sparse else 0)

    @cached_property
    def column_counts(self) -> Indices:
        """The stored entries of each feature."""
        if self.sparse:
            return column_counts(self.X.indices, self.p)
        return np.full(self.p, len(self.X), np.int64)

    def column_bytes(self, columns: Indices) -> float:
        """The size of `take_columns`."""
        return float(self.column_counts[columns].sum() * self._entry_bytes)

    def take_rows(self, rows: Indices) -> "Design":
        """A view of some rows."""
        subset = rows if self.subset is None else self.subset[rows]
        return Design(self.X, self.fit_intercept, self.offset, self.workers, subset)

    def take_columns(self, columns: Indices) -> "Design":
        """A copy of some columns."""
        X = self._sparse_columns(columns) if self.sparse else self.X.take(columns, axis=1)
        return Design(X, self.fit_intercept, self.offset[columns], self.workers, self.subset)

    def copy_columns(self, columns: Indices) -> MatrixLike:
        """Some uncentred columns as the rows of a dense or CSR matrix."""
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

    def merged_bytes(self, columns: Indices, width: int) -> float:
        """At most the size of `merge_columns`."""
        dense = 8.0 * self.X.shape[0] * width
        return min(dense, 4 * self.column_bytes(np.flatnonzero(columns >= 0)))

    def merge_columns(self, columns: Indices, signs: Floats, width: int) -> "Design":
        """Add each feature, times its sign, to the new column that it names; -1 names none."""
        merge = self._merge_sparse if self.sparse else self._merge_dense
        X = merge(columns, signs, width)
        return Design(X, self.fit_intercept, None, self.workers, self.subset)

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

    def with_workers(self, workers: Workers) -> "Design":
        return Design(self.X, self.fit_intercept, self.offset, workers, self.subset)

    def spans(self, count: int, work_per_item: float) -> list[slice]:
        """Split range(count) into pieces that are each short enough for one kernel call."""
        size = max(int(WORK_PER_CALL / work_per_item), 1)
        return [slice(start, min(start + size, count)) for start in range(0, count, size)]

    def total(
        self,
        add_to: Callable[[Floats, int, int], Any],
        shape: tuple[int, ...],
        work_per_item: float,
        count: int | None = None,
    ) -> Floats:
        """Call add_to(out, start, stop) over the rows on all threads; sum the threads' `out`."""
        count = self.n if count is None else count
        threads = int(max(min(self.workers.count, count * work_per_item / WORK_PER_THREAD), 1))
        if threads == 1 and count * work_per_item <= WORK_PER_CALL:
            out = np.zeros(shape)
            add_to(out, 0, count)
            return out

        def share(thread: int) -> Floats:
            first, last = count * thread // threads, count * (thread + 1) // threads
            out = np.zeros(shape)
            for span in self.spans(last - first, work_per_item):
                self.workers.raise_if_cancelled()
                add_to(out, first + span.start, first + span.stop)
            return out

        result, *others = self.workers.map(share, range(threads))
        for other in others:
            result += other
        return result

    def row_work(self, width: int) -> float:
        """Of one row in a product with so many vectors."""
        return self.row_length * (width if self.sparse else 1 + (width - 1) / 8)

    def multiply(self, coef: Floats) -> Floats:
        """The (n, K) predictions."""
        z = np.empty((self.n, coef.shape[1]))

        def fill(_: Floats, start: int, stop: int) -> None:
            if self.sparse or coef.shape[1] == 1:
                self.rows.multiply(coef, z, start, stop)
                return
            if self.nearly_centred:
                np.matmul(self.X[start:stop], coef[:-1], out=z[start:stop])
                z[start:stop] += self.fit_intercept * coef[-1] - self.offset @ coef[:-1]
                return
            for span in self._block_spans(start, stop):
                np.matmul(self.gather(np.arange(span.start, span.stop)), coef, out=z[span])

        self.total(fill, (0,), self.row_work(coef.shape[1]))
        return z

    def accumulate(self, weights: Floats) -> Floats:
        """The transpose times (n, K) `weights`."""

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
            for span in self._block_spans(start, stop):
                out += self.gather(np.arange(span.start, span.stop)).T @ weights[span]

        return self.total(add, (self.p + 1, weights.shape[1]), self.row_work(weights.shape[1]))

    def gram_product(self, weights: Floats, vector: Floats) -> Floats:
        """X' diag(weights) X times a (p + 1, 1) vector."""
        return self.total(
            lambda out, start, stop: self.rows.gram_product(weights, vector, out, start, stop),
            vector.shape,
            2 * self.row_length,
        )

    def gram(self, rows: Indices, weights: Floats) -> Floats:
        """The sum of the rows' outer products, with one weight of either sign per listed row."""
        rows = rows.astype(np.int64, copy=False)

        def add_half(out: Floats, start: int, stop: int) -> None:
            if self.sparse or self.p < THIN:
                self.rows.add_half_outer(rows[start:stop], weights[start:stop], out)
                return
            for span in self._block_spans(start, stop):
                positive = weights[span] > 0
                for sign, chosen in ((0.5, positive), (-0.5, ~positive)):
                    if chosen.any():
                        block = self.gather(rows[span][chosen], weights[span][chosen])
                        out += sign * (block.T @ block)

        work = self.row_length * (self.row_length / 2 if self.sparse else 1 + self.p / 32)
        work = work if self.sparse else min(work, WORK_PER_CALL / GRAM_ROWS)
        half = self.total(add_half, (self.p + 1, self.p + 1), work, len(rows))
        return half + half.T

    def cross_gram(self, other: "Design", rows: Indices, weights: Floats) -> Floats:
        """The sum of the outer products of some rows with those of `other`, as for `gram`."""

        def add(out: Floats, start: int, stop: int) -> None:
            for span in self._block_spans(start, stop):
                left = self.gather(rows[span])
                left *= weights[span, None]
                out += left.T @ other.gather(rows[span])

        return self.total(
            add, (self.p + 1, other.p + 1), self.p * (1 + other.p / 16) + 1, len(rows)
        )

    def gather(self, rows: Indices, weights: Floats | None = None) -> Floats:
        """The rows as a dense block, each times the root of its absolute weight."""
        block = np.empty((len(rows), self.p + 1))
        self.rows.gather(rows.astype(np.int64, copy=False), weights, block)
        return block

    def moments(self, weights: Floats) -> Floats:
        """The weighted sums of each column and of its squares, as a (2, p + 1) array."""
        return self.total(
            lambda out, start, stop: self.rows.moments(weights, out, start, stop),
            (2, self.p + 1),
            2 * self.row_length,
        )

    def centring(self, weights: Floats, centred: Mask) -> tuple[Floats, Floats]:
        """The offset that centres these columns, and the mean squares that they then have.

        Its own offset should be a row of X. That keeps one pass accurate, and makes a constant
        column exactly zero.
        """
        first, second = self.moments(weights)
        shift = first[:-1] * centred
        with np.errstate(over="ignore", invalid="ignore"):  # the caller refuses what overflowed
            second[:-1] = np.maximum(second[:-1] - shift**2, 0)
        return self.offset + shift, second

    def squared_norms(self, scale: Floats) -> Floats:
        """For each row, the sum of scale[j] x_j^2."""
        norms = np.empty(self.n)
        self.total(
            lambda _, start, stop: self.rows.squared_norms(scale, norms, start, stop),
            (0,),
            self.row_length,
        )
        return norms

    def _block_spans(self, start: int, stop: int) -> list[slice]:
        size = max(BLOCK_ENTRIES // (self.p + 1), min(self.p, 1024, 2_000_000 // (self.p + 1)), 1)
        return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def centred_design(
    X: MatrixLike, weights: Floats, fit_intercept: bool, workers: Workers | None = None
) -> tuple[Design, Floats | None]:
    """Centre the columns that have no implicit zeros, if an intercept can absorb the shift.

    Also returns the columns' weighted mean squares, where they came for free.
    """
    p = X.shape[1]
    centred = full_columns(X.indices, X.indptr, p) if sp.issparse(X) else np.ones(p, bool)
    offset, squares = np.zeros(p), None
    if fit_intercept and centred.any():
        anchor = Design(X, False).gather(np.array([weights.argmax()]))[0, :p] * centred
        offset, squares = Design(X, True, anchor, workers).centring(weights, centred)
    design = Design(X, fit_intercept, offset, workers)
    design.nearly_centred = is_nearly_centred(X, offset, squares)
    return design, squares


def is_nearly_centred(X: MatrixLike, offset: Floats, squares: Floats | None) -> bool:
    """A constant column must come out as exactly zero, so this allows it only if it is zero."""
    if sp.issparse(X) or X.dtype != np.float64:
        return False
    return squares is None or bool((offset**2 <= 3 * squares[:-1]).all())
