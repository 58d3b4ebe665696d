"""Half the Tweedie deviance with a log link, for claims and costs. The power 2 is the gamma loss.

With a = 2 - power and b = power - 1, the slope in the score z is  exp(a z) - y exp(-b z).
"""

from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdsolvers._typing import Floats
from pdsolvers.problem.losses.base import Loss, LossOptions
from pdsolvers.problem.losses.formula import FormulaLoss
from pdsolvers.problem.losses.log_link import LogLink
from pdsolvers.problem.losses.poisson import Poisson
from pdsolvers.problem.verdict import EPSILON


@dataclass(frozen=True)
class Gamma(LogLink, FormulaLoss):
    """The gamma loss, with formulas for any power above 1.

    The conjugate has a closed form where y is zero, and for the power 2.
    """

    power: float = 2.0

    def check_targets(self, y: NDArray[Any]) -> Floats:
        y = super().check_targets(y)
        if self.power == 2 and y.min() == 0:
            raise ValueError(
                f"With loss={self.name!r}{' and power=2' * (self.name != 'gamma')}, y must be "
                "positive; got 0. For targets with zeros, use loss='tweedie' and a power below 2."
            )
        return y

    def losses(self, y: Floats, z: Floats) -> Floats:
        a, b = 2 - self.power, self.power - 1
        if not a:
            errors = z - np.log(y)
            return errors + np.expm1(-errors)
        losses, rows = np.exp(a * z) / a, np.flatnonzero(y > 0)
        logs = np.log(y[rows])
        errors = z[rows] - logs
        losses[rows] = np.exp(a * logs) * (np.expm1(a * errors) / a + np.expm1(-b * errors) / b)
        return losses

    def least_losses(self, y: Floats) -> float:
        return 0.0

    def slopes_and_curvatures(self, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        a, b = 2 - self.power, self.power - 1
        if not a:
            falling = y * np.exp(-z)
            return 1 - falling, falling
        slopes, rows = np.exp(a * z), np.flatnonzero(y > 0)
        curvatures, falling = a * slopes, y[rows] * np.exp(-b * z[rows])
        slopes[rows] -= falling
        curvatures[rows] += b * falling
        return slopes, curvatures

    def conjugates(self, y: Floats, theta: Floats) -> Floats:
        if self.power == 2:
            return theta * (1 + np.log(y)) + (1 - theta) * np.log1p(-theta)
        conjugates, rows = theta * (np.log(theta.clip(1e-300)) - 1) / (2 - self.power), y > 0
        conjugates[rows] = super().conjugates(y[rows], theta[rows])
        return conjugates

    def affine_scaling(self, y: Floats, theta: Floats) -> Floats:
        if self.power == 2:
            return 1 - theta
        scalings, rows = (2 - self.power) * theta, np.flatnonzero(y > 0)
        scalings[rows] = super().affine_scaling(y[rows], theta[rows])
        return scalings

    def slope_limits(self, y: Floats) -> tuple[Any, Any]:
        return (-inf, 1 - EPSILON) if self.power == 2 else (np.where(y > 0, -inf, 0), inf)

    def near_link(self, y: Floats, theta: Floats) -> Floats:
        """Guess the link: exactly for the gamma loss, for y = 0, and for theta zero or huge."""
        a, b = 2 - self.power, self.power - 1
        if not a:
            return np.log(y / (1 - theta))
        unit = y**a
        above = np.log((unit + np.abs(theta)).clip(1e-300))
        return np.where(theta >= 0, above / a, (np.log(y) - above) / b)

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        return float(weights @ y) ** (2 - self.power)


class Tweedie(Gamma):
    def configured(self, options: LossOptions) -> Loss:
        if options.power == 1:
            return Poisson(self.name, self.gamma)
        return replace(self, power=options.power)
