"""One chunk of rows on a worker, and how a problem sees it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from dask.sizeof import sizeof
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.targets import (
    check_sample_weight,
    check_target,
    find_classes,
    ignoring_weightless,
)
from pdsolvers.distributed.partitions import as_matrix
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.features import check_features
from pdsolvers.problem.losses.base import Loss


class MisalignedError(ValueError):
    """A part of X and its part of y or of the weights differ in length."""


@dataclass(frozen=True)
class Chunk:
    """The checked rows of one Dask partition. No task may change them."""

    X: MatrixLike
    y: NDArray[Any]  # regression targets, or indices into `labels`
    labels: NDArray[Any] | None  # the sorted classes that occur in this chunk
    weights: Floats | None  # None stands for ones

    def __sizeof__(self) -> int:
        # Dask places and spills results by their size.
        return sum(map(sizeof, vars(self).values()))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A chunk that was spilled or sent comes back wherever it lay in the message.
        vars(self).update({name: _aligned(value) for name, value in state.items()})

    def sorted(self) -> "Chunk":
        """Return the rows in an order that depends on their contents alone."""
        X, rng = self.X, np.random.default_rng(0)
        bits = (X.data if sp.issparse(X) else X).view(f"u{X.dtype.itemsize}").astype(np.uint64)
        bits ^= bits >> np.uint64(32)  # round numbers differ only in their high bits
        bits = type(X)((bits, X.indices, X.indptr), X.shape) if sp.issparse(X) else bits
        hashes = bits @ rng.integers(2**64, size=X.shape[1], dtype=np.uint64)
        weights, keys = self.weights, np.atleast_2d(self.y.T)
        order = np.lexsort([*keys, hashes] if weights is None else [weights, *keys, hashes])
        return Chunk(
            X[order], self.y[order], self.labels, weights if weights is None else weights[order]
        )


def _aligned(value: Any) -> Any:
    if sp.issparse(value):
        return type(value)(
            tuple(map(_aligned, (value.data, value.indices, value.indptr))), value.shape
        )
    return value if value is None else np.require(value, None, ("C", "A"))


def load_chunk(
    X: Any, y: Any, weights: Any, *, index: int, n_features: int, loss: Loss, sort: bool = False
) -> Chunk | None:
    """Check one part of the data as a fit in memory would, and return None if it has no rows."""
    X = as_matrix(X)
    count = X.shape[0]
    for name, vector in (("y", y), ("sample_weight", weights)):
        if np.ndim(vector) and len(vector) != count:
            raise MisalignedError(
                f"Block {index} has {count} rows of X and {len(vector)} of {name}. "
                "The data must be the same each time Dask computes them."
            )
    if not count:
        return None
    try:
        X = check_features(BaseEstimator(), X, reset=True)
        if X.shape[1] != n_features:
            raise ValueError(f"X has {X.shape[1]} columns, but Dask declares {n_features}.")
        y = check_target(y, count, several=not loss.classifies)
        if weights is not None:
            weights = check_sample_weight(weights, count)
            y = ignoring_weightless(y, weights, loss.classifies)
        labels = find_classes(y) if loss.classifies else None
        if labels is None:
            y = loss.check_targets(y)
        else:
            y = np.searchsorted(labels, y).astype(np.min_scalar_type(len(labels)))
    except ValueError as error:
        raise ValueError(f"In block {index} of the data: {error}") from error
    chunk = Chunk(X, y, labels, weights)
    return chunk.sorted() if sort else chunk


class _RememberingDesign(MatrixDesign):
    """A design that caches its last scores, since a task asks several things about one point."""

    _last: tuple[Floats, Floats] | None = None

    def multiply(self, coef: Floats) -> Floats:
        if self._last is None or not np.array_equal(self._last[0], coef):
            self._last = coef.copy(), super().multiply(coef)
        return self._last[1].copy()


@dataclass(frozen=True)
class Classes:
    """What each class of the whole data stands for in one problem."""

    labels: NDArray[Any]
    targets: Floats
    factors: Floats  # the class weights


@dataclass(frozen=True)
class View:
    """Turns any chunk into its share of one problem's data term: the shares add up."""

    loss: Loss
    fit_intercept: bool
    total_weight: float
    classes: Classes | None = None
    target_offset: Floats | float = 0.0
    target: int | slice = field(default_factory=lambda: slice(None))  # its columns of y, if several
    spread: float = 1.0  # of the targets of the whole data
    offset: Floats | None = None  # of the columns in view
    columns: Indices | None = None  # None stands for all
    stride: int = 1  # one row stands for this many
    # For `DataTerm.least_squares`: the loss that `loss` resembles, and its constant model's score.
    resembles: tuple[Loss, Floats] | None = None

    def term(self, chunk: Chunk) -> DataTerm:
        X = (
            chunk.X
            if self.columns is None
            else MatrixDesign(chunk.X, False).take_columns(self.columns).X
        )
        subset, multiples = _thin_out(len(chunk.y), self.stride) if self.stride > 1 else (None, 1)
        rows = slice(None) if subset is None else subset
        if self.classes is None or chunk.labels is None:
            y = chunk.y[rows] - self.target_offset
            y = np.ascontiguousarray(y[:, self.target]) if y.ndim > 1 else y
            weights = np.full(len(y), 1 / self.total_weight)
        else:
            present = np.searchsorted(self.classes.labels, chunk.labels)
            codes = chunk.y[rows]
            y = self.classes.targets[present][codes]
            weights = (self.classes.factors[present] / self.total_weight)[codes]
        weights *= multiples if chunk.weights is None else multiples * chunk.weights[rows]
        if self.resembles is not None:
            y = self.resembles[0].halfway_scores(y, self.resembles[1])
        design = _RememberingDesign(X, self.fit_intercept, self.offset, subset=subset)
        term = DataTerm(design, y, weights, self.loss)
        term.spread = self.spread
        return term


def _thin_out(count: int, stride: int) -> tuple[Indices, Indices]:
    """Return one row of each run of `stride` rows, the same each time, and the runs' lengths."""
    starts = np.arange(0, count, stride)
    lengths = np.minimum(count - starts, stride)
    # Evenly spaced rows could fall in with a period of the data.
    shifts = np.random.default_rng(0).random(len(starts)) * lengths
    return starts + shifts.astype(np.int64), lengths
