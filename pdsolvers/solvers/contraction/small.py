"""The problem on the atoms in the form that every method takes: again a graph model."""

import numpy as np
import scipy.sparse as sp

from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, MatrixLike
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.classwise import ClasswiseDesign
from pdsolvers.problem.designs.matrix import DENSE_SHARE
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.snapping import snapped
from pdsolvers.problem.structures.rows import RowStructure
from pdsolvers.solvers.contraction.cancellation import summed_design
from pdsolvers.solvers.contraction.nodes import L1, LOWER, MASS, RIDGE, UPPER
from pdsolvers.solvers.contraction.partition import Partition


class SmallProblem:
    """The atoms' problem, whose coefficients run class by class, each ending with its intercept.

    An atom has the value `signs * coef[places]`. With negative edges the partition must be
    symmetric: an atom and its mirror image share a coefficient, and one that is its own is zero.
    """

    def __init__(self, partition: Partition, data: DataTerm) -> None:
        """Build the problem with the loss of `data`, which may be smoothed."""
        self.partition, atoms = partition, partition.atoms
        first, classes, numbers = atoms.n_intercepts, atoms.classes, np.arange(len(atoms))
        mirrors = atoms.mirrors()
        leading = first + np.flatnonzero((numbers <= mirrors)[first:])
        self.leaders = order = leading[np.argsort(classes[leading], kind="stable")]
        ends = np.bincount(classes[order]).cumsum()
        places = np.empty(len(atoms), np.int64)
        places[order] = np.arange(len(order)) + classes[order]
        places[:first] = (ends + np.arange(len(ends)))[:first]
        self.places, self.signs = places[np.minimum(numbers, mirrors)], np.sign(mirrors - numbers)
        self.size = len(order) + len(ends) - 1
        self.terms = terms = atoms.terms(partition.terms)
        copies = len(partition.nodes.halves)  # a mirror image adds as much again
        parts = [
            summed_design(_by_rows(atoms.columns[own], copies), terms[MASS, own], data)
            for own in np.split(order, ends[:-1])
        ]
        design = parts[0] if len(parts) == 1 else ClasswiseDesign(parts)
        self.problem = self._problem(DataTerm(design, data.y, data.weights, data.loss))

    def _summed(self, per_atom: Floats) -> Floats:
        return sum_by(self.places, per_atom, self.size + 1)[:-1]

    def _of_leaders(self, per_atom: Floats, rest: float) -> Floats:
        placed = np.full((self.size + 1, 1), rest)
        placed[self.places[self.leaders], 0] = per_atom[self.leaders]
        return placed

    def _problem(self, data: DataTerm) -> Problem:
        terms, bounds = self.terms, None
        l1, l2 = self._summed(terms[L1]), self._summed(terms[RIDGE])
        if self.partition.problem.bounds is not None:
            ends = self._of_leaders(terms[LOWER], -np.inf), self._of_leaders(terms[UPPER], np.inf)
            bounds = Bounds(*(each[:-1] for each in ends))
        return Problem(data, float(l1.any()), float(l2.any()), self._structure(), l1, l2, bounds)

    def _structure(self) -> RowStructure | None:
        graph, scale = self.partition.atoms.graph, self.partition.edge_scale
        count, ends = len(graph.tails), np.column_stack([graph.tails, graph.heads]).ravel()
        values = np.tile([1.0, -1.0], count) * self.signs[ends]
        entries = values, self.places[ends], 2 * np.arange(count + 1)
        matrix = sp.csr_matrix(entries, (count, self.size))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self.edges = edges = np.flatnonzero(np.diff(matrix.indptr))
        if not len(edges):
            return None
        matrix = matrix if len(edges) == count else matrix[edges]
        weights = scale * graph.capacities[edges], scale * graph.quadratic[edges]
        return RowStructure("graph", matrix, *weights)

    def start(self, whole: Point) -> Point:
        """Return the partition's point, which is `whole`, as one of this problem."""
        partition, nodes, atoms = self.partition, self.partition.nodes, self.partition.atoms
        flows = atoms.flows(nodes.graph.flows(partition.subgradients, atoms.values[atoms.labels]))
        l1_dual = np.zeros(len(atoms))
        if whole.l1_dual is not None:
            of_nodes = nodes.halves[0] * nodes.values(whole.l1_dual)
            l1_dual = self.signs * sum_by(atoms.labels, of_nodes, len(atoms))
        coef = self._of_leaders(atoms.values, 0.0)
        coef[self.places[: atoms.n_intercepts], 0] = atoms.values[: atoms.n_intercepts]
        duals = partition.edge_scale * flows[self.edges], self._summed(l1_dual)[:, None]
        return Point(coef, whole.theta, *duals, whole.hints)

    def lift(self, point: Point) -> None:
        """Give the atoms the snapped values of a point of this problem."""
        values = self.signs * snapped(self.problem, point)[self.places, 0]
        self.partition.atoms.values = values + 0.0


def _by_rows(columns: MatrixLike, factor: float) -> MatrixLike:
    if sp.issparse(columns) and columns.nnz <= DENSE_SHARE * np.prod(columns.shape):
        return factor * columns.T.tocsr()
    dense = columns.toarray() if sp.issparse(columns) else columns
    return np.multiply(dense.T, factor, order="C")
