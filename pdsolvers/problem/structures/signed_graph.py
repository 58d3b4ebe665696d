"""A penalty whose rows are all edges, seen as a graph."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdsolvers._kernels.graphs import route, spanning_forest
from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Indices


@dataclass(frozen=True)
class SignedGraph:
    """The sum over edges of  capacity |d| + quadratic d^2,  for d = w[tail] - sign w[head].

    An edge's subgradient is that of |d|, between -1 and 1. Every capacity is positive.
    """

    size: int
    tails: Indices
    heads: Indices
    signs: Floats
    capacities: Floats
    quadratic: Floats

    @cached_property
    def signed(self) -> bool:
        return bool((self.signs < 0).any())

    @cached_property
    def curved(self) -> bool:
        return bool(self.quadratic.any())

    @cached_property
    def degrees(self) -> Floats:
        """Return the sum of the capacities at each node."""
        return sum_by(np.append(self.tails, self.heads), np.tile(self.capacities, 2), self.size)

    @property
    def is_chain(self) -> bool:
        """Tell whether each edge joins a node to its successor, in order. Some may be missing."""
        onward = (self.heads == self.tails + 1).all() and (np.diff(self.tails) > 0).all()
        return bool(onward) and not self.signed

    def jumps(self, w: Floats) -> Floats:
        return w[self.tails] - self.signs * w[self.heads]

    def flows(self, subgradients: Floats, w: Floats) -> Floats:
        """Return the slope of each edge's whole term, given the subgradients of |d|."""
        flows = self.capacities * subgradients
        return flows + 2 * self.quadratic * self.jumps(w) if self.curved else flows

    def divergence(self, flows: Floats) -> Floats:
        """Apply the adjoint of `jumps`."""
        leaving = sum_by(self.tails, flows, self.size)
        return leaving - sum_by(self.heads, self.signs * flows, self.size)

    def copies(self, count: int) -> "SignedGraph":
        """Return `count` disjoint copies of the graph, one after another."""
        if count == 1:
            return self
        shifts = self.size * np.arange(count)[:, None]
        ends = (self.tails + shifts).ravel(), (self.heads + shifts).ravel()
        values = (np.tile(each, count) for each in (self.signs, self.capacities, self.quadratic))
        return SignedGraph(count * self.size, *ends, *values)

    @cached_property
    def cover(self) -> "SignedGraph":
        """Return the double cover: twice the penalty, on (w, -w), with no negative edge."""
        twice = self.copies(2)
        heads = np.where(twice.signs < 0, (twice.heads + self.size) % twice.size, twice.heads)
        ones = np.ones(len(heads))
        return SignedGraph(twice.size, twice.tails, heads, ones, twice.capacities, twice.quadratic)

    @cached_property
    def _forest(self) -> tuple[Indices, Indices, Indices]:
        """Return a spanning forest of the edges that can carry the most flow."""
        order = np.argsort(np.where(self.quadratic > 0, -np.inf, -self.capacities), kind="stable")
        return spanning_forest(self.size, self.tails, self.heads, order.astype(np.int64))

    @cached_property
    def free_sets(self) -> tuple[Indices, Floats]:
        """Return the labels and signs of the connected sets that can move at no cost.

        The other nodes get the label -1. They are connected to a cycle whose signs say w = -w.
        """
        if self.signed:
            own, mirror = self.cover._forest[0].reshape(2, -1)
            roots, signs = np.minimum(own, mirror), np.sign(mirror - own).astype(np.float64)
        else:
            roots, signs = self._forest[0], np.ones(self.size)
        first = (roots == np.arange(self.size)) & (signs != 0)
        return np.where(signs != 0, first.cumsum()[roots] - 1, -1), signs

    def route(self, supply: Floats) -> Floats:
        """Return flows whose divergence is `supply`, apart from its sum over each free set."""
        if self.signed:
            own, mirror = self.cover.route(np.append(supply, -supply)).reshape(2, -1)
            return (own - mirror) / 2
        flows = np.zeros(len(self.tails))
        route(self.tails, self.heads, *self._forest[1:], supply.copy(), flows)
        return flows
