"""Complementary pairs of half-samples."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pdsolvers._typing import Indices
from pdsolvers._validation.tables import is_missing


class Halves:
    """Random splits of the `rows` in two, which keep `groups` whole and share out the `strata`.

    Those two have an entry for every sample, or are None. `needed` is the number of strata that a
    half must have for a fit.
    """

    def __init__(self, rows: Indices, strata: Any, groups: Any, needed: int = 1) -> None:
        self.rows, self.units = rows, np.arange(len(rows))
        if groups is not None:
            self.units = _codes(np.asarray(groups)[rows], "groups")
        codes = np.zeros(len(rows), np.int64) if strata is None else _codes(strata[rows], "y")
        # A group goes with the rarest stratum that it has, so that one is shared out first.
        ranks = np.bincount(codes).argsort(kind="stable").argsort()[codes]
        self.strata = np.full(self.units.max() + 1, ranks.max())
        np.minimum.at(self.strata, self.units, ranks)
        holders = np.bincount(np.unique(np.column_stack([codes, self.units]), axis=0)[:, 0])
        if np.count_nonzero(holders > 1) < needed:
            unit, where = "sample" if groups is None else "group", " in two classes" * (needed > 1)
            raise ValueError(
                f"Each half of the data needs a fit of its own, so there must be at least two "
                f"{unit}s{where}; got {holders.min()} {unit}{' in one class' * (needed > 1)}."
            )

    def draw(self, n_pairs: int, rng: np.random.Generator) -> Iterator[Indices]:
        """Yield the rows of each half. The odd one out of a pair is of the commonest stratum."""
        count = len(self.strata)
        for _ in range(n_pairs):
            order = np.lexsort((rng.permutation(count), self.strata))[: count - count % 2]
            for chosen in order[::2], order[1::2]:
                yield self.rows[np.isin(self.units, chosen)]


def _codes(labels: Any, argument: str) -> Indices:
    if labels.ndim != 1 or (labels.dtype.kind in "fO" and any(map(is_missing, labels))):
        raise ValueError(f"{argument} must have one label for each sample, and none missing.")
    try:
        return np.unique(labels, return_inverse=True)[1]
    except TypeError as error:
        raise ValueError(f"{argument} has labels that cannot be compared: {error}") from error
