"""From metrics to the linear maps under which they are Euclidean."""

from itertools import pairwise

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers.metric.span import Span


def square_root(metric: Floats) -> Floats:
    """The symmetric root: unlike other factors, it keeps similar metrics' axes aligned."""
    values, vectors = np.linalg.eigh(metric)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def linear_maps(
    shared: Floats,
    by_task: Floats,
    rows: Floats,
    bounds: Indices,
    rank: int | None,
    span: Span | None,
) -> tuple[Floats, Floats]:
    """The (rank, d) map of the shared metric, and one for each of `by_task` added to it.

    A low-rank map keeps the directions in which its embedded, centred `rows` vary most.
    """
    shared_map = square_root(shared)
    if rank is not None:
        shared_map = _leading_part(shared_map, rows.T @ rows, rank, span)
    task_maps = np.empty((len(by_task), *shared_map.shape))
    for task, (start, stop) in zip(range(len(by_task)), pairwise(bounds), strict=False):
        task_map = square_root(shared + by_task[task])
        if rank is not None:
            scatter = rows[start:stop].T @ rows[start:stop]
            task_map = _leading_part(task_map, scatter, rank, span)
            # A rotation changes no distance; this one lines the axes up with the shared ones.
            left, _, right = np.linalg.svd(shared_map @ scatter @ task_map.T)
            task_map = left @ right @ task_map
        task_maps[task] = task_map
    return shared_map, task_maps


def _leading_part(root: Floats, scatter: Floats, rank: int, span: Span | None) -> Floats:
    axes = np.linalg.eigh(root @ scatter @ root)[1][:, ::-1][:, :rank].T
    by_feature = span.lift(axes) if span else axes  # so that no choice of basis sets the signs
    signs = np.sign(by_feature[np.arange(rank), np.abs(by_feature).argmax(axis=1)])
    return (signs[:, None] * axes) @ root
