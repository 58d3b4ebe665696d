"""Sums over the risk sets of survival data, in linear time and without overflow."""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from pdsolvers._typing import Floats, Mask


class RiskSets:
    """Set k has the samples whose time is at least the k-th distinct time of an event.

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

    def leaving(self, values: Floats) -> Floats:
        """Return, for each set, the sum over the samples whose last set it is."""
        return np.add.reduceat(values, self.starts) if len(self.starts) else values[:0]

    def unlisted(self, values: Floats, count: int) -> Floats:
        """Return rows for all the samples, with zeros for those that are not listed."""
        result = np.zeros((count, values.shape[1]))
        result[self.order] = values
        return result


class RiskScale:
    """Each set measures exp(z) in units of its largest, which `peaks` has as a score."""

    def __init__(self, sets: RiskSets, z: Floats) -> None:
        """`z` has the listed samples' scores."""
        self.sets = sets
        self.peaks = np.maximum.accumulate(z[::-1])[::-1][sets.starts]
        self.risks = np.exp(z - self.peaks[sets.last])
        # Passing a sum from one set to the next is a solve with this bidiagonal matrix.
        self._band = np.ones((2, len(self.peaks)), order="F")
        self._band[0, 1:] = -np.exp(np.diff(self.peaks[:, 0]))

    def from_the_end(self, per_set: Floats) -> Floats:
        """Return, for each set, the sum over it and all later ones."""
        return dtbtrs(self._band, per_set)[0]  # type: ignore[no-any-return]

    def from_the_start(self, per_set: Floats) -> Floats:
        """Return the same over all earlier ones, for values in the reciprocal units."""
        return dtbtrs(self._band, per_set, trans="T")[0]  # type: ignore[no-any-return]
