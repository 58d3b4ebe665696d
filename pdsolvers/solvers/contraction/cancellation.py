"""Summed columns that cancel, as the centred levels of a one-hot variable do.

What is left is rounding error. Without l1 and l2, a fit would use it as a feature.
"""

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Floats, MatrixLike
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.matrix import MatrixDesign


def summed_design(X: MatrixLike, masses: Floats, data: DataTerm) -> MatrixDesign:
    """Return a design on the summed columns X, in which those that cancel are cleared in place.

    `masses` has the sum of the members' mean squares, for each column.
    """
    design = MatrixDesign(X, data.design.fit_intercept, None, data.design.workers)
    cancelled = design.moments(data.weights)[1][:-1] <= 1e-20 * masses  # mere rounding
    if sp.issparse(X):
        X.data[cancelled[X.indices]] = 0
    else:
        X[:, np.flatnonzero(cancelled)] = 0
    return design
