"""The trace norm."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pdsolvers._validation.scalars import check_integer
from pdsolvers.penalties.base import BoundPenalty, Penalty, Solution
from pdsolvers.penalties.features import Features
from pdsolvers.problem.structures.nuclear import NuclearStructure


class NuclearPenalty(Penalty):
    """The sum of the singular values of the coefficients as a matrix, which makes its rank low.

    The estimator's `rank_` is that rank.

    Parameters
    ----------
    shape : pair of int, default=None
        None takes the matrix of features by targets, or by classes, which are then fitted
        together under any loss. A pair reshapes each target's or class's coefficients to it, in C
        order, as for images that were flattened by ``ravel``.

    Examples
    --------
    Six targets that all depend on the same two combinations of the features:

    >>> import numpy as np
    >>> from pdsolvers import NuclearPenalty, PDRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 10))
    >>> Y = X @ rng.normal(size=(10, 2)) @ rng.normal(size=(2, 6)) + rng.normal(size=(200, 6))
    >>> PDRegressor(penalty=NuclearPenalty(), alpha=0.5).fit(X, Y).rank_
    2
    """

    def __init__(self, shape: tuple[int, int] | None = None) -> None:
        self.shape = shape

    @property
    def _spans_classes(self) -> bool:  # type: ignore[override]
        return self.shape is None

    def _bind(self, features: Features, weights_name: str) -> BoundPenalty:
        columns, shape = features.penalisable, self._checked_shape(len(features.penalisable))
        matrix = features.narrowed(sp.identity(features.count, format="csr")[columns], "penalty")

        def describe(solution: Solution) -> dict[str, Any]:
            structure, duals = solution.duals_on(matrix)
            structure = structure or NuclearStructure(matrix, 1.0, shape)
            assert isinstance(structure, NuclearStructure)
            ranks = np.concatenate(list(map(structure.ranks, solution.coefs, duals)))
            return {"rank_": ranks if len(ranks) > 1 else int(ranks[0])}

        return BoundPenalty(
            lambda alpha: NuclearStructure(matrix, alpha, shape) if alpha and matrix.nnz else None,
            describe if matrix.nnz else lambda _: {"rank_": 0},
            reached=(matrix.indices,),
        )

    def _checked_shape(self, count: int) -> tuple[int, int] | None:
        if self.shape is None:
            return None
        if np.shape(self.shape) != (2,):
            raise ValueError(f"shape must be None or a pair of integers, got {self.shape!r}.")
        rows, columns = (check_integer(side, "shape") for side in self.shape)
        if rows * columns != count:
            raise ValueError(
                f"shape={self.shape!r} has {rows * columns} entries, but X has {count} features "
                "that can be penalised."
            )
        return rows, columns
