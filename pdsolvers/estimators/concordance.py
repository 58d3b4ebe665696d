"""Harrell's concordance index, in O(n log n)."""

import numpy as np

from pdsolvers._typing import Floats, Indices, Mask


def concordance(times: Floats, events: Mask, risks: Floats, weights: Floats) -> float:
    """Return the share of the comparable pairs in which the earlier event has the higher risk.

    An event is comparable with every later time, and with a censoring at its own. A pair weighs
    the product of its samples' weights, and counts half if their risks are equal.
    """
    order = np.lexsort((~events, times))
    times, events, weights = times[order], events[order], weights[order]
    ranks = np.unique(risks[order], return_inverse=True)[1]
    # Each event's partners are the samples after the last event at its time.
    places = np.flatnonzero(events)
    starts = places[np.searchsorted(times[places], times[places], side="right") - 1] + 1
    total = weights[places] @ np.append(weights[::-1].cumsum()[::-1], 0)[starts]
    if not total:
        raise ValueError(
            "The concordance needs a comparable pair, but y has no event with a later time, or a "
            "censored one as late."
        )
    lower, equal = _weights_by_rank(ranks, weights, starts, ranks[places])
    return float(weights[places] @ (lower + equal / 2) / total)


def _weights_by_rank(
    ranks: Indices, weights: Floats, starts: Indices, limits: Indices
) -> tuple[Floats, Floats]:
    """Return the weight from each start on whose rank is below its limit, and equal to it.

    This is a wavelet matrix: bit by bit, the samples with a zero move to the front, and each range
    follows those that still agree with its limit.
    """
    ranges, lower = np.array([starts, np.full(len(starts), len(ranks))]), np.zeros(len(starts))
    for bit in reversed(range(int(ranks.max()).bit_length())):
        zeros, is_set = (ranks >> bit) & 1 == 0, (limits >> bit) & 1 == 1
        lower += is_set * _range_sums(weights * zeros, ranges)
        before = np.append(0, zeros.cumsum())[ranges]
        ranges = np.where(is_set, np.count_nonzero(zeros) + ranges - before, before)
        ranks, weights = (np.append(each[zeros], each[~zeros]) for each in (ranks, weights))
    return lower, _range_sums(weights, ranges)


def _range_sums(values: Floats, ranges: Indices) -> Floats:
    first, last = np.append(0, values.cumsum())[ranges]
    return np.asarray(last - first)
