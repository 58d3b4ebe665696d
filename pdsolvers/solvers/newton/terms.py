"""The penalties' terms of the augmented Lagrangian."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf, dtrtrs

from pdsolvers._kernels import newton as kernel
from pdsolvers._typing import Floats, Mask, MatrixLike
from pdsolvers.problem.group_structure import Groups, GroupStructure
from pdsolvers.problem.latent_structure import LatentStructure
from pdsolvers.problem.row_structure import RowStructure
from pdsolvers.problem.structure import Structure

# Up to this many entries, a dense matrix is faster than SciPy's sparse one.
DENSE_NORMALS = 200_000
BOOST = 10.0


@dataclass
class PenaltyHessian:
    """diag(diagonal) + D' diag(row_weights) D - V' V, on coefficients flattened in C order."""

    diagonal: Floats  # (p + 1, K)
    rows: RowStructure | None = None  # D, for each output
    row_weights: Floats | None = None  # (m, K)
    normals: MatrixLike | None = None  # V, sparse or dense
    constant: bool = False  # whether it is the same at every step, but for the damping

    def product(self, vector: Floats) -> Floats:
        result = self.diagonal * vector
        if self.rows is not None and self.row_weights is not None:
            design = self.rows.design
            result += design.accumulate(self.row_weights * design.multiply(vector))
        if self.normals is not None:
            result -= (self.normals.T @ (self.normals @ vector.ravel())).reshape(vector.shape)
        return result

    def add_to(self, matrix: Floats) -> None:
        matrix.flat[:: len(matrix) + 1] += self.diagonal.ravel()
        if self.rows is not None and self.row_weights is not None:
            K = self.diagonal.shape[1]
            for k, weights in enumerate(self.row_weights.T):
                active = np.flatnonzero(weights)
                matrix[k::K, k::K] += self.rows.design.gram(active, weights[active])
        if self.normals is not None:
            normals = self.normals.toarray() if sp.issparse(self.normals) else self.normals
            matrix -= normals.T @ normals


class Term(ABC):
    """h(A w), smoothed around the multipliers `anchor`, with one sharpness per row of A.

    Its dual is the proximal map of h* at sharpness * argument, for
    argument = A w + anchor / sharpness.
    """

    def __init__(self, dual: Floats, radius: float) -> None:
        self.dual = self.anchor = dual
        self.radius = radius  # of the largest ball
        self.sharpness: Floats = np.ones(len(dual))
        self.boost = np.ones(len(dual))
        self.last_change = np.zeros_like(dual)
        self.guess = dual.copy()  # see the kernel
        self.margin = 0.0

    @abstractmethod
    def apply(self, coef: Floats) -> Floats:
        """A w"""

    @abstractmethod
    def row_sharpness(self, steps: Floats) -> Floats:
        """The sharpness that matches a curvature of `steps` in the p + 1 coefficients."""

    @abstractmethod
    def evaluate(self, step: float) -> tuple[float, float]:
        """Set the dual for this step along the direction; return the two derivatives."""

    @abstractmethod
    def gradient(self) -> Floats:
        """A' dual, (p, K)"""

    @abstractmethod
    def add_curvature(self, hessian: PenaltyHessian) -> None: ...

    def flat_dual(self) -> Floats:
        return self.dual.ravel()

    def _boost_laggards(self, coef: Floats, scale: float) -> None:
        """Sharpen the rows whose multipliers creep on, round after round, at an undiminished pace.

        That happens where a column of small scale is fused to one of large scale.
        """
        change = self.dual - self.anchor
        violation = np.abs(change) / self.sharpness[:, None]
        creeping = change * self.last_change > 0.5 * self.last_change**2
        creeping &= violation > self.rounding(coef)
        creeping &= violation * self.radius > 1e-17 * scale
        self.boost[creeping.any(axis=1) & (self.last_change != 0).any(axis=1)] *= BOOST
        self.last_change = change

    def rounding(self, coef: Floats) -> Floats | float:
        """The size below which A w is noise."""
        return 0.0

    def sharpen(self, sharpness: Floats) -> None:
        self.sharpness = sharpness

    def begin_round(self, coef: Floats, steps: Floats, scale: float) -> None:
        """Take the dual as the multipliers. `scale` is that of the objective."""
        if self.anchor is not self.dual:
            self._boost_laggards(coef, scale)
        self.sharpen(self.boost * self.row_sharpness(steps))
        self.anchor = self.dual.copy()
        self.direction = self.apply(coef)
        self.argument = self.direction + self.anchor / self.sharpness[:, None]
        self.evaluate(0.0)
        self.move(0.0)

    def aim(self, direction: Floats) -> None:
        self.direction = self.apply(direction)

    def move(self, step: float) -> None:
        """Accept the step that was evaluated last."""
        self.argument += step * self.direction

    def progress(self) -> tuple[float, float]:
        """How far the dual is from the multipliers: squared, and in units of the objective."""
        change = np.abs(self.dual - self.anchor)
        violation = change / self.sharpness[:, None]
        return float(np.vdot(violation, change)), float(np.vdot(violation, np.abs(self.dual)))


