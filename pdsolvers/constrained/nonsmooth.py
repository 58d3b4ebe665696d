"""The functions f and g: a sum of terms as one function with a proximal map."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from pdsolvers._kernels.penalties import Callback, Elementwise, GroupNorms, Prox
from pdsolvers._typing import Floats, Indices
from pdsolvers._validation.arrays import check_vector
from pdsolvers.constrained.checks import check_answer, check_integers
from pdsolvers.constrained.terms import L1, Box, GroupNorm, Linear, Proximal, SquaredL2, Term


class Nonsmooth(ABC):
    prox: Prox
    cuts: Indices  # where a block may begin or end
    convexity: Floats  # known strong convexity, in each coordinate
    slopes: Floats  # a typical size of the subgradient; zero where none is known

    @abstractmethod
    def value(self, x: Floats) -> float:
        """Return the function's value at a point of its domain."""

    def pooled(self, inverse_steps: Floats) -> Floats:
        """Return the inverse step sizes, raised to be equal where the prox takes only one."""
        return inverse_steps


class ReadyMade(Nonsmooth):
    """A sum of the built-in terms, whose proximal map is in a kernel."""

    def __init__(self, terms: Sequence[Term], name: str, size: int) -> None:
        table = np.zeros((5, size))
        self.linear, self.convexity, self.l1, lower, upper = table
        lower[:], upper[:] = -np.inf, np.inf
        groups: list[tuple[Indices, float]] = []
        for term in terms:
            label = f"{type(term).__name__} in {name}:"
            if isinstance(term, Linear):
                self.linear += check_vector(term.c, f"{label} c", size)
            elif isinstance(term, L1 | SquaredL2):
                total = self.l1 if isinstance(term, L1) else self.convexity
                total += check_vector(term.weight, f"{label} weight", size, nonnegative=True)
            elif isinstance(term, Box):
                low = check_vector(term.lower, f"{label} lower", size, allow_inf=True)
                high = check_vector(term.upper, f"{label} upper", size, allow_inf=True)
                lower[:], upper[:] = np.maximum(lower, low), np.minimum(upper, high)
            elif isinstance(term, GroupNorm):
                groups += _read_groups(term, label, size)
            else:
                raise ValueError(f"{label} it can only be a term of x, in h or f.")
        empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        if empty.any():
            raise ValueError(f"Box in {name}: no number fits the bounds at index {empty.argmax()}.")
        self.slopes = np.abs(self.linear) + self.l1
        self.prox = separable = Elementwise(table)
        self.cuts = np.arange(size + 1, dtype=np.int64)
        self.groups = sorted(groups, key=lambda group: group[0].min())
        if groups:
            self._add_groups(separable, name)

    def _add_groups(self, separable: Elementwise, name: str) -> None:
        members = [group for group, _ in self.groups]
        self.indices, sizes = np.concatenate(members), np.array([len(group) for group in members])
        self.starts = np.append(0, sizes.cumsum()).astype(np.int64)
        self.radii = np.array([radius for _, radius in self.groups])
        if np.bincount(self.indices).max() > 1:
            raise ValueError(
                f"GroupNorm in {name}: the groups overlap. Copy their coordinates with rows of K, "
                "and put the norm of the copies in g."
            )
        self.slopes[self.indices] += (self.radii / sizes**0.5).repeat(sizes)
        self.prox = GroupNorms(separable, self.starts, self.indices, self.radii)
        crossings = np.zeros(len(self.cuts))
        np.add.at(crossings, np.minimum.reduceat(self.indices, self.starts[:-1]) + 1, 1)
        np.add.at(crossings, np.maximum.reduceat(self.indices, self.starts[:-1]) + 1, -1)
        self.cuts = self.cuts[crossings.cumsum() == 0]

    def value(self, x: Floats) -> float:
        total = self.linear @ x + self.convexity @ x**2 / 2 + self.l1 @ np.abs(x)
        if self.groups:
            total += self.radii @ np.add.reduceat(x[self.indices] ** 2, self.starts[:-1]) ** 0.5
        return float(total)


def _read_groups(term: GroupNorm, label: str, size: int) -> list[tuple[Indices, float]]:
    if not np.iterable(term.groups):
        raise ValueError(f"{label} groups must be lists of indices, got {term.groups!r}.")
    members = [check_integers(group, f"{label} each group", 0, size - 1) for group in term.groups]
    radii = check_vector(term.weight, f"{label} weight", len(members), nonnegative=True)
    return [(group, radius) for group, radius in zip(members, radii, strict=True) if radius]


class CallersOwn(Nonsmooth):
    """A `Proximal` term, whose proximal map calls back into Python."""

    def __init__(self, term: Proximal, name: str, size: int) -> None:
        self.term, self.label = term, f"Proximal in {name}:"
        if not (callable(term.value) and callable(term.prox)):
            raise TypeError(f"{self.label} value and prox must be callable.")
        lengths = [size] if term.blocks is None else term.blocks
        self.cuts = np.append(0, check_integers(lengths, f"{self.label} blocks", 1, size).cumsum())
        if self.cuts[-1] != size:
            raise ValueError(f"{self.label} blocks must add up to {size}, got {self.cuts[-1]}.")
        self.convexity = self.slopes = np.zeros(size)
        self.prox = Callback(size, self._map_range)

    def _map_range(self, v: Floats, steps: Floats, start: int) -> Floats:
        for i in range(*np.searchsorted(self.cuts, [start, start + len(v)])):
            first, last = self.cuts[i : i + 2] - start
            which = () if self.term.blocks is None else (i,)
            answer = self.term.prox(v[first:last], float(steps[first]), *which)
            v[first:last] = check_answer(answer, f"{self.label} prox", last - first)
        return v

    def value(self, x: Floats) -> float:
        return float(self.term.value(x.copy()))

    def pooled(self, inverse_steps: Floats) -> Floats:
        return np.maximum.reduceat(inverse_steps, self.cuts[:-1]).repeat(np.diff(self.cuts))


def nonsmooth(terms: Sequence[Term], name: str, size: int) -> Nonsmooth:
    own = [term for term in terms if isinstance(term, Proximal)]
    if not own:
        return ReadyMade(terms, name, size)
    if len(terms) > 1:
        raise ValueError(
            f"Proximal in {name}: the proximal map of its sum with other terms is not known. "
            "Fold them into it."
        )
    return CallersOwn(own[0], name, size)
