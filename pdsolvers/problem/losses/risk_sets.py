"""Sums over the risk sets of survival data, in linear time and without overflow."""

from itertools import pairwise

import numpy as np

from pdsolvers._typing import Floats, Mask

# The unit of exp(z) changes in steps of this score, whose exponential has a finite square.
SCALE_STEP = 200.0


class RiskSets:
    """The nested risk sets: set k has the samples still at risk at the k-th distinct event time.

    `order` lists the samples that have weight and are ever at risk, by time. `starts` says where
    each set begins in it, and `last` has each listed sample's last set.
    """

    def __init__(self, times: Floats, events: Mask, weights: Floats) -> None:
        self.times = np.unique(times[events & (weights > 0)])
        listed = np.flatnonzero((weights > 0) & (times >= self.times.min(initial=np.inf)))
        self.order = listed[np.argsort(times[listed], kind="stable")]
        self.starts = np.searchsorted(times[self.order], self.times)
        self.last = np.searchsorted(self.times, times[self.order], side="right") - 1
        self.weights, self.events = weights[self.order, None], events[self.order, None]
        self.deaths = self.leaving(self.weights * self.events)  # the weight of each time's events
        self._places = np.full(len(times), len(self.order))
        self._places[self.order] = np.arange(len(self.order))

    def leaving(self, values: Floats) -> Floats:
        """Return, for each set, the sum over the samples whose last set it is."""
        return np.add.reduceat(values, self.starts) if len(self.starts) else values[:0]

    def listed(self, values: Floats) -> Floats:
        return values.take(self.order, axis=0)

    def unlisted(self, values: Floats) -> Floats:
        """Return rows for all the samples, with zeros for those that are not listed."""
        return np.concatenate([values, np.zeros((1, values.shape[1]))]).take(self._places, axis=0)


class RiskScale:
    """The risks exp(z), in a unit near each set's largest. `peaks` has those units as scores.

    The unit changes only in large steps, so nearly always one cumulative sum serves all sets.
    """

    def __init__(self, sets: RiskSets, z: Floats) -> None:
        """`z` has the listed samples' scores."""
        self.sets, top = sets, z.max()
        self.peaks, changes = np.full((len(sets.starts), 1), top), []
        if top - z[sets.starts[-1] :].max() > SCALE_STEP:
            largest = np.maximum.accumulate(z[::-1])[::-1][sets.starts]
            self.peaks = largest + (top - largest) % SCALE_STEP
            steps = np.diff((top - largest[:, 0]) // SCALE_STEP)
            changes = (np.flatnonzero(steps) + 1).tolist()
        self._firsts = [0, *changes]  # the sets at which a unit begins
        self._rates = np.exp(np.diff(self.peaks[self._firsts, 0])).tolist()
        if changes:
            lengths = np.diff([*self._firsts, len(self.peaks)])
            self.peaks = self.peaks[self._firsts].repeat(lengths, axis=0)
        self.risks = np.exp(z - (self.peaks[sets.last] if changes else top))

    def over_sets(self, values: Floats) -> Floats:
        """Return each set's sum of the listed samples' values."""
        starts, count = self.sets.starts, len(values)
        indptr = [0, *(count - starts[self._firsts[::-1]]).tolist()]
        return _running_sums(values[::-1], indptr, self._rates[::-1]).take(count - 1 - starts, 0)

    def up_to_sets(self, per_set: Floats) -> Floats:
        """Return the sum over each set and all earlier ones, for values in reciprocal units."""
        return _running_sums(per_set, [*self._firsts, len(per_set)], self._rates)


def _running_sums(values: Floats, indptr: list[int], rates: list[float]) -> Floats:
    """Return cumulative sums, in which the sum so far is multiplied by a rate at each pointer."""
    sums = np.empty(values.shape)
    for (start, stop), rate in zip(pairwise(indptr), [0.0, *rates], strict=True):
        np.cumsum(values[start:stop], axis=0, out=sums[start:stop])
        if start:
            sums[start:stop] += rate * sums[start - 1]
    return sums
