"""One linear problem, and a point of it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pdsolvers._kernels.penalties import Blocks, L1Blocks
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.structures.envelope import Envelope, L1Envelope
from pdsolvers.problem.structures.groups import Groups
from pdsolvers.problem.structures.rows import RowStructure
from pdsolvers.problem.structures.signed_graph import SignedGraph


@dataclass(frozen=True)
class Point:
    """Primal and dual variables. At the optimum, on the rows of the features,

        X' (weights * theta) + l2 w + l1_dual + structure.adjoint(structure_dual) = 0.

    A dual that a method does not keep is None, and the certificate derives it.
    """

    coef: Floats  # (p + 1, K); the last row is the intercept of the centred data
    theta: Floats | None = None  # (n, K), tends to the losses' slopes
    structure_dual: Floats | None = None  # flat; see the structure
    l1_dual: Floats | None = None  # (p, K); needed unless the method's own zeros are exact
    hints: dict[str, float] = field(default_factory=dict)  # adapted parameters, for a warm start
    snapped: bool = False  # coef has its zeros and fusions already, from better duals than these
    solved_at: dict[str, float] | None = None  # the `strengths`, if it was an earlier solution
    gradient: Floats | None = None  # X' (weights * theta), if that is known


@dataclass(frozen=True)
class Problem:
    """data + l2 / 2 |w|^2 + l1 |w|_1 + structure(w), where w is coef without its last row.

    The factors, which may be zero, multiply l1 and l2 feature by feature. Only sdca and newton
    read them.
    """

    data: DataTerm
    l1: float = 0.0
    l2: float = 0.0
    structure: Structure | None = None
    l1_factors: Floats | None = None
    l2_factors: Floats | None = None

    @property
    def p(self) -> int:
        return self.data.design.p

    @property
    def n_outputs(self) -> int:
        return self.data.coef_width

    @property
    def strengths(self) -> dict[str, float]:
        """For a solution, so that the next fit can tell how they have changed."""
        radii = float(self.structure.radii.sum()) if self.structure else 0.0
        return {"l1": self.l1, "l2": self.l2, "radii": radii}

    @property
    def groups(self) -> Groups | None:
        return self.structure.groups if self.structure else None

    @property
    def rows(self) -> RowStructure | None:
        return self.structure.rows if self.structure else None

    @property
    def graph(self) -> SignedGraph | None:
        return self.structure.graph if self.structure else None

    @property
    def inseparable(self) -> str:
        """What keeps the penalty from being a sum over blocks, or an empty string."""
        return self.structure.inseparable(self.l1) if self.structure else ""

    @cached_property
    def has_dual_bound(self) -> bool:
        """Whether every direction is penalised, so that an inexact dual can be made feasible."""
        if (self.l1 or self.l2) and (self.l1_radii + self.ridge[:-1]).all():
            return True
        return self.structure is not None and self.structure.penalises_everything

    @cached_property
    def column_scales(self) -> Floats:
        """The p + 1 mean squares; a column of zeros takes the smallest of the others."""
        squares = self.data.mean_squares
        present = squares > 1e-280
        return np.where(present, squares, squares[present].min() if present.any() else 1.0)

    @cached_property
    def ridge(self) -> Floats:
        """l2 for each feature, then 0 for the intercept."""
        return np.append(self._per_feature(self.l2, self.l2_factors), 0.0)

    @cached_property
    def l1_radii(self) -> Floats:
        """l1 for each feature."""
        return self._per_feature(self.l1, self.l1_factors)

    def _per_feature(self, strength: float, factors: Floats | None) -> Floats:
        return np.full(self.p, strength, np.float64) if factors is None else strength * factors

    def clip_to_l1(self, gradient: Floats) -> Floats:
        """The nearest feasible dual of the l1 term."""
        radii = self.l1 if self.l1_factors is None else self.l1_radii[:, None]
        return gradient.clip(-radii, radii)

    def take_columns(self, columns: Indices, structure: Structure | None) -> "Problem":
        """The problem on a copy of some features, which bear `structure`."""
        factors = (f if f is None else f[columns] for f in (self.l1_factors, self.l2_factors))
        return Problem(self.data.take_columns(columns), self.l1, self.l2, structure, *factors)

    def cold_start(self) -> Point:
        coef = np.zeros((self.p + 1, self.n_outputs))
        coef[-1] = self.data.null_intercept
        return Point(coef)

    def structure_dual(self, point: Point) -> Floats:
        """A feasible copy of the point's, or zero."""
        if self.structure is None:
            return np.zeros(0)
        if point.structure_dual is None:
            return self.structure.zero_dual(self.n_outputs)
        return self.structure.feasible(point.structure_dual, self.n_outputs)

    def penalty_duals(self, point: Point) -> tuple[Floats, Floats]:
        """That, and the same for the l1 dual, which is guessed if the point has none."""
        structure_dual = self.structure_dual(point)
        if point.l1_dual is None:
            return structure_dual, self.l1_radii[:, None] * np.sign(point.coef[:-1])
        return structure_dual, self.clip_to_l1(point.l1_dual)

    def penalty_slopes(self, structure_dual: Floats | None, l1_dual: Floats) -> Floats:
        """The subgradient of l1 and the structure that these duals stand for."""
        if self.structure is None or structure_dual is None:
            return l1_dual
        return l1_dual + self.structure.adjoint(structure_dual, self.n_outputs)

    def blocks(
        self, metric: Floats, structure_dual: Floats, l1_dual: Floats
    ) -> tuple[Blocks | None, Blocks | None]:
        """The kernels that sweep the two duals in place; None for a penalty that is absent."""
        structure = self.structure
        return (
            structure.blocks(metric, structure_dual, self.n_outputs) if structure else None,
            L1Blocks(metric, l1_dual.ravel(), self.l1_radii) if self.l1 else None,
        )

    def envelopes(self, structure_dual: Floats, l1_dual: Floats) -> list[Envelope]:
        """The same for Newton's method."""
        own = self.structure.envelopes(structure_dual, self.n_outputs) if self.structure else []
        return [L1Envelope(self.l1_radii, l1_dual), *own] if self.l1 else own

    def penalty(self, w: Floats) -> float:
        value = (self.ridge[:-1] @ w**2 / 2 + self.l1_radii @ np.abs(w)).sum()
        return float(value) + (self.structure.value(w) if self.structure else 0.0)

    def objective(self, coef: Floats) -> float:
        return self.data.value(coef) + self.penalty(coef[:-1])
