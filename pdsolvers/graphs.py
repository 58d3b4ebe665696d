"""Feature graphs, as (n_edges, 2) arrays of column indices."""

from collections.abc import Sequence

import numpy as np

from pdsolvers._typing import Indices
from pdsolvers._validation.scalars import check_integer

__all__ = ["grid_graph"]


def grid_graph(shape: int | Sequence[int]) -> Indices:
    """Join each cell of a grid to its neighbours along every axis.

    Parameters
    ----------
    shape : int or sequence of int
        The grid, such as ``(height, width)`` for images. Cells are numbered in C order, as by
        ``image.ravel()``. One number gives a chain.

    Returns
    -------
    edges : ndarray of shape (n_edges, 2)
        Pairs of feature indices.

    Examples
    --------
    >>> from pdsolvers.graphs import grid_graph
    >>> grid_graph((2, 2)).tolist()
    [[0, 2], [1, 3], [0, 1], [2, 3]]
    """
    sides = [check_integer(side, "shape") for side in np.atleast_1d(shape).tolist()]
    if not sides:
        raise ValueError("shape must have at least one axis.")
    cells = np.arange(np.prod(sides), dtype=np.int64).reshape(sides)
    lines = (np.moveaxis(cells, axis, 0) for axis in range(len(sides)))
    return np.vstack([np.column_stack([line[:-1].ravel(), line[1:].ravel()]) for line in lines])
