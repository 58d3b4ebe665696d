"""A table with a row for each edge, as network databases export it."""

from collections.abc import Callable, Iterable, Mapping
from io import IOBase
from os import PathLike
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pdsolvers._typing import Floats, Indices
from pdsolvers._validation.tables import column_labels, entries, is_missing, is_whole


def read_edge_list(
    table: Any, source: Any, target: Any, weight: Any
) -> tuple[NDArray[np.str_], Indices, Floats | None]:
    """Return the ids, the distinct edges as pairs of places among them, and the edges' scores."""
    labels, column = _open(table)
    given = {"source": source, "target": target, "weight": weight}
    places = {name: _place(key, labels, name) for name, key in given.items() if key is not None}
    if len(set(places.values())) < len(places):
        raise ValueError(f"source, target and weight must be different columns, got {given}.")
    spare = [place for place in range(len(labels)) if place not in places.values()]
    unnamed = [name for name in ("source", "target") if name not in places]
    places |= dict(zip(unnamed, spare, strict=False))
    if len(spare) < len(unnamed):
        raise ValueError(
            f"table must have a column for each end of an edge, but has only {labels}. Was its "
            "file read with the right separator?"
        )
    ids, codes = _factorized(column(places["source"]) + column(places["target"]))
    ends = codes.reshape(2, -1).T
    scores = None if weight is None else _scores(column(places["weight"]), weight)
    kept = _distinct(ends, np.ones(len(ends)) if scores is None else scores)
    return ids, ends[kept], None if scores is None else scores[kept]


def id_text(value: Any) -> str:
    """Return the text by which an id is matched, which is empty for a missing one.

    7157, 7157.0 and "7157" are the same.
    """
    if isinstance(value, str):
        return value.strip()
    if is_missing(value):
        return ""
    return str(int(value)) if is_whole(value) else str(value)


def _open(table: Any) -> tuple[list[Any], Callable[[int], list[Any]]]:
    """Return the labels of the columns, and a function from a column's place to its entries."""
    is_other = isinstance(table, str | bytes | PathLike | IOBase | dict) or sp.issparse(table)
    is_lazy = hasattr(type(table), "collect") or hasattr(type(table), "compute")
    has_rows = isinstance(table, Iterable) or hasattr(table, "__getitem__")
    if is_other or is_lazy or not has_rows:
        raise TypeError(
            "table must be a pandas or polars DataFrame, or pairs of ids; got "
            f"{type(table).__name__}. Read a file first, as with pandas.read_csv."
        )
    if (labels := column_labels(table)) is not None:
        return labels, lambda k: _table_column(table, labels, k)
    rows = entries(table)
    for row in rows:
        if isinstance(row, str | bytes | Mapping) or not hasattr(row, "__len__"):
            raise ValueError(f"table must hold a pair of ids for each edge, got {row!r}.")
    width = max(map(len, rows), default=2)
    padded = [row if len(row) == width else [*row, *[None] * width] for row in map(tuple, rows)]
    return list(range(width)), lambda k: [row[k] for row in padded]


def _table_column(table: Any, labels: list[Any], place: int) -> list[Any]:
    if hasattr(table, "iloc"):  # its labels may repeat
        return entries(table.iloc[:, place])
    return entries(table[labels[place]])


def _place(key: Any, labels: list[Any], argument: str) -> int:
    if key in labels:
        return labels.index(key)
    if is_whole(key) and 0 <= key < len(labels):
        return int(key)
    raise ValueError(
        f"{argument} must be the name or position of one of the table's columns {labels}, got "
        f"{key!r}."
    )


def _factorized(values: list[Any]) -> tuple[NDArray[np.str_], Indices]:
    ids: dict[str, int] = {}
    try:
        codes = {value: ids.setdefault(id_text(value), len(ids)) for value in dict.fromkeys(values)}
    except TypeError as error:
        raise ValueError(f"table must hold one id for each end of an edge: {error}") from error
    return np.array(list(ids), str), np.fromiter(map(codes.get, values), np.int64, len(values))


def _scores(values: list[Any], weight: Any) -> Floats:
    scores = np.fromiter(map(_number, values), float, len(values))
    wrong = np.flatnonzero(~np.isfinite(scores))
    if len(wrong):
        raise ValueError(
            f"weight={weight!r} must be a column of finite numbers, but {len(wrong)} of its "
            f"{len(values)} entries are not, such as {values[wrong[0]]!r} in row {wrong[0]}. Fill "
            "them in, drop those rows, or set weight=None."
        )
    return scores


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def _distinct(ends: Indices, scores: Floats) -> Indices:
    """Return the best-scoring row of each pair of different ids, in the table's order."""
    low, high = ends.min(axis=1), ends.max(axis=1)
    rows = np.flatnonzero(low < high)
    pairs = (low * (high.max(initial=0) + 1) + high)[rows]
    # Of two scores that differ only in sign, the positive one wins in any order of the rows.
    order = np.lexsort([-scores[rows], -np.abs(scores[rows]), pairs])
    return np.sort(rows[order[np.diff(pairs[order], prepend=-1) != 0]])
