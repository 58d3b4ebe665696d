"""Square blocks of several sizes, one after another in a flat array."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from pdsolvers._kernels.metric import Cone
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices

# Multiply-adds in one piece of work: worth a thread's while, yet quick enough for Ctrl-C.
WORK_PER_PIECE = 4_000_000


def in_pieces(workers: Workers, job: Callable[[slice], object], work: Floats) -> None:
    """Call `job` on consecutive pieces of the items, each of which has its `work`."""
    before = np.cumsum(work) - work
    starts = np.unique(before // WORK_PER_PIECE, return_index=True)[1]
    workers.map(job, [slice(*ends) for ends in pairwise([*starts.tolist(), len(work)])])


class Layout:
    """The places of the blocks in their flat array.

    A *diagonal* is a flat array with one number for each row of each block.
    """

    def __init__(self, sizes: Indices) -> None:
        self.sizes = sizes
        self.starts = np.append(0, np.cumsum(sizes**2))
        self.first_rows = np.append(0, np.cumsum(sizes))
        self.length = int(self.starts[-1])
        # The cost of each block's eigendecomposition, in multiply-adds of a matrix product.
        self.eigen_work = 4.0 * sizes**3 + 1500.0 * sizes**2

    def block(self, blocks: Floats, index: int) -> Floats:
        return blocks[self.starts[index] : self.starts[index + 1]].reshape(self.sizes[index], -1)

    def by_entry(self, by_block: Floats) -> Floats:
        return np.repeat(by_block, self.sizes**2)

    def by_row(self, by_block: Floats) -> Floats:
        return np.repeat(by_block, self.sizes)

    def from_diagonal(self, diagonal: Floats) -> Floats:
        return np.concatenate([np.diag(part).ravel() for part in self._parts(diagonal)])

    def outer(self, diagonal: Floats) -> Floats:
        """Return the blocks that are the outer products of their own parts of `diagonal`."""
        return np.concatenate([np.outer(part, part).ravel() for part in self._parts(diagonal)])

    def project(self, blocks: Floats, workers: Workers) -> None:
        """Project the blocks on the positive semidefinite cone, in place."""

        def project_piece(piece: slice) -> None:
            Cone(self.sizes[piece]).project(blocks[self.starts[piece.start] :])

        in_pieces(workers, project_piece, self.eigen_work)

    def eigenvalues(self, blocks: Floats, workers: Workers) -> Floats:
        """Return the eigenvalues of all blocks, as a diagonal."""
        values = np.empty(self.first_rows[-1])

        def decompose(piece: slice) -> None:
            start, row = self.starts[piece.start], self.first_rows[piece.start]
            Cone(self.sizes[piece]).eigenvalues(blocks[start:], values[row:])

        in_pieces(workers, decompose, self.eigen_work)
        return values

    def _parts(self, diagonal: Floats) -> list[Floats]:
        return np.split(diagonal, self.first_rows[1:-1])
