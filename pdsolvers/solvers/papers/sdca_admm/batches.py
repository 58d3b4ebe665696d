"""The batches of `sdca_admm`, and the order in which it takes them."""

import numpy as np

from pdsolvers._kernels.methods import shuffled
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.problem import Problem
from pdsolvers.solvers.common.norms import BLOCK_MARGIN, block_majorants, squared_block_norms

SPARSE_COST = 3  # a sparse entry costs as much as so many dense ones,
STEP_COST = 30  # and a sample's step as so many
# The interpreter's share of a pass. On a small problem it makes more batches all but free.
PASS_COST = 50_000
FEWEST_BATCHES = 8  # a single batch would make the method a batch method


class Batches:
    """A fixed random partition of some samples.

    An epoch takes each batch once or, if `published`, draws as many with replacement.
    """

    def __init__(
        self,
        problem: Problem,
        samples: Indices,
        size: int | None,
        rng: np.random.Generator,
        published: bool,
    ) -> None:
        data = self.data = problem.data
        self.rng, self.published = rng, published
        self.members = rng.permutation(samples)
        # This is the work per output, in dense entries: of a sample, and of the rest of a step.
        sample = data.design.row_length * (SPARSE_COST if data.design.sparse else 1) + STEP_COST
        rest = problem.p + (2 * problem.structure.sweep_work if problem.structure else 0)
        n, balanced = len(self.members), rest / (sample + PASS_COST / data.design.n)
        self.size = min(int(size or min(balanced, n / FEWEST_BATCHES) + 1), n)
        self.count = -(-n // self.size)
        self.order = np.arange(self.count, dtype=np.int64)
        self.work = self.size * data.loss_work + (self.size * sample + rest) * data.n_outputs
        self.epoch_work = self.count * self.work

    def gram_majorants(self, shape: Floats, norms: Floats) -> Floats:
        """Return each member's eta: a diagonal majorant of its batch's Gram matrix."""
        design, n = self.data.design.take_rows(self.members), len(self.members)
        indptr = np.append(np.arange(0, n, self.size, dtype=np.int64), n)
        if self.published:
            return BLOCK_MARGIN * squared_block_norms(design, indptr).repeat(np.diff(indptr))
        return block_majorants([design], indptr, shape, norms, self.rng)

    def draw(self, epochs: int) -> list[slice]:
        """Set `order` for so many epochs, and return its spans, one for each kernel call."""
        if self.published:
            self.order = self.rng.integers(self.count, size=epochs * self.count)
        elif epochs == 1 and len(self.order) == self.count:
            shuffled(self.order, self.rng)
        else:
            once = np.arange(self.count, dtype=np.int64)
            self.order = self.rng.permuted(np.tile(once, (epochs, 1)), axis=1).ravel()
        return self.data.design.spans(len(self.order), self.work)

    def layout(self, span: slice) -> tuple[Indices, Indices]:
        """Return the members of the batches order[span] in a row, and the batches' `indptr`."""
        firsts = self.order[span] * self.size
        places = (firsts[:, None] + np.arange(self.size)).ravel()
        sizes = np.minimum(len(self.members) - firsts, self.size)
        return self.members[places[places < len(self.members)]], np.append(0, sizes.cumsum())
