"""A norm of a linear map of the coefficients, written in NumPy."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdsolvers._typing import Floats, Indices, Mask, MatrixLike
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.structures.envelope import Envelope, ImplicitCurvature, PenaltyHessian
from pdsolvers.problem.structures.rows import RowStructure

# A finite difference of the projection spans this share of the projected point. Its rounding error
# grows with the square of Newton's sigma, which is therefore capped at the second number.
DIFFERENCE_STEP, DIFFERENCES_SIGMA = 1e-6, 1e4
# Snapping is a proximal step that takes this many times the norm off a point without its dual.
SNAPPING_REACH = 1e4


@dataclass(frozen=True)
class Projection:
    """A point's projection on the dual ball, and the Jacobian J of that map there."""

    point: Floats
    jacobian: Callable[[Floats], Floats]
    resolvent: Callable[[Floats, float], Floats] | None = None  # solves with c I + J, if it can


class NormStructure(Structure):
    """The penalty radius * norm(matrix @ w). A subclass has three formulas on (m, K) arrays.

    `matrix` is canonical CSR with no empty row and no stored zero.
    """

    kinds: tuple[str, ...] = ("norm",)
    has_kernel = False
    max_sigma = DIFFERENCES_SIGMA

    def __init__(self, matrix: MatrixLike, radius: float) -> None:
        self.matrix, self.radius, self.radii = matrix, radius, np.array([radius])
        count, self.p = matrix.shape
        self.sweep_work = 20 * matrix.nnz
        plain = matrix.nnz == count and (matrix.data == 1).all()
        self.selects = bool(plain and len(np.unique(matrix.indices)) == count)

    @abstractmethod
    def norm(self, values: Floats) -> float: ...

    @abstractmethod
    def dual_norm(self, values: Floats) -> float: ...

    @abstractmethod
    def prox(self, values: Floats, step: float) -> Floats:
        """Return the v that minimises  step * norm(v) + |v - values|^2 / 2."""

    def projection(self, values: Floats) -> Projection:
        """Return the projection on the dual ball, with a Jacobian by finite differences.

        A subclass that has a closed form is faster and more accurate.
        """
        point = values - self.prox(values, self.radius)

        def jacobian(change: Floats) -> Floats:
            size = np.abs(change).max()
            if not (size and point.any()):
                return change
            step = DIFFERENCE_STEP * np.abs(point).max() / size
            ahead, behind = (self.prox(values + h * change, self.radius) for h in (step, -step))
            return change - (ahead - behind) / (2 * step)

        return Projection(point, jacobian)

    @cached_property
    def _rows(self) -> RowStructure:
        count = self.matrix.shape[0]
        return RowStructure("operator", self.matrix, np.full(count, self.radius), np.zeros(count))

    @property
    def operator(self) -> RowStructure | None:
        return None if self.selects else self._rows

    @cached_property
    def covered(self) -> Mask:
        return np.bincount(self.matrix.indices, minlength=self.p) * self.selects > 0

    @property
    def penalises_everything(self) -> bool:
        return bool(self.covered.all()) if self.selects else self._rows.penalises_everything

    def zero_dual(self, n_outputs: int) -> Floats:
        return self._rows.zero_dual(n_outputs)

    def value(self, w: Floats) -> float:
        return self.radius * self.norm(self.matrix @ w)

    def adjoint(self, dual: Floats, n_outputs: int) -> Floats:
        return self._rows.adjoint(dual, n_outputs)

    def gauge(self, dual: Floats, n_outputs: int) -> float:
        return self.dual_norm(dual.reshape(-1, n_outputs)) / self.radius

    def row_dual_norms(self, dual: Floats, n_outputs: int) -> Floats:
        return np.full(len(dual), self.gauge(dual, n_outputs))

    def feasible(self, dual: Floats, n_outputs: int) -> Floats:
        return dual / max(self.gauge(dual, n_outputs), 1)

    def absorb(self, dual: Floats, residual: Floats) -> Floats:
        if self.selects:
            return dual + residual[self.matrix.indices].ravel()
        return self._rows.absorb(dual, residual)

    def snap(self, w: Floats, dual: Floats, zero: Mask, masses: Floats, threshold: float) -> None:
        """Snap by a proximal step: at the optimum, w is the prox of itself plus its scaled dual."""
        features = self.matrix.indices
        if self.selects:
            values = w[features]
            step = SNAPPING_REACH * self.norm(values)
            pushed = values + step / self.radius * dual.reshape(values.shape)
            visible = masses[features] @ (values**2).sum(axis=1) > threshold**2
            w[features] = self.prox(pushed, step) if visible and np.isfinite(step) else 0
        w[zero] = 0

    def envelopes(self, dual: Floats, n_outputs: int) -> list[Envelope]:
        return [NormEnvelope(self, dual, n_outputs)]

    def identity(self) -> list[Indices]:
        return self._rows.identity()


class NormEnvelope(Envelope):
    """The envelope of a norm. Its proximal map is Euclidean, so all rows have one sharpness."""

    def __init__(self, structure: NormStructure, dual: Floats, n_outputs: int) -> None:
        super().__init__(dual.reshape(-1, n_outputs), structure.radius)
        self.structure, self.rows = structure, structure._rows
        self.max_sigma = structure.max_sigma

    def apply(self, coef: Floats) -> Floats:
        return self.rows.design.multiply(coef)

    def row_sharpness(self, metric: Floats) -> Floats:
        return self.rows.row_steps(metric)

    def sharpen(self, sharpness: Floats) -> None:
        self.sharpness = np.full(len(sharpness), (sharpness / self.boost).mean())

    def evaluate(self, step: float) -> tuple[float, float]:
        sharpness, direction = self.sharpness[0], self.direction
        values = sharpness * (self.argument + step * direction)
        if not np.isfinite(values).all():
            return np.inf, np.inf
        self.projection = self.structure.projection(values)
        self.dual[:] = self.projection.point
        curvature = sharpness * np.vdot(direction, self.projection.jacobian(direction))
        return float(np.vdot(self.dual, direction)), float(curvature)

    def gradient(self) -> Floats:
        return self.rows.adjoint(self.dual, self.dual.shape[1])

    def add_curvature(self, hessian: PenaltyHessian) -> None:
        rows, sharpness, projection = self.rows, self.sharpness[0], self.projection

        def product(vector: Floats) -> Floats:
            return rows.design.accumulate(sharpness * projection.jacobian(self.apply(vector)))

        def inverse(diagonal: Floats, rhs: Floats) -> Floats:
            """Solve approximately with this curvature plus `diagonal`."""
            if not (self.structure.selects and projection.resolvent):
                return rhs / (diagonal + rows.design.moments(self.sharpness)[1][:, None])
            result, features = rhs / diagonal, rows.indices
            share = float(np.exp(np.log(diagonal[features]).mean())) / sharpness
            result[features] = projection.resolvent(rhs[features], share) / sharpness
            return result

        work = self.structure.sweep_work * self.dual.shape[1]
        hessian.implicit.append(ImplicitCurvature(product, inverse, work))
