"""The problem that is left when sets of features share a coefficient, up to its sign."""

from math import inf

import numpy as np
import scipy.sparse as sp

from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.classwise import ClasswiseDesign
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.snapping import snapped
from pdsolvers.problem.structures.rows import RowStructure
from pdsolvers.problem.structures.signed_graph import SignedGraph


class Quotient:
    """Node j of `graph` takes the value signs[j] * v[labels[j]], or zero if its label is -1.

    `graph` has a node for each class and feature, class by class, and the labels rise with the
    class. An edge to a zero node, or one inside a set whose ends disagree, joins that set's l1 and
    l2. Edges between the same two sets become one.
    """

    def __init__(self, whole: Problem, graph: SignedGraph, labels: Indices, signs: Floats) -> None:
        K = whole.n_outputs
        assert isinstance(whole.data.design, MatrixDesign)
        self.whole, self.design, self.graph, self.signs = whole, whole.data.design, graph, signs
        # A class without a set keeps a column of zeros, and each is followed by its intercept.
        by_class = labels.reshape(K, -1)
        ends = np.maximum.accumulate(by_class.max(axis=1)) + 1
        counts = np.diff(ends, prepend=0)
        self.widths = counts.clip(1)
        self.intercepts = np.cumsum(self.widths + 1) - 1
        self.local = np.where(by_class < 0, -1, by_class - (ends - counts)[:, None])
        firsts = (self.intercepts - self.widths)[:, None]
        self.columns = np.where(by_class < 0, -1, self.local + firsts).ravel()
        self.size = int(self.intercepts[-1])
        self.members = np.flatnonzero(labels >= 0)
        self._sort_edges()

    def _sort_edges(self) -> None:
        graph = self.graph
        tails, heads = self.columns[graph.tails], self.columns[graph.heads]
        edges = np.flatnonzero((tails >= 0) | (heads >= 0) if graph.signed else tails != heads)
        tails, heads = tails[edges], heads[edges]
        # The jump is left v[tail] + right v[head].
        left = self.signs[graph.tails[edges]] * (tails >= 0)
        right = -graph.signs[edges] * self.signs[graph.heads[edges]] * (heads >= 0)
        low, high = np.minimum(tails, heads), np.maximum(tails, heads)
        between = (low >= 0) & (low != high)
        lone = ~between & (left + right != 0)
        self.lone, self.lone_columns = edges[lone], high[lone]
        self.lone_slopes = (left + right)[lone]
        self.between = edges[between]
        self.directions = np.where(tails < heads, left, right)[between]
        keys = 2 * (low * self.size + high) + (left == right)
        self.keys, self.rows = np.unique(keys[between], return_inverse=True)

    def _per_column(self, per_node: Floats, per_lone_edge: Floats) -> Floats:
        own = sum_by(self.columns[self.members], per_node[self.members], self.size)
        return own + sum_by(self.lone_columns, per_lone_edge, self.size)

    def _per_row(self, per_edge: Floats) -> Floats:
        return sum_by(self.rows, per_edge, len(self.keys))

    @property
    def bytes(self) -> float:
        """At most the size of the merged columns."""
        pairs = zip(self.local, self.widths, strict=True)
        return sum(self.design.merged_bytes(local, width) for local, width in pairs)

    def problem(self, data: DataTerm) -> Problem:
        whole, graph, K = self.whole, self.graph, self.whole.n_outputs
        l1 = self._per_column(
            np.tile(whole.l1_radii, K), graph.capacities[self.lone] * np.abs(self.lone_slopes)
        )
        l2 = self._per_column(
            np.tile(whole.ridge[:-1], K), 2 * graph.quadratic[self.lone] * self.lone_slopes**2
        )
        l1_strength, l2_strength = float(l1.any()), float(l2.any())
        return Problem(
            self._merged(data), l1_strength, l2_strength, self._structure(), l1, l2, self._bounds()
        )

    def _bounds(self) -> Bounds | None:
        """A set has the tightest of its members'."""
        if self.whole.bounds is None:
            return None
        features, signs = self.members % self.whole.p, self.signs[self.members, None]
        own = self.whole.bounds.take(features)
        ends = np.sort(signs * np.hstack([own.lower, own.upper]))
        lower, upper = np.full((self.size, 1), -inf), np.full((self.size, 1), inf)
        np.maximum.at(lower[:, 0], self.columns[self.members], ends[:, 0])
        np.minimum.at(upper[:, 0], self.columns[self.members], ends[:, 1])
        return Bounds(lower, upper)

    def _merged(self, data: DataTerm) -> DataTerm:
        sets = zip(self.local, self.signs.reshape(self.local.shape), self.widths, strict=True)
        parts = [self.design.merge_columns(*each) for each in sets]
        design = parts[0] if len(parts) == 1 else ClasswiseDesign(parts)
        return DataTerm(design, data.y, data.weights, data.loss)

    def _structure(self) -> RowStructure | None:
        count = len(self.keys)
        if not count:
            return None
        ends = np.column_stack(np.divmod(self.keys // 2, self.size))
        values = np.column_stack([np.ones(count), 2.0 * (self.keys % 2) - 1])
        indptr = 2 * np.arange(count + 1)
        matrix = sp.csr_matrix((values.ravel(), ends.ravel(), indptr), (count, self.size))
        radii, quadratic = self.graph.capacities[self.between], self.graph.quadratic[self.between]
        return RowStructure("graph", matrix, self._per_row(radii), self._per_row(quadratic))

    def restrict(self, point: Point, fills: Floats) -> Point:
        """The same point in the small problem. It must be constant on the sets, and have duals."""
        assert point.l1_dual is not None
        w = point.coef[:-1].T.ravel()
        coef = np.zeros((self.size + 1, 1))
        coef[self.columns[self.members], 0] = (self.signs * w)[self.members]
        coef[self.intercepts, 0] = point.coef[-1]
        flows = self.graph.flows(fills, w)
        lone = self.graph.capacities[self.lone] * fills[self.lone] * self.lone_slopes
        l1_dual = self._per_column(self.signs * point.l1_dual.T.ravel(), lone)
        duals = self._per_row(self.directions * flows[self.between]), l1_dual[:, None]
        return Point(coef, point.theta, *duals, point.hints)

    def lift(self, small: Problem, point: Point, fills: Floats) -> tuple[Floats, Floats]:
        """The snapped coefficients and the nodes' l1 fills. Sets the `fills` between the sets."""
        v = snapped(small, point)[:, 0]
        w, l1_fills = np.zeros((2, self.graph.size))
        columns, signs = self.columns[self.members], self.signs[self.members]
        w[self.members] = signs * v[columns] + 0.0
        if small.l1:
            assert point.l1_dual is not None
            radii = small.l1_radii
            own = np.divide(point.l1_dual[:, 0], radii, out=np.zeros(len(radii)), where=radii > 0)
            if small.bounds is not None:  # the dual has their multipliers too
                own = np.where(v[:-1] != 0, np.sign(v[:-1]), own.clip(-1, 1))
            l1_fills[self.members] = signs * own[columns]
            fills[self.lone] = np.sign(self.lone_slopes) * own[self.lone_columns]
        if small.structure is not None:
            assert point.structure_dual is not None
            shared = (point.structure_dual / small.structure.radii).clip(-1, 1)
            fills[self.between] = self.directions * shared[self.rows]
        coef = np.empty((self.whole.p + 1, len(self.intercepts)))
        coef[:-1], coef[-1] = w.reshape(len(self.intercepts), -1).T, v[self.intercepts]
        return coef, l1_fills
