"""Fortran-ordered or CSC data, which stay as they are while only their columns are read."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers.problem.designs.base import Design, slices
from pdsolvers.problem.designs.matrix import (
    PANEL_ENTRIES,
    MatrixDesign,
    centred_design,
    is_nearly_centred,
)

# Up to this many rows are copied on their own. For more, a row-major copy of all of X is made.
FEW_ROWS = 64


def is_by_columns(X: MatrixLike) -> bool:
    if sp.issparse(X):
        return bool(X.format == "csc")
    return isinstance(X, np.ndarray) and X.flags.f_contiguous and not X.flags.c_contiguous


class ColumnDesign(MatrixDesign):
    """A design stored by columns, until a method asks for `X` or `rows`.

    It then makes a row-major copy, which serves all later operations.
    """

    def __init__(
        self, X: MatrixLike, fit_intercept: bool, offset: Floats, workers: Workers
    ) -> None:
        """If X is sparse, the offset is zero."""
        super().__init__(X, fit_intercept, offset, workers)
        self.transposed = MatrixDesign(X.T, False, None, workers)

    @cached_property
    def X(self) -> MatrixLike:
        return self.matrix.tocsr() if self.sparse else np.ascontiguousarray(self.matrix)

    @property
    def _copied(self) -> bool:
        return "X" in vars(self)

    @cached_property
    def column_counts(self) -> Indices:
        counts = np.diff(self.matrix.indptr) if self.sparse else np.full(self.p, self.n)
        return counts.astype(np.int64)

    def take_columns(self, columns: Indices) -> MatrixDesign:
        if self._copied:
            return super().take_columns(columns)
        taken = self.transposed.X[columns].T
        design = ColumnDesign(taken, self.fit_intercept, self.offset[columns], self.workers)
        design.nearly_centred = self.nearly_centred
        return design

    def copy_columns(self, columns: Indices) -> MatrixLike:
        return self.transposed.X[columns]

    def take_rows(self, rows: Indices) -> MatrixDesign:
        if self._copied or len(rows) > FEW_ROWS:
            return super().take_rows(rows)
        X = self.transposed.X[:, rows].T
        X = X.tocsr() if self.sparse else np.ascontiguousarray(X)
        return MatrixDesign(X, self.fit_intercept, self.offset, self.workers)

    def gather(self, rows: Indices, weights: Floats | None = None) -> Floats:
        if self._copied or self.sparse:
            return super().gather(rows, weights)
        panel = np.full((self.p + 1, len(rows)), float(self.fit_intercept))
        np.subtract(self.transposed.X.take(rows, axis=1), self.offset[:, None], out=panel[:-1])
        if weights is not None:
            panel *= np.sqrt(np.abs(weights))
        return panel.T

    def _spans(self, start: int, stop: int) -> list[slice]:
        return slices(start, stop, stop - start if self.nearly_centred else PANEL_ENTRIES // self.n)

    def _panel(self, span: slice) -> Floats:
        """Return some dense columns, centred unless the caller subtracts the offsets later."""
        panel = self.transposed.X[span]
        return panel if self.nearly_centred else panel - self.offset[span, None]

    def multiply(self, coef: Floats) -> Floats:
        if self._copied:
            return super().multiply(coef)
        w = coef[:-1]

        def add(out: Floats, start: int, stop: int) -> None:
            for span in self._spans(start, stop):
                out += self._panel(span).T @ w[span]

        if self.sparse:
            z = self.transposed.accumulate(w)[:-1]
        else:
            z = self.total(add, (self.n, w.shape[1]), self.transposed.row_work(w.shape[1]), self.p)
        return z + (self.fit_intercept * coef[-1] - self.nearly_centred * self.offset @ w)

    def accumulate(self, weights: Floats) -> Floats:
        if self._copied:
            return super().accumulate(weights)
        totals, width = weights.sum(axis=0), weights.shape[1]
        out = np.empty((self.p + 1, width))

        def write(_: Floats, start: int, stop: int) -> None:
            for span in self._spans(start, stop):
                np.matmul(self._panel(span), weights, out=out[span])

        if self.sparse:
            out[:-1] = self.transposed.multiply(np.vstack([weights, np.zeros(width)]))
        else:
            self.total(write, (0,), self.transposed.row_work(width), self.p)
        if self.nearly_centred:
            out[:-1] -= np.outer(self.offset, totals)
        out[-1] = self.fit_intercept * totals
        return out

    def moments(self, weights: Floats) -> Floats:
        if self._copied:
            return super().moments(weights)
        out = np.full((2, self.p + 1), self.fit_intercept * weights.sum())
        if self.sparse:
            out[0] = self.accumulate(weights[:, None])[:, 0]
            out[1, :-1] = self.transposed.squared_norms(np.append(weights, 0))
            return out
        for span in slices(0, self.p, PANEL_ENTRIES // self.n):
            panel = self.transposed.X[span] - self.offset[span, None]
            out[:, span] = panel @ weights, np.square(panel) @ weights
        return out


def _needs_offsets(X: MatrixLike, weights: Floats) -> bool:
    full = np.diff(X.indptr) == X.shape[0]
    return bool(full.any() and centred_design(X[:, full].tocsr(), weights, True)[0].offset.any())


def column_design(
    X: MatrixLike, weights: Floats, fit_intercept: bool, workers: Workers
) -> tuple[Design, Floats | None]:
    """Return what `centred_design` does, for Fortran-ordered or CSC data."""
    p = X.shape[1]
    if sp.issparse(X) and fit_intercept and _needs_offsets(X, weights):
        return centred_design(X.tocsr(), weights, True, workers)
    design = ColumnDesign(X, fit_intercept, np.zeros(p), workers)
    squares = None
    if fit_intercept and not design.sparse:
        design.offset = X[weights.argmax()].astype(np.float64)
        design.offset, squares = design.centring(weights, np.ones(p, bool))
    design.nearly_centred = is_nearly_centred(X, design.offset, squares)
    return design, squares
