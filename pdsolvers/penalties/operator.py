"""The generalised lasso."""

from typing import Any

import numpy as np

from pdsolvers._typing import Indices, MatrixLike
from pdsolvers._validation.sparse import canonical_csr
from pdsolvers.penalties.base import BoundPenalty, Penalty, Solution
from pdsolvers.penalties.features import Features
from pdsolvers.problem.structures.rows import row_structure


class OperatorPenalty(Penalty):
    """The l1 norm of ``D @ w``: the generalised lasso, and trend filtering.

    Parameters
    ----------
    D : array-like or sparse matrix of shape (n_rows, n_features)
        The operator. A row that picks one feature, or the sum or difference of two, is exactly
        zero in the fit where it is zero at the optimum. Other rows are zero up to the tolerance;
        the estimator's `active_rows_` lists those that are not.

    Examples
    --------
    Second differences make the coefficients piecewise linear:

    >>> import numpy as np
    >>> from pdsolvers import OperatorPenalty, PDRegressor
    >>> trend = OperatorPenalty(np.diff(np.eye(4), 2, axis=0))
    >>> model = PDRegressor(penalty=trend, alpha=10.0, l2=0.0, fit_intercept=False)
    >>> model.fit(np.eye(4), [1.0, 3.0, 2.0, 4.0]).coef_.round(3)
    array([1.3, 2.1, 2.9, 3.7])
    >>> model.set_params(alpha=0.01).fit(np.eye(4), [0.0, 1.0, 2.0, 0.0]).active_rows_
    array([1])
    """

    def __init__(self, D: MatrixLike) -> None:
        self.D = D

    def _bind(self, features: Features, weights_name: str) -> BoundPenalty:
        matrix = canonical_csr(self.D, "D")
        if matrix.shape[1] != features.count:
            raise ValueError(
                f"D has {matrix.shape[1]} columns, but X has {features.count} features."
            )
        matrix, ones = features.narrowed(matrix), np.ones(matrix.shape[0])

        def describe(solution: Solution) -> dict[str, Any]:
            rows, active = np.flatnonzero(np.diff(matrix.indptr)), solution.active_rows
            if active is None:
                active = (matrix @ np.hstack(solution.coefs))[rows].any(axis=1)
            return {"active_rows_": rows[active]}

        return BoundPenalty(
            lambda alpha: row_structure("operator", matrix, alpha * ones, 0.0),
            describe,
            len(ones),
            reached=(matrix.indices,),
        )

    def _needed_columns(self, features: Features) -> Indices | None:
        matrix = canonical_csr(self.D, "D")
        return matrix.indices if matrix.shape[1] == features.count else np.zeros(0, np.int64)
