"""The least absolute deviations problem of Tran-Dinh and Liu, Section 4.2."""

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Floats, MatrixLike
from pdsolvers._validation import check_integer, check_real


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
