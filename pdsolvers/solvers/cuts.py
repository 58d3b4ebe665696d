"""The proximal map of a graph penalty, exact or coarse, by minimum cuts.

Problem: minimise, over the nodes' moves d and for given subgradients s of the edges,
         sum (masses d^2 / 2 - excess d + kinks |d|) + sum capacity (|jump| - s jump).
State:   a flow, which carries over from cut to cut and ends as the edges' new subgradients.
Paper:   Hochbaum (2001); Chambolle and Darbon (2009).

The set where d exceeds any threshold is a minimum cut. So a region is cut at the value that it
would take as a whole, and its pieces likewise, until none divides.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import inf

import numpy as np

from pdsolvers._kernels.graphs import Network
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.problem.structures.signed_graph import SignedGraph

# Edges this many times stronger than the kinks carry the excess far, which a search does slowly.
LONG_RANGE = 8


@dataclass(frozen=True)
class Regions:
    """Sets of nodes that no uncut edge leaves, stored one after another."""

    nodes: Indices
    starts: Mask

    @classmethod
    def single(cls, chosen: Mask) -> "Regions":
        nodes = np.flatnonzero(chosen).astype(np.int64, copy=False)
        return cls(nodes, np.arange(len(nodes)) == 0)

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, kept: Mask | slice) -> "Regions":
        return Regions(self.nodes[kept], self.starts[kept])

    def __add__(self, other: "Regions") -> "Regions":
        return Regions(np.append(self.nodes, other.nodes), np.append(self.starts, other.starts))

    @cached_property
    def indptr(self) -> Indices:
        return np.append(np.flatnonzero(self.starts), len(self)).astype(np.int64, copy=False)


def impassable_kinks(graph: SignedGraph, excess: Floats) -> Floats:
    """Return for each node a kink that no flow overcomes, which stands for any larger one."""
    return 2 * (np.abs(excess) + 2 * graph.degrees)


def with_mirror(values: Floats) -> Floats:
    """Extend a vector over the nodes or the edges of a graph to its double cover."""
    return np.append(values, -values)


def without_mirror(values: Floats) -> Floats:
    """Undo `with_mirror`, by the mean of the two halves."""
    return np.subtract(*values.reshape(2, -1)) / 2


class Cuts:
    """The flow network of a graph, or of its double cover if it has negative edges."""

    def __init__(self, graph: SignedGraph, workers: Workers) -> None:
        self.mirrored, self.workers = graph.signed, workers
        graph = graph.cover if graph.signed else graph
        self.network = Network(graph.size, graph.tails, graph.heads, graph.capacities)
        self.chosen = np.zeros(graph.size, bool)
        self.capacity = float(graph.capacities.mean())

    def prox(
        self,
        subgradients: Floats,
        inner: Mask,
        excess: Floats,
        masses: Floats,
        kinks: Floats,
        at_zero: Mask,
        depth: float = inf,
    ) -> tuple[Floats, Floats]:
        """Return the moves d and the edges' new subgradients.

        Only the `inner` edges count, and only the kinks of the nodes `at_zero`. No inner edge may
        join such a node to another kind. A region is cut at most `depth` times over. `kinks` may
        have two rows: the slopes for rising and for falling.
        """
        kinks = np.broadcast_to(kinks, (2, len(excess)))
        if not self.mirrored:
            return self._prox(subgradients, inner, excess.copy(), masses, kinks, at_zero, depth)
        edges = with_mirror(subgradients), np.tile(inner, 2)
        nodes = with_mirror(excess), np.tile(masses, 2), np.hstack([kinks, kinks[::-1]])
        values, subgradients = self._prox(*edges, *nodes, np.tile(at_zero, 2), depth)
        return without_mirror(values), without_mirror(subgradients)

    def _prox(
        self,
        subgradients: Floats,
        inner: Mask,
        excess: Floats,
        masses: Floats,
        kinks: Floats,
        at_zero: Mask,
        depth: float,
    ) -> tuple[Floats, Floats]:
        self.network.open(subgradients, inner)
        self.excess, self.masses, self.values = excess, masses, np.zeros(len(excess))
        regions = self._divide(self._cut(Regions.single(~at_zero), 0))
        if at_zero.any():
            regions += self._leave_zero(Regions.single(at_zero), kinks)
        while len(regions) and depth > 1:
            regions, depth = self._divide(regions), depth - 1
        self._settle(regions)
        return self.values, np.where(inner, self.network.subgradients(), subgradients)

    def _cut(self, regions: Regions, side: int, balanced: bool = True) -> Regions:
        """Cut each region, and return its pieces in the place that the region had."""
        if not len(regions):
            return regions
        nodes, indptr, workers = regions.nodes, regions.indptr, self.workers
        pieces = Regions(np.empty_like(nodes), np.empty_like(regions.starts))
        # Several shares for each thread even out the loads, but a share needs 2000 nodes to pay.
        shares = min(4 * (workers.count - 1), len(nodes) // 2000) or 1
        marks = indptr.searchsorted([len(nodes) * k // shares for k in range(shares + 1)])

        def cut_share(share: tuple[int, int]) -> None:
            own = nodes, indptr[share[0] : share[1] + 1], self.excess, side, balanced, self.chosen
            self.network.cut(*own, pieces.nodes, pieces.starts, workers.raise_if_cancelled)

        workers.map(cut_share, list(pairwise(sorted(set(marks.tolist())))))
        return pieces

    def _leave_zero(self, regions: Regions, kinks: Floats) -> Regions:
        """Return the pieces that overcome their kinks, and add those slopes to their excess."""
        if self.workers.count > 1:
            regions = self._cut(regions, 0)
        if self.capacity > LONG_RANGE * kinks.min(axis=0).mean():
            self.network.pool(regions.nodes, self.excess)
        moving = regions[:0]
        for side, own in zip((1, -1), kinks, strict=True):
            self.excess[regions.nodes] -= side * own[regions.nodes]
            regions = self._cut(regions, side, balanced=False)
            chosen = self.chosen[regions.nodes]
            moving, regions = moving + regions[chosen], regions[~chosen]
            self.excess[regions.nodes] += side * own[regions.nodes]
        return moving

    def _settle(self, regions: Regions) -> None:
        """Move each region to the value at which its excess sums to zero."""
        nodes, indptr = regions.nodes, regions.indptr
        excess, masses = self.excess[nodes], self.masses[nodes]
        total, mass = np.add.reduceat(excess, indptr[:-1]), np.add.reduceat(masses, indptr[:-1])
        rise = np.divide(total, mass, out=np.zeros(len(mass)), where=mass > 0)
        rise = rise.repeat(np.diff(indptr))
        self.values[nodes] += rise
        self.excess[nodes] = excess - masses * rise

    def _divide(self, regions: Regions) -> Regions:
        """Settle connected regions, and return the pieces of those that a cut then divides."""
        self._settle(regions)
        indptr, pieces = regions.indptr, self._cut(regions, 1)
        divided = np.add.reduceat(pieces.starts, indptr[:-1], dtype=np.int64) > 1
        return pieces[divided.repeat(np.diff(indptr))]