class _ScalarTerm(Term):
    def __init__(self, dual: Floats, radii: Floats, quadratic: Floats) -> None:
        super().__init__(dual, radii.max())
        self.radii, self.quadratic = radii, quadratic
        self.curvature = np.empty_like(dual)

    def evaluate(self, step: float) -> tuple[float, float]:
        line = self.sharpness, self.argument, self.direction, step
        return kernel.row_line(self.radii, self.quadratic, *line, self.dual)

    def move(self, step: float) -> None:
        line = self.sharpness, self.argument, self.direction, step
        kernel.row_move(self.radii, self.quadratic, *line, self.margin, self.guess, self.curvature)


class L1Term(_ScalarTerm):
    def __init__(self, radii: Floats, dual: Floats) -> None:
        super().__init__(dual, radii, np.zeros(len(dual)))

    def apply(self, coef: Floats) -> Floats:
        return coef[:-1]

    def row_sharpness(self, steps: Floats) -> Floats:
        return steps[:-1]

    def gradient(self) -> Floats:
        return self.dual

    def add_curvature(self, hessian: PenaltyHessian) -> None:
        hessian.diagonal[:-1] += self.curvature


class RowTerm(_ScalarTerm):
    def __init__(self, structure: RowStructure, dual: Floats, n_outputs: int) -> None:
        super().__init__(dual.reshape(-1, n_outputs), structure.radii, structure.quadratic)
        self.structure = structure

    def apply(self, coef: Floats) -> Floats:
        return self.structure.design.multiply(coef)

    def row_sharpness(self, steps: Floats) -> Floats:
        return self.structure.row_steps(steps)

    def rounding(self, coef: Floats) -> Floats:
        squares = np.einsum("jk,jk->j", coef, coef)
        return 1e-12 * np.sqrt(self.structure.design.squared_norms(squares))[:, None]

    def gradient(self) -> Floats:
        return self.structure.adjoint(self.dual, self.dual.shape[1])

    def add_curvature(self, hessian: PenaltyHessian) -> None:
        hessian.rows, hessian.row_weights = self.structure, self.curvature


class GroupTerm(Term):
    def __init__(self, structure: GroupStructure, dual: Floats, n_outputs: int) -> None:
        super().__init__(dual.reshape(-1, n_outputs), structure.radii.max())
        self.structure = structure
        self.multipliers: Floats = np.zeros(len(structure.radii))
        self.diagonal: Floats = np.empty(structure.size)
        self.normals = np.empty_like(self.dual)

    def apply(self, coef: Floats) -> Floats:
        return coef.take(self.structure.indices, axis=0)

    def row_sharpness(self, steps: Floats) -> Floats:
        return steps[self.structure.indices]

    def evaluate(self, step: float) -> tuple[float, float]:
        groups = self.structure.indptr, self.structure.radii
        line = self.sharpness, self.argument, self.direction
        state = self.dual, self.multipliers, self.diagonal, self.normals
        return kernel.group_line(*groups, *line, step, *state)

    def aim(self, direction: Floats) -> None:
        super().aim(direction)
        state = self.dual, self.diagonal, self.normals, self.guess
        kernel.group_guess(self.structure.indptr, self.structure.radii, self.direction, *state)

    def move(self, step: float) -> None:
        super().move(step)
        groups = self.structure.indptr, self.structure.radii
        kernel.soften_normals(*groups, self.dual, self.guess, self.margin, self.normals)

    def gradient(self) -> Floats:
        return self.structure.per_feature(self.dual)

    def add_curvature(self, hessian: PenaltyHessian) -> None:
        hessian.diagonal[:-1] += self.structure.per_feature(self.diagonal)[:, None]
        active = self.multipliers > 0
        if active.any():
            hessian.normals = _normal_matrix(self.structure, active, self.normals, dense=False)


