"""Weighted statistics of the training columns, for every layout of X."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.base import slices
from pdsolvers.problem.designs.matrix import PANEL_ENTRIES
from pdsolvers.problem.verdict import EPSILON

# A variance below this share of its mean square has lost too many digits to the subtraction.
CANCELLATION = 1e-4


def column_variances(data: DataTerm) -> Floats:
    """Return the weighted variances, with exactly zero for a constant column."""
    means, squares = _over_blocks(data, _moments)
    variances = squares - means**2
    inexact = np.flatnonzero(variances < CANCELLATION * squares)
    if len(inexact):
        first, second = centred_sums(data.take_columns(inexact), _powers)
        exact = second - first**2
        variances[inexact] = np.where(exact > EPSILON**2 * squares[inexact], exact, 0)
    return variances


def centred_sums(data: DataTerm, statistic: Callable[[Floats, Floats], Floats]) -> Floats:
    """Return the sum of statistic(panel, weights) over dense panels of the centred rows."""
    means = _over_blocks(data, _moments)[0]
    return _over_blocks(data, partial(_over_panels, statistic, means))


def _over_blocks(data: DataTerm, function: Callable[[DataTerm, Any], Floats]) -> Floats:
    return data.summed_at(np.zeros((data.design.p + 1, data.coef_width)), function)


def _moments(data: DataTerm, _: Any) -> Floats:
    return data.design.moments(data.weights)[:, :-1]


def _over_panels(
    statistic: Callable[[Floats, Floats], Floats], means: Floats, data: DataTerm, _: Any
) -> Any:
    spans = slices(0, data.design.n, PANEL_ENTRIES / len(means))
    panels = (data.design.gather(np.arange(span.start, span.stop))[:, :-1] for span in spans)
    pairs = zip(panels, spans, strict=True)
    return sum(statistic(panel - means, data.weights[span]) for panel, span in pairs)


def _powers(panel: Floats, weights: Floats) -> Floats:
    return np.array([weights @ panel, weights @ panel**2])
