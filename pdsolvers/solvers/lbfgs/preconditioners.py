"""Two stand-ins for the Hessian, which both ignore the coupling between the outputs.

Each takes the (n, K) weighted curvatures and the (p + 1, 1) ridge, and then inverts a stack of
(p + 1, K) gradients.
"""

from collections.abc import Callable
from math import inf

import numpy as np
from scipy.linalg.lapack import spotrf, spotrs

from pdsolvers._typing import Floats, Mask
from pdsolvers.solvers.costs import BLAS_SPEEDUP, PYTHON_CALL, copy_budget
from pdsolvers.solvers.lbfgs.axes import PANEL_ROWS, PrincipalAxes, singles

Inverse = Callable[[Floats], Floats]

# A block leaves out the samples with less than this share of its mean curvature, to save work.
FAINT = 0.05
LEAST_SPREAD = 1e-4  # a smaller variance, as a share of the mean square, may be rounding


def diagonal_inverse(axes: PrincipalAxes, curvatures: Floats, ridge: Floats) -> Inverse:
    """Return the inverse of each output's Hessian, taken as diagonal about its own mean of X.

    The samples that curve a class lie around that class, far from the mean of all. It is exact if
    all curvatures are equal.
    """
    totals = curvatures.sum(axis=0) + 1e-300
    means = axes.accumulate(curvatures)[:-1] / totals
    squares = axes.weighted_squares(curvatures)[:-1]
    diagonal = np.maximum(squares - totals * means**2, LEAST_SPREAD * squares) + ridge[:-1] + 1e-300
    leverages = means / diagonal

    def inverse(gradients: Floats) -> Floats:
        slopes, along = gradients[:, :-1], gradients[:, -1:]
        if not axes.fit_intercept:  # the mean is then a term of rank one
            along = (leverages * slopes).sum(axis=1, keepdims=True)
            along /= 1 / totals + (leverages * means).sum(axis=0)
        w = slopes / diagonal - leverages * along
        intercept = along / totals - (means * w).sum(axis=1, keepdims=True)
        return np.concatenate([w, axes.fit_intercept * intercept], axis=1)

    return inverse


def _notable(curvatures: Floats) -> Mask:
    return curvatures > FAINT * curvatures.mean(axis=0)


def block_cost(axes: PrincipalAxes, curvatures: Floats) -> float:
    """Return the cost of `block_inverse`, which is infinite if it would take too much memory."""
    size, count = axes.p + 1, curvatures.shape[1]
    if 4 * count * size**2 > copy_budget(axes):
        return inf
    rows = int(np.count_nonzero(_notable(curvatures)))
    products = (rows / 2 + count * size / 3) * size**2 / (2 * BLAS_SPEEDUP)
    return products + 3 * rows * size + count * (2 * size**2 + 2 * PYTHON_CALL)


def block_inverse(axes: PrincipalAxes, curvatures: Floats, ridge: Floats) -> Inverse:
    """Return the inverse of each output's own Hessian, over the samples that still curve it."""
    size, notable = axes.p + 1, _notable(curvatures)
    diagonal = axes.weighted_squares(curvatures) + ridge + 1e-300
    diagonal[-1] += not axes.fit_intercept
    roots = diagonal**-0.5

    def factorise(k: int) -> Floats:
        rows, gram = np.flatnonzero(notable[:, k]), np.zeros((size, size), np.float32)
        weights, unit = singles(np.sqrt(curvatures[:, k]))
        scales = (unit * roots[:, k]).astype(np.float32)
        for part in np.array_split(rows, len(rows) // (4 * PANEL_ROWS) + 1):
            axes.workers.raise_if_cancelled()
            panel = axes.columns[part]
            panel *= weights[part, None]
            panel *= scales
            gram += panel.T @ panel
        # Scaled so, the diagonal is one with the ridge and the samples that are left out.
        for jitter in 1e-5 * 100.0 ** np.arange(3):
            np.fill_diagonal(gram, 1 + jitter)
            factor, failed = spotrf(gram.T, lower=True, clean=False)
            if not failed:
                return factor  # type: ignore[no-any-return]
        return np.eye(size, dtype=np.float32)

    factors = axes.workers.map(factorise, range(curvatures.shape[1]))

    def inverse(gradients: Floats) -> Floats:
        (scaled, unit), solved = singles(roots * gradients), np.empty(gradients.shape)
        for k, factor in enumerate(factors):
            solved[..., k] = spotrs(factor, scaled[..., k].T, lower=True)[0].T
        return unit * roots * solved

    return inverse