class LatentTerm(Term):
    def __init__(self, structure: LatentStructure, dual: Floats) -> None:
        u, self.multipliers = structure.split(dual)
        super().__init__(u, structure.radii.max())
        self.structure, self._flat_dual = structure, dual

    def apply(self, coef: Floats) -> Floats:
        return coef[:-1]

    def row_sharpness(self, steps: Floats) -> Floats:
        return steps[:-1]

    def flat_dual(self) -> Floats:
        return self._flat_dual

    def sharpen(self, sharpness: Floats) -> None:
        super().sharpen(sharpness)
        steps, K = np.append(sharpness, 1), self.dual.shape[1]
        self.blocks = self.structure.blocks(steps, self._flat_dual, K)

    def evaluate(self, step: float) -> tuple[float, float]:
        self.dual[:] = 0
        self.blocks.project(self.argument + step * self.direction)
        self.gains = (self.blocks.gains() * self.structure.covered)[:, None]
        self.normals = self.gains * self.dual
        bend = np.vdot(self.gains * self.direction, self.direction)
        active = self.multipliers > 0
        if active.any():
            # The active groups' normals overlap; this factor makes them orthonormal.
            coupling = self.blocks.coupling(np.einsum("jk,jk->j", self.normals, self.dual))
            self.factor = dpotrf(coupling, lower=True)[0]
            along = np.einsum("jk,jk->j", self.normals, self.direction)[self.structure.indices]
            along = np.add.reduceat(along, self.structure.indptr[:-1])[active]
            bend -= np.square(dtrtrs(self.factor, along, lower=True)[0]).sum()
        return float(np.vdot(self.dual, self.direction)), float(bend)

    def gradient(self) -> Floats:
        return self.dual

    def add_curvature(self, hessian: PenaltyHessian) -> None:
        hessian.diagonal[:-1] += self.gains
        active = self.multipliers > 0
        if active.any():
            features = self.normals[self.structure.indices] * (1 - self.margin) ** 0.5
            normals = _normal_matrix(self.structure, active, features, dense=True)
            hessian.normals = dtrtrs(self.factor, normals, lower=True)[0]


def _normal_matrix(groups: Groups, active: Mask, members: Floats, dense: bool) -> MatrixLike:
    """A row per active group, from an array with a row per membership."""
    K, chosen = members.shape[1], active[groups.group_of_member]
    columns = (K * groups.indices[chosen, None] + np.arange(K)).ravel()
    lengths = K * groups.sizes[active]
    shape, values = (len(lengths), (groups.p + 1) * K), members[chosen].ravel()
    if not dense and shape[0] * shape[1] > DENSE_NORMALS:
        return sp.csr_matrix((values, columns, np.append(0, lengths.cumsum())), shape)
    matrix = np.zeros(shape)
    matrix[np.arange(shape[0]).repeat(lengths), columns] = values
    return matrix


def structure_term(structure: Structure, dual: Floats, n_outputs: int) -> Term:
    if isinstance(structure, RowStructure):
        return RowTerm(structure, dual, n_outputs)
    if isinstance(structure, GroupStructure):
        return GroupTerm(structure, dual, n_outputs)
    assert isinstance(structure, LatentStructure)
    return LatentTerm(structure, dual)
