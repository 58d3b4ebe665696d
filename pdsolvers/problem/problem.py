"""One linear problem, and a point of it."""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from pdsolvers._kernels.penalties import Blocks, L1Blocks
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.bounds import Bounds, Sides
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.free_directions import FreeDirections
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.structures.envelope import BoundsEnvelope, Envelope, L1Envelope
from pdsolvers.problem.structures.groups import Groups
from pdsolvers.problem.structures.rows import RowStructure
from pdsolvers.problem.structures.signed_graph import SignedGraph


@dataclass(frozen=True)
class Point:
    """The primal and dual variables of a problem. At the optimum, on the rows of the features,

        X' (weights * theta) + l2 w + l1_dual + structure.adjoint(structure_dual) = 0.

    A dual that a method does not keep is None, and the certificate derives it.
    """

    coef: Floats  # (p + 1, K); the last row is the intercept of the centred data
    theta: Floats | None = None  # (n, K); at the optimum these are the losses' slopes
    structure_dual: Floats | None = None  # a flat array, in the structure's own layout
    l1_dual: Floats | None = None  # (p, K), of l1 and the bounds; needed for exact zeros
    hints: dict[str, float] = field(default_factory=dict)  # adapted parameters, for a warm start
    snapped: bool = False  # whether coef has its exact zeros and fusions already
    solved_at: dict[str, float] | None = None  # the `strengths`, if it was an earlier solution
    gradient: Floats | None = None  # X' (weights * theta), if that is known

    @property
    def local_theta(self) -> Floats | None:
        """Return the samples' duals, or None if they are on a cluster, where they do not last."""
        return self.theta if isinstance(self.theta, np.ndarray) else None


