"""Synthetic problems with two classes, from the papers or shaped like theirs."""

from typing import Any

import numpy as np
from scipy.special import expit

from pdsolvers._typing import Floats, Indices
from pdsolvers._validation.scalars import check_integer, check_real
from pdsolvers.datasets.regression import make_correlated_regression
from pdsolvers.factorized import FactorizedMatrix


def make_correlated_classification(
    n_samples: int = 5000,
    n_features: int = 500,
    *,
    correlation_length: float = 100.0,
    noise: float = 0.5,
    random_state: int | np.random.Generator | None = None,
) -> tuple[Floats, Floats]:
    """Generate Wang and Xiao's logistic regression problem.

    The labels are the signs of the targets of :func:`make_correlated_regression`.

    Parameters
    ----------
    n_samples : int, default=5000
        The number of rows.
    n_features : int, default=500
        The number of columns.
    correlation_length : float, default=100.0
        The distance between two columns at which their correlation is one half.
    noise : float, default=0.5
        The standard deviation of the Gaussian noise that is added before the sign is taken.
    random_state : int or numpy.random.Generator, default=None
        The seed.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The samples.
    y : ndarray of shape (n_samples,)
        Labels of -1 and +1.

    Examples
    --------
    >>> from pdsolvers.datasets import make_correlated_classification
    >>> X, y = make_correlated_classification(50, 5, random_state=0)
    >>> sorted(set(y.tolist()))
    [-1.0, 1.0]
    """
    X, scores = make_correlated_regression(
        n_samples,
        n_features,
        correlation_length=correlation_length,
        noise=noise,
        random_state=random_state,
    )
    return X, np.where(scores > 0, 1.0, -1.0)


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


def make_grid_classification(
    n_samples: int = 512,
    *,
    side: int = 32,
    noise: float = 0.1,
    random_state: int | np.random.Generator | None = None,
) -> tuple[Floats, Floats, list[Indices]]:
    """Generate Suzuki's classification problem, whose features form a square grid.

    The features are independent and standard normal. So are the true coefficients in the grid's
    first column; the others are zero.

    Parameters
    ----------
    n_samples : int, default=512
        The number of rows.
    side : int, default=32
        The side of the grid.
    noise : float, default=0.1
        The standard deviation of the Gaussian noise that is added before the sign is taken.
    random_state : int or numpy.random.Generator, default=None
        The seed.

    Returns
    -------
    X : ndarray of shape (n_samples, side ** 2)
        The samples, each a grid read row by row.
    y : ndarray of shape (n_samples,)
        Labels of -1 and +1.
    groups : list of ndarray
        The features of each row of the grid, then those of each column.

    Examples
    --------
    >>> from pdsolvers import OverlappingGroupLassoClassifier
    >>> from pdsolvers.datasets import make_grid_classification
    >>> X, y, groups = make_grid_classification(400, side=4, random_state=0)
    >>> model = OverlappingGroupLassoClassifier(groups, alpha=0.03, random_state=0).fit(X, y)
    >>> model.coef_.reshape(4, 4).any(axis=0).tolist()
    [True, False, False, False]
    """
    n_samples, side = check_integer(n_samples, "n_samples"), check_integer(side, "side")
    noise = check_real(noise, "noise")
    rng = np.random.default_rng(random_state)
    grid = np.arange(side * side, dtype=np.int64).reshape(side, side)
    X = rng.normal(size=(n_samples, grid.size))
    scores = X[:, grid[:, 0]] @ rng.normal(size=side) + noise * rng.normal(size=n_samples)
    return X, np.where(scores > 0, 1.0, -1.0), [*grid, *grid.T]


def make_factorized_classification(
    n_samples: int = 5000, n_features: int = 100, *, rank: int = 20, random_state: Any = None
) -> tuple[FactorizedMatrix, Floats]:
    """Generate the random feature reduction of section 6.1 of Yu, Lin and Yang.

    The raw data is standard normal. Labels follow a logistic model in which the first 50
    features have the coefficient 1, and the others 0.

    Parameters
    ----------
    n_samples : int, default=5000
        The number of rows.
    n_features : int, default=100
        The number of columns.
    rank : int, default=20
        The inner dimension of the reduction.
    random_state : int, RandomState or Generator, default=None
        Seeds the data.

    Returns
    -------
    A : FactorizedMatrix of shape (n_samples, n_features)
        The reduced data.
    y : ndarray of shape (n_samples,)
        Labels of -1 and +1.

    Examples
    --------
    >>> from pdsolvers.datasets import make_factorized_classification
    >>> make_factorized_classification(200, random_state=0)[0]
    FactorizedMatrix(shape=(200, 100), rank=20)
    """
    rng = np.random.default_rng(random_state)
    shape = check_integer(n_samples, "n_samples"), check_integer(n_features, "n_features")
    X = rng.standard_normal(shape)
    y = np.where(rng.random(n_samples) < expit(X[:, :50].sum(axis=1)), 1.0, -1.0)
    return FactorizedMatrix.from_feature_reduction(X, rank, rng), y
