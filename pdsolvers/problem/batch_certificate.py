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
    thetas: list[Floats]
    gradients: Floats  # of the loss


def check_batch(
    data: DataTerm,
    penalty: Separable,
    strengths: Floats,
    blocks: Indices,
    values: Floats,
    scores: Floats | None = None,
) -> Batch:
    """Each row of `strengths` has one of the variables of `blocks`, and perhaps (n, K) `scores`."""
    count, K, kernel = len(strengths), penalty.K, data.loss.kernel
    l1, l2, alpha = strengths.T
    cells = penalty.cells[penalty.variables_of(blocks)]
    places = (cells + penalty.n_cells * np.arange(count)[:, None]).ravel()
    coefs = sum_by(places, values.ravel(), count * penalty.n_cells).reshape(count, -1, K)
    if scores is None:
        scores = _scores(data, coefs, np.unique(cells[values.any(axis=0)] // K))
    thetas = [data.balanced(kernel.gradient(data.y, z)) for z in scores]
    weighted = np.empty((data.design.n, K, count))
    np.multiply(np.transpose(thetas, (1, 2, 0)), data.weights[:, None, None], out=weighted)
    gradients = data.design.accumulate(weighted.reshape(-1, K * count)).reshape(-1, K, count)

    groups = blocks[blocks < penalty.n_groups]
    norms = np.zeros((count, penalty.n_groups))
    if len(groups):
        ends = penalty.sizes[groups].cumsum()
        squares = np.add.reduceat(values[:, : ends[-1]] ** 2, ends - penalty.sizes[groups], axis=1)
        norms[:, groups] = np.sqrt(squares)
    objectives = np.array([kernel.value(data.y, data.weights, z) for z in scores])
    objectives += l1 * (np.abs(values) @ penalty.cell_factors[cells])
    objectives += alpha * (norms @ penalty.radii[: penalty.n_groups])

    slopes, ridge_costs = gradients.reshape(-1, count), np.zeros(count)
    if l2.any():
        ridges = np.outer(penalty.l2_factors.repeat(K), l2)
        w = coefs.reshape(count, -1).T.copy()
        objectives += np.einsum("js,js,js->s", ridges, w, w) / 2
        # Where there is no kink, l2 must take the whole gradient.
        bare = penalty.singles[penalty.unpenalised_blocks(l1.min())[penalty.n_groups :]]
        w[bare] = np.divide(-slopes[bare], ridges[bare], out=w[bare], where=ridges[bare] > 0)
        ridge_costs = np.einsum("js,js,js->s", ridges, w, w) / 2
        slopes = slopes + ridges * w
    fills, fullest = penalty.fills(slopes, strengths)
    scales = 1 / fullest.clip(1)
    pairs = zip(thetas, scales.tolist(), strict=True)
    conjugates = np.array([kernel.conjugate(data.y, data.weights, *pair) for pair in pairs])
    # No loss is negative, so the zero dual point has the value zero.
    gaps = (objectives - (-conjugates - scales**2 * ridge_costs).clip(0)).clip(0)
    return Batch(coefs, objectives, gaps, norms, fills.T, thetas, gradients.transpose(2, 0, 1))


def _scores(data: DataTerm, coefs: Floats, support: Indices) -> Floats:
    design, (count, _, K) = data.design, coefs.shape
    support = support[support < design.p]
    if not len(support):
        return np.repeat(coefs[:, -1:] * design.fit_intercept, design.n, axis=1)
    if not design.sparse and 8 * len(support) < design.p:
        design, coefs = design.take_columns(support), coefs[:, np.append(support, -1)]
    scores = design.multiply(np.ascontiguousarray(coefs.transpose(1, 0, 2)).reshape(-1, count * K))
    return np.ascontiguousarray(scores.reshape(-1, count, K).transpose(1, 0, 2))