@dataclass(frozen=True)
class Problem:
    """Minimise  data + l2 / 2 |w|^2 + l1 |w|_1 + structure(w),  where w is coef[:-1].

    The factors, which may be zero, multiply l1 and l2 feature by feature. w keeps within `bounds`.
    """

    data: DataTerm
    l1: float = 0.0
    l2: float = 0.0
    structure: Structure | None = None
    l1_factors: Floats | None = None
    l2_factors: Floats | None = None
    bounds: Bounds | None = None
    # The structure's radii include alpha. A path needs it to rescale the structure's dual.
    alpha: float = 1.0

    @property
    def p(self) -> int:
        return self.data.design.p

    @property
    def n_outputs(self) -> int:
        return self.data.coef_width

    @property
    def strengths(self) -> dict[str, float]:
        """Return the strengths to store with a solution, so that the next fit sees any change."""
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
        """Return what keeps the penalty from being a sum over blocks, or an empty string."""
        groups, bounds = self.groups, self.bounds
        if groups and bounds:
            simple = ~bounds.limited if groups.overlapping else bounds.signs_only
            if not simple[groups.indices].all():
                return "bounds within groups, other than zero within disjoint groups"
        return self.structure.inseparable(self.l1) if self.structure else ""

    @property
    def has_l1_dual(self) -> bool:
        """Tell whether some coefficient has an l1 term or a bound."""
        return bool(self.l1 or self.bounds)

    @cached_property
    def free(self) -> FreeDirections:
        bare = self.l1_radii + self.ridge[:-1] == 0
        if self.bounds:
            bare &= (self.bounds.lower < self.bounds.upper)[:, 0]
        return FreeDirections(bare, self.structure)

    @property
    def has_dual_bound(self) -> bool:
        """Tell whether every direction is penalised, so that shrinking makes any dual feasible."""
        return not self.free.sets.count

    @cached_property
    def column_scales(self) -> Floats:
        """Return the p + 1 mean squares, in which a column of zeros gets the least other one."""
        squares = self.data.mean_squares
        present = squares > 1e-280
        return np.where(present, squares, squares[present].min() if present.any() else 1.0)

    @cached_property
    def ridge(self) -> Floats:
        """Return the l2 strength of each feature, and then 0 for the intercept."""
        return np.append(self._per_feature(self.l2, self.l2_factors), 0.0)

    @cached_property
    def l1_radii(self) -> Floats:
        """Return the l1 strength of each feature."""
        return self._per_feature(self.l1, self.l1_factors)

    def _per_feature(self, strength: float, factors: Floats | None) -> Floats:
        return np.full(self.p, strength, np.float64) if factors is None else strength * factors

    def subgradient(self, slopes: Floats, w: Floats | float = 0.0) -> Floats:
        """Return the subgradient of l1 and the bounds at w that is nearest to `slopes`."""
        low, high = self._l1_limits()
        if np.ndim(w):
            low, high = np.where(w > 0, high, low), np.where(w < 0, low, high)
        return _clip_unless(slopes, low, high, self.bounds.touched(w) if self.bounds else None)

    def within_l1(self, slopes: Floats, sides: Sides | None) -> Floats:
        """Return the feasible dual of l1 and of the bounds on `sides` that is nearest `slopes`."""
        return _clip_unless(slopes, *self._l1_limits(), sides)

    def _l1_limits(self) -> tuple[Any, Any]:
        radii = self.l1 if self.l1_factors is None else self.l1_radii[:, None]
        return -radii, radii

    def conjugate(self, slopes: Floats) -> float:
        """Return the conjugate of l1, l2 and the bounds, without its infinite terms."""
        if not (self.l2 or self.bounds):
            return 0.0
        excess, ridge = slopes - self.within_l1(slopes, None), self.ridge[:-1, None]
        w = np.divide(excess, ridge, out=np.zeros(excess.shape), where=ridge > 0)
        if self.bounds is None:
            return float(np.vdot(w, excess)) / 2
        w = self.bounds.clip(np.where((ridge == 0) & (excess != 0), np.copysign(inf, excess), w))
        w = np.where(np.isinf(w) & (ridge == 0), self.bounds.clip(np.zeros(w.shape)), w)
        return float((slopes * w - self.l1_radii[:, None] * np.abs(w) - ridge / 2 * w * w).sum())

    def take_columns(self, columns: Indices, structure: Structure | None) -> "Problem":
        """Return the problem on a copy of some features, with `structure` as their penalty."""
        factors = (f if f is None else f[columns] for f in (self.l1_factors, self.l2_factors))
        l1_factors, l2_factors = factors
        data, bounds = self.data.take_columns(columns), self.bounds and self.bounds.take(columns)
        return Problem(data, self.l1, self.l2, structure, l1_factors, l2_factors, bounds)

    def cold_start(self) -> Point:
        coef = np.zeros((self.p + 1, self.n_outputs))
        coef[-1] = self.data.null_intercept
        return Point(self.clipped(coef))

    def clipped(self, coef: Floats) -> Floats:
        """Return the nearest coefficients within the bounds."""
        return np.vstack([self.bounds.clip(coef[:-1]), coef[-1]]) if self.bounds else coef

    def structure_dual(self, point: Point) -> Floats:
        """Return a feasible copy of the point's structure dual, or zeros if it has none."""
        if self.structure is None:
            return np.zeros(0)
        if point.structure_dual is None:
            return self.structure.zero_dual(self.n_outputs)
        return self.structure.feasible(point.structure_dual, self.n_outputs)

    def penalty_duals(self, point: Point) -> tuple[Floats, Floats]:
        """Return feasible duals of the structure and of l1. A missing l1 dual is guessed."""
        structure_dual = self.structure_dual(point)
        if point.l1_dual is None:
            return structure_dual, self.l1_radii[:, None] * np.sign(point.coef[:-1])
        return structure_dual, self.within_l1(
            point.l1_dual, self.bounds.finite if self.bounds else None
        )

    def penalty_slopes(self, structure_dual: Floats | None, l1_dual: Floats) -> Floats:
        """Return the subgradient of l1 and the structure that these duals stand for."""
        if self.structure is None or structure_dual is None:
            return l1_dual
        return l1_dual + self.structure.adjoint(structure_dual, self.n_outputs)

    def blocks(
        self, metric: Floats, structure_dual: Floats, l1_dual: Floats
    ) -> tuple[Blocks | None, Blocks | None]:
        """Return the kernels that sweep the two duals in place, or None for an absent penalty."""
        structure = self.structure
        limits = (self.bounds.lower, self.bounds.upper) if self.bounds else ()
        return (
            structure.blocks(metric, structure_dual, self.n_outputs) if structure else None,
            L1Blocks(metric, l1_dual.ravel(), self.l1_radii, *limits) if self.has_l1_dual else None,
        )

    def l1_envelopes(self, l1_dual: Floats) -> list[Envelope]:
        """Return the Moreau envelopes of l1 and the bounds, whose duals add up to `l1_dual`."""
        own = self.within_l1(l1_dual, None)
        envelopes: list[Envelope] = [L1Envelope(self.l1_radii, own)] if self.l1 else []
        if self.bounds is not None:
            slope = (self.data.typical_curvature * self.column_scales.max()) ** 0.5
            envelopes.append(BoundsEnvelope(self.bounds, l1_dual - own, slope * self.data.spread))
        return envelopes

    def penalty(self, w: Floats) -> float:
        value = (self.ridge[:-1] @ w**2 / 2 + self.l1_radii @ np.abs(w)).sum()
        return float(value) + (self.structure.value(w) if self.structure else 0.0)

    def objective(self, coef: Floats) -> float:
        return self.data.value(coef) + self.penalty(coef[:-1])


def _clip_unless(slopes: Floats, low: Any, high: Any, sides: Sides | None) -> Floats:
    """Clip the slopes to [low, high], except on the sides where an active bound absorbs them."""
    if sides is not None:
        low, high = np.where(sides[0], -inf, low), np.where(sides[1], inf, high)
    return np.minimum(np.maximum(slopes, low), high)
