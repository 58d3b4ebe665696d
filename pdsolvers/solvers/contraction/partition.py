"""The partition that lasts from round to round and from strength to strength, and its pricing.

Problem: min  f(w) + l1 |w| + sum capacity |jump|,  where f is the loss plus l2.
State:   the atoms with their values, and a subgradient for every edge of the whole graph.
Paper:   cut pursuit, by Landrieu and Obozinski (2017) and Raguet and Landrieu (2018).

When no cut divides anything, the flows are the duals of the edges inside the sets, and complete the
certificate.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.common.entering import among_largest
from pdsolvers.solvers.contraction.atoms import Atoms
from pdsolvers.solvers.contraction.nodes import L1, LOWER, MASS, RIDGE, UPPER, Nodes
from pdsolvers.solvers.cuts import Cuts, impassable_kinks

# A second cut of each piece costs less than the rounds that it saves; a third does not.
CUT_DEPTH = 2
# The sets may double each round, and at least this many times sqrt(nodes) may enter.
ENTERING = 1.5


@dataclass(frozen=True)
class Pieces:
    """The parts of the sets that the cuts would move."""

    members: Indices  # the nodes that are in some piece
    labels: Indices  # the piece of each member
    gains: Floats  # each piece's predicted decrease of the objective
    imbalance: float  # the largest force on a piece, as a share of an edge's mean capacity


class Partition:
    """The atoms with their values, and the flows along the edges of the whole graph."""

    def __init__(self, problem: Problem, point: Point) -> None:
        assert problem.rows is not None
        self.nodes = nodes = Nodes(problem)
        design = problem.data.design
        self.cuts = Cuts(nodes.graph, design.workers)
        self.atoms = Atoms(nodes, design, nodes.values(point.coef[:-1]), point.coef[-1])
        self.subgradients = nodes.mirrored(
            problem.rows.edge_subgradients(problem.structure_dual(point))
        )
        self.gradient = np.zeros(point.coef.shape)
        self.move_to(problem)

    def move_to(self, problem: Problem) -> None:
        """Go on with a problem that differs only in its strengths."""
        self.problem = problem
        self.terms, self.edge_scale = self.nodes.terms(problem), self.nodes.edge_scale(problem)

    @property
    def nbytes(self) -> int:
        graph = self.nodes.graph
        # The network and the vectors over it take so many bytes per node and per edge.
        return self.atoms.nbytes + 80 * graph.size + 110 * len(graph.tails)

    def price(self, theta: Floats, curvature: float, accuracy: float) -> Pieces:
        """Find the flows inside the sets, and the moves that they cannot prevent.

        The moves are those of a proximal gradient step, for a loss of this `curvature`. A force
        below the share `accuracy` of an edge's capacity moves nothing.
        """
        nodes, atoms, terms, graph = self.nodes, self.atoms, self.terms, self.nodes.graph
        self.gradient = self.problem.data.gradient(theta)
        values, inner = atoms.values[atoms.labels], self._fix_cut_edges()
        slopes = nodes.halves[0] * nodes.values(self.gradient[:-1]) + terms[RIDGE] * values
        if self.problem.l1:
            slopes += terms[L1] * np.sign(values)
        # The network keeps the capacities of the first strength, so forces are in its unit.
        excess = -slopes / self.edge_scale - graph.divergence(
            graph.flows(self.subgradients, values)
        )
        masses = curvature * terms[MASS] + terms[RIDGE]
        kinks, held = self._kinks(values, excess)
        nodes_part = excess, masses, kinks, held
        moves, self.subgradients = self.cuts.prox(self.subgradients, inner, *nodes_part, CUT_DEPTH)
        if not (nodes.doubled and (nodes.mirrored(nodes.folded(values)) == values).all()):
            return self._pieces(moves, masses, held, accuracy)
        # Rounding must not break the symmetry. The pieces are in the order of their moves.
        moves, self.subgradients = (
            nodes.mirrored(nodes.folded(each)) for each in (moves, self.subgradients)
        )
        pieces = self._pieces(moves, masses, held, accuracy)
        return replace(pieces, gains=np.maximum(pieces.gains, pieces.gains[::-1]))

    def _fix_cut_edges(self) -> Mask:
        """Set the subgradients of the edges between sets, and return a mask of the others."""
        atoms, inner = self.atoms, np.ones(len(self.subgradients), bool)
        sides = np.sign(atoms.values[atoms.ends[0]] - atoms.values[atoms.ends[1]])
        cut = atoms.between[sides != 0]
        self.subgradients[cut], inner[cut] = sides[sides != 0], False
        return inner

    def _kinks(self, values: Floats, excess: Floats) -> tuple[Floats, Mask]:
        """Return the nodes' kinks for rising and for falling, and the nodes whose set has one.

        A bound is a kink too steep to cross.
        """
        atoms, terms, graph = self.atoms, self.terms, self.nodes.graph
        if not self.problem.has_l1_dual:
            return np.zeros(1), np.zeros(len(values), bool)
        kinks = np.tile(terms[L1] * (values == 0) / self.edge_scale, (2, 1))
        if self.problem.bounds is not None:
            touched = np.array([values >= terms[UPPER], values <= terms[LOWER]])
            kinks = np.where(touched, impassable_kinks(graph, excess), kinks)
        sets = atoms.sets()[0][atoms.labels]
        return kinks, (sum_by(sets, kinks[0] + kinks[1]) > 0)[sets]

    def _pieces(self, moves: Floats, masses: Floats, held: Mask, accuracy: float) -> Pieces:
        least = accuracy * self.cuts.capacity
        members = np.flatnonzero(np.abs(moves) * masses.sum() > least)
        all_sets = self.atoms.sets()[0][self.atoms.labels]
        sets, masses, moves = all_sets[members], masses[members], moves[members]
        labels = np.unique(moves, return_inverse=True)[1]
        forces = np.abs(sum_by(labels, masses * moves))
        # The small problem can move a whole set by itself, so that part gains nothing.
        whole = sum_by(sets, masses * moves)[sets] / sum_by(sets, masses)[sets]
        complete = np.bincount(sets)[sets] == np.bincount(all_sets)[sets]
        apart = self.edge_scale * (moves - whole * (complete & ~held[members]))
        gains = sum_by(labels, masses * apart**2) * (forces > least)
        return Pieces(members, labels, gains, forces.max(initial=0) / self.cuts.capacity)

    def refine(self, pieces: Pieces, most: float = inf) -> tuple[int, float]:
        """Make atoms of the best pieces. Return how many atoms are new, and those pieces' gain."""
        gains = pieces.gains
        count = int(
            min(max(len(self.atoms.sets()[1]), ENTERING * self.nodes.graph.size**0.5), most)
        )
        chosen = among_largest(gains, max(count, 1))
        chosen &= gains > 1e-6 * gains.max(initial=0)  # the rest can wait for a later round
        entering = chosen[pieces.labels]
        new = self.atoms.refine(pieces.members[entering], pieces.labels[entering])
        return new, float(gains[chosen].sum())

    def point(self, theta: Floats | None, hints: dict[str, float]) -> Point:
        """Return the whole problem's point, with the duals of the last pricing."""
        problem, nodes, atoms = self.problem, self.nodes, self.atoms
        assert problem.rows is not None
        coef = np.zeros((problem.p + 1, problem.n_outputs))
        coef[:-1] = nodes.coefficients(atoms.values[atoms.labels])
        coef[-1, : atoms.n_intercepts] = atoms.values[: atoms.n_intercepts]
        coef = problem.clipped(coef)
        w = coef[:-1]
        dual, l1_dual = problem.rows.dual_of(nodes.folded(self.subgradients), w), None
        if problem.has_l1_dual:
            slopes = problem.penalty_slopes(dual, self.gradient[:-1] + problem.ridge[:-1, None] * w)
            l1_dual = problem.subgradient(-slopes, w)
        return Point(coef, theta, dual, l1_dual, hints, snapped=True)
