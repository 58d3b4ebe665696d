"""The softmax's probabilities and curvature, from its dual variables."""

from collections.abc import Iterator

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.design import Design


def softmax_probabilities(y: Floats, theta: Floats) -> Floats:
    """The class probabilities that a softmax gradient stands for."""
    probabilities = theta.copy()
    probabilities[np.arange(len(y)), y.astype(np.intp)] += 1
    return probabilities


def moved_duals(y: Floats, theta: Floats, change: Floats) -> Floats:
    """The duals after a change of the scores, to first order. Feasible if it spans less than 1."""
    probabilities = softmax_probabilities(y, theta)
    moved = probabilities * (1 + change - (probabilities * change).sum(axis=1, keepdims=True))
    labels = np.arange(len(y)), y.astype(np.intp)
    moved[labels] = 0
    moved[labels] = -moved.sum(axis=1)
    return moved


def negligible_weights(probabilities: Floats, weights: Floats, slack: float) -> Floats:
    """For each class, a row of `probabilities`, the weight below which a pair may be left out."""
    curvatures = (probabilities * (1 - probabilities)) @ weights / len(weights)
    return 0.02 * slack * curvatures / len(probabilities)


def pair_weights(
    probabilities: Floats, weights: Floats, negligible: Floats
) -> Iterator[tuple[int, int, Floats]]:
    """Each pair of classes, with the samples' weights for it.

    diag(p) - p p' is the Laplacian of the weights p_k p_l, and for most pairs of classes most
    samples have next to none.
    """
    for first, weighted in enumerate(probabilities * weights):
        for second in range(first):
            products = weighted * probabilities[second]
            products *= products > min(negligible[first], negligible[second])
            yield first, second, products


def softmax_hessian(
    design: Design, y: Floats, weights: Floats, theta: Floats, slack: float
) -> Floats:
    """For coefficients flattened in C order, and right to within a share of `slack`."""
    size, K = design.p + 1, theta.shape[1]
    probabilities = softmax_probabilities(y, theta).T.copy()
    negligible = negligible_weights(probabilities, weights, slack)
    hessian = np.zeros((size, K, size, K))
    for first, second, products in pair_weights(probabilities, weights, negligible):
        rows = np.flatnonzero(products > 0)
        gram = design.gram(rows, products[rows])
        hessian[:, first, :, second] = hessian[:, second, :, first] = -gram
    classes = np.arange(K)
    hessian[:, classes, :, classes] = -hessian.sum(axis=3).transpose(1, 0, 2)
    return hessian.reshape(size * K, size * K)
