"""The penalties as Newton's method sees them: Moreau envelopes around their multipliers.

The sharpness of a row is its penalty parameter in the augmented Lagrangian: sigma times the
curvature that the data give that row.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels.penalties import row_line, row_move
from pdsolvers._typing import Floats, MatrixLike
from pdsolvers.problem.bounds import Bounds

if TYPE_CHECKING:
    from pdsolvers.problem.structures.rows import RowStructure


@dataclass(frozen=True)
class ImplicitCurvature:
    """A term of the Hessian that is known by its products with (p + 1, K) arrays."""

    product: Callable[[Floats], Floats]
    inverse: Callable[[Floats, Floats], Floats]  # solves roughly with it plus a diagonal
    work: float  # multiply-adds in one product


@dataclass
class PenaltyHessian:
    """The matrix  diag(diagonal) + D' diag(row_weights) D - V' V + implicit,  for C order."""

    diagonal: Floats  # (p + 1, K)
    rows: "RowStructure | None" = None  # D, for each output
    row_weights: Floats | None = None  # (m, K)
    normals: MatrixLike | None = None  # V, sparse or dense
    constant: bool = False  # whether it is the same at every step, but for the damping
    implicit: list[ImplicitCurvature] = field(default_factory=list)

    def product(self, vector: Floats) -> Floats:
        result = self.diagonal * vector
        if self.rows is not None and self.row_weights is not None:
            design = self.rows.design
            result += design.accumulate(self.row_weights * design.multiply(vector))
        if self.normals is not None:
            result -= (self.normals.T @ (self.normals @ vector.ravel())).reshape(vector.shape)
        for term in self.implicit:
            result += term.product(vector)
        return result

    def add_rows(self, rows: "RowStructure", weights: Floats) -> None:
        if self.rows is not None and self.row_weights is not None:
            rows, weights = self.rows.joined(rows), np.vstack([self.row_weights, weights])
        self.rows, self.row_weights = rows, weights

    def add_normals(self, normals: MatrixLike) -> None:
        self.normals = (
            normals
            if self.normals is None
            else sp.vstack([sp.csr_matrix(self.normals), normals], "csr")
        )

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
        for term in self.implicit:
            for column, row in enumerate(matrix):
                unit = np.eye(1, len(matrix), column).reshape(self.diagonal.shape)
                row += term.product(unit).ravel()


class Envelope(ABC):
    """The penalty h(A w), smoothed around the multipliers `anchor`, with a sharpness per row of A.

    Its dual is the proximal map of h* at sharpness * argument, for
    argument = A w + anchor / sharpness. It keeps that dual in the array that it was given.
    """

    max_sigma = inf  # the greatest ratio of the sharpness to the data's curvature

    def __init__(self, dual: Floats, radius: float) -> None:
        self.dual = self.anchor = dual
        self.radius = radius  # that of the largest dual ball
        self.sharpness: Floats = np.ones(len(dual))
        self.boost = np.ones(len(dual))
        self.last_change = np.zeros_like(dual)
        self.guess = dual.copy()  # the linearised dual; see _kernels/losses/newton.pxi
        self.margin = 0.0

    def apply(self, coef: Floats) -> Floats:
        """Return A w. By default A is the identity."""
        return coef[:-1]

    def row_sharpness(self, metric: Floats) -> Floats:
        """Return the sharpness that matches a curvature of `metric` in the p + 1 coefficients."""
        return metric[:-1]

    @abstractmethod
    def evaluate(self, step: float) -> tuple[float, float]:
        """Set the dual for this step along the direction; return the two derivatives."""

    def gradient(self) -> Floats:
        """Return A' dual, as a (p, K) array."""
        return self.dual

    @abstractmethod
    def add_curvature(self, hessian: PenaltyHessian) -> None: ...

    def _boost_laggards(self, coef: Floats, scale: float) -> None:
        """Sharpen the rows whose multipliers keep moving at the same pace, round after round.

        That happens where a column of small scale is fused to one of large scale.
        """
        change = self.dual - self.anchor
        violation = np.abs(change) / self.sharpness[:, None]
        creeping = change * self.last_change > 0.5 * self.last_change**2
        creeping &= violation > self.rounding(coef)
        creeping &= violation * self.radius > 1e-17 * scale
        self.boost[creeping.any(axis=1) & (self.last_change != 0).any(axis=1)] *= 10
        self.last_change = change

    def rounding(self, coef: Floats) -> Floats | float:
        """Return the size below which A w is rounding noise."""
        return 0.0

    def sharpen(self, sharpness: Floats) -> None:
        self.sharpness = sharpness

    def begin_round(self, coef: Floats, metric: Floats, scale: float) -> None:
        """Take the dual as the multipliers. `scale` is that of the objective."""
        if self.anchor is not self.dual:
            self._boost_laggards(coef, scale)
        self.sharpen(self.boost * self.row_sharpness(metric))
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
        """Return the squared move of the dual from the multipliers, and its cost in objective."""
        change = np.abs(self.dual - self.anchor)
        violation = change / self.sharpness[:, None]
        return float(np.vdot(violation, change)), float(np.vdot(violation, np.abs(self.dual)))


class ScalarEnvelope(Envelope):
    def __init__(self, dual: Floats, radii: Floats, quadratic: Floats) -> None:
        super().__init__(dual, radii.max())
        self.radii, self.quadratic = radii, quadratic
        self.curvature = np.empty_like(dual)

    def evaluate(self, step: float) -> tuple[float, float]:
        line = self.sharpness, self.argument, self.direction, step
        return row_line(self.radii, self.quadratic, *line, self.dual)

    def move(self, step: float) -> None:
        line = self.sharpness, self.argument, self.direction, step
        row_move(self.radii, self.quadratic, *line, self.margin, self.guess, self.curvature)


class L1Envelope(ScalarEnvelope):
    def __init__(self, radii: Floats, dual: Floats) -> None:
        super().__init__(dual, radii, np.zeros(len(dual)))

    def add_curvature(self, hessian: PenaltyHessian) -> None:
        hessian.diagonal[:-1] += self.curvature


class BoundsEnvelope(Envelope):
    def __init__(self, bounds: Bounds, dual: Floats, typical_slope: float) -> None:
        super().__init__(dual, typical_slope)
        self.bounds = bounds

    def evaluate(self, step: float) -> tuple[float, float]:
        argument, sharpness = self.argument + step * self.direction, self.sharpness[:, None]
        np.multiply(sharpness, argument - self.bounds.clip(argument), out=self.dual)
        self.curvature = sharpness * np.logical_or(*self.bounds.touched(argument))
        curvature = np.vdot(self.curvature * self.direction, self.direction)
        return float(np.vdot(self.dual, self.direction)), float(curvature)

    def add_curvature(self, hessian: PenaltyHessian) -> None:
        hessian.diagonal[:-1] += self.curvature
