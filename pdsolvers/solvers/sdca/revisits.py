"""Extra visits for near duplicates and rare features, which would take many whole epochs."""

import numpy as np

from pdsolvers._typing import Floats, Indices

HOT_FRACTION = 8  # if one sample in this many
HOT_SHARE = 0.6  # holds this share of the squared moves,
HOT_VISITS = 3  # those get so many more visits, and so on among them


def revisits(samples: Indices, moves: Floats) -> Indices:
    """Return each sample as often as it is to be visited again, given their squared moves."""
    again, visits = [samples[:0]], 1
    while (count := len(samples) // HOT_FRACTION) >= HOT_FRACTION:
        hot = np.argpartition(moves, -count)[-count:]
        if moves[hot].sum() <= HOT_SHARE * moves.sum():
            break
        samples, moves, visits = samples[hot], moves[hot], visits * HOT_VISITS
        again.append(samples.repeat(visits))
    return np.concatenate(again)
