"""Take X, y and the weights from one computation: a shuffle orders its rows anew each time."""

from typing import Any
from warnings import warn

import dask
import dask.array as da
from dask.delayed import Delayed
from dask.utils import key_split


def delayed_parts(collections: list[Any], beside_memory: bool) -> list[Any]:
    """Return what `to_delayed` gives for each collection, with their shared work done once.

    `beside_memory` says that their rows must match those of an array in memory too.
    """
    parts = _jointly(collections)
    if (len(parts) > 1 or beside_memory) and (total := _disk_shuffles(parts)):
        alone = (_disk_shuffles([_delayed(each)]) for each in collections)
        if beside_memory or any(count != total for count in alone):
            warn(
                "X and y or sample_weight do not come from the same shuffle, so their rows may "
                "not match. Pass columns of one dask DataFrame, or call persist() on it first.",
                stacklevel=2,
            )
    return parts


def may_reorder(X: Any) -> bool:
    """Tell whether the rows of a chunk may come in another order when it is computed again."""
    if not isinstance(X, da.Array):
        return True
    return any("barrier" in key_split(key) for key in X.__dask_graph__())


def _jointly(collections: list[Any]) -> list[Any]:
    arrays = [isinstance(each, da.Array) for each in collections]
    if len(collections) > 1 and all(arrays):
        # Optimised apart, each would get its own copy of a step that they share.
        layers = [name for each in collections for name in each.__dask_graph__().layers]
        apart = len(set(layers)) == len(layers)
        return [each.to_delayed(optimize_graph=apart) for each in collections]
    if len(collections) == 1 or any(arrays) or len({c.npartitions for c in collections}) > 1:
        return [_delayed(each) for each in collections]
    import dask.dataframe as dd  # dask arrays work without pandas

    unchecked = {"align_dataframes": False, "enforce_metadata": False, "transform_divisions": False}
    bundles = _delayed(dd.map_partitions(_bundle, *collections, meta=(None, object), **unchecked))
    return [[bundle[index] for bundle in bundles] for index in range(len(collections))]


def _delayed(collection: Any) -> Any:
    """Return the parts. A full optimisation would merge the Parquet files of y, but not of X."""
    if isinstance(collection, da.Array):
        return collection.to_delayed()
    return collection.simplify().to_delayed(optimize_graph=False)


def _bundle(*partitions: Any) -> tuple[Any, ...]:
    return partitions


def _disk_shuffles(parts: list[Any]) -> int:
    """Count the shuffles on disk, which are the only ones that do not repeat their order."""
    flat: list[Delayed] = [part for each in parts for part in getattr(each, "flat", each)]
    return sum(key_split(key) == "barrier" for key in dask.delayed(flat).__dask_graph__())
