"""The overlapping group lasso."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.scalars import check_choice
from pdsolvers._validation.tables import string_index
from pdsolvers.penalties.base import BoundPenalty, Penalty, Solution, read_weights
from pdsolvers.penalties.features import Features, Remarks
from pdsolvers.penalties.membership import read_groups
from pdsolvers.penalties.moments import column_variances
from pdsolvers.problem.structures.groups import Groups, GroupStructure
from pdsolvers.problem.structures.latent import LatentStructure


class GroupPenalty(Penalty):
    """A weighted sum of the Euclidean norms of groups of coefficients, which may overlap.

    Parameters
    ----------
    groups : list of lists, dict, sparse matrix, array-like, callable or None
        - Lists of feature indices or of column names. A feature counts once in a group; a
          repeated group counts each time, and warns; an empty group has no effect.
        - A dict from group name to such a list.
        - A sparse or Boolean membership matrix of shape ``(n_groups, n_features)``. The columns
          of a pandas, polars or Arrow table are matched by name, and a missing entry is False.
        - One label per feature. None or NaN leaves a feature out. A pandas Series that is
          indexed by column name is matched by name.
        - A dict from column name or index to label. It leaves out the columns that it lacks.
        - A callable, such as :class:`~pdsolvers.groups.by_variable`. Each fit calls it with the
          array of column names, and it returns any other form.
        - None puts each feature in a group of its own.

        A feature that is in no group is not penalised.
    weights : float, array-like of shape (n_groups,), dict or "spread", default=None
        Nonnegative weights: one for all groups, or in the order of the groups (of the sorted
        labels, for labels), or by group name. The default is the square root of each group's size.
        "spread" is the square root of the sum of its columns' variances, under the sample weights;
        it does not handicap a variable for having many one-hot columns.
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
        membership, names = self._read(groups, features)
        membership = features.narrowed(membership, "groups")
        weights = _read_group_weights(self.weights, membership, names, features, weights_name)
        table = _GroupTable(membership, names, weights, latent)
        describe = table.describe
        twins = [] if groups is None else table.identical_groups()
        if groups is None and features.columns is not None:
            describe = partial(_describe_all, table, replace(features, columns=None).penalisable)
        if not latent:
            features.remarks.update(
                _about_twins(twins, "Their features are penalised once for each.")
            )
        on_fit = partial(_about_active_twins, twins if latent else [])
        return BoundPenalty(table.structure, describe, reached=(membership.indices,), on_fit=on_fit)

    def _read(self, groups: Any, features: Features) -> tuple[MatrixLike, NDArray[Any]]:
        membership, names = read_groups(groups, features)
        if callable(self.groups) and features.offset is not None:
            return _without_offset(membership, names, features.offset)
        return membership, names

    def _membership(self, features: Features) -> MatrixLike:
        """Return a row for each of `group_names_`, with a one for each of its features."""
        return self._read(features.evaluated(self.groups, "groups"), features)[0]

    def _needed_columns(self, features: Features) -> Indices | None:
        groups = features.evaluated(self.groups, "groups")
        if groups is None:
            by_group = self.weights is not None and not np.isscalar(self.weights)
            return None if by_group else np.zeros(0, np.int64)
        return read_groups(groups, features)[0].indices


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

    def identical_groups(self) -> list[list[Any]]:
        """Return the names of each group that repeats an earlier one, after that one's."""
        indptr, indices = self.membership.indptr.tolist(), self.membership.indices
        if np.bincount(indices).max(initial=0) < 2:
            return []
        seen: dict[bytes, int] = {}
        pairs = []
        for g in np.flatnonzero(self.weights > 0).tolist():
            members = indices[indptr[g] : indptr[g + 1]].tobytes()
            if members and seen.setdefault(members, g) != g:
                pairs.append([seen[members], g])
        return [self.names[pair].tolist() for pair in pairs]

    def _latent_norms(self, solution: Solution) -> Floats:
        """Return the norms of the penalised groups' parts. A refit's are in its first groups."""
        norms, coefs = np.ones(len(self._penalised[0])), solution.coefs
        if solution.earlier is not None:
            norms = self.describe(solution.earlier)["group_norms_"][self._penalised[0]]
        if norms.any():
            used = LatentStructure(*self._arguments(1.0)).of_groups(norms > 0)
            norms[norms > 0] = np.linalg.norm([used.decompose(w)[0] for w in coefs], axis=0)
        return norms

    def describe(self, solution: Solution) -> dict[str, Any]:
        coefs, parts = solution.coefs, solution.parts
        norms = np.sqrt(self.membership @ (np.hstack(coefs) ** 2).sum(axis=1))
        if self.latent and len(self._penalised[0]):
            if parts is None:
                parts = self._latent_norms(solution)
            norms[self.weights > 0] = 0
            norms[self._penalised[0]] = parts
        return {
            "active_groups_": self.names[norms > 0],
            "group_names_": self.names.copy(),
            "group_norms_": norms,
        }


