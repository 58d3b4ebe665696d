"""The state that BCD keeps between rounds and strengths: variables, columns and the factor."""

from dataclasses import dataclass

import numpy as np

from pdsolvers._kernels.bcd import Descent, Expansion
from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.problem.batch_certificate import Batch, FreeColumns, check_batch, is_certifiable
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.separable import Separable
from pdsolvers.solvers.bcd.callbacks import LossCallbacks
from pdsolvers.solvers.bcd.columns import ColumnSamples, GramStore
from pdsolvers.solvers.common.entering import largest_within
from pdsolvers.solvers.costs import largest_lone_order, largest_order

# A block enters the working set once its dual norm is expected to reach this, as by a strong rule.
# The norm is relative to the block's radius, so above 1 the block cannot stay zero.
ENTERING_NORM = 0.9
# The working set may double in a round, or grow by this share of X's entries and this many more,
# which cost little beside the pass that prices them.
GROWTH_SHARE, GROWTH_ENTRIES = 0.02, 20_000
TOL_SHARE = 0.5  # the kernel aims at this share of tol, since it only estimates the gap
# The kernel returns after so many iterations on one strength, for a new pricing.
MAX_ITERATIONS = 15


@dataclass(frozen=True)
class Solved:
    """The kernel's results for some strengths, and their check."""

    variables: Indices
    values: Floats
    iterations: Indices
    errors: Floats  # the kernel's estimates of the gaps on the working set
    batch: Batch


class State:
    """The variables, and a working set of blocks that the compiled kernel solves on.

    It is apart from `WorkingSet` because the kernel keeps its factor: lasso paths are 9x as fast.
    """

    def __init__(self, problem: Problem, point: Point, samples: ColumnSamples) -> None:
        data = self.data = problem.data
        penalty = self.penalty = Separable(problem)
        self.columns, self.w = samples.columns, penalty.start(point)
        self.certifies = is_certifiable(problem)
        self.free = FreeColumns(problem) if self.certifies and not problem.has_dual_bound else None
        self.history = np.zeros((2, len(self.w)))
        loss = data.loss.kernel if data.loss.has_kernel else LossCallbacks(data)
        self.expansion = Expansion(
            *(loss, samples.y.T.ravel(), samples.weights, penalty.K),
            *(penalty.indptr, penalty.cells, penalty.radii, penalty.shared),
            *(penalty.l1_factors, penalty.l2_factors, problem.column_scales),
            *(penalty.lower, penalty.upper),
            *(self.w, data.design.workers.raise_if_cancelled),
        )
        largest = int(min(largest_order(data.design), max(len(self.w), len(samples.y))))
        longest = min(largest_lone_order(data.design), len(self.w))
        self.descent = Descent(self.expansion, self.history, samples.constant, largest, longest)
        entries = self.columns.counts[penalty.cells // penalty.K]
        self.entries = np.add.reduceat(entries, penalty.indptr[:-1]) if penalty.groups else entries
        self.growth = GROWTH_ENTRIES + GROWTH_SHARE * float(entries.sum())
        self.blocks = np.flatnonzero(penalty.nonzero_blocks(self.w))
        self.variables = penalty.variables_of(self.blocks)

    def check(self, strengths: Floats) -> Batch:
        """Return the certificate of the current variables at these strengths."""
        values = self.w[self.variables]
        return check_batch(self.data, self.penalty, self.free, strengths, self.blocks, values[None])

    def _kept_and_budget(self, l1: float, keep: bool) -> tuple[Mask, float]:
        """Return the blocks that stay in the working set, and the entries that others may add."""
        kept = self.penalty.nonzero_blocks(self.w) | self.penalty.unpenalised_blocks(l1)
        budget = max(float(self.entries @ kept), self.growth)
        kept[self.blocks] |= keep
        return kept, budget

    def has_room(self, dual_norms: Floats, l1: float, keep: bool) -> bool:
        """Tell whether `choose` would admit all the blocks whose dual norm exceeds one."""
        kept, budget = self._kept_and_budget(l1, keep)
        return bool(self.entries[(dual_norms > 1) & ~kept].sum() <= budget)

    def choose(self, dual_norms: Floats, l1: float, keep: bool) -> None:
        """Choose the nonzero blocks and those of largest dual norm; with `keep`, the old too."""
        chosen, budget = self._kept_and_budget(l1, keep)
        candidates = np.flatnonzero((dual_norms > ENTERING_NORM) & ~chosen)
        chosen[largest_within(candidates, dual_norms, budget, self.entries)] = True
        chosen[0] |= not chosen.any()
        # A block that leaves the working set must not be extrapolated from old values later.
        self.history[:, self.penalty.variables_of(self.blocks[~chosen[self.blocks]])] = 0
        self.blocks = np.flatnonzero(chosen).astype(np.int64, copy=False)
        self.variables = self.penalty.variables_of(self.blocks)
        self.features = np.unique(self.penalty.cells[self.variables] // self.penalty.K)

    def violators_outside(self, dual_norms: Floats) -> int:
        """Return the number of blocks outside the working set whose dual norm exceeds one."""
        return int(np.count_nonzero(dual_norms > 1) - np.count_nonzero(dual_norms[self.blocks] > 1))

    @property
    def share(self) -> float:
        """Return the working set's share of the entries of X."""
        return float(self.entries[self.blocks].sum() / (self.entries.sum() or 1))

    @property
    def bytes(self) -> float:
        """Return the bytes that the working set's columns take."""
        return self.columns.bytes(self.features)

    def solve(
        self, strengths: Floats, guides: Floats, resume: bool, tol: float, max_iter: int
    ) -> Solved:
        """Solve on the working set by `Descent.walk`, and check the results on all blocks."""
        columns = self.columns
        columns.load(self.features)
        self.expansion.load(
            columns.values, columns.rows, columns.starts, columns.counts, columns.indicators
        )
        values, iterations, errors = self.descent.walk(
            self.blocks, self.variables, strengths, guides, resume, tol, max_iter
        )
        scores = None
        if not isinstance(columns, GramStore):
            by_class = self.descent.scores_of(values).reshape(len(values), self.penalty.K, -1)
            scores = np.ascontiguousarray(by_class.transpose(0, 2, 1))
        batch = check_batch(
            self.data, self.penalty, self.free, strengths, self.blocks, values, scores
        )
        return Solved(self.variables, values, iterations, errors, batch)

    def point(self, problem: Problem, w: Floats, batch: Batch, index: int) -> Point:
        return self.penalty.point(problem, w, batch.gradients[index], batch.thetas[index])
