"""How to judge a difference between two cross-validated scores, whatever the metric."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.model_selection.own_loss import negated_own_loss

# A score that nears perfection is taken to have this share of its range left to gain.
LEAST_HEADROOM = 1e-3


@dataclass(frozen=True)
class Yardstick:
    """The scale on which a metric's differences are judged.

    `perfect` is the score of a perfect model, or None if that is not known. Unless the score is
    known to be a `smooth` function of the strengths, it is taken to be jagged.
    """

    perfect: float | None
    smooth: bool = False

    @classmethod
    def of(cls, metric: Any, smooth_loss: bool = False) -> "Yardstick":
        if metric is negated_own_loss:
            return cls(0.0, smooth_loss)
        if isinstance(metric, str) and metric.startswith("neg_"):
            return cls(0.0)
        return cls(None if callable(metric) else 1.0)

    def headroom(self, best: float, worst: float, least: float = LEAST_HEADROOM) -> float:
        """Return what the best score could still gain, which is the unit of all differences."""
        perfect = float(best > 0) if self.perfect is None else self.perfect
        spread = best - worst
        return float(max(perfect - best, least * spread) if best <= perfect else spread)


def standard_error(by_fold: Floats) -> float:
    """Return the standard error of the mean over the folds."""
    return float(np.std(by_fold)) / max(len(by_fold) - 1, 1) ** 0.5
