"""What the value of a dual point proves in floating point. Every certifier goes by these rules.

Weak duality says that for any coefficients w,

    objective(w) >= dual value - <residual, w>,

where the residual is what the dual point lacks in its constraints, if only by rounding.
"""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from pdsolvers.problem.verdict import EPSILON, ROUNDING_FLOOR

# The error of a compensated sum, as a share of the size of its terms.
SUM_ROUNDING = 2 * EPSILON


def is_refuted(bound: Any, objective: Any, floor: Any) -> Any:
    """Tell whether a lower bound is NaN, or above a feasible objective by more than rounding."""
    return np.logical_not(bound <= objective * (1 + ROUNDING_FLOOR) + floor)


def duality_gap(objective: Any, bound: Any, floor: Any) -> Any:
    """Return the gap to `bound`, or if that is refuted to zero, which no objective is below."""
    bound = np.where(is_refuted(bound, objective, floor), 0.0, bound)
    return objective - np.minimum(np.maximum(bound, 0), objective)


@dataclass(frozen=True)
class DualValue:
    """The value of a dual point, with the norms that bound the effect of its residuals."""

    value: float = -inf  # already lowered by the rounding of its sum
    residual: float = 0.0  # the norm of its constraints' residuals
    norm: float = 0.0  # the norm of the coefficients that it came with, dual to the former

    def bound(self, norm: float = 0.0) -> float:
        """Return the lower bound, given that the optimum may also be as large as `norm`."""
        bound = self.value - self.residual * max(self.norm, norm)
        return bound if abs(bound) < inf else -inf
