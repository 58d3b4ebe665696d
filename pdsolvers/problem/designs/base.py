"""The data as solvers see them: centred on the fly, with a last column for the intercept."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from pdsolvers._kernels.rows import Rows
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices, MatrixLike

# Multiply-adds in one kernel call: few enough that Ctrl-C is answered at once.
WORK_PER_CALL = 30_000_000
# Below this, handing work to another thread costs more than it saves.
WORK_PER_THREAD = 300_000


class Design(ABC):
    """[X - offset, 1]; the 1 is a 0 without an intercept.

    Coefficients are (p + 1, K) arrays, whose last row is the intercept of the centred data. A
    layout may lack an operation; a solver's capabilities list the layouts that have all it needs.
    """

    layout: str
    in_memory = False  # whether it is a `MatrixDesign`, which alone has the next three
    X: MatrixLike
    rows: Rows
    subset: Indices | None = None

    def __init__(
        self, n: int, offset: Floats, fit_intercept: bool, row_length: float, workers: Workers
    ) -> None:
        """`row_length` is the mean number of stored entries in a row, the intercept included."""
        self.n, self.p, self.offset, self.fit_intercept = n, len(offset), offset, fit_intercept
        self.row_length, self.workers, self.sparse = row_length, workers, False

    @property
    @abstractmethod
    def workspace(self) -> float:
        """The bytes that a solver may spend on one scratch matrix."""

    def spans(self, count: int, work_per_item: float) -> list[slice]:
        """Split range(count) into pieces that are each short enough for one kernel call."""
        return slices(0, count, WORK_PER_CALL / work_per_item)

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
        raise NotImplementedError

    def accumulate(self, weights: Floats) -> Floats:
        """The transpose times (n, K) `weights`."""
        raise NotImplementedError

    def gram_product(self, weights: Floats, vector: Floats) -> Floats:
        """X' diag(weights) X times a (p + 1, 1) vector."""
        return self.accumulate(weights[:, None] * self.multiply(vector))

    def gram(self, rows: Indices, weights: Floats) -> Floats:
        """The sum of the rows' outer products, with one weight of either sign per listed row."""
        raise NotImplementedError

    def covariance(self, weights: Floats) -> Floats:
        """The weighted (p, p) covariance of the features."""
        raise NotImplementedError

    def gather(self, rows: Indices, weights: Floats | None = None) -> Floats:
        """The rows as a dense array, each times the root of its absolute weight."""
        raise NotImplementedError

    def moments(self, weights: Floats) -> Floats:
        """The weighted sums of each column and of its squares, as a (2, p + 1) array."""
        raise NotImplementedError

    def squared_norms(self, scale: Floats) -> Floats:
        """For each row, the sum of scale[j] x_j^2."""
        raise NotImplementedError

    def uncentred(self) -> "Design":
        """Return a view of the columns as they were given."""
        raise NotImplementedError

    def take_rows(self, rows: Indices) -> "Design":
        """A view of some rows."""
        raise NotImplementedError

    def take_columns(self, columns: Indices) -> "Design":
        """A copy of some columns."""
        raise NotImplementedError

    def column_bytes(self, columns: Indices) -> float:
        """The size of `take_columns`."""
        raise NotImplementedError

    def merge_columns(self, columns: Indices, signs: Floats, width: int) -> "Design":
        """Add each feature, times its sign, to the new column that it names; -1 names none."""
        raise NotImplementedError

    def with_workers(self, workers: Workers) -> "Design":
        """The same, with its passes on other threads."""
        return self


def slices(start: int, stop: int, size: float) -> list[slice]:
    """Cut a range into pieces of at most this size, and at least one."""
    size = max(int(size), 1)
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]
