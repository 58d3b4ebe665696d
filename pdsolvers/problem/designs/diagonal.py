"""Data in which each sample sees at most one feature, as in denoising."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.designs.base import Design


@dataclass(frozen=True)
class Diagonal:
    """An X whose uncentred row i has only values[i], in column columns[i], so X' X is diagonal."""

    p: int
    columns: Indices
    values: Floats
    weights: Floats

    def multiply(self, w: Floats) -> Floats:
        return self.values * w[self.columns]

    def accumulate(self, per_sample: Floats) -> Floats:
        return sum_by(self.columns, self.values * per_sample, self.p)

    @cached_property
    def squares(self) -> Floats:
        """Return the weighted mean square of each column."""
        return self.accumulate(self.weights * self.values)


def find_diagonal(design: Design, weights: Floats) -> Diagonal | None:
    """Return X as a `Diagonal`, or None if a row has two entries, as the first few usually show."""
    if not design.in_memory or design.subset is not None:
        return None
    X = design.X
    if design.sparse:
        counts = np.diff(X.indptr)
        if counts.max() > 1:
            return None
        columns, values = np.zeros(design.n, np.int64), np.zeros(design.n)
        columns[counts > 0], values[counts > 0] = X.indices[: X.nnz], X.data[: X.nnz]
        return Diagonal(design.p, columns, values, weights)
    columns = np.empty(design.n, np.int64)
    for rows in [slice(0, 8), *design.spans(design.n, 30 * design.p)]:
        present = X[rows] != 0
        if present.sum(axis=1).max() > 1:
            return None
        columns[rows] = present.argmax(axis=1)
    return Diagonal(design.p, columns, X[np.arange(design.n), columns].astype(np.float64), weights)
