"""A stand-in for the graph-guided problems of Liu, Shang and Cheng, who use real data only."""

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers._validation import check_integer, check_real


def make_graph_classification(
    n_samples: int = 5000,
    n_features: int = 100,
    *,
    cluster_size: int = 10,
    correlation: float = 0.95,
    random_state: int | np.random.Generator | None = None,
) -> tuple[Floats, Floats, Indices]:
    """Generate a problem for the graph-guided fused lasso.

    The features are Gaussian, in independent clusters. Within a cluster, each depends on one
    earlier feature, so their conditional dependences form a random tree. The labels follow a
    logistic model whose coefficients are equal within a cluster, and zero in every second one.

    Parameters
    ----------
    n_samples : int, default=5000
        The number of rows.
    n_features : int, default=100
        The number of columns.
    cluster_size : int, default=10
        The number of consecutive columns in a cluster.
    correlation : float, default=0.95
        Between the ends of an edge; in [0, 1].
    random_state : int or numpy.random.Generator, default=None
        The seed.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The samples.
    y : ndarray of shape (n_samples,)
        Labels of -1 and +1.
    edges : ndarray of shape (n_edges, 2)
        The edges of the trees.

    Examples
    --------
    >>> from pdsolvers.datasets import make_graph_classification
    >>> X, y, edges = make_graph_classification(50, 20, random_state=0)
    >>> X.shape, edges.shape
    ((50, 20), (18, 2))
    """
    n, p = check_integer(n_samples, "n_samples"), check_integer(n_features, "n_features")
    clusters, ranks = np.divmod(np.arange(p), check_integer(cluster_size, "cluster_size"))
    correlation = check_real(correlation, "correlation", high=1)
    rng = np.random.default_rng(random_state)
    children = np.flatnonzero(ranks)
    edges = np.column_stack([children - 1 - rng.integers(ranks[children]), children])
    X = rng.normal(size=(n, p))
    for parent, child in edges:
        X[:, child] = correlation * X[:, parent] + (1 - correlation**2) ** 0.5 * X[:, child]
    coef = rng.normal(size=clusters[-1] + 1)[clusters] * (clusters % 2 == 0) / cluster_size
    return X, np.where(X @ coef + rng.logistic(size=n) > 0, 1.0, -1.0), edges
