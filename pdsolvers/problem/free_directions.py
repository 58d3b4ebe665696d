"""The directions in which the coefficients can move without any penalty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.problem import Problem

# An operator's rows count as zero if they cancel to this share of their terms.
CANCELLED_ROWS = 1e-6


@dataclass(frozen=True)
class FreeSets:
    """Sets of features that move as one, each member with its sign. The label -1 is no set."""

    labels: Indices
    signs: Floats

    @classmethod
    def of_columns(cls, p: int) -> "FreeSets":
        return cls(np.arange(p, dtype=np.int64), np.ones(p))

    @cached_property
    def sizes(self) -> Indices:
        return np.bincount(self.labels + 1)[1:]

    @property
    def count(self) -> int:
        return len(self.sizes)

    @property
    def are_columns(self) -> bool:
        return bool((self.sizes == 1).all() and (self.signs >= 0).all())

    def sums(self, per_feature: Floats) -> Floats:
        return np.bincount(self.labels + 1, per_feature)[1:].astype(np.float64, copy=False)

    def design(self, data: DataTerm) -> Design:
        """A column for each set."""
        if self.count == data.design.p and self.are_columns:
            return data.design
        sets, design = data.memo.get("free sets", (None, None))
        if sets is not self:
            if self.are_columns:
                design = data.design.take_columns(np.flatnonzero(self.labels >= 0))
            else:
                design = data.design.merge_columns(self.labels, self.signs, self.count)
            data.memo["free sets"] = self, design
        return design

    def balanced(self, residual: Floats, squares: Floats) -> Floats:
        """Its sum over each set is rounding. Take that from the columns of large `squares`."""
        shares = self.signs * squares / np.append(self.sums(squares), np.inf)[self.labels]
        totals = [np.append(self.sums(self.signs * each), 0)[self.labels] for each in residual.T]
        return residual - shares[:, None] * np.column_stack(totals)

    def part_of(self, coef: Floats) -> Floats:
        """The nearest coefficients that bear no penalty, with the same intercept."""
        part = coef.copy()
        for w in part[:-1].T:
            means = np.append(self.sums(self.signs * w) / self.sizes, 0)
            w[:] = self.signs * means[self.labels]
        return part


class FreeDirections:
    """Of a problem without l1 and l2.

    Those of an `operator` are not listed, and then each feature is a set.
    """

    def __init__(self, problem: Problem) -> None:
        self.p, sets = problem.p, problem.structure.free_sets() if problem.structure else None
        self.sets = FreeSets(*sets) if sets else FreeSets.of_columns(self.p)
        self.operator = None if sets else problem.rows

    @property
    def count(self) -> int:
        """A lower bound, for an operator."""
        if self.operator is None:
            return self.sets.count
        rank = min(len(self.operator.radii), len(np.unique(self.operator.indices)))
        return max(self.p - rank, 1)

    def part_of(self, coef: Floats) -> Floats | None:
        """Coefficients near `coef` that bear no penalty, if it knows any."""
        if self.operator is None:
            return self.sets.part_of(coef)
        matrix, w = self.operator.matrix, coef[:-1]
        cancel = np.abs(matrix @ w).sum() <= CANCELLED_ROWS * (abs(matrix) @ np.abs(w)).sum()
        return coef if cancel else None

    def __str__(self) -> str:
        if self.operator is None and self.sets.are_columns:
            verb = "is" if self.count == 1 else "are"
            return f"{self.count} of the {self.p} columns {verb} free of any penalty"
        directions = f"{self.count} direction{'s' * (self.count > 1)}"
        least = "at least " * (self.operator is not None)
        return f"the penalty leaves {least}{directions} of the {self.p} columns free"
