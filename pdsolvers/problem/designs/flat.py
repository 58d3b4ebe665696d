"""Several outputs whose coefficients form one vector, since each output has entries of its own."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.designs.base import Design, slices
from pdsolvers.problem.designs.matrix import MatrixDesign

# A dense panel of rows has this many entries, which limits the scratch memory of a Hessian.
GRAM_PANEL = 2**21


class FlatDesign(Design):
    """Variable j adds column `columns[j]` of `base`, times `axes[outputs[j]]`, to the scores.

    Each row of `axes` is a unit vector with an entry per output. The intercepts are variables like
    any other, on the last column of `base`, so this design has none of its own.
    """

    layout = "flat"

    def __init__(self, base: Design, columns: Indices, outputs: Indices, axes: Floats) -> None:
        length = base.row_work(axes.shape[1])
        super().__init__(base.n, np.zeros(len(columns)), False, length, base.workers)
        self.base, self.columns, self.outputs, self.axes = base, columns, outputs, axes

    @classmethod
    def with_intercepts(
        cls, base: Design, columns: Indices, outputs: Indices, axes: Floats
    ) -> "FlatDesign":
        """Append a variable for each output's intercept, whose axes must end `axes`."""
        count = axes.shape[1] * base.fit_intercept
        own = np.full(count, base.p), len(axes) - count + np.arange(count)
        return cls(base, np.append(columns, own[0]), np.append(outputs, own[1]), axes)

    @property
    def workspace(self) -> float:
        return self.base.workspace

    def expanded(self, coef: Floats) -> Floats:
        """Return the coefficients of `base`, a column per output, that the variables stand for."""
        along_axes = np.zeros((self.base.p + 1, len(self.axes)))
        along_axes[self.columns, self.outputs] = coef[:-1, 0]
        return along_axes @ self.axes

    def gathered(self, gradient: Floats) -> Floats:
        """Apply the adjoint of `expanded`."""
        return np.append((gradient @ self.axes.T)[self.columns, self.outputs], 0.0)[:, None]

    def multiply(self, coef: Floats) -> Floats:
        return self.base.multiply(self.expanded(coef))

    def accumulate(self, weights: Floats) -> Floats:
        return self.gathered(self.base.accumulate(weights))

    def moments(self, weights: Floats) -> Floats:
        return np.pad(self.base.moments(weights)[:, self.columns], ((0, 0), (0, 1)))

    @cached_property
    def _by_axis(self) -> list[Indices]:
        return [np.flatnonzero(self.outputs == axis) for axis in range(len(self.axes))]

    def hessian(self, curve: Callable[[Floats], Floats]) -> Floats:
        """Return the Hessian, where `curve` multiplies (n, K) changes by each sample's own."""
        hessian, order = np.zeros((self.p + 1, self.p + 1)), np.concatenate(self._by_axis)
        ends = np.cumsum([len(own) for own in self._by_axis])
        columns, outputs, upper = self.columns[order], self.outputs[order], hessian[:-1, :-1]
        for span in slices(0, self.n, GRAM_PANEL / (self.p + self.base.p + 1)):
            self.workers.raise_if_cancelled()
            panel = self.base.gather(np.arange(span.start, span.stop)).T[columns]
            for axis, own, end in zip(self.axes, self._by_axis, ends, strict=True):
                start = end - len(own)
                if len(own):
                    weights = self.axes @ curve(np.tile(axis, (self.n, 1)))[span].T
                    later = panel[start:] * weights[outputs[start:]]
                    upper[start:end, start:] += panel[start:end] @ later.T
        upper[np.ix_(order, order)] = np.triu(upper) + np.triu(upper, 1).T
        return hessian

    def gram(self, rows: Indices, weights: Floats) -> Floats:
        per_row = np.bincount(rows, weights, self.n)[:, None]
        return self.hessian(lambda change: per_row * change)

    def take_columns(self, columns: Indices) -> "FlatDesign":
        # The base keeps a feature even if only intercepts are left.
        used = np.union1d(self.columns[columns], [0, self.base.p])
        base, places = self.base.take_columns(used[:-1]), used.searchsorted(self.columns[columns])
        return FlatDesign(base, places, self.outputs[columns], self.axes)

    def merge_columns(self, columns: Indices, signs: Floats, width: int) -> "FlatDesign":
        """Merge as `Design` does. Merged variables must share an axis, and be no intercepts."""
        base, kept = self.base, columns >= 0
        outputs, places = np.zeros(width, np.int64), np.full(width, -1)
        outputs[columns[kept]] = self.outputs[kept]
        blocks, total = [], 0
        for own in self._by_axis:
            own = own[kept[own] & (self.columns[own] < base.p)]
            sets, numbers = np.unique(columns[own], return_inverse=True)
            labels, factors = np.full(base.p, -1), np.ones(base.p)
            labels[self.columns[own]], factors[self.columns[own]] = numbers, signs[own]
            merged = base.merge_columns(labels, factors, max(len(sets), 1))
            blocks.append(merged.X if base.in_memory else merged.gather(np.arange(self.n))[:, :-1])
            places[sets], total = total + np.arange(len(sets)), total + merged.p
        sparse = any(map(sp.issparse, blocks))
        X = sp.hstack(list(map(sp.csr_matrix, blocks)), "csr") if sparse else np.hstack(blocks)
        places[places < 0] = total
        merged = MatrixDesign(X, base.fit_intercept, None, self.workers)
        return FlatDesign(merged, places, outputs, self.axes)
