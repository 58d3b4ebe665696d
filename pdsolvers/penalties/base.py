"""What the penalty objects share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from pdsolvers._typing import Floats, Indices, Mask, MatrixLike
from pdsolvers._validation.arrays import real_array
from pdsolvers._validation.sparse import narrowed
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.structures.base import Structure


@dataclass(frozen=True)
class Features:
    """The training data, as far as a penalty needs it. Arguments refer to all `count` columns."""

    count: int
    names: Any  # feature_names_in_, or None
    data: DataTerm | None = None
    columns: Indices | None = None  # those that `data` has, if not all

    def narrowed(self, matrix: MatrixLike) -> MatrixLike:
        """A matrix with a column for each feature, on the columns of `data`."""
        return matrix if self.columns is None else narrowed(matrix, self.columns)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    def evaluated(self, value: Any, argument: str) -> Any:
        """`value`, or what it returns for the column names if it is a function of them."""
        if not callable(value) or hasattr(value, "__len__"):  # networkx's edge views are both
            return value
        return value(self._required_names(f"{argument} is a function of the column names").copy())

    def _required_names(self, reason: str) -> Any:
        if self.names is None:
            raise ValueError(
                f"{reason}, but X has no column names. Pass a DataFrame; in a Pipeline, call "
                "set_output(transform='pandas'), and give an encoder sparse_output=False. A "
                "wrapper such as Bagging, AdaBoost or RFE strips the names before they get here."
            )
        return self.names

    def resolve(self, references: Any, argument: str) -> Indices:
        """Checked column indices, from a flat collection of indices or column names."""
        if not (isinstance(references, np.ndarray) and references.dtype.kind in "iu"):
            references = np.array([self._position(item, argument) for item in references], object)
        outside = (references < 0) | (references >= self.count)
        if outside.any():
            raise ValueError(
                f"{argument} has the feature index {references[outside][0]}, which is out of "
                f"range: X has {self.count} features, numbered from 0."
            )
        return references.astype(np.int64)

    def _position(self, item: Any, argument: str) -> int:
        if isinstance(item, str):
            self._required_names(f"{argument} names the column {str(item)!r}")
            if item not in self._positions:
                raise ValueError(f"{argument} has the unknown column name {str(item)!r}.")
            return self._positions[item]
        whole = isinstance(item, Integral) or (isinstance(item, Real) and float(item).is_integer())
        if not whole or isinstance(item, bool):
            raise ValueError(f"{argument} must hold feature indices or column names, got {item!r}.")
        return int(item)


@dataclass(frozen=True)
class Solution:
    """What a fit has found, as far as a penalty's attributes need it."""

    coefs: list[Floats]  # each problem's w
    parts: Floats | None = None  # the norms of the groups' own variables, if the method has them
    active_rows: Mask | None = None  # of the structure, if its dual is known


@dataclass(frozen=True)
class BoundPenalty:
    """A penalty whose arguments have been read against the training data."""

    structure: Callable[[float], Structure | None]  # alpha * Omega; None where that is zero
    describe: Callable[[Solution], dict[str, Any]]  # the fitted attributes
    operator_rows: int = 0
    factors: Floats | None = None  # of l1 and l2
    bounds: Bounds | None = None


class Penalty(BaseEstimator, ABC):
    """Derives from BaseEstimator so that `penalty__...` can be searched."""

    _selects_groups = False  # it then spans the outputs, and leaves few nonzeros

    @abstractmethod
    def _bind(self, features: Features, weights_name: str) -> BoundPenalty:
        """Check the arguments. Errors call the weights `weights_name`."""

    def _needed_columns(self, features: Features) -> Indices | None:
        """Those that it needs even if they are empty; None for all. `features` has no data yet."""
        return None


def read_weights(weights: Any, count: int, name: str, item: str) -> Floats:
    """One finite number per edge or group."""
    values = real_array(weights, name)
    if values.shape != (count,):
        raise ValueError(
            f"{name} must hold one number per {item}, {count} in all; got shape {values.shape}."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    return values
