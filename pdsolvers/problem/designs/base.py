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
    """The matrix [X - offset, 1], whose last column is zero without an intercept.

    Coefficients are (p + 1, K) arrays, whose last row is the intercept of the centred data. A
    layout may lack an operation; a solver's capabilities list the layouts that have all it needs.
    """

    layout: str
    in_memory = False  # whether it is a `MatrixDesign`, which alone has the next three attributes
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
        """Return the memory budget, in bytes, for one scratch matrix of a solver."""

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
        """Return the multiply-adds for one row in a product with `width` vectors."""
        return self.row_length * (width if self.sparse else 1 + (width - 1) / 8)

    def multiply(self, coef: Floats) -> Floats:
        """Return the (n, K) scores of the coefficients."""
        raise NotImplementedError

    def accumulate(self, weights: Floats) -> Floats:
        """Return the transpose of the design times the (n, K) `weights`."""
        raise NotImplementedError

    def gram_product(self, weights: Floats, vector: Floats) -> Floats:
        """Return X' diag(weights) X times a (p + 1, 1) vector."""
        return self.accumulate(weights[:, None] * self.multiply(vector))

    def gram(self, rows: Indices, weights: Floats) -> Floats:
        """Return the sum of the listed rows' outer products, with a weight of any sign for each."""
        raise NotImplementedError

    def covariance(self, weights: Floats) -> Floats:
        """Return the weighted (p, p) covariance of the features."""
        raise NotImplementedError

    def gather(self, rows: Indices, weights: Floats | None = None) -> Floats:
        """Return some rows as a dense array, each times the root of its absolute weight."""
        raise NotImplementedError

    def moments(self, weights: Floats) -> Floats:
        """Return the weighted sums of each column and of its squares, as a (2, p + 1) array."""
        raise NotImplementedError

    def squared_norms(self, scale: Floats) -> Floats:
        """Return the sum of scale[j] x_j^2 for each row x."""
        raise NotImplementedError

    def uncentred(self) -> "Design":
        """Return a view of the columns as they were given."""
        raise NotImplementedError

    def take_rows(self, rows: Indices) -> "Design":
        """Return a view of some rows."""
        raise NotImplementedError

    def take_columns(self, columns: Indices) -> "Design":
        """Return a copy of some columns."""
        raise NotImplementedError

    def column_bytes(self, columns: Indices) -> float:
        """Return the bytes that `take_columns` would need."""
        raise NotImplementedError

    def merge_columns(self, columns: Indices, signs: Floats, width: int) -> "Design":
        """Return a design of `width` columns, to which the features add with their signs.

        Feature j adds to the column columns[j], or to none if that is -1.
        """
        raise NotImplementedError

    def with_workers(self, workers: Workers) -> "Design":
        """Return the same design, with its passes on other threads."""
        return self


def slices(start: int, stop: int, size: float) -> list[slice]:
    """Cut a range into pieces of at most this size, and at least one."""
    size = max(int(size), 1)
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]
