"""The span of the samples' differences, outside which a learned metric equals its prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers.metric.frames import Frame, orthonormal_cover
from pdsolvers.metric.memory import check_memory
from pdsolvers.metric.neighbors import STRIP_ENTRIES, squared_norms
from pdsolvers.problem.designs.base import slices

# A span with a larger share of the dimensions is not worth a change of coordinates.
NARROW_SHARE = 0.75
# As shares of the largest singular value: the least that a Gram matrix resolves, and what counts as
# zero.
RESOLVED, NEGLIGIBLE = 3e-4, 1e-10


@dataclass(frozen=True)
class Span:
    """An affine subspace through `origin`, with the orthonormal rows of mixing @ generators.

    Only `frame` forms that product: for sparse samples it would be as large as their dense form.
    """

    origin: Floats
    generators: sp.csr_array
    mixing: Floats | None = None  # None is the identity

    @classmethod
    def whole(cls, size: int) -> "Span":
        return cls(np.zeros(size), sp.eye_array(size, format="csr"))

    @classmethod
    def from_arrays(cls, arrays: tuple[Any, ...]) -> "Span":
        origin, mixing, *parts = arrays
        return cls(origin, sp.csr_array(tuple(parts), (len(parts[2]) - 1, len(origin))), mixing)

    def to_arrays(self) -> tuple[Any, ...]:
        generators = self.generators
        return self.origin, self.mixing, generators.data, generators.indices, generators.indptr

    def project(self, vectors: MatrixLike) -> Floats:
        """Return the coordinates of the part of each row that is parallel to the span."""
        products = dense(vectors @ self.generators.T)
        return np.ascontiguousarray(products if self.mixing is None else products @ self.mixing.T)

    def lift(self, coordinates: Floats) -> Floats:
        """Return the vectors that have these rows as their coordinates."""
        weights = coordinates if self.mixing is None else coordinates @ self.mixing
        return np.asarray(weights @ self.generators)

    def locate(self, X: MatrixLike) -> Floats:
        """Return the coordinates of the points of the span that are nearest to the samples."""
        return self.project(_subtract(X, self.origin))

    def distances(self, X: MatrixLike) -> Floats:
        """Return the distance from each sample to the span."""
        offsets = _subtract(X, self.origin)
        coordinates, total = self.project(offsets), squared_norms(offsets)
        squares = total - squared_norms(coordinates)
        (cancelled,) = np.nonzero(squares < 1e-3 * total)
        for strip in slices(0, len(cancelled), STRIP_ENTRIES // len(self.origin) + 1):
            rows = cancelled[strip]
            squares[rows] = squared_norms(dense(offsets[rows]) - self.lift(coordinates[rows]))
        return np.sqrt(squares)

    def frame(self, prior: float) -> Frame:
        """Return its axes as a dense frame, for a block that is `prior` times I outside them."""
        size = (self.generators if self.mixing is None else self.mixing).shape[0]
        return Frame(self.lift(np.eye(size)).T, prior)

    def overlap(self, other: "Span") -> Floats:
        """Return the coordinates of `other`'s axes in this span, with a row for each."""
        products = self.project(other.generators)
        return products if other.mixing is None else other.mixing @ products


class Differences:
    """The samples minus a point of their affine span. Sparse ones stay sparse."""

    def __init__(self, X: MatrixLike, least: int) -> None:
        """The span is to have at least `least` dimensions."""
        n, size = X.shape
        self.origin = dense(X[[0]])[0]
        if sp.issparse(X):
            self.origin[_column_counts(X) < n] = 0
        self.rows = _subtract(X, self.origin)
        used = _column_counts(self.rows) > 0
        used[np.flatnonzero(~used)[: max(least - used.sum(), 0)]] = True
        self.columns = np.flatnonzero(used)
        self.rank_bound = max(min(n, len(self.columns)), least)
        self.least = least
        self.is_narrow = self.rank_bound <= NARROW_SHARE * size

    def span(self) -> Span:
        selection = sp.eye_array(len(self.origin), format="csr")[self.columns]
        if len(self.columns) == self.rank_bound:
            return Span(self.origin, selection)
        if sp.issparse(self.rows):
            mixing = _orthonormalizer(self.rows)
            if mixing is not None and len(mixing) >= self.least:
                return Span(self.origin, self.rows, mixing)
        check_memory(1, self.rank_bound, 4 * self.rank_bound * len(self.columns))
        rows = dense(self.rows[:, self.columns])
        rows = np.pad(rows, ((0, self.rank_bound - len(rows)), (0, 0)))
        return Span(self.origin, selection, orthonormal_cover(rows).T)


def _orthonormalizer(rows: sp.csr_array) -> Floats | None:
    """Return M such that M @ rows is an orthonormal basis, or None if rounding blurs the rank."""
    gram = (rows @ rows.T).toarray()
    lengths = np.sqrt(np.where(gram.diagonal(), gram.diagonal(), 1))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    combinations, kept = vectors.T / lengths, values > RESOLVED**2 * values[-1]
    if np.linalg.norm(combinations[~kept].sum(axis=0) @ rows) > NEGLIGIBLE * values[-1] ** 0.5:
        return None
    return np.asarray(combinations[kept] / np.sqrt(values[kept])[:, None])


def dense(X: MatrixLike) -> Floats:
    return X.toarray() if sp.issparse(X) else X


def _subtract(X: MatrixLike, point: Floats) -> MatrixLike:
    if not sp.issparse(X):
        return X - point
    return sp.csr_array(X) - sp.csr_array(point[None])[np.zeros(X.shape[0], int)]


def _column_counts(X: MatrixLike) -> Indices:
    if sp.issparse(X):
        return np.bincount(X.indices[X.data != 0], minlength=X.shape[1])
    return np.asarray(np.count_nonzero(X, axis=0))
