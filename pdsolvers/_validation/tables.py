"""Tables and columns of pandas, polars and Arrow, read without importing any of them."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from pdsolvers._typing import Indices


def column_labels(table: Any) -> list[Any] | None:
    """Return the labels of a table's columns, or None if it is no table."""
    if hasattr(type(table), "column_names"):  # Arrow's `columns` are the data
        return list(table.column_names)
    return list(table.columns) if hasattr(table, "columns") else None


def row_labels(value: Any) -> list[Any]:
    """Return the index of a pandas object, and nothing for any other."""
    return value.index.tolist() if hasattr(value, "iloc") else []


def string_index(value: Any) -> list[str]:
    """Return the index of a pandas object if it holds names, and otherwise nothing."""
    keys = row_labels(value)
    return keys if all(isinstance(key, str) for key in keys) else []


def integer_labels(X: Any) -> Indices | None:
    """Return a frame's column labels if all are integers, which scikit-learn ignores."""
    columns: Any = getattr(X, "columns", None)
    if not hasattr(type(columns), "dtype") or not len(columns):  # a Delayed has every attribute
        return None
    if columns.dtype.kind != "i" and not all(map(is_whole, columns)):
        return None
    try:
        return np.array(columns if columns.dtype.kind == "i" else list(map(int, columns)), np.int64)
    except (OverflowError, TypeError, ValueError):  # too large, or missing
        return None


def entries(column: Iterable[Any]) -> list[Any]:
    """Return the entries of a column as Python's own objects."""
    for method in "to_pylist", "to_list", "tolist":
        if hasattr(column, method):
            return getattr(column, method)()
    return list(column)


def is_missing(value: Any) -> bool:
    # NaN and pandas.NA are not equal to themselves; pandas.NA has no truth value either.
    return value is None or str(value == value) != "True"


def is_whole(value: Any) -> bool:
    if isinstance(value, int | Integral):
        return not isinstance(value, bool)
    return isinstance(value, Real) and float(value).is_integer()
