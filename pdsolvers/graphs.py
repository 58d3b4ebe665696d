"""Feature graphs, as (n_edges, 2) arrays of column indices."""

import threading
import warnings
from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components
from sklearn.covariance import graphical_lasso
from sklearn.exceptions import ConvergenceWarning

from pdsolvers._typing import Floats, Indices
from pdsolvers._validation import check_integer
from pdsolvers.problem.data import DataTerm

__all__ = ["grid_graph"]

GLASSO_MAX_FEATURES = 5000
GLASSO_PAIRS_PER_FEATURE = 3
GLASSO_MIN_STRENGTH = 0.1
GLASSO_SHRINKAGE = 0.1
# Warning filters are shared by all threads: ours must not outlive its call, or hide another fit's.
GLASSO_MODULES = r"sklearn\.(covariance|linear_model)"
_WARNING_FILTERS = threading.Lock()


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


def _glasso_graph(data: DataTerm) -> Indices:
    """The pairs of features that the graphical lasso finds conditionally dependent."""
    p = data.design.p
    if p > GLASSO_MAX_FEATURES:
        raise ValueError(
            f"graph='glasso' needs a {p} x {p} correlation matrix and takes at most "
            f"{GLASSO_MAX_FEATURES} features. Select features first, or pass a graph."
        )
    # Shrinking towards the identity keeps collinear columns, such as one-hot ones, solvable.
    correlation = (1 - GLASSO_SHRINKAGE) * _correlation(data.covariance())
    np.fill_diagonal(correlation, 1)
    sizes = np.sort(np.abs(correlation[np.triu_indices(p, 1)]))[::-1]
    strength = sizes[GLASSO_PAIRS_PER_FEATURE * p :].max(initial=GLASSO_MIN_STRENGTH)
    # The solution has no edge between components of the thresholded correlation.
    count, labels = connected_components(np.abs(correlation) > strength, directed=False)
    linked = np.zeros((p, p), bool)
    for label in range(count):
        block = np.ix_(labels == label, labels == label)
        if block[0].size > 1:
            with _WARNING_FILTERS, warnings.catch_warnings():
                # Only the support is used, and that settles long before the values do.
                warnings.filterwarnings("ignore", "", ConvergenceWarning, GLASSO_MODULES)
                _, precision = graphical_lasso(correlation[block], strength, enet_tol=1e-7)
            linked[block] = np.abs(precision) > 1e-8
    return np.argwhere(np.triu(linked, 1)).astype(np.int64)


def _correlation(covariance: Floats) -> Floats:
    deviations = np.sqrt(covariance.diagonal().clip(0))
    inverse = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 0)
    return (covariance * inverse * inverse[:, None]).clip(-1, 1)
