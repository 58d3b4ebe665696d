"""How the cuts would divide the fused sets, and which of their pieces get a coefficient."""

import numpy as np

from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Indices

# Pieces that would gain less than this share of the best one's gain wait for a later round.
NEGLIGIBLE_GAIN = 1e-6


def ranks(values: Floats | Indices) -> Indices:
    """Number the distinct values from zero, in rising order."""
    return np.unique(values, return_inverse=True)[1]


def common_refinement(first: Indices, second: Indices) -> Indices:
    """Number the distinct pairs of two nonnegative labellings, in the order of the first."""
    return ranks(first * (second.max(initial=0) + 1) + second)


class Pieces:
    """A set is the nodes of one class that share abs(w); a piece, those of it that share a move.

    `w` and `moves` run class by class, with p nodes each. Nodes that stay at zero are left out.
    """

    def __init__(self, w: Floats, moves: Floats, masses: Floats, p: int) -> None:
        self.signs = np.sign(np.where(w != 0, w, moves))
        self.nodes = nodes = np.flatnonzero(self.signs)
        moves, masses = self.signs[nodes] * moves[nodes], masses[nodes]
        self.nonzero = w[nodes] != 0
        self.sets = common_refinement(nodes // p, ranks(np.abs(w[nodes])))
        self.n_sets = int(self.sets.max(initial=-1)) + 1
        self.pieces = common_refinement(self.sets, ranks(moves))
        # A move of a whole set is the small problem's business.
        together = sum_by(self.sets, masses * moves) / sum_by(self.sets, masses)
        apart = moves - self.nonzero * together[self.sets]
        self.gains = sum_by(self.pieces, masses * apart**2)

    def admit(self, count: int) -> tuple[Indices, float]:
        """Labels in which up to `count` pieces have left their sets, and those pieces' gain."""
        best = np.argsort(-self.gains)[:count]
        best = best[self.gains[best] > NEGLIGIBLE_GAIN * self.gains.max(initial=0)]
        own_label = np.zeros(len(self.gains), np.int64)
        own_label[best] = np.arange(1, len(best) + 1)
        entering = own_label[self.pieces]
        free = self.nonzero | (entering > 0)
        labels = np.full(len(self.signs), -1, np.int64)
        labels[self.nodes[free]] = common_refinement(self.sets[free], entering[free])
        return labels, float(self.gains[best].sum())
