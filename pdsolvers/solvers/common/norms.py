"""Operator norms: estimates from below by power iteration, and exact ones."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from pdsolvers._kernels.methods import Columns
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.designs.base import Design

# Power iteration estimates a norm from below, so a block's estimate is raised by this factor.
BLOCK_MARGIN = 1.1
# `batch_norm` is only an estimate. Steps of this share of what it allows are taken to be safe.
SAFE_BATCH_SCALE = 0.75


def top_eigenvalue(
    multiply: Callable[[Floats], Floats], vector: Floats, accuracy: float = 0.02, least: int = 2
) -> float:
    """Estimate the largest eigenvalue of a positive semidefinite operator by power iteration.

    `vector` is the start, and is overwritten with the eigenvector.
    """
    value, image = 0.0, vector
    for count in range(1, 51):
        vector[:] = image / np.linalg.norm(image)
        image = multiply(vector)
        previous, value = value, float(np.linalg.norm(image))
        if value == 0 or (count >= least and value <= (1 + accuracy) * previous):
            break
    return value


def gram_norm(
    design: Design, weights: Floats, steps: Floats, vector: Floats, **options: Any
) -> float:
    """Estimate the norm of S X' diag(weights) X S, where S^2 has the p + 1 `steps`."""
    roots = steps[:, None] ** 0.5
    return top_eigenvalue(
        lambda v: roots * design.gram_product(weights, roots * v), vector, **options
    )


def block_majorants(
    designs: Sequence[Design],
    indptr: Indices,
    steps: Floats,
    norms: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Return a diagonal that majorises the Gram matrix of each block of rows, under `steps`.

    On each block it is a multiple of `norms`, which should be near the rows' squared norms.
    """
    columns, sizes = Columns(designs[0].rows, designs[-1].rows, indptr, 1), np.diff(indptr)
    start, factors = rng.normal(0.5, 1, len(norms)), np.ones(len(sizes))
    scales = np.divide(1, norms**0.5, out=np.zeros(len(norms)), where=norms > 0)
    work = sizes.max() * max(design.row_length for design in designs) + len(steps)
    for span in designs[0].spans(len(sizes) * (sizes.max() > 1), 20 * work):
        columns.block_norms(steps, scales, start, factors, span.start, span.stop)
    return norms * np.clip(BLOCK_MARGIN * factors, 1, sizes).repeat(sizes)


def batch_norm(
    design: Design, weights: Floats, metric: Floats, vector: Floats, warm: bool
) -> float:
    """Return `gram_norm` in a diagonal metric, with the margin that a batch step needs."""
    least = 2 if warm else 6  # a random start can stand still at first
    return 1.05 * gram_norm(design, weights, 1 / metric, vector, accuracy=0.005, least=least) or 1.0


def exact_top_eigenvalue(multiply: Callable[[Floats], Floats], order: int) -> float:
    """Return the largest eigenvalue of a positive semidefinite operator, by Lanczos's method."""
    start = np.random.default_rng(0).normal(size=order)
    image = multiply(start)
    if order == 1 or not image.any():
        return float(image[0] / start[0])
    scale = float(np.abs(image).max())  # ARPACK's tolerance is not relative for tiny eigenvalues
    operator = LinearOperator((order, order), lambda v: multiply(v.ravel()) / scale, dtype=float)
    return scale * float(eigsh(operator, 1, v0=start, tol=1e-10, return_eigenvectors=False)[0])


def squared_spectral_norm(design: Design, weights: Floats | None = None) -> float:
    """Return the largest eigenvalue of X' diag(weights) X."""
    n, order = design.n, design.p + 1
    weights = np.ones(n) if weights is None else weights
    # On small data, a dense Gram matrix is cheaper than Lanczos's method.
    if min(n, order) > 200 or n * order > 10**6:
        return exact_top_eigenvalue(lambda v: design.gram_product(weights, v[:, None])[:, 0], order)
    panel = design.gather(np.arange(n), weights)
    gram = panel @ panel.T if n < order else panel.T @ panel
    return float(np.linalg.eigvalsh(gram).max(initial=0))


def squared_block_norms(design: Design, indptr: Indices) -> Floats:
    """Return the squared spectral norm of each block of rows indptr[i]:indptr[i + 1]."""
    norms = design.squared_norms(np.ones(design.p + 1))[indptr[:-1]]
    for block, (start, stop) in enumerate(pairwise(indptr)):
        if stop > start + 1:
            design.workers.raise_if_cancelled()
            norms[block] = squared_spectral_norm(design.take_rows(np.arange(start, stop)))
    return norms
