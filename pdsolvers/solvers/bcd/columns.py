"""The samples as the kernel reads them: column by column, with the intercept's column last."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.base import Design, slices
from pdsolvers.problem.designs.matrix import PANEL_ENTRIES, MatrixDesign


class ColumnStore:
    """A centred float64 copy of the columns that have been asked for."""

    def __init__(self, design: Design) -> None:
        assert isinstance(design, MatrixDesign)
        self.design = design
        self.counts = np.append(design.column_counts, design.n).astype(np.int64, copy=False)
        self.starts = np.full(design.p + 1, -1, np.int64)
        self.indicators = np.arange(design.p + 1) == design.p  # marks the sparse columns of ones
        self.values, self.rows, self.used = np.empty(0), np.empty(0, np.int32), 0

    def bytes(self, features: Indices) -> float:
        return float(self.counts[features].sum()) * (12 if self.design.sparse else 8)

    def load(self, features: Indices) -> None:
        """Load the columns of these features, given in increasing order. Others may be dropped."""
        new = features[self.starts[features] < 0]
        if self.used + self.counts[new].sum() >= len(self.values):
            # Take twice what is needed, so that the columns are seldom copied again.
            size = 1 + min(2 * self.counts[features].sum(), self.counts.sum())
            self.values, self.rows = np.empty(size), np.empty(size * self.design.sparse, np.int32)
            self.starts[:], self.used, new = -1, 0, features
        if len(new) and new[-1] == self.design.p:
            place, new = self._allot(new[-1:]), new[:-1]
            self.values[place] = 1
            if self.design.sparse:
                self.rows[place] = np.arange(self.design.n)
        if len(new):
            (self._copy_sparse if self.design.sparse else self._copy_dense)(new, self._allot(new))

    def _allot(self, features: Indices) -> slice:
        first, ends = self.used, self.used + self.counts[features].cumsum()
        self.starts[features], self.used = ends - self.counts[features], int(ends[-1])
        return slice(first, self.used)

    def _copy_dense(self, features: Indices, place: slice) -> None:
        out, design = self.values[place].reshape(len(features), -1), self.design
        # Fewer columns at a time than a cache line holds would read a C-ordered X no faster.
        for span in slices(0, len(features), max(PANEL_ENTRIES // design.n, 8)):
            design.workers.raise_if_cancelled()
            out[span] = design.copy_columns(features[span])
            out[span] -= design.offset[features[span], None]

    def _copy_sparse(self, features: Indices, place: slice) -> None:
        matrix = self.design.copy_columns(features)
        matrix.sort_indices()
        self.rows[place], self.values[place] = matrix.indices, matrix.data
        self.values[place] -= self.design.offset[features].repeat(self.counts[features])
        others = np.flatnonzero(self.values[place] != 1)
        self.indicators[features] = np.diff(others.searchsorted(matrix.indptr)) == 0


class GramStore(ColumnStore):
    """A triangular factor of the Gram matrix, whose rows stand in for the samples."""

    def __init__(self, factor: Floats) -> None:
        rank, size = factor.shape
        self.values, self.rows = np.append(factor.T, 0), np.empty(0, np.int32)
        self.counts, self.indicators = np.full(size, rank, np.int64), np.zeros(size, bool)
        self.starts = rank * np.arange(size, dtype=np.int64)

    def bytes(self, features: Indices) -> float:
        return 0.0

    def load(self, features: Indices) -> None:
        """Do nothing, since the factor has every column."""


@dataclass(frozen=True)
class ColumnSamples:
    columns: ColumnStore
    y: Floats
    weights: Floats
    constant: float = 0.0  # the part of the loss that no coefficients change


def plain_samples(data: DataTerm) -> ColumnSamples:
    return ColumnSamples(ColumnStore(data.design), data.y, data.weights)


def gram_samples(data: DataTerm) -> ColumnSamples:
    """Return at most p + 1 samples that have the same squared loss as the data."""
    gram = data.gram()
    scales = np.sqrt(gram.diagonal()).clip(1e-140)
    upper, pivots, rank, _ = dpstrf(gram / scales / scales[:, None])
    if not rank:
        return plain_samples(data)
    upper, order = np.triu(upper[:rank]), pivots - 1
    factor = np.empty_like(upper)
    factor[:, order] = upper
    moments = (data.gradient(data.y.reshape(len(data.y), -1)) / scales[:, None])[order[:rank]]
    y = solve_triangular(upper[:, :rank], moments, trans="T")
    constant = max(data.null_objective - float(np.vdot(y, y)) / 2, 0)
    return ColumnSamples(GramStore(factor * scales), y, np.ones(rank), constant)
