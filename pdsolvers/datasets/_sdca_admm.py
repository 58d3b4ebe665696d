"""The overlapping groups of Suzuki (2014), Section 6.1."""

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers._validation import check_integer, check_real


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
