"""Task ids: taken out of X or given beside it, checked, and looked up."""

from collections.abc import Iterator
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.scalars import check_real


def as_table(X: MatrixLike) -> MatrixLike:
    """Return X in a form whose columns can be taken apart without converting the task ids."""
    if sp.issparse(X):
        X = X.tocsr()
    elif not hasattr(X, "columns"):
        X = np.asarray(X, dtype=None if hasattr(X, "__array__") else object)
    if len(X.shape) != 2 or X.shape[1] < 2:
        raise ValueError(
            "With task_column, X must be two-dimensional, with the task column and at least one "
            f"feature; got the shape {X.shape}."
        )
    return X


def column_position(column: Any, names: NDArray[Any] | None, n_columns: int) -> int:
    """Resolve `task_column`, which is a position or a name."""
    if isinstance(column, str):
        if names is None:
            raise ValueError(
                f"task_column={column!r} is a name, but X has no column names. Pass a data frame "
                "(in a Pipeline, call set_output(transform='pandas')) or give the position."
            )
        if column not in names:
            raise ValueError(f"task_column={column!r} is not among the columns of X.")
        return list(names).index(column)
    if isinstance(column, bool) or not isinstance(column, Integral):
        raise TypeError(f"task_column must be a position, a column name or None, got {column!r}.")
    if not -n_columns <= int(column) < n_columns:
        raise ValueError(f"task_column={column} is out of range for X with {n_columns} columns.")
    return int(column) % n_columns


def split_column(table: MatrixLike, position: int) -> tuple[MatrixLike, Any]:
    """Return the other columns, and the one at `position`."""
    others = [index for index in range(table.shape[1]) if index != position]
    if sp.issparse(table):
        return table[:, others], table[:, [position]].toarray().ravel()
    cells: MatrixLike = getattr(table, "iloc", table)
    return cells[:, others], cells[:, position]


def distinct_tasks(tasks: Any, n_samples: int) -> tuple[NDArray[Any], Indices]:
    """Return the sorted ids, and each sample's position among them.

    One id stands for all samples.
    """
    ids = np.asarray(tasks)
    if ids.dtype.kind == "U" and isinstance(tasks, list | tuple):
        ids = np.array(tasks, dtype=object)  # NumPy would turn a NaN or a number into a string
    if ids.ndim == 0:
        ids = np.repeat(ids, n_samples)
    if ids.shape not in ((n_samples,), (n_samples, 1)):
        raise ValueError(
            f"tasks must hold one id for each of the {n_samples} samples, or be a single id; "
            f"got the shape {ids.shape}."
        )
    try:
        distinct, codes = np.unique(ids.ravel(), return_inverse=True)
        valid = all(task is not None and task == task for task in distinct.tolist())
    except TypeError:
        valid = False
    if not valid:
        raise ValueError("The tasks must be all numbers or all strings, with none missing.")
    return distinct, codes


def per_task(value: Any, name: str, ids: NDArray[Any]) -> Floats:
    """Return a positive number for each id: from one, from a mapping, or from a list of them."""
    if isinstance(value, str) or not np.iterable(value):
        return np.full(len(ids), check_real(value, name, strict=True))
    if not len(ids):
        raise ValueError(f"{name} has a value for each task, but no tasks were given.")
    if hasattr(value, "items"):
        known = dict(value.items())
        missing = np.array([task not in known for task in ids.tolist()])
        if missing.any():
            raise ValueError(f"{name} has no value for the tasks {listing(ids[missing])}.")
        value = [known[task] for task in ids.tolist()]
    if len(value) != len(ids):
        raise ValueError(
            f"{name} has {len(value)} values for the {len(ids)} tasks {listing(ids)}. If a fit may "
            "see only some of the tasks, give a dict from their ids to the values."
        )
    pairs = zip(ids.tolist(), value, strict=True)
    return np.array([check_real(v, f"{name} of task {task!r}", strict=True) for task, v in pairs])


def positions_in(known: NDArray[Any], ids: NDArray[Any]) -> Indices:
    """Return where each id stands in `known`, or -1. The ids 1 and 1.0 are the same."""
    position = {task: index for index, task in enumerate(known.tolist())}
    return np.array([position.get(task, -1) for task in ids.tolist()], dtype=np.int64)


def lookalike(known: NDArray[Any], unseen: NDArray[Any]) -> tuple[Any, Any] | None:
    """Return an unseen id and a known one that differ only in type, as "3" does from 3 and from
    3.0.
    """
    by_reading = {_reading(task): task for task in known.tolist()}
    for task in unseen.tolist():
        twin = by_reading.get(_reading(task))
        if twin is not None and type(twin) is not type(task):
            return task, twin
    return None


def _reading(task: Any) -> int | float | str:
    """Return the number that an id spells, or else its text."""
    text = task.decode(errors="replace") if isinstance(task, bytes) else str(task)
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text


def members(codes: Indices) -> Iterator[tuple[int, Indices]]:
    """Yield each code that occurs, with the samples that have it."""
    order = np.argsort(codes, kind="stable")
    present, starts = np.unique(codes[order], return_index=True)
    return zip(present.tolist(), np.split(order, starts[1:]), strict=True)


def listing(ids: NDArray[Any]) -> str:
    """Return a few of the ids as text, for a message."""
    shown = ", ".join(map(repr, ids[:5].tolist()))
    return f"[{shown}, ...]" if len(ids) > 5 else f"[{shown}]"
