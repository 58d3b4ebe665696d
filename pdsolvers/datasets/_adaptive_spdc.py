"""The correlated Gaussian data of Wang and Xiao (2017), Section 5."""

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers._validation import check_integer, check_real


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
