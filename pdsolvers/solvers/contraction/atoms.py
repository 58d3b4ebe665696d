"""Atoms: sets of nodes that share one value, and whose columns are summed once and then kept."""

from math import inf

import numpy as np
import scipy.sparse as sp

from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.structures.signed_graph import SignedGraph
from pdsolvers.solvers.contraction.nodes import L1, LOWER, MASS, RIDGE, UPPER, Nodes


class Atoms:
    """A partition of the nodes into atoms, with their values, summed columns and merged edges.

    `labels` has each node's atom. The first atoms have no nodes, and are the intercepts. `between`
    lists the nodes' edges that join two atoms, and `graph` has them added up.
    """

    def __init__(self, nodes: Nodes, design: Design, values: Floats, intercepts: Floats) -> None:
        """Start with an atom for each distinct value in each class."""
        self.nodes, self.design = nodes, design
        self.n_intercepts = first = len(intercepts) * design.fit_intercept
        classes = nodes.classes.repeat(nodes.p)
        labels, leaders = _distinct(values, classes)
        self.labels = first + labels
        self.values = np.append(intercepts[:first], values[leaders])
        self.classes = np.append(np.arange(first), classes[leaders])
        self._store: MatrixLike = self._summed(self.labels, len(self))
        if not design.sparse:
            self._store[:first] = 1
        self._merge_edges()

    def __len__(self) -> int:
        return len(self.values)

    @property
    def columns(self) -> MatrixLike:
        """Return the atoms' centred columns, as the rows of a dense or CSR matrix."""
        return self._store if self.design.sparse else self._store[: len(self)]

    @property
    def nbytes(self) -> int:
        return int((1.5 if self.design.sparse else 1) * 8 * self._store.size)

    def _summed(self, labels: Indices, count: int) -> MatrixLike:
        """Return the sum of the columns of each label's nodes; -1 is no label."""
        nodes, design, parts = self.nodes, self.design, []
        for own, factor in zip(labels.reshape(-1, nodes.p), nodes.factors, strict=True):
            present = np.bincount(own + 1, minlength=count + 1) > 0
            present[0] = False
            places = np.flatnonzero(present) - 1
            if len(places):
                local, factors = (present.cumsum() - 1)[own + 1], np.full(nodes.p, factor)
                parts.append((places, design.merge_columns(local, factors, len(places)).X.T))
        if not design.sparse:
            total = np.zeros((count, design.n))
            for places, part in parts:
                total[places] += part
            return total
        parts.append((np.arange(self.n_intercepts), np.ones((self.n_intercepts, design.n))))
        places = np.concatenate([places for places, _ in parts])
        pick = sp.csr_matrix(
            (np.ones(len(places)), (places, np.arange(len(places)))), (count, len(places))
        )
        return pick @ sp.vstack([sp.csr_matrix(part) for _, part in parts], "csr")

    def _merge_edges(self) -> None:
        graph, count = self.nodes.graph, len(self)
        tails, heads = self.labels[graph.tails], self.labels[graph.heads]
        self.between = between = np.flatnonzero(tails != heads)
        tails, heads = self.ends = tails[between], heads[between]
        keys = np.minimum(tails, heads) * count + np.maximum(tails, heads)
        keys, self._places = np.unique(keys, return_inverse=True)
        weights = (self._per_edge(each[between]) for each in (graph.capacities, graph.quadratic))
        self.graph = SignedGraph(count, *np.divmod(keys, count), np.ones(len(keys)), *weights)

    def _per_edge(self, values: Floats) -> Floats:
        return sum_by(self._places, values, int(self._places.max(initial=-1)) + 1)

    def flows(self, of_nodes: Floats) -> Floats:
        """Return the flows along the edges of `graph`, given those along the nodes' edges."""
        return self._per_edge(np.sign(self.ends[1] - self.ends[0]) * of_nodes[self.between])

    def terms(self, of_nodes: Floats) -> Floats:
        """Return the counterpart of `Nodes.terms`. An atom has its tightest node's bounds."""
        terms = np.zeros((5, len(self)))
        for row in RIDGE, L1, MASS:
            terms[row] = sum_by(self.labels, of_nodes[row], len(self))
        terms[MASS, : self.n_intercepts], terms[LOWER], terms[UPPER] = 1, -inf, inf
        if np.isfinite(of_nodes[LOWER : UPPER + 1]).any():
            np.maximum.at(terms[LOWER], self.labels, of_nodes[LOWER])
            np.minimum.at(terms[UPPER], self.labels, of_nodes[UPPER])
        return terms

    def refine(self, members: Indices, pieces: Indices) -> int:
        """Divide the atoms so that none has nodes of two pieces, or of a piece and of none.

        The largest part of an atom keeps its place, and gets its column by subtraction. Returns
        the number of new atoms.
        """
        old, span = len(self), int(pieces.max(initial=0)) + 1
        keys, parts, sizes = np.unique(
            self.labels[members] * span + pieces, return_inverse=True, return_counts=True
        )
        parents = keys // span
        rests = np.bincount(self.labels, minlength=old) - sum_by(
            parents, sizes.astype(np.float64), old
        )
        order = np.lexsort([sizes, parents])
        largest = order[np.diff(parents[order], append=old) != 0]
        leaving = np.ones(len(keys), bool)
        leaving[largest[rests[parents[largest]] == 0]] = False
        count = int(np.count_nonzero(leaving))
        if not count:
            return 0
        new, parents = np.full(len(self.labels), -1), parents[leaving]
        new[members] = np.where(leaving, leaving.cumsum() - 1, -1)[parts]
        self.labels = np.where(new < 0, self.labels, old + new)
        self.values = np.append(self.values, self.values[parents])
        self.classes = np.append(self.classes, self.classes[parents])
        if self.design.sparse:
            self._store = self._summed(self.labels, len(self))
        else:
            self._append(self._summed(new, count), parents, old)
        self._merge_edges()
        return count

    def _append(self, columns: Floats, parents: Indices, old: int) -> None:
        if len(self._store) < len(self):
            store, self._store = self._store, np.empty((len(self) * 3 // 2, self.design.n))
            self._store[:old] = store[:old]
        self._store[old : len(self)] = columns
        for parent, column in zip(parents.tolist(), columns, strict=True):
            self._store[parent] -= column

    def sets(self) -> tuple[Indices, Indices]:
        """Return for each atom the label of its fused set, and for each set one of its atoms."""
        first = self.n_intercepts
        labels, leaders = _distinct(self.values[first:], self.classes[first:])
        return np.append(np.arange(first), first + labels), np.append(
            np.arange(first), first + leaders
        )

    def mirrors(self) -> Indices:
        """Return the atom that has -w where each has w, or a number beyond all if there is none."""
        mirrors = np.full(len(self), len(self))
        if self.nodes.doubled:
            mirrors[self.labels] = np.roll(self.labels, len(self.labels) // 2)
        return mirrors

    def coarsen(self) -> None:
        """Join the atoms of each set."""
        labels, kept = self.sets()
        joined = sp.csr_matrix((np.ones(len(self)), (labels, np.arange(len(self))))) @ self.columns
        self.labels, self.values, self.classes = (
            labels[self.labels],
            self.values[kept],
            self.classes[kept],
        )
        if self.design.sparse:
            self._store = joined
        else:
            self._store[: len(kept)] = joined
        self._merge_edges()


def _distinct(values: Floats, classes: Indices) -> tuple[Indices, Indices]:
    """Number the distinct pairs of a class and a value, and return one place of each too."""
    order = np.lexsort([values, classes])
    values, classes, firsts = values[order], classes[order], np.ones(len(order), bool)
    firsts[1:] = (values[1:] != values[:-1]) | (classes[1:] != classes[:-1])
    labels = np.empty_like(order)
    labels[order] = firsts.cumsum() - 1
    return labels, order[firsts]
