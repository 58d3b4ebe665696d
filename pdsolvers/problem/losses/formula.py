"""A smooth, strictly convex loss of one sample, written in NumPy."""

from abc import abstractmethod
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import brentq

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.losses.base import Derivatives, Loss
from pdsolvers.problem.verdict import EPSILON

# Slopes and curvatures are clipped to this, whose square is still finite.
STEEPEST = 1e150
# After a Newton step this short, the error of a score is about its square.
LAST_LINK_STEP = 1e-6


class FormulaLoss(Loss):
    """A loss that a subclass defines by three formulas, on vectors with an entry per sample.

    The rest is derived from them. Its slopes take every value between `low` and `high`.
    """

    @abstractmethod
    def losses(self, y: Floats, z: Floats) -> Floats: ...

    @abstractmethod
    def slopes_and_curvatures(self, y: Floats, z: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def least_losses(self, y: Floats) -> Floats | float:
        """Return the infimum of each sample's loss over its score."""

    def slope_limits(self, y: Floats) -> tuple[Any, Any]:
        """Return the ends of each sample's interval of slopes, if they depend on its target."""
        return self.low, self.high

    def near_link(self, y: Floats, theta: Floats) -> Floats:
        """Guess the scores that have these slopes. A good guess only saves time."""
        return np.zeros(len(y))

    def conjugates(self, y: Floats, theta: Floats) -> Floats:
        """Return the supremum over z of theta z - loss. A closed form only saves time."""
        z = self.link(y, theta[:, None])[:, 0]
        return np.where(np.isnan(z), inf, theta * z - self.losses(y, z))

    def least_value(self, y: Floats, weights: Floats) -> float:
        return float((weights * self.least_losses(y)).sum())

    def value(self, y: Floats, weights: Floats, z: Floats) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return _weighted_sum(weights, self.losses(y, z[:, 0]) - self.least_losses(y))

    def derivatives(self, y: Floats, z: Floats) -> Derivatives:
        with np.errstate(over="ignore"):
            slopes, curvatures = self.slopes_and_curvatures(y, z[:, 0])
        # A sample without weight may have overflowed, and zero times infinity is NaN.
        finite = slopes.clip(-STEEPEST, STEEPEST), curvatures.clip(max=STEEPEST)
        return Derivatives(finite[0][:, None], finite[1][:, None])

    def conjugate(self, y: Floats, weights: Floats, theta: Floats, scale: float = 1.0) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            conjugates = self.conjugates(y, scale * theta[:, 0])
        return _weighted_sum(weights, conjugates + self.least_losses(y))

    def project(self, y: Floats, theta: Floats) -> Floats:
        return np.clip(theta[:, 0], *self.slope_limits(y))[:, None]

    def link(self, y: Floats, theta: Floats) -> Floats:
        """Return the scores with these slopes, by a bracketed Newton method; NaN where it fails."""
        found, theta = np.empty(len(y)), theta[:, 0]
        left: Indices = np.arange(len(y))
        below: Any = -inf
        above: Any = inf
        with np.errstate(all="ignore"):
            z = self.near_link(y, theta)
            for _ in range(200):
                slopes, curvatures = self.slopes_and_curvatures(y, z)
                error = theta - slopes
                step = np.where(np.abs(error) <= EPSILON * np.abs(theta), 0, error / curvatures)
                found[left] = z + step
                far = np.flatnonzero(~(np.abs(step) <= LAST_LINK_STEP))
                if not len(far):
                    return found[:, None]
                rising, left, y, theta = error > 0, left[far], y[far], theta[far]
                below, above = np.where(rising, z, below)[far], np.where(rising, above, z)[far]
                reach = 1 + np.abs(z[far])
                z = z[far] + step[far].clip(-reach, reach)
                z = np.where((below < z) & (z < above), z, (below + above) / 2)
        found[left] = np.nan
        return found[:, None]

    def affine_scaling(self, y: Floats, theta: Floats) -> Floats:
        return np.nan_to_num(self.derivatives(y, self.link(y, theta)).curvatures, copy=False)

    def null_intercept(self, y: Floats, weights: Floats) -> Floats:
        """Return the root of the mean slope."""
        low, high = -1.0, 1.0

        def slope(score: float) -> float:
            return _weighted_sum(weights, self.slopes(y, np.full((len(y), 1), score))[:, 0])

        while slope(low) > 0 and low > -1e300:
            low *= 2
        while slope(high) < 0 and high < 1e300:
            high *= 2
        return np.array([brentq(slope, low, high)])

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        constant = np.tile(self.null_intercept(y, weights), (len(y), 1))
        return _weighted_sum(weights, self.derivatives(y, constant).curvatures[:, 0])

    def margins(self, y: Floats, z: Floats) -> Floats:
        """Return margins that are never positive, since by default each loss has a minimum."""
        return -np.abs(z)

    def with_margins(self, y: Floats, z: Floats, change: Floats) -> Floats:
        return z - change


def _weighted_sum(weights: Floats, values: Floats) -> float:
    """Return the weighted sum, skipping the samples without weight, which may have overflowed."""
    return float(np.multiply(weights, values, out=np.zeros(len(values)), where=weights > 0).sum())
