"""The log loss of three or more classes. y is a class's index, and theta + [y] its probability."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdsolvers._kernels.losses import LossKind
from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.losses.compiled import CompiledLoss

# A Newton step on the intercepts keeps the probabilities positive if it spans less than one.
LONGEST_SPAN = 0.9


class Softmax(CompiledLoss):
    kind, classifies, couples_outputs = LossKind.SOFTMAX, True, True

    def targets(self, y: NDArray[Any], classes: NDArray[Any]) -> list[Floats]:
        return [np.searchsorted(classes, y).clip(max=len(classes) - 1).astype(np.float64)]

    def null_intercept(self, y: Floats, weights: Floats) -> Floats:
        logits = np.log(self.condensed(y, weights)[1])
        return logits - logits.mean()

    def condensed(self, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
        return np.arange(float(self.n_outputs)), sum_by(y.astype(np.int64), weights, self.n_outputs)

    def margins(self, y: Floats, z: Floats) -> Floats:
        return z[_labels(y)][:, None] - z

    def with_margins(self, y: Floats, z: Floats, change: Floats) -> Floats:
        return z - change

    def curve(self, y: Floats, theta: Floats, change: Floats) -> Floats:
        """Return each sample's Hessian times its row of `change`."""
        # Measured from the true class, theta acts as the probabilities do.
        z = change - change[_labels(y)][:, None]
        mean = np.einsum("ik,ik->i", z, theta)
        z -= mean[:, None]
        z *= theta
        z[_labels(y)] -= mean
        return z

    def roots(self, y: Floats, weights: Floats, theta: Floats) -> Floats:
        """Return for each sample an R such that R' R is its weighted Hessian."""
        p = probabilities(y, theta).clip(0)
        return np.sqrt(p * weights[:, None])[:, :, None] * (np.eye(self.n_outputs) - p[:, None, :])

    def moved(self, y: Floats, theta: Floats, change: Floats) -> Floats:
        p = probabilities(y, theta)
        moved = p * (1 + change - (p * change).sum(axis=1, keepdims=True))
        moved[_labels(y)] = 0
        moved[_labels(y)] = -moved.sum(axis=1)
        return moved

    def response(
        self, design: Design, y: Floats, weights: Floats, theta: Floats, slack: float = 0.0
    ) -> Floats:
        """Return the Hessian for coefficients flattened in C order, within a share of `slack`."""
        size, K, p = design.p + 1, self.n_outputs, probabilities(y, theta).T.copy()
        hessian, classes = np.zeros((size, K, size, K)), np.arange(K)
        for first, second, products in pair_weights(
            p, weights, negligible_weights(p, weights, slack)
        ):
            rows = np.flatnonzero(products > 0)
            gram = design.gram(rows, products[rows])
            hessian[:, first, :, second] = hessian[:, second, :, first] = -gram
        hessian[:, classes, :, classes] = -hessian.sum(axis=3).transpose(1, 0, 2)
        return hessian.reshape(size * K, size * K)

    def intercept_hessian(self, y: Floats, weights: Floats, theta: Floats) -> Floats:
        p = probabilities(y, theta)
        laplacian = -(p.T * weights) @ p
        np.fill_diagonal(laplacian, 0)
        np.fill_diagonal(laplacian, -laplacian.sum(axis=1))
        return laplacian

    def imbalance(self, y: Floats, weights: Floats, theta: Floats) -> Floats:
        return np.vstack([weights @ theta, self.intercept_hessian(y, weights, theta)])

    def balancing(self, sums: Floats) -> tuple[Floats, bool]:
        """Return a damped Newton step on the intercepts, and whether it cancels the excess."""
        laplacian, degree = sums[1:].copy(), sums[1:].diagonal()
        np.fill_diagonal(laplacian, degree * (1 + 1e-15) + 1e-200)
        laplacian[degree.argmax(), degree.argmax()] *= 2  # pins the common shift
        step = -np.linalg.solve(laplacian, sums[0]).astype(np.float64, copy=False)
        span = float(np.ptp(step))
        return step / max(span / LONGEST_SPAN, 1), span <= LONGEST_SPAN

    def rebalanced(self, y: Floats, theta: Floats, step: Floats) -> Floats:
        return self.moved(y, theta, step)


def _labels(y: Floats) -> tuple[Indices, Indices]:
    return np.arange(len(y)), y.astype(np.int64)


def probabilities(y: Floats, theta: Floats) -> Floats:
    result = theta.copy()
    result[_labels(y)] += 1
    return result


def negligible_weights(p: Floats, weights: Floats, slack: float) -> Floats:
    """Return for each class, a row of p, the weight below which a pair may be left out."""
    curvatures = (p * (1 - p)) @ weights / len(weights)
    return 0.02 * slack * curvatures / len(p)


def pair_weights(
    p: Floats, weights: Floats, negligible: Floats
) -> Iterator[tuple[int, int, Floats]]:
    """Yield each pair of classes, with the samples' weights for it.

    diag(p) - p p' is the Laplacian of the weights p_k p_l, and for most pairs of classes most
    samples have next to none.
    """
    for first, weighted in enumerate(p * weights):
        for second in range(first):
            products = weighted * p[second]
            products *= products > min(negligible[first], negligible[second])
            yield first, second, products
