"""Woodbury's form of the Newton system, in the active samples and groups, for wide data."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgetrf, dgetrs

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.designs.base import slices
from pdsolvers.problem.structures.envelope import PenaltyHessian
from pdsolvers.solvers.costs import copy_budget
from pdsolvers.solvers.newton.inverses import FactorLimits, Inverse, sparse_inverse
from pdsolvers.solvers.newton.samples import LocalSamples, Samples


class _LowRank:
    """The M of  H = B + M' diag(signs) M:  a row per active sample and output, then per normal."""

    def __init__(self, samples: LocalSamples, penalty: PenaltyHessian, rows: Indices) -> None:
        self.design = samples.design.take_rows(rows)
        self.K = K = samples.data.n_outputs
        self.normals = penalty.normals
        self.roots = samples.roots(rows)
        self.split = len(rows) * K

    def times(self, vectors: Floats) -> Floats:
        """Return M times (p + 1, K, c) vectors."""
        count = vectors.shape[2]
        z = self.design.multiply(np.ascontiguousarray(vectors).reshape(len(vectors), -1))
        z = z.reshape(-1, self.K, count)
        top = (self.roots * z if self.K == 1 else self.roots @ z).reshape(-1, count)
        if self.normals is None:
            return top
        return np.vstack([top, self.normals @ vectors.reshape(-1, count)])

    def transpose_times(self, vector: Floats) -> Floats:
        top = vector[: self.split].reshape(-1, self.K)
        result = self.design.accumulate(np.einsum("iak,ia->ik", self.roots, top, order="C"))
        if self.normals is not None:
            result += (self.normals.T @ vector[self.split :]).reshape(result.shape)
        return result

    def column_panels(self) -> Iterator[Floats]:
        """Yield the columns of M', a few at a time, as (p + 1, K, c) arrays."""
        size = self.design.p + 1
        width = self.design.workspace / (32 * size * self.K**2)
        for span in slices(0, self.design.n, width):
            rows = np.arange(span.start, span.stop)
            panel = self.design.gather(rows)
            panel = np.einsum("ij,iak->jkia", panel, self.roots[rows], order="C")
            yield panel.reshape(size, self.K, -1)
        if self.normals is None:
            return
        for span in slices(0, self.normals.shape[0], width):
            panel = self.normals[span]
            yield (panel.toarray() if sp.issparse(panel) else panel).T.reshape(size, self.K, -1)


def woodbury_inverse(samples: Samples, penalty: PenaltyHessian, limits: FactorLimits) -> Inverse:
    """Invert the Hessian through a system in the active samples and groups."""
    assert isinstance(samples, LocalSamples)
    # The identity loses digits where the diagonal is tiny, so that gets a floor, which conjugate
    # gradients then correct for.
    own, rows = samples.hessian_diagonal(), samples.active_rows()
    diagonal = np.maximum(penalty.diagonal * (1 + 1e-10), 1e-9 * own)
    diagonal[-1] = np.maximum(diagonal[-1], 1e-5 * own[-1])
    size = len(rows) + (0 if penalty.normals is None else penalty.normals.shape[0])
    if not size:
        return sparse_inverse(penalty, diagonal, limits)
    simple = samples.data.n_outputs == 1 and penalty.rows is None and not samples.design.sparse
    if simple and 8 * size * diagonal.size <= copy_budget(samples.design):
        inverse = _explicit_inverse(samples, penalty, rows, diagonal)
    else:
        inverse = _panelwise_inverse(
            _LowRank(samples, penalty, rows), sparse_inverse(penalty, diagonal, limits)
        )
    return inverse or sparse_inverse(penalty, diagonal + own, limits)


def _capacitance_inverse(product: Floats, positive: int) -> Inverse | None:
    """Invert M B^-1 M' plus the signs, of which the first `positive` are +1."""
    product.flat[:: len(product) + 1] += np.where(np.arange(len(product)) < positive, 1, -1)
    factor, pivots, singular = dgetrf(product.T, overwrite_a=True)
    return None if singular else lambda rhs: dgetrs(factor, pivots, rhs)[0]


def _explicit_inverse(
    samples: LocalSamples, penalty: PenaltyHessian, rows: Indices, diagonal: Floats
) -> Inverse | None:
    """Return the inverse for a diagonal B and dense samples, which takes few matrix products."""
    roots, count = diagonal**-0.5, len(rows)
    matrix = samples.design.gather(rows, samples.curvature[rows])
    matrix *= roots.T
    normals = np.empty((0, len(roots))) if penalty.normals is None else penalty.normals
    if sp.issparse(normals):
        normals = normals @ sp.diags(roots[:, 0], format="csr")
        corner = (normals @ normals.T).toarray()
    else:
        normals = normals * roots.T
        corner = normals @ normals.T
    product, border = np.empty((count + len(corner),) * 2), normals @ matrix.T
    product[:count, :count], product[count:, count:] = matrix @ matrix.T, corner
    product[count:, :count], product[:count, count:] = border, border.T
    middle, transposed = _capacitance_inverse(product, count), normals.T
    if middle is None:
        return None

    def solve(rhs: Floats) -> Floats:
        scaled = roots * rhs
        weights = middle(np.vstack([matrix @ scaled, normals @ scaled]))
        return roots * (scaled - matrix.T @ weights[:count] - transposed @ weights[count:])

    return solve


def _panelwise_inverse(low_rank: _LowRank, inverse: Inverse) -> Inverse | None:
    product = np.hstack([low_rank.times(inverse(panel)) for panel in low_rank.column_panels()])
    middle = _capacitance_inverse(product, low_rank.split)
    if middle is None:
        return None

    def solve(rhs: Floats) -> Floats:
        correction = middle(low_rank.times(inverse(rhs)[:, :, None])[:, 0])
        return inverse(rhs - low_rank.transpose_times(correction))

    return solve
