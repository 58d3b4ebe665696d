"""The forms that groups can take, each read as a membership matrix and the groups' names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pdsolvers._typing import Indices, Mask, MatrixLike
from pdsolvers._validation.sparse import canonical_csr
from pdsolvers._validation.tables import column_labels, is_missing, row_labels, string_index
from pdsolvers.penalties.features import Features


def read_groups(groups: Any, features: Features) -> tuple[MatrixLike, NDArray[Any]]:
    p = features.count
    if groups is None:
        own = features.penalisable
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
    entries = np.asarray(groups) if hasattr(groups, "__array__") else groups
    if (header := column_labels(groups)) and (ticks := _ticks(entries)) is not None:
        is_plain = hasattr(groups, "iloc") and entries.dtype == bool
        entries = _ticked_columns(ticks, header, features, is_plain)
        names = _name_array(string_index(groups) or list(range(len(entries))))
        return _membership(entries, p), names
    entries = list(entries)
    if entries and not any(map(_is_collection, entries)):
        columns = features.resolve_index(row_labels(groups), "groups")
        return _read_labels(
            entries if columns is None else _in_column_order(columns, entries, p), p
        )
    names = _name_array(string_index(groups) or list(range(len(entries))))
    return _read_lists(entries, features), names


def _ticks(values: NDArray[Any]) -> Mask | None:
    """Return Booleans with False for the missing ones, or None for any other values."""
    if values.dtype != object:
        return values if values.dtype == bool else None
    flags = [isinstance(value, bool | np.bool_) for value in values.flat]
    known = np.array(flags, bool).reshape(values.shape)
    if not (known.any() and all(map(is_missing, values[~known]))):
        return None
    return np.where(known, values, False).astype(bool)


def _ticked_columns(
    ticks: Mask, header: list[Any], features: Features, must_match: bool = False
) -> list[Indices]:
    """Return the features of each row of a Boolean table, by name where X has the names."""
    used, columns = ticks.sum(axis=0) > 0, np.arange(len(header))
    if header and all(isinstance(name, str) for name in header):
        names = [name for name, ticked in zip(header, used, strict=True) if ticked]
        unknown = [name for name in names if name not in features.positions]
        if must_match or not unknown or len(header) != features.count:
            columns[used] = features.resolve(names, "groups")
        elif features.names is not None and header != [f"column_{j}" for j in columns]:  # polars'
            features.remarks["names in groups"] = (
                f"groups is matched to X by position, since X lacks {len(unknown)} of the columns "
                f"that it names, such as {unknown[0]!r}. Rename them to have it matched by name."
            )
    elif (labelled := features.resolve_index(header, "groups")) is not None:
        columns = labelled
    elif len(header) != features.count:
        raise ValueError(_wrong_width(len(header), features.count))
    return [columns[row] for row in ticks]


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
        raise ValueError(_wrong_width(membership.shape[1], p))
    membership.data[:] = 1
    return membership


def _wrong_width(width: int, p: int) -> str:
    return (
        f"groups is a membership matrix with {width} columns, but X has {p} features. Its shape "
        "must be (n_groups, n_features)."
    )


def _read_lists(lists: list[Any], features: Features) -> MatrixLike:
    members, listed, p = [_flat(group) for group in lists], [], features.count
    for g, own in enumerate(members):
        is_mask = len(own) == p and isinstance(own[0], bool | np.bool_)
        if is_mask and (ticks := _ticks(np.asarray(own))) is not None:
            keys = row_labels(lists[g])
            members[g] = (
                _ticked_columns(ticks[None], keys, features)[0] if keys else ticks.nonzero()[0]
            )
        elif is_mask:
            members[g] = np.flatnonzero(own)
        else:
            listed.append(g)
    # All at once, since integers are labels in every group or in none.
    indices = features.resolve(_joined([members[g] for g in listed]), "groups")
    if 2 < p <= len(indices) == len(lists) * p and indices.max() < 2:
        raise ValueError(
            "groups holds only zeros and ones, which would be read as feature indices. "
            "A membership matrix must be Boolean or sparse."
        )
    start = 0
    for g in listed:
        members[g], start = indices[start : start + len(members[g])], start + len(members[g])
    return _membership(members, p)


def _flat(group: Any) -> Any:
    if not _is_collection(group):
        raise ValueError(f"groups must hold a list of features per group, got {group!r}.")
    if getattr(group, "ndim", 1) != 1:
        raise ValueError(f"groups must hold flat lists, got one of shape {group.shape}.")
    return np.asarray(group) if hasattr(group, "__array__") else list(group)


def _joined(lists: list[Any]) -> Any:
    if lists and all(isinstance(own, np.ndarray) and own.dtype.kind in "iu" for own in lists):
        return np.concatenate(lists)
    return [item for own in lists for item in own]


def _membership(members: list[Indices], p: int) -> MatrixLike:
    indices = np.concatenate([np.empty(0, np.int64), *members])
    indptr = np.cumsum([0, *map(len, members)])
    matrix = sp.csr_matrix((np.ones(len(indices)), indices, indptr), (len(members), p))
    return _read_membership(matrix, p)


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
    labelled = [j for j, label in enumerate(labels) if not is_missing(label)]
    try:
        names = sorted({labels[j] for j in labelled})
    except TypeError as error:
        raise ValueError(f"groups holds labels that cannot be sorted: {error}") from error
    position = {name: g for g, name in enumerate(names)}
    places = np.array([[position[labels[j]] for j in labelled], labelled], dtype=np.int64)
    membership = sp.csr_matrix((np.ones(len(labelled)), tuple(places)), (len(names), p))
    return membership, _name_array([n.item() if isinstance(n, np.generic) else n for n in names])
