"""A graph model in the form that contraction works on: one output, and no negative edge.

The softmax has a copy of the graph for each class. With negative edges, each copy is doubled into
nodes for w and for -w, between which those edges are positive. The loss sees half their difference,
and each half bears half of the penalty. By convexity that difference is optimal if the nodes are.
"""

from math import inf

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.structures.signed_graph import SignedGraph
from pdsolvers.solvers.cuts import with_mirror, without_mirror

RIDGE, L1, LOWER, UPPER, MASS = range(5)  # the rows of `Nodes.terms`


class Nodes:
    """The nodes of that form, in blocks of p: class by class, and then again for -w."""

    def __init__(self, problem: Problem) -> None:
        assert problem.graph is not None
        self.p, self.n_outputs = problem.p, problem.n_outputs
        graph = problem.graph.copies(self.n_outputs)
        self.doubled = graph.signed
        self.halves = np.array([0.5, -0.5] if graph.signed else [1.0])
        self.graph: SignedGraph = graph.cover if graph.signed else graph
        self.factors = self.halves.repeat(self.n_outputs)  # multiplies each block's columns
        self.classes = np.arange(len(self.factors), dtype=np.int64) % self.n_outputs
        self._first_radius = problem.strengths["radii"]

    def edge_scale(self, problem: Problem) -> float:
        """Return what multiplies the weights of `graph`, in a problem with other strengths."""
        return self.halves[0] * problem.strengths["radii"] / self._first_radius

    def terms(self, problem: Problem) -> Floats:
        """Return the nodes' l2, l1, bounds and the mean squares of their columns, as five rows."""
        share, terms = self.halves[0], np.empty((5, len(self.halves), self.n_outputs, self.p))
        terms[RIDGE], terms[L1] = share * problem.ridge[:-1], share * problem.l1_radii
        terms[LOWER], terms[UPPER], terms[MASS] = -inf, inf, share * problem.column_scales[:-1]
        if problem.bounds is not None:
            lower, upper = problem.bounds.lower[:, 0], problem.bounds.upper[:, 0]
            terms[LOWER, 0], terms[LOWER, 1:] = lower, -upper
            terms[UPPER, 0], terms[UPPER, 1:] = upper, -lower
        return terms.reshape(5, -1)

    def mirrored(self, values: Floats) -> Floats:
        """Extend a vector over the coefficients or their edges, class by class, to -w."""
        return with_mirror(values) if self.doubled else values

    def folded(self, values: Floats) -> Floats:
        """Undo `mirrored`, by the mean of the two halves."""
        return without_mirror(values) if self.doubled else values

    def values(self, w: Floats) -> Floats:
        """Return the nodes' values at the (p, K) coefficients."""
        return self.mirrored(w.T.ravel())

    def coefficients(self, values: Floats) -> Floats:
        return self.folded(values).reshape(self.n_outputs, -1).T + 0.0  # without -0.0
