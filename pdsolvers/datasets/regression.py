"""Synthetic regression problems from the papers."""

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Floats, MatrixLike
from pdsolvers._validation.scalars import check_integer, check_real


def make_correlated_regression(
    n_samples: int = 5000,
    n_features: int = 3000,
    *,
    correlation_length: float = 2.0,
    noise: float = 0.1,
    random_state: int | np.random.Generator | None = None,
) -> tuple[Floats, Floats]:
    """Generate Wang and Xiao's ridge regression problem.

    Rows are Gaussian, and share one scale factor that gives the longest a norm of 1. The paper
    leaves the targets open; here they are a standard normal linear model plus noise.

    Parameters
    ----------
    n_samples : int, default=5000
        The number of rows.
    n_features : int, default=3000
        The number of columns.
    correlation_length : float, default=2.0
        Columns i and j have the correlation ``2 ** (-abs(i - j) / correlation_length)``.
    noise : float, default=0.1
        The standard deviation of the Gaussian noise in the targets.
    random_state : int or numpy.random.Generator, default=None
        The seed.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The samples.
    y : ndarray of shape (n_samples,)
        The targets.

    Examples
    --------
    >>> from pdsolvers.datasets import make_correlated_regression
    >>> X, y = make_correlated_regression(50, 30, random_state=0)
    >>> X.shape, y.shape
    ((50, 30), (50,))
    """
    shape = check_integer(n_samples, "n_samples"), check_integer(n_features, "n_features")
    neighbour = 2 ** (-1 / check_real(correlation_length, "correlation_length", strict=True))
    noise = check_real(noise, "noise")
    rng = np.random.default_rng(random_state)
    X = rng.normal(size=shape)
    for j in range(1, n_features):
        X[:, j] = neighbour * X[:, j - 1] + (1 - neighbour**2) ** 0.5 * X[:, j]
    X /= np.einsum("ij,ij->i", X, X).max() ** 0.5
    return X, X @ rng.normal(size=n_features) + noise * rng.normal(size=n_samples)


def make_laplace_regression(
    n_samples: int = 2000,
    n_features: int = 1000,
    *,
    density: float = 0.1,
    informative: float = 0.1,
    noise: float = 0.1,
    random_state: int | np.random.Generator | None = None,
) -> tuple[MatrixLike, Floats, Floats]:
    """Generate Tran-Dinh and Liu's least absolute deviations problem.

    The stored entries of X and the nonzero coefficients are standard normal, and the noise has a
    Laplace distribution.

    Parameters
    ----------
    n_samples : int, default=2000
        The number of rows.
    n_features : int, default=1000
        The number of columns.
    density : float, default=0.1
        The share of nonzero entries in X. The paper uses 0.1, 0.01 and 0.001.
    informative : float, default=0.1
        The share of nonzero coefficients, which the paper leaves open.
    noise : float, default=0.1
        The scale of the noise.
    random_state : int or numpy.random.Generator, default=None
        The seed.

    Returns
    -------
    X : sparse matrix of shape (n_samples, n_features)
        The samples, in CSR format.
    y : ndarray of shape (n_samples,)
        The targets.
    coef : ndarray of shape (n_features,)
        The coefficients behind the targets.

    Examples
    --------
    >>> from pdsolvers.datasets import make_laplace_regression
    >>> X, y, coef = make_laplace_regression(50, 20, random_state=0)
    >>> X.nnz, int((coef != 0).sum())
    (100, 2)
    """
    n, p = check_integer(n_samples, "n_samples"), check_integer(n_features, "n_features")
    stored = round(check_real(density, "density", high=1) * n * p)
    used = round(check_real(informative, "informative", high=1) * p)
    noise = check_real(noise, "noise")
    rng = np.random.default_rng(random_state)
    places = np.divmod(rng.choice(n * p, stored, replace=False), p)
    X = sp.csr_matrix((rng.normal(size=stored), places), shape=(n, p))
    coef = np.zeros(p)
    coef[rng.choice(p, used, replace=False)] = rng.normal(size=used)
    return X, X @ coef + noise * rng.laplace(size=n), coef
