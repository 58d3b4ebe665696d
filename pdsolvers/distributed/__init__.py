"""Fits and predictions on dask collections. Only the modules inside import Dask."""

from typing import Any


def is_dask(data: Any) -> bool:
    """Tell whether `data` is one of Dask's collections, without importing Dask."""
    return type(data).__module__.partition(".")[0] == "dask"
