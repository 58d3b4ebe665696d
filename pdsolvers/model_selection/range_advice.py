"""Warn when the range of a strength, and not the data, has chosen the best candidate."""

from math import inf, log2
from numbers import Real

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.model_selection.candidates import Path, identity
from pdsolvers.model_selection.curves import Yardstick, standard_error
from pdsolvers.model_selection.walker import strongest_first

# A score still moves if halving the strength gains this share of the headroom that it has left, and
# this many standard errors over the folds.
RISE, STANDARD_ERRORS = 0.003, 1.5
PRACTICALLY_PERFECT = 0.03  # no score is taken to have less headroom than this share of its range


def about_path(
    path: Path, key: str, scores: Floats, yardstick: Yardstick, restrained: bool, chosen: bool
) -> str:
    """Return a warning if the best strength presses on an end of its path.

    `restrained` is that of the weakest fit, and `chosen` says that the search made the path.
    """
    order = strongest_first(key.rpartition("__")[2], path.values)
    values, scores = [path.values[k] for k in order], scores[[path.positions[k] for k in order]]
    cure = "Lower min_ratio to try" if chosen else "List"
    if _presses_on_end(values, scores, yardstick, restrained):
        return _message(key, "its path", values, scores, True, cure)
    # A chosen path starts where its penalty has next to nothing left to remove.
    if not chosen and _presses_on_end(values[::-1], scores[::-1], yardstick):
        return _message(key, "its path", values, scores, False, cure)
    return ""


def about_listed_strength(
    key: str, path: Path, paths: list[Path], scores: Floats, yardstick: Yardstick
) -> str:
    """Return a warning if the best value of a strength in the grid presses on an end of its list.

    Each value counts with the best candidate of its path.
    """
    best, rest = dict[float, int](), identity(path.outer, key)
    for other in paths:
        if isinstance(other.outer.get(key), Real) and identity(other.outer, key) == rest:
            means = np.nan_to_num(scores[other.positions].mean(axis=1), nan=-inf)
            best[float(other.outer[key])] = other.positions[int(means.argmax())]
    listed = list(best)
    values = [listed[k] for k in strongest_first(key.rpartition("__")[2], listed)]
    rows = scores[[best[value] for value in values]]
    if _presses_on_end(values, rows, yardstick):
        return _message(key, "its list", values, rows, True, "List")
    if _presses_on_end(values[::-1], rows[::-1], yardstick):
        return _message(key, "its list", values, rows, False, "List")
    return ""


def _presses_on_end(
    values: list[float], scores: Floats, yardstick: Yardstick, restrained: bool = False
) -> bool:
    """Tell whether going on beyond the last of the values promises a better score."""
    if len(values) < 2 or not 0 < values[-1] < inf or not np.isfinite(scores[-2:]).all():
        return False
    means = scores.mean(axis=1)
    best = int(np.nanargmax(means))
    least = RISE * yardstick.headroom(means[best], np.nanmin(means), PRACTICALLY_PERFECT)
    if yardstick.headroom(means[best], np.nanmin(means), 0.0) <= least:
        return False  # not even a perfect model would gain that much
    shortfall = scores[best] - scores[-1]
    if restrained:
        return bool(shortfall.mean() <= max(least, STANDARD_ERRORS * standard_error(shortfall)))
    halvings = [abs(log2(value / values[-1])) if 0 < value < inf else inf for value in values]
    earlier = max((k for k, count in enumerate(halvings) if count >= 1), default=0)
    gains = scores[-1] - scores[earlier]
    needed = max(least * min(halvings[earlier], 3), STANDARD_ERRORS * standard_error(gains))
    return bool(shortfall.mean() <= least and gains.mean() > needed)


def _message(
    key: str, where: str, values: list[float], scores: Floats, weaker: bool, cure: str
) -> str:
    best, end = values[int(np.nanargmax(scores.mean(axis=1)))], values[-1 if weaker else 0]
    place = "is" if best == end else f"scores about as well as {end:.3g},"
    way = "larger" if weaker == (key.rpartition("__")[2] == "C") else "smaller"
    extreme, beyond = ("weakest", "weaker") if weaker else ("strongest", "stronger")
    return (
        f"The best {key}, {best:.3g}, {place} the {extreme} of {where}, and the model is still "
        f"improving there. {cure} {beyond} penalties, with a {way} {key}; AutoSearchCV finds the "
        "range itself."
    )
