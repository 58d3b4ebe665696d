"""The overlapping group lasso, and the forms that groups can take."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.scalars import check_choice
from pdsolvers._validation.sparse import canonical_csr
from pdsolvers.penalties.base import BoundPenalty, Features, Penalty, Solution, read_weights
from pdsolvers.problem.structures.groups import Groups, GroupStructure
from pdsolvers.problem.structures.latent import LatentStructure


class GroupPenalty(Penalty):
    """A weighted sum of the Euclidean norms of groups of coefficients, which may overlap.

    Parameters
    ----------
    groups : list of lists, dict, sparse matrix, array-like, callable or None
        - Lists of feature indices or of column names. A feature counts once in a group; a
          repeated group counts each time; an empty group has no effect.
        - A dict from group name to such a list.
        - A sparse or Boolean membership matrix of shape ``(n_groups, n_features)``. The columns
          of a pandas DataFrame are matched by name.
        - One label per feature. None or NaN leaves a feature out. A pandas Series that is
          indexed by column name is matched by name.
        - A dict from column name or index to label. It leaves out the columns that it lacks.
        - A callable, such as :class:`~pdsolvers.groups.by_variable`. Each fit calls it with the
          array of column names, and it returns any other form.
        - None puts each feature in a group of its own.

        A feature that is in no group is not penalised.
    weights : array-like of shape (n_groups,) or dict, default=None
        Nonnegative weights, in the order of the groups (of the sorted labels, for labels) or by
        group name. The default is the square root of each group's size.
    overlap : {"sum", "latent"}, default="sum"
        With "sum", each group's norm is charged, and the zeros form a union of groups. With
        "latent", the coefficients are the cheapest sum of one part per group, and the nonzeros
        form a union of groups.

    Examples
    --------
    >>> import numpy as np
    >>> from pdsolvers import GroupPenalty, PDRegressor
    >>> penalty = GroupPenalty({"head": [0, 1], "tail": [1, 2]}, overlap="latent")
    >>> model = PDRegressor(penalty=penalty, alpha=0.5, l2=0, fit_intercept=False)
    >>> model.fit(np.eye(3), [4.0, 3.0, 0.1]).active_groups_.tolist()
    ['head']
    """

    _selects_groups = True

    def __init__(self, groups: Any, weights: Any = None, overlap: str = "sum") -> None:
        self.groups = groups
        self.weights = weights
        self.overlap = overlap

    def _bind(self, features: Features, weights_name: str) -> BoundPenalty:
        latent = check_choice(self.overlap, "overlap", ("sum", "latent")) == "latent"
        groups = features.evaluated(self.groups, "groups")
        membership, names = _read_groups(groups, features)
        weights = _read_group_weights(self.weights, membership, names, weights_name)
        table = _GroupTable(features.narrowed(membership), names, weights, latent)
        if groups is None and features.columns is not None:
            return BoundPenalty(table.structure, partial(_describe_all, table, features.count))
        return BoundPenalty(table.structure, table.describe)

    def _needed_columns(self, features: Features) -> Indices | None:
        groups = features.evaluated(self.groups, "groups")
        if groups is None:
            return np.zeros(0, np.int64) if self.weights is None else None
        return _read_groups(groups, features)[0].indices


@dataclass(frozen=True)
class _GroupTable:
    membership: MatrixLike  # canonical CSR of ones
    names: NDArray[Any]
    weights: Floats
    latent: bool

    @cached_property
    def _penalised(self) -> tuple[Indices, Indices, Indices]:
        """The groups that cost something, with their pointers and indices."""
        indptr, indices = self.membership.indptr, self.membership.indices
        kept = np.repeat(self.weights > 0, np.diff(indptr))
        if self.latent:  # a free group can carry its features at no cost
            kept &= ~np.isin(indices, indices[~kept])
        indptr = np.searchsorted(np.flatnonzero(kept), indptr)
        groups = np.flatnonzero(np.diff(indptr))
        return groups, np.append(indptr[groups], indptr[-1]), indices[kept].astype(np.int64)

    def _arguments(self, alpha: float) -> tuple[int, Indices, Indices, Floats]:
        groups, indptr, indices = self._penalised
        return self.membership.shape[1], indptr, indices, alpha * self.weights[groups]

    def structure(self, alpha: float) -> Groups | None:
        if alpha == 0 or not len(self._penalised[0]):
            return None
        return (LatentStructure if self.latent else GroupStructure)(*self._arguments(alpha))

    def describe(self, solution: Solution) -> dict[str, Any]:
        coefs, parts = solution.coefs, solution.parts
        norms = np.sqrt(self.membership @ (np.hstack(coefs) ** 2).sum(axis=1))
        if self.latent and len(self._penalised[0]):
            if parts is None:
                structure = LatentStructure(*self._arguments(1.0))
                parts = np.linalg.norm([structure.decompose(w)[0] for w in coefs], axis=0)
            norms[self.weights > 0] = 0
            norms[self._penalised[0]] = parts
        return {
            "active_groups_": self.names[norms > 0],
            "group_names_": self.names.copy(),
            "group_norms_": norms,
        }


def _describe_all(table: _GroupTable, count: int, solution: Solution) -> dict[str, Any]:
    """Each feature is a group, but `table` has only those that were fitted."""
    described, norms = table.describe(solution), np.zeros(count)
    norms[table.names] = described["group_norms_"]
    return described | {"group_names_": np.arange(count), "group_norms_": norms}


def _read_groups(groups: Any, features: Features) -> tuple[MatrixLike, NDArray[Any]]:
    p = features.count
    if groups is None:
        own = np.arange(p) if features.columns is None else features.columns
        return sp.csr_matrix((np.ones(len(own)), own, np.arange(len(own) + 1)), (len(own), p)), own
    if isinstance(groups, Mapping):
        if groups and not any(map(_is_collection, groups.values())):
            return _read_label_dict(groups, features)
        return _read_lists(list(groups.values()), features), _name_array(list(groups))
    if sp.issparse(groups):
        membership = _read_membership(groups, p)
        return membership, np.arange(membership.shape[0])
    if not _is_collection(groups):
        raise TypeError(
            "groups must be lists of features, a dict of such lists, a sparse membership matrix, "
            f"one label per feature, a callable that returns such, or None; got {groups!r}."
        )
    entries = list(np.asarray(groups) if hasattr(groups, "__array__") else groups)
    keys = string_index(groups)
    if _is_named_membership(groups):
        entries = [groups.columns[row] for row in entries]
    if entries and not any(map(_is_collection, entries)):
        if keys:
            entries = _in_column_order(features.resolve(keys, "groups"), entries, p)
        return _read_labels(entries, p)
    return _read_lists(entries, features), _name_array(keys or list(range(len(entries))))


def _is_named_membership(groups: Any) -> bool:
    named = hasattr(groups, "iloc") and groups.ndim == 2 and string_index(groups.T)
    return bool(named) and np.asarray(groups).dtype == bool


def string_index(value: Any) -> list[str]:
    """The index of a pandas object, if it holds names: those count, not the positions."""
    keys = value.index.tolist() if hasattr(value, "iloc") else []
    return keys if all(isinstance(key, str) for key in keys) else []


def _is_collection(value: Any) -> bool:
    scalar = isinstance(value, str | bytes) or getattr(value, "ndim", 1) == 0
    return hasattr(value, "__len__") and not scalar


def _name_array(names: list[Any]) -> NDArray[Any]:
    if all(isinstance(name, int | np.integer) for name in names):
        return np.array(names, dtype=np.int64)
    return np.fromiter(names, dtype=object, count=len(names))


def _read_membership(groups: MatrixLike, p: int) -> MatrixLike:
    membership = canonical_csr(groups, "groups")
    if membership.shape[1] != p:
        raise ValueError(
            f"groups is a membership matrix with {membership.shape[1]} columns, but X has {p} "
            "features. Its shape must be (n_groups, n_features)."
        )
    membership.data[:] = 1
    return membership


def _read_lists(lists: list[Any], features: Features) -> MatrixLike:
    members = [np.empty(0, np.int64)]
    for group in lists:
        if not _is_collection(group):
            raise ValueError(f"groups must hold a list of features per group, got {group!r}.")
        if getattr(group, "ndim", 1) != 1:
            raise ValueError(f"groups must hold flat lists, got one of shape {group.shape}.")
        if len(group) == features.count and isinstance(next(iter(group)), bool | np.bool_):
            group = np.flatnonzero(np.asarray(group))
        members.append(features.resolve(group, "groups"))
    indices, indptr = np.concatenate(members), np.cumsum([len(group) for group in members])
    shape = len(lists), features.count
    if 2 < shape[1] <= len(indices) == shape[0] * shape[1] and indices.max() < 2:
        raise ValueError(
            "groups holds only zeros and ones, which would be read as feature indices. "
            "A membership matrix must be Boolean or sparse."
        )
    return _read_membership(
        sp.csr_matrix((np.ones(len(indices)), indices, indptr), shape), shape[1]
    )


def _read_label_dict(
    labels: Mapping[Any, Any], features: Features
) -> tuple[MatrixLike, NDArray[Any]]:
    try:
        columns = features.resolve(labels, "groups")
    except ValueError as error:
        raise ValueError(
            f"{error} A dict of single values maps columns to labels; a dict of named groups "
            "must hold a list of features per group."
        ) from None
    repeated = np.flatnonzero(np.bincount(columns) > 1)
    if len(repeated):
        raise ValueError(f"groups labels column {repeated[0]} twice, by its name and its index.")
    in_order = _in_column_order(columns, list(labels.values()), features.count)
    return _read_labels(in_order, features.count)


def _in_column_order(columns: Indices, labels: list[Any], p: int) -> list[Any]:
    by_column = dict(zip(columns.tolist(), labels, strict=True))
    return [by_column.get(j) for j in range(p)]


def _read_labels(labels: list[Any], p: int) -> tuple[MatrixLike, NDArray[Any]]:
    if len(labels) != p:
        raise ValueError(
            f"groups is flat, so it must hold one label per feature: got {len(labels)} labels for "
            f"{p} features. For lists of features, nest them: [[0, 1], [1, 2]]."
        )
    # NaN and pandas.NA are not equal to themselves; pandas.NA has no truth value either.
    labelled = [j for j, x in enumerate(labels) if x is not None and str(x == x) == "True"]
    try:
        names = sorted({labels[j] for j in labelled})
    except TypeError as error:
        raise ValueError(f"groups holds labels that cannot be sorted: {error}") from error
    position = {name: g for g, name in enumerate(names)}
    places = np.array([[position[labels[j]] for j in labelled], labelled], dtype=np.int64)
    membership = sp.csr_matrix((np.ones(len(labelled)), tuple(places)), (len(names), p))
    return membership, _name_array([n.item() if isinstance(n, np.generic) else n for n in names])


def _read_group_weights(
    weights: Any, membership: MatrixLike, names: NDArray[Any], argument: str
) -> Floats:
    defaults = np.sqrt(np.diff(membership.indptr))
    if weights is None:
        return defaults
    if isinstance(weights, Mapping) or string_index(weights):
        unknown = set(weights.keys()) - set(names.tolist())
        if unknown:
            raise ValueError(f"{argument} names the unknown group {unknown.pop()!r}.")
        weights = [weights.get(*pair) for pair in zip(names.tolist(), defaults, strict=True)]
    values = read_weights(weights, len(names), argument, "group")
    if (values < 0).any():
        raise ValueError(f"{argument} must not be negative, got {values.min()}.")
    return values
