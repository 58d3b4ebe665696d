"""Several structured penalties at once."""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from pdsolvers._kernels.penalties import Blocks, BothBlocks
from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.structures.envelope import Envelope
from pdsolvers.problem.structures.groups import Groups, GroupStructure
from pdsolvers.problem.structures.rows import RowStructure, stacked
from pdsolvers.problem.structures.split import SplitPenalty


def structure_sum(structures: Sequence[Structure]) -> Structure | None:
    """Return the sum of some penalties, or None if there are none.

    Penalties of one form are joined into one, so that the methods for that form still apply.
    """
    if len(structures) == 1:
        return structures[0]
    rows = [each.rows for each in structures if each.rows]
    groups = [each.groups for each in structures if each.groups]
    summed = [each for each in groups if each.zeros_by_group]
    others = [each for each in structures if not (each.rows or each.groups)]
    parts: list[Structure] = [stacked(rows)] if rows else []
    parts += sorted(others, key=lambda each: each.operator is None)
    parts += [_joined(summed)] if summed else []
    return _sum([*parts, *(each for each in groups if not each.zeros_by_group)])


def _sum(parts: list[Structure]) -> Structure | None:
    return SumStructure(parts) if len(parts) > 1 else next(iter(parts), None)


def _joined(groups: list[Groups]) -> GroupStructure:
    indptr = np.concatenate([[0], *(each.sizes for each in groups)]).cumsum(dtype=np.int64)
    indices = np.concatenate([each.indices for each in groups])
    radii = np.concatenate([each.radii for each in groups])
    return GroupStructure(groups[0].p, indptr, indices, radii)


class SumStructure(Structure):
    """A sum of penalties, whose dual has those of the `members` in turn."""

    def __init__(self, members: list[Structure]) -> None:
        self.members, self.p = members, members[0].p
        self.kinds = tuple(kind for each in members for kind in each.kinds)
        self.radii = np.concatenate([each.radii for each in members])
        self.sweep_work = sum(each.sweep_work for each in members)
        self.couples = any(each.couples for each in members)
        self.visits_per_sweep = min(each.visits_per_sweep for each in members)
        self.has_kernel = all(each.has_kernel for each in members)
        self._places: dict[int, list[slice]] = {}

    def parts(self, n_outputs: int) -> list[tuple[Structure, slice]]:
        if n_outputs not in self._places:
            ends = np.cumsum([0, *(len(each.zero_dual(n_outputs)) for each in self.members)])
            self._places[n_outputs] = [slice(*pair) for pair in pairwise(ends.tolist())]
        return list(zip(self.members, self._places[n_outputs], strict=True))

    def _each(self, method: str, dual: Floats, n_outputs: int) -> list[Any]:
        parts = self.parts(n_outputs)
        return [getattr(each, method)(dual[place], n_outputs) for each, place in parts]

    @cached_property
    def operator(self) -> RowStructure | None:
        operators = [each.operator for each in self.members if each.operator]
        return stacked(operators) if operators else None

    def row_dual_norms(self, dual: Floats, n_outputs: int) -> Floats:
        parts = [pair for pair in self.parts(n_outputs) if pair[0].operator]
        return np.concatenate([each.row_dual_norms(dual[at], n_outputs) for each, at in parts])

    @cached_property
    def covered(self) -> Mask:
        return reduce(np.logical_or, (each.covered for each in self.members))

    @property
    def penalises_everything(self) -> bool:
        """Tell whether one member penalises everything. That all do together goes unnoticed."""
        return any(each.penalises_everything for each in self.members[::-1])

    def zero_dual(self, n_outputs: int) -> Floats:
        return np.zeros(self.parts(n_outputs)[-1][1].stop)

    def value(self, w: Floats) -> float:
        return sum(each.value(w) for each in self.members)

    def adjoint(self, dual: Floats, n_outputs: int) -> Floats:
        return reduce(np.add, self._each("adjoint", dual, n_outputs))

    def feasible(self, dual: Floats, n_outputs: int) -> Floats:
        return np.concatenate(self._each("feasible", dual, n_outputs))

    def conjugate(self, dual: Floats, n_outputs: int) -> float:
        return sum(self._each("conjugate", dual, n_outputs))

    def gauge(self, dual: Floats, n_outputs: int) -> float:
        return max(self._each("gauge", dual, n_outputs))

    def absorb(self, dual: Floats, residual: Floats) -> Floats:
        parts, dual = self.parts(residual.shape[1])[::-1], dual.copy()
        able, place = next(part for part in parts if part[0].penalises_everything)
        dual[place] = able.absorb(dual[place], residual)
        return dual

    def snap(self, w: Floats, dual: Floats, zero: Mask, masses: Floats, threshold: float) -> None:
        # The rows come last, so that the zeros of the groups spread over what is fused with them.
        for each, place in self.parts(w.shape[1])[::-1]:
            nonzero = w != 0
            each.snap(w, dual[place], zero, masses, threshold)
            zero = zero | ((w == 0) & (nonzero | each.covered[:, None]))

    def blocks(self, metric: Floats, dual: Floats, n_outputs: int) -> Blocks:
        parts = self.parts(n_outputs)
        return reduce(BothBlocks, [each.blocks(metric, dual[at], n_outputs) for each, at in parts])

    def envelopes(self, dual: Floats, n_outputs: int) -> list[Envelope]:
        return [each for own in self._each("envelopes", dual, n_outputs) for each in own]

    def own_curvature(self, size: float) -> float:
        return sum(each.own_curvature(size) for each in self.members)

    def split(self, n_outputs: int) -> SplitPenalty:
        return reduce(SplitPenalty.plus, (each.split(n_outputs) for each in self.members))

    def restrict(self, columns: Indices, n_outputs: int) -> tuple[Structure | None, Indices]:
        found = [(*each.restrict(columns, n_outputs), at) for each, at in self.parts(n_outputs)]
        places = np.concatenate([places + at.start for _, places, at in found])
        return _sum([each for each, _, _ in found if each]), places

    def identity(self) -> list[Indices]:
        return [array for each in self.members for array in each.identity()]
