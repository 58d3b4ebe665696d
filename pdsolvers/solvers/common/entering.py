"""The choice of the violators that enter a working set, which every kind of set shares."""

import numpy as np

from pdsolvers._typing import Floats, Indices, Mask


def largest_within(
    candidates: Indices, scores: Floats, budget: float, costs: Indices | None = None
) -> Indices:
    """Return the candidates of highest score, up to the one that uses up the `budget`.

    `scores` and `costs` are indexed by the candidates. Without `costs`, each costs one.
    """
    own = np.ones(len(candidates)) if costs is None else costs[candidates]
    if own.sum() <= budget:
        return candidates
    order = np.argsort(-scores[candidates])
    return candidates[order[: 1 + np.searchsorted(own[order].cumsum(), budget)]]


def among_largest(scores: Floats, count: int) -> Mask:
    """Return a mask of the `count` highest scores and their ties, which must enter together."""
    if len(scores) <= count:
        return np.ones(len(scores), bool)
    return np.asarray(scores >= np.partition(scores, -count)[-count])
