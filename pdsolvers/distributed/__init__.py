"""Fits and predictions on dask collections. Only the modules inside import Dask."""

from typing import Any


def is_dask(data: Any) -> bool:
    """Whether `data` is one of Dask's collections, found out without importing Dask."""
    return type(data).__module__.partition(".")[0] == "dask"