def _about_twins(pairs: list[list[Any]], effect: str) -> Remarks:
    if not pairs:
        return {}
    first, second = pairs[0]
    others = f", and {len(pairs) - 1} more groups repeat another" if pairs[1:] else ""
    return {
        "identical groups": f"The groups {first!r} and {second!r} are identical: they have the "
        f"same features{others}. {effect} Keep one of them, or merge them under one name."
    }


def _about_active_twins(pairs: list[list[Any]], model: Any) -> Remarks:
    """Return a warning if an active latent group has a twin, whose name might as well be listed."""
    active = set(model.active_groups_.tolist()) if pairs else set()
    effect = "Their order, not the data, decides which of them active_groups_ names."
    return _about_twins([pair for pair in pairs if active.intersection(pair)], effect)


def _without_offset(
    membership: MatrixLike, names: NDArray[Any], offset: int
) -> tuple[MatrixLike, NDArray[Any]]:
    """Take the offset out of the groups. A function of the column names cannot know which it is."""
    membership, sizes = membership.copy(), np.diff(membership.indptr)
    membership.data[membership.indices == offset] = 0
    membership.eliminate_zeros()
    kept = (np.diff(membership.indptr) > 0) | (sizes == 0)
    return membership[kept], names[kept]


def _describe_all(table: _GroupTable, names: Indices, solution: Solution) -> dict[str, Any]:
    """Return the attributes for a group per feature, of which `table` has only the fitted ones."""
    described, norms = table.describe(solution), np.zeros(len(names))
    norms[names.searchsorted(table.names)] = described["group_norms_"]
    return described | {"group_names_": names.copy(), "group_norms_": norms}


def _read_group_weights(
    weights: Any, membership: MatrixLike, names: NDArray[Any], features: Features, argument: str
) -> Floats:
    """Return each group's weight. `membership` has the columns that are fitted."""
    defaults = np.sqrt(np.diff(membership.indptr))
    if weights is None:
        return defaults
    if isinstance(weights, str):
        check_choice(weights, argument, ("spread",))
        assert features.data is not None
        spreads = np.sqrt(membership @ column_variances(features.data))
        # Constant columns add nothing to an intercept. Any positive weight holds them at zero.
        return np.where((spreads == 0) & features.data.design.fit_intercept, defaults, spreads)
    if isinstance(weights, Mapping) or string_index(weights):
        unknown = set(weights.keys()) - set(names.tolist())
        if unknown:
            raise ValueError(f"{argument} names the unknown group {unknown.pop()!r}.")
        weights = [weights.get(*pair) for pair in zip(names.tolist(), defaults, strict=True)]
    values = read_weights(weights, len(names), argument, "group")
    if (values < 0).any():
        raise ValueError(f"{argument} must not be negative, got {values.min()}.")
    return values
