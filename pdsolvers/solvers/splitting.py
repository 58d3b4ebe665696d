"""What `asvrg_admm` and `rbpd` share: the penalty as h(A w), a metric, and sampling by counts."""

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels.proximal import Balls, Prox, RowConjugate
from pdsolvers._kernels.sampling import shuffle
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.design import Design
from pdsolvers.problem.group_structure import ON_THE_BALL, GroupStructure
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.row_structure import RowStructure
from pdsolvers.problem.structure import Structure

# The latent group norm is not a simple function of a linear image of w.
SPLIT_PENALTIES = ("graph", "group", "operator")
# The curvature assumed in the data's weakest direction, as a share of its diagonal.
WEAKEST_DIRECTION = 0.003


class SplitPenalty:
    """A structured penalty as h(A w). The dual has a row per row of A, as the structure's has."""

    def __init__(self, structure: Structure, n_outputs: int) -> None:
        self.conjugate: Prox
        if isinstance(structure, GroupStructure):
            rows = np.arange(structure.size + 1, dtype=np.int64)
            arrays = np.ones(structure.size), structure.indices, rows
            self.matrix = sp.csr_matrix(arrays, shape=(structure.size, structure.p))
            self._balls, self._radii = structure.indptr * n_outputs, structure.radii
            row_slopes = structure.per_member(structure.radii / structure.sizes**0.5)
            self.conjugate = Balls(self._balls, self._radii)
        else:
            assert isinstance(structure, RowStructure)
            self.matrix, self._radii = structure.matrix, structure.radii.repeat(n_outputs)
            self._balls = np.arange(len(self._radii) + 1, dtype=np.int64)
            row_slopes = structure.radii
            self.conjugate = RowConjugate(self._radii, structure.quadratic.repeat(n_outputs))
        self.design = Design(self.matrix, False)
        self.slopes: Floats = abs(self.matrix).T @ row_slopes  # typical, along each feature

    def row_steps(self, steps: Floats) -> tuple[Floats, Floats]:
        """Dual steps for the rows, and for each of the p + 1 `steps` a load of at most 1.

        They satisfy  A' diag(row steps) A <= diag(load / steps).
        """
        indptr, indices = self.matrix.indptr, self.matrix.indices
        shares = 1 / np.maximum.reduceat(np.bincount(indices)[indices], indptr[:-1])
        load = np.bincount(indices, shares.repeat(np.diff(indptr)), len(steps))
        return shares / self.design.squared_norms(steps), load.astype(np.float64)

    def sharpened(self, mean: Floats, last: Floats) -> Floats:
        """`mean`, moved out to the surface of each ball on which `last` lies.

        Snapping takes a dual inside its ball for a vanishing term, and averaging pulls inwards.
        """
        norms, reach = (np.add.reduceat(u * u, self._balls[:-1]) ** 0.5 for u in (mean, last))
        short = (reach >= ON_THE_BALL * self._radii) & (norms < self._radii)
        sizes = np.diff(self._balls)
        direction = np.where((short & (norms == 0)).repeat(sizes), last, mean)
        norms = np.where(short, np.where(norms > 0, norms, reach), 1)
        # Divided first, a lone entry lands exactly on its radius.
        return direction / norms.repeat(sizes) * np.where(short, self._radii, 1).repeat(sizes)


def relative_steps(problem: Problem, penalty: SplitPenalty | None) -> Floats:
    """A diagonal preconditioner: the inverse of each coefficient's least expected curvature.

    The data's own diagonal would give rare features, which the penalties govern, most of the step.
    """
    curvatures = problem.data.typical_curvature * problem.column_scales
    slopes = np.append(problem.l1 + (penalty.slopes if penalty else np.zeros(problem.p)), 0)
    # A kink counts as spread over the range in which its coefficient could explain the targets.
    kinks = slopes * curvatures**0.5 / (problem.data.null_objective or 1) ** 0.5
    return 1 / (curvatures + (problem.ridge + kinks) / WEAKEST_DIRECTION)


def shuffled(order: Indices, rng: np.random.Generator) -> Indices:
    """`order`, permuted in place."""
    shuffle(order, int(rng.integers(2**63)))
    return order
