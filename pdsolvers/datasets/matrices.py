"""Synthetic problems whose unknowns are matrices, after Yu, Lin and Yang."""

from typing import Any

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers._validation.scalars import check_integer


def make_matrix_classification(
    n_samples: int = 100, *, n_blocks: int = 10, size: int = 10, random_state: Any = None
) -> tuple[Floats, Floats]:
    """Generate the matrix risk problem of section 6.2 of Yu, Lin and Yang.

    The matrices are standard normal, and a label is the sign of the sum of a sample's traces.
    The paper has 100 blocks of size 100 or 200, which take 0.8 or 3.2 GB.

    Parameters
    ----------
    n_samples : int, default=100
        The number of samples.
    n_blocks : int, default=10
        The matrices in each.
    size : int, default=10
        Their number of rows and of columns.
    random_state : int, RandomState or Generator, default=None
        Seeds the data.

    Returns
    -------
    D : ndarray of shape (n_samples, n_blocks, size, size)
        The data, for :func:`~pdsolvers.minimize_matrix_risk`.
    y : ndarray of shape (n_samples,)
        Labels of -1 and +1.

    Examples
    --------
    >>> from pdsolvers.datasets import make_matrix_classification
    >>> make_matrix_classification(random_state=0)[0].shape
    (100, 10, 10, 10)
    """
    counts = check_integer(n_samples, "n_samples"), check_integer(n_blocks, "n_blocks")
    size = check_integer(size, "size")
    D = np.random.default_rng(random_state).standard_normal((*counts, size, size))
    return D, np.where(np.einsum("ijaa->i", D) > 0, 1.0, -1.0)


def make_multitask_classification(
    n_tasks: int = 5,
    *,
    n_classes: int = 10,
    n_per_class: int = 20,
    n_features: int = 16,
    random_state: Any = None,
) -> tuple[Floats, Indices, Indices]:
    """Generate related tasks, each with classes of its own.

    Classes are Gaussian. Strong noise hides them in a quarter of the directions, which all tasks
    share, and weaker noise in one of the task's own. The paper's ALOI experiment has the shape
    ``n_tasks=100, n_per_class=64, n_features=128``.

    Parameters
    ----------
    n_tasks : int, default=5
        The number of tasks.
    n_classes : int, default=10
        The classes in each task.
    n_per_class : int, default=20
        The samples in each class.
    n_features : int, default=16
        The dimension.
    random_state : int, RandomState or Generator, default=None
        Seeds the data.

    Returns
    -------
    X : ndarray of shape (n_tasks * n_classes * n_per_class, n_features)
        The samples, in random order.
    y : ndarray of shape (n_samples,)
        Their labels. No two tasks share one.
    tasks : ndarray of shape (n_samples,)
        Their tasks.

    Examples
    --------
    >>> from pdsolvers.datasets import make_multitask_classification
    >>> X, y, tasks = make_multitask_classification(random_state=0)
    >>> X.shape
    (1000, 16)
    """
    n_labels = check_integer(n_tasks, "n_tasks") * check_integer(n_classes, "n_classes")
    size = check_integer(n_features, "n_features")
    rng = np.random.default_rng(random_state)
    y = rng.permutation(np.repeat(np.arange(n_labels), check_integer(n_per_class, "n_per_class")))
    tasks = y // n_classes
    X = rng.standard_normal((len(y), size))
    X += (5 / np.sqrt(size) * rng.standard_normal((n_labels, size)))[y]
    shared = rng.standard_normal((size // 4, size))
    for task in range(n_tasks):
        directions = np.vstack([shared, rng.standard_normal(size) / 3]) / np.sqrt(size)
        noise = 4 * rng.standard_normal((n_classes * n_per_class, len(directions)))
        X[tasks == task] += noise @ directions
    return X, y, tasks
