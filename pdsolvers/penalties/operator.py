"""The generalised lasso."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Indices, Mask, MatrixLike
from pdsolvers._validation.sparse import canonical_csr
from pdsolvers._validation.tables import is_missing
from pdsolvers.penalties.base import BoundPenalty, Penalty, Solution
from pdsolvers.penalties.features import Features
from pdsolvers.problem.structures.row_groups import RowGroups
from pdsolvers.problem.structures.rows import row_structure


class OperatorPenalty(Penalty):
    """The l1 norm of ``D @ w``, or a sum of norms of its parts: trend filters, total variation.

    Parameters
    ----------
    D : array-like or sparse matrix of shape (n_rows, n_features)
        The operator. A row that picks one feature, or the sum or difference of two, is exactly
        zero in the fit where it is zero at the optimum. Other rows are zero up to the tolerance;
        the estimator's `active_rows_` lists those that are not.
    groups : list of lists or array-like of shape (n_rows,), default=None
        Lists of rows of `D`, which may overlap, or one label for each row. Each group is charged
        its Euclidean norm, for each class or target. A row in no group counts on its own.
        :func:`~pdsolvers.graphs.grid_gradient` gives `D` and `groups` for an image or a volume.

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

    groups: Any = None  # for a pickle that lacks it

    def __init__(self, D: MatrixLike, *, groups: Any = None) -> None:
        self.D = D
        self.groups = groups

    def _bind(self, features: Features, weights_name: str) -> BoundPenalty:
        matrix = canonical_csr(self.D, "D")
        if matrix.shape[1] != features.count:
            raise ValueError(
                f"D has {matrix.shape[1]} columns, but X has {features.count} features."
            )
        matrix, ones = features.narrowed(matrix, "D"), np.ones(matrix.shape[0])
        if self.groups is not None:
            return _grouped(matrix, *_read_row_groups(self.groups, np.diff(matrix.indptr) > 0))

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


def _read_row_groups(groups: Any, present: Mask) -> tuple[Indices, Indices]:
    """Return the rows that are `present`, group after group, and where each group begins."""
    count = len(present)
    if not hasattr(groups, "__len__") or isinstance(groups, str) or sp.issparse(groups):
        raise TypeError(f"groups must be lists of rows of D, or a label for each; got {groups!r}.")
    groups = list(groups.values() if isinstance(groups, Mapping) else groups)
    if groups and not any(
        hasattr(each, "__len__") and not isinstance(each, str) for each in groups
    ):
        if len(groups) != count or any(map(is_missing, groups)):
            raise ValueError(f"groups must have a label for each of the {count} rows of D.")
        rows, owners = np.arange(count), np.unique(groups, return_inverse=True)[1]
    else:
        members = [np.ravel(each if hasattr(each, "shape") else list(each)) for each in groups]
        rows = np.concatenate([np.zeros(0, np.int64), *filter(len, members)])
        if rows.dtype.kind not in "iu" or any(each.dtype == bool for each in members):
            raise ValueError("groups must hold positions of rows of D, which are integers.")
        if outside := rows[(rows < 0) | (rows >= count)][:1].tolist():
            raise ValueError(
                f"groups has the row {outside[0]}, but D has {count}, numbered from 0."
            )
        owners = np.arange(len(members)).repeat(list(map(len, members)))
    alone = np.setdiff1d(np.arange(count), rows)
    pairs = np.unique(np.append(owners, len(groups) + alone) * count + np.append(rows, alone))
    owners, rows = np.divmod(pairs[present[pairs % count]], count)
    return rows, np.append(np.flatnonzero(np.diff(owners, prepend=-1)), len(rows))


def _grouped(whole: MatrixLike, rows: Indices, indptr: Indices) -> BoundPenalty:
    matrix = whole[rows]

    def describe(solution: Solution) -> dict[str, Any]:
        structure, duals = solution.duals_on(matrix)
        if isinstance(structure, RowGroups):
            active = map(structure.active, solution.coefs, duals, solution.objectives)
            chosen = np.hstack(list(active)).any(axis=1)
        else:
            chosen = np.ones(len(rows), bool)
        return {
            "active_rows_": np.unique(rows[chosen & (matrix @ np.hstack(solution.coefs)).any(1)])
        }

    return BoundPenalty(
        lambda alpha: RowGroups(matrix, alpha, indptr) if alpha and len(rows) else None,
        describe,
        whole.shape[0],
        reached=(matrix.indices,),
    )
