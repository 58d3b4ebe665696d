"""Three ways to solve for a Newton step, and the choice among them."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf, dpotrs

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.balance import softmax_probabilities
from pdsolvers.problem.row_structure import sparse_solver
from pdsolvers.solvers.newton.samples import Samples
from pdsolvers.solvers.newton.terms import PenaltyHessian

Inverse = Callable[[Floats], Floats]


def cholesky_inverse(samples: Samples, penalty: PenaltyHessian, slack: float) -> Inverse:
    """Factorise the Hessian in the features."""
    jitter = 0.0
    while True:
        matrix = samples.hessian(slack).copy()
        penalty.add_to(matrix)
        if jitter:
            diagonal = np.maximum(matrix.diagonal(), penalty.diagonal.ravel())
            np.fill_diagonal(matrix, diagonal * (1 + jitter))
        factor, failed = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        if not failed or jitter > 1e3:
            return lambda rhs: dpotrs(factor, rhs.ravel(), lower=True)[0].reshape(rhs.shape)
        if not jitter:
            samples.forget_hessian()
        jitter = max(100 * jitter, 1e-14)


def sparse_inverse(penalty: PenaltyHessian, diagonal: Floats) -> Inverse:
    """Invert `diagonal` plus the penalty's rows, for right-hand sides of shape (p + 1, K, ...)."""
    if penalty.rows is None or penalty.row_weights is None or not penalty.row_weights.any():
        return lambda rhs: rhs / diagonal.reshape(diagonal.shape + (1,) * (rhs.ndim - 2))
    solvers = []
    for k, weights in enumerate(penalty.row_weights.T):
        rows = penalty.rows.matrix[weights > 0]
        coupling = rows.T @ sp.diags(weights[weights > 0]) @ rows
        own = np.maximum(diagonal[:-1, k], 1e-13 * coupling.diagonal())
        solvers.append(sparse_solver(coupling + sp.diags(own))[0])

    def inverse(rhs: Floats) -> Floats:
        result = np.empty_like(rhs)
        for k, solve in enumerate(solvers):
            result[:-1, k] = solve(rhs[:-1, k])
            result[-1, k] = rhs[-1, k] / diagonal[-1, k]
        return result

    return inverse


class _LowRank:
    """M, with a row per active sample and output and then per normal: H = B + M' diag(signs) M."""

    def __init__(self, samples: Samples, penalty: PenaltyHessian, rows: Indices) -> None:
        self.design = samples.design.take_rows(rows)
        self.K = K = samples.data.n_outputs
        self.normals = penalty.normals
        if K == 1:
            self.roots = np.sqrt(samples.curvature[rows])[:, None, None]
        else:
            p = softmax_probabilities(samples.data.y, samples.theta)[rows].clip(0)
            lengths = np.sqrt(p * samples.data.weights[rows, None])
            self.roots = lengths[:, :, None] * (np.eye(K) - p[:, None, :])
        self.split = len(rows) * K
        count = 0 if self.normals is None else self.normals.shape[0]
        self.signs = np.append(np.ones(self.split), -np.ones(count))

    def times(self, vectors: Floats) -> Floats:
        """M times (p + 1, K, c) vectors."""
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

    def column_blocks(self):  # type: ignore[no-untyped-def]
        """The columns of M', a few at a time, as (p + 1, K, c) arrays."""
        size = self.design.p + 1
        width = max(int(self.design.workspace / (32 * size * self.K**2)), 1)
        for start in range(0, self.design.n, width):
            rows = np.arange(start, min(start + width, self.design.n))
            block = np.einsum("ij,iak->jkia", self.design.gather(rows), self.roots[rows], order="C")
            yield block.reshape(size, self.K, -1)
        for start in range(0, len(self.signs) - self.split, width):
            block = self.normals[start : start + width]
            yield (block.toarray() if sp.issparse(block) else block).T.reshape(size, self.K, -1)


def woodbury_inverse(samples: Samples, penalty: PenaltyHessian, rows: Indices) -> Inverse:
    """Invert the Hessian through a system in the active samples and groups."""
    # The identity cancels badly where the diagonal is tiny; conjugate gradients mend the floor.
    own = samples.hessian_diagonal()
    diagonal = np.maximum(penalty.diagonal * (1 + 1e-10), 1e-9 * own)
    diagonal[-1] = np.maximum(diagonal[-1], 1e-5 * own[-1])
    inverse = sparse_inverse(penalty, diagonal)
    low_rank = _LowRank(samples, penalty, rows)
    if not len(low_rank.signs):
        return inverse
    capacitance = np.hstack([low_rank.times(inverse(block)) for block in low_rank.column_blocks()])
    capacitance.flat[:: len(capacitance) + 1] += low_rank.signs
    factor, pivots, singular = dgetrf(capacitance.T, overwrite_a=True)
    if singular:
        return sparse_inverse(penalty, diagonal + own)

    def solve(rhs: Floats) -> Floats:
        correction = dgetrs(factor, pivots, low_rank.times(inverse(rhs)[:, :, None])[:, 0])[0]
        return inverse(rhs - low_rank.transpose_times(correction))

    return solve


def conjugate_gradients(
    product: Inverse, inverse: Inverse, rhs: Floats, accuracy: float, limit: int
) -> tuple[Floats, int, bool]:
    """Solve until a step adds less than a share `accuracy` to the decrease, scaled by the count.

    SciPy's version stops on the residual's Euclidean norm, which depends on the columns' scales.
    Returns the solution, the number of products, and whether it got there.
    """
    solution, residual = np.zeros_like(rhs), rhs.copy()
    search = inverse(residual)
    size = first_size = float(np.vdot(residual, search))
    decrease = 0.0
    for count in range(1, limit + 1):
        image = product(search)
        bend = float(np.vdot(search, image))
        if not (bend > 0 and size > 0):
            return (solution if count > 1 else search), count, False
        solution += size / bend * search
        residual -= size / bend * image
        decrease += size * size / bend
        preconditioned = inverse(residual)
        new_size = float(np.vdot(residual, preconditioned))
        if (
            new_size <= accuracy * first_size
            and new_size * size / bend * count <= accuracy * decrease
        ):
            return solution, count, True
        search = preconditioned + new_size / size * search
        size = new_size
    return solution, limit, False


class StepSolver:
    """Solves H d = rhs by the cheapest of the three systems."""

    def __init__(self, samples: Samples, system: str) -> None:
        self.samples, self.system = samples, system
        self.products = 0

    def solve(self, penalty: PenaltyHessian, rhs: Floats, accuracy: float) -> Floats:
        samples = self.samples
        system = self.system
        if system == "auto":
            n = len(samples.active_rows()) * rhs.shape[1] if rhs.size > 300 else rhs.size
            system = (
                "cholesky" if rhs.size <= min(2 * n, 2000) else "woodbury" if n < 1000 else "cg"
            )
        if system == "cholesky":
            return cholesky_inverse(samples, penalty, min(accuracy**0.5, 0.2))(rhs)
        if system == "woodbury":
            inverse = woodbury_inverse(samples, penalty, samples.active_rows())
        else:
            inverse = sparse_inverse(penalty, penalty.diagonal + samples.hessian_diagonal())

        def product(vector: Floats) -> Floats:
            return samples.hessian_product(vector) + penalty.product(vector)

        solution, count, _ = conjugate_gradients(product, inverse, rhs, accuracy, 500)
        self.products += count
        return solution
