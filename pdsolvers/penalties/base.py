"""What the penalty objects share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from pdsolvers._typing import Floats, Indices, Mask, MatrixLike
from pdsolvers._validation.arrays import real_array
from pdsolvers.penalties.features import Features, Remarks
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.structures.base import Structure


@dataclass(frozen=True)
class Solution:
    """What a fit has found, as far as a penalty's attributes need it."""

    coefs: list[Floats]  # each problem's w
    parts: Floats | None = None  # the norms of the groups' own variables, if the method has them
    active_rows: Mask | None = None  # of the structure, if its dual is known
    duals: list[list[tuple[Structure, Floats]]] = field(default_factory=list)  # see `Stop`
    objectives: list[float] = field(default_factory=list)
    earlier: "Solution | None" = None  # of a refit, the solution whose structure it has

    def duals_on(self, matrix: MatrixLike) -> tuple[Structure | None, list[Floats | None]]:
        """Return the part that has this very matrix, and its dual in each problem, if known."""
        own = [
            next((pair for pair in parts if getattr(pair[0], "matrix", None) is matrix), None)
            for parts in self.duals
        ]
        return own[0] and own[0][0], [pair and pair[1] for pair in own]


@dataclass(frozen=True)
class BoundPenalty:
    """A penalty whose arguments have been read against the training data."""

    structure: Callable[[float], Structure | None]  # alpha * Omega; None where that is zero
    describe: Callable[[Solution], dict[str, Any]]  # the fitted attributes
    operator_rows: int = 0
    factors: Floats | None = None  # of l1 and l2
    bounds: Bounds | None = None
    held_offset: int | None = None  # the fitted column that the bounds hold at one
    reached: tuple[Indices, ...] = ()  # the fitted columns that are in an edge, group or row
    remarks: Remarks = field(default_factory=dict)  # about the arguments
    on_fit: Callable[[Any], Remarks] = lambda _: {}  # about a fitted estimator


class Penalty(BaseEstimator, ABC):
    """The base of the penalties. It is a BaseEstimator, so that `penalty__...` can be searched."""

    _selects_groups = False  # it then spans the outputs, and leaves few nonzeros
    _spans_classes = False  # and the targets, so that not even one-vs-rest problems are apart

    @abstractmethod
    def _bind(self, features: Features, weights_name: str) -> BoundPenalty:
        """Check the arguments. Errors call the weights `weights_name`."""

    def _needed_columns(self, features: Features) -> Indices | None:
        """Return the columns that it needs even if they are empty, or None for all.

        `features` has no data yet.
        """
        return None


def read_weights(weights: Any, count: int, name: str, item: str) -> Floats:
    """Return one finite number per edge or group, from so many or from one."""
    values = real_array(weights, name)
    if values.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must hold one number per {item}, {count} in all, or be a single number; got "
            f"shape {values.shape}."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    return np.full(count, values)
