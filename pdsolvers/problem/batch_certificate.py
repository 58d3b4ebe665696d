"""The duality gaps of several strengths at once, for a separable penalty and a smooth loss.

One product with X serves them all. The l2 term counts as part of the loss, with the dual l2 * w,
and all duals shrink together until every block's is in its ball. Near an optimum that is as tight
as `certificate.py`, which also takes the points of other methods.
"""

from dataclasses import dataclass

import numpy as np

from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.separable import Separable


@dataclass(frozen=True)
class Batch:
    """Each array has an entry per strength along its first axis."""

    coefs: Floats  # (p + 1, K) each
    objectives: Floats
    gaps: Floats  # they bound the excess only if every direction is penalised
    norms: Floats  # of the groups
    fills: Floats  # of the blocks; one above 1 wants to move
    thetas: Floats
    gradients: Floats  # of the loss


def check_batch(
    data: DataTerm, penalty: Separable, strengths: Floats, blocks: Indices, values: Floats
) -> Batch:
    """`values` has a row of the variables of `blocks` for each row of `strengths`."""
    count, K, kernel = len(strengths), penalty.K, data.loss.kernel
    l1, l2, alpha = strengths.T
    cells = penalty.cells[penalty.variables_of(blocks)]
    coefs = np.array([sum_by(cells, row, penalty.n_cells) for row in values]).reshape(count, -1, K)
    support = np.unique(cells[values.any(axis=0)] // K)
    scores = _scores(data, coefs, support[support < data.design.p])
    thetas = np.array([data.balanced(kernel.gradient(data.y, z)) for z in scores])
    gradients = _unstacked(data.design.accumulate(_stacked(data.weights[:, None] * thetas)), K)

    groups = blocks[blocks < penalty.n_groups]
    norms = np.zeros((count, penalty.n_groups))
    if len(groups):
        ends = penalty.sizes[groups].cumsum()
        squares = np.add.reduceat(values[:, : ends[-1]] ** 2, ends - penalty.sizes[groups], axis=1)
        norms[:, groups] = np.sqrt(squares)
    objectives = np.array([kernel.value(data.y, data.weights, z) for z in scores])
    objectives += l1 * (np.abs(values) @ penalty.l1_factors[cells // K])
    objectives += alpha * (norms @ penalty.radii[: penalty.n_groups])

    slopes, ridge_costs = gradients.reshape(count, -1).T.copy(), np.zeros(count)
    if l2.any():
        ridges = np.outer(penalty.l2_factors.repeat(K), l2)
        w = coefs.reshape(count, -1).T.copy()
        objectives += np.einsum("js,js,js->s", ridges, w, w) / 2
        # Where there is no kink, l2 must take the whole gradient.
        bare = penalty.singles[penalty.unpenalised_blocks(l1.min())[penalty.n_groups :]]
        w[bare] = np.divide(-slopes[bare], ridges[bare], out=w[bare], where=ridges[bare] > 0)
        ridge_costs = np.einsum("js,js,js->s", ridges, w, w) / 2
        slopes += ridges * w
    fills = penalty.fills(slopes, strengths).T.copy()
    scales = 1 / fills.max(axis=1, initial=1)
    pairs = zip(thetas, scales.tolist(), strict=True)
    conjugates = np.array([kernel.conjugate(data.y, data.weights, *pair) for pair in pairs])
    # No loss is negative, so the zero dual point has the value zero.
    gaps = (objectives - (-conjugates - scales**2 * ridge_costs).clip(0)).clip(0)
    return Batch(coefs, objectives, gaps, norms, fills, thetas, gradients)


def _scores(data: DataTerm, coefs: Floats, support: Indices) -> Floats:
    design = data.design
    if not design.sparse and 4 * len(support) < design.p:
        design, coefs = design.take_columns(support), coefs[:, np.append(support, -1)]
    return _unstacked(design.multiply(_stacked(coefs)), coefs.shape[2])


def _stacked(matrices: Floats) -> Floats:
    """Side by side."""
    return np.ascontiguousarray(matrices.transpose(1, 0, 2)).reshape(matrices.shape[1], -1)


def _unstacked(matrix: Floats, width: int) -> Floats:
    return np.ascontiguousarray(matrix.reshape(len(matrix), -1, width).transpose(1, 0, 2))
