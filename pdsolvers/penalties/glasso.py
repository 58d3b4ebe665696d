"""graph="glasso": the pairs of features that the graphical lasso finds conditionally dependent."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pdsolvers._kernels.graphs import sweep
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm

MAX_FEATURES = 5000  # its dense matrices then take 200 MB each
# The strength lets so many pairs per feature pass, but no correlation as weak as the second.
PAIRS_PER_FEATURE, MIN_STRENGTH = 3, 0.1
SHRINKAGE = 0.1  # of the correlations towards zero, which keeps collinear columns solvable
# Sweeps end when no correlation moves by more than the first; an edge exceeds the second.
ACCURACY, LEAST_EDGE = 1e-10, 1e-8
GLASSO_SWEEPS = 200  # at most, so that a fit ends if rounding keeps them from settling


def glasso_graph(data: DataTerm) -> Indices:
    p = data.design.p
    if p > MAX_FEATURES:
        raise ValueError(
            f"graph='glasso' needs a {p} x {p} correlation matrix and takes at most "
            f"{MAX_FEATURES} features. Select features first, or pass a graph."
        )
    correlation = _shrunk_correlation(data.covariance())
    pairs = np.abs(np.triu(correlation, 1))
    strong = pairs[pairs > MIN_STRENGTH]
    surplus = len(strong) - PAIRS_PER_FEATURE * p - 1
    strength = np.partition(strong, surplus)[surplus] if surplus >= 0 else MIN_STRENGTH
    # The solution has no edge between components of the thresholded correlation.
    labels = connected_components(sp.csr_matrix(pairs > strength), directed=False)[1]
    del pairs, strong
    edges = [np.zeros((0, 2), np.int64)]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        members = np.flatnonzero(labels == label)
        block = correlation[np.ix_(members, members)]
        found = _dependent_pairs(block, strength, data.design.workers.raise_if_cancelled)
        edges.append(members[found])
    return np.unique(np.vstack(edges), axis=0)


def _shrunk_correlation(matrix: Floats) -> Floats:
    """Turn a covariance matrix into shrunk correlations, in place.

    Shrinking keeps collinear columns, such as one-hot ones, solvable.
    """
    deviations = np.sqrt(matrix.diagonal().clip(0))
    inverse = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 0)
    matrix *= inverse
    matrix *= inverse[:, None]
    matrix.clip(-1, 1, out=matrix)
    matrix *= 1 - SHRINKAGE
    np.fill_diagonal(matrix, 1)
    return matrix


def _dependent_pairs(correlation: Floats, strength: float, check: Callable[[], None]) -> Indices:
    fitted, regressions = correlation.copy(), np.zeros_like(correlation)
    for _ in range(GLASSO_SWEEPS):
        if sweep(correlation, fitted, regressions, strength, ACCURACY / 10, check) <= ACCURACY:
            break
    return np.argwhere(np.triu(np.abs(regressions) > LEAST_EDGE, 1)).astype(np.int64)
