"""Turn metrics into the linear maps under which they are Euclidean."""

from itertools import pairwise

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers.metric.span import Span


def square_root(metric: Floats) -> Floats:
    """Return the symmetric root, which unlike other factors keeps similar metrics' axes aligned."""
    values, vectors = np.linalg.eigh(metric)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def linear_maps(
    shared: Floats,
    by_task: Floats,
    rows: Floats,
    indptr: Indices,
    rank: int | None,
    span: Span | None,
) -> tuple[Floats, Floats, Floats | None]:
    """Return the (rank, d) maps of the shared metric, of each task's, and of the tasks' mean.

    A low-rank map keeps the directions in which its embedded, centred `rows` vary most. The last
    map is None unless there are several tasks.
    """
    shared_map = square_root(shared)
    if rank is not None:
        shared_map = _leading_part(shared_map, rows.T @ rows, rank, span)

    def map_with(addition: Floats, own_rows: Floats) -> Floats:
        root = square_root(shared + addition)
        if rank is None:
            return root
        scatter = own_rows.T @ own_rows
        leading = _leading_part(root, scatter, rank, span)
        # A rotation changes no distance; this one lines the axes up with the shared ones.
        left, _, right = np.linalg.svd(shared_map @ scatter @ leading.T)
        return np.asarray(left @ right @ leading)

    task_maps = np.empty((len(by_task), *shared_map.shape))
    for task, (start, stop) in zip(range(len(by_task)), pairwise(indptr), strict=False):
        task_maps[task] = map_with(by_task[task], rows[start:stop])
    mean_map = map_with(by_task.mean(axis=0), rows) if len(by_task) > 1 else None
    return shared_map, task_maps, mean_map


def _leading_part(root: Floats, scatter: Floats, rank: int, span: Span | None) -> Floats:
    axes = np.linalg.eigh(root @ scatter @ root)[1][:, ::-1][:, :rank].T
    by_feature = span.lift(axes) if span else axes  # so that no choice of basis sets the signs
    signs = np.sign(by_feature[np.arange(rank), np.abs(by_feature).argmax(axis=1)])
    return (signs[:, None] * axes) @ root
