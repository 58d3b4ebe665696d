"""The directions in which the coefficients can move without any penalty."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Indices, Mask, MatrixLike
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.structures.rows import RowStructure

# An operator's rows count as zero if they cancel to this share of their terms.
CANCELLED_ROWS = 1e-6


@dataclass(frozen=True)
class FreeSets:
    """Sets of features that move as one, each member with its sign. The label -1 is no set."""

    labels: Indices
    signs: Floats

    @classmethod
    def of_columns(cls, chosen: Mask) -> "FreeSets":
        return cls(np.where(chosen, chosen.cumsum(dtype=np.int64) - 1, -1), np.ones(len(chosen)))

    def subset(self, kept: Mask) -> "FreeSets":
        labels = np.append(FreeSets.of_columns(kept).labels, -1)
        return FreeSets(labels[self.labels], self.signs)

    def with_singles(self, count: int) -> "FreeSets":
        """Return the sets with `count` more features, each a set of its own."""
        if not count:
            return self
        labels = np.append(self.labels, self.count + np.arange(count))
        return FreeSets(labels, np.append(self.signs, np.ones(count)))

    def basis(self) -> MatrixLike:
        """Return the sparse matrix that gives each feature its set's value, with its sign."""
        inside = self.labels >= 0
        entries = self.signs[inside], self.labels[inside], np.append(0, inside.cumsum())
        return sp.csr_matrix(entries, (len(inside), self.count))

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
        """Return the sum over each set of a (p,) or (p, K) array."""
        if per_feature.ndim > 1:
            return np.column_stack([self.sums(column) for column in per_feature.T])
        return sum_by(self.labels + 1, per_feature)[1:]

    def spread(self, per_set: NDArray[Any]) -> NDArray[Any]:
        """Return for each feature its set's row, or zeros if it is in no set."""
        return np.concatenate([per_set, np.zeros((1, *per_set.shape[1:]), per_set.dtype)])[
            self.labels
        ]

    def design(self, data: DataTerm) -> Design:
        """Return the design with one column per set: the signed sum of its members' columns."""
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

    def balanced(self, residual: Floats, choices: Sequence[Floats]) -> Floats:
        """Return `residual`, changed so that its signed sum over each set is zero.

        A set's members share the change by the first of the `choices` of weights that is not all
        zero on that set.
        """
        signs, shares = self.signs[:, None], np.zeros(residual.shape)
        for weights in choices[::-1]:
            totals = self.spread(self.sums(weights))
            shares = np.where(totals > 0, weights / (totals + 1e-300), shares)
        return residual - signs * shares * self.spread(self.sums(signs * residual))

    def open_sides(self, bounds: Bounds | None) -> tuple[Mask, Mask]:
        """Return two columns that say which sets can fall without limit, and which can rise."""
        if bounds is None:
            return (np.ones((self.count, 1), bool),) * 2
        finite, flipped = np.hstack(bounds.finite), self.signs[:, None] < 0
        stopped = self.sums(np.where(flipped, finite[:, ::-1], finite).astype(np.float64))
        return stopped[:, :1] == 0, stopped[:, 1:] == 0

    def part_of(self, coef: Floats, bounds: Bounds | None) -> Floats:
        """Return the nearest direction that no penalty or bound opposes. The intercept stays."""
        signs = self.signs[:, None]
        values = self.sums(signs * coef[:-1]) / self.sizes[:, None]
        values *= np.where(values < 0, *self.open_sides(bounds))
        return np.vstack([signs * self.spread(values), coef[-1]])


class FreeDirections:
    """The directions that no penalty opposes, as sets of features that move together.

    The `bare` features have neither l1 nor l2, and the `loose` ones are in no group either. The
    null space of an `operator` is not listed: each loose feature is then a set. Bounds do not count
    here, since whether one stops a direction depends on the point.
    """

    def __init__(self, bare: Mask, structure: Structure | None) -> None:
        self.p, self.bare = len(bare), bare
        self.loose = bare & ~structure.covered if structure and bare.any() else bare
        self.sets = FreeSets.of_columns(self.loose if self.loose.any() else np.zeros(0, bool))
        self.operator: RowStructure | None = None
        self.components: FreeSets | None = None  # the sets that a graph alone leaves free
        rows = structure.operator if structure and self.sets.count else None
        if rows and rows.graph:
            self.components = FreeSets(*rows.graph.free_sets)
            self.sets = self.components.subset(
                self.components.sums(np.float64(1) * ~self.loose) == 0
            )
        elif rows and rows.penalises_everything:
            self.sets = FreeSets.of_columns(np.zeros(self.p, bool))
        else:
            self.operator = rows

    @property
    def count(self) -> int:
        """Return the number of free directions; under an operator, a lower bound of it."""
        if self.operator is None:
            return self.sets.count
        touched = self.loose[np.unique(self.operator.indices)].sum()
        return max(self.sets.count - min(len(self.operator.radii), int(touched)), 1)

    def part_of(self, coef: Floats, bounds: Bounds | None) -> Floats | None:
        """Return a direction near `coef` that no penalty or bound opposes, if it knows any."""
        part = self.sets.part_of(coef, bounds)
        if self.operator is None:
            return part
        matrix, w = self.operator.matrix, part[:-1]
        cancel = np.abs(matrix @ w).sum() <= CANCELLED_ROWS * (abs(matrix) @ np.abs(w)).sum()
        return part if cancel else None

    def supply(
        self, part: Structure, excess: Floats, multipliers: Floats, scales: Floats
    ) -> Floats:
        """Return what a part of the structure must absorb to make the bare features feasible."""
        if not part.rows:
            return excess * (self.bare & part.covered)[:, None]
        supply = excess * (self.loose & (self.operator is None))[:, None]
        if self.components is None:
            return supply
        # A graph routes it to features that have a penalty, or else to those on a bound. In a free
        # set the sum is only rounding, which does least harm on the largest columns.
        scales = scales[:, None]
        return self.components.balanced(
            supply, [scales * ~self.loose[:, None], multipliers, scales]
        )

    def __str__(self) -> str:
        if self.operator is None and self.sets.are_columns:
            verb = "is" if self.count == 1 else "are"
            return f"{self.count} of the {self.p} columns {verb} free of any penalty"
        directions = f"{self.count} direction{'s' * (self.count > 1)}"
        least = "at least " * (self.operator is not None)
        return f"the penalty leaves {least}{directions} of the {self.p} columns free"
