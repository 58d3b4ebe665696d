"""The piecewise linear or quadratic losses, whose conjugate is  y theta + gamma / 2 theta^2."""

from dataclasses import replace
from math import inf

import numpy as np

from pdsolvers._kernels.losses import LossKind
from pdsolvers._typing import Floats
from pdsolvers.problem.losses.base import Loss, LossOptions
from pdsolvers.problem.losses.compiled import CompiledLoss


class Piecewise(CompiledLoss):
    """A loss with the curvature 1 / gamma, which turns linear at the slopes `low` and `high`."""

    kind, curved, work = LossKind.BOX, False, 4

    def null_intercept(self, y: Floats, weights: Floats) -> Floats:
        return np.zeros(1)

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        """Return the curvature, with a kink counted as spread over the scale of the targets."""
        sharpest = 1 / self.gamma if self.gamma else inf
        return min(sharpest, max(-self.low, self.high) / self.spread(y, weights))

    def curvature_at(self, y: Floats, weights: Floats, theta: Floats, spread: float) -> float:
        return 2 * super().curvature_at(y, weights, theta, spread) / spread


class Margin(Piecewise):
    """A loss for labels of -1 and +1. `low` and `high` limit the slopes for the label +1."""

    classifies = True


class Residual(Piecewise):
    """A loss that is a function of z - y."""

    centred = True

    def spread(self, y: Floats, weights: Floats) -> float:
        return float(weights @ np.abs(y)) or 1.0


class Huber(Residual):
    def configured(self, options: LossOptions) -> Loss:
        return replace(self, low=-options.epsilon, high=options.epsilon)


class Pinball(Residual):
    def configured(self, options: LossOptions) -> Loss:
        return replace(self, low=-options.quantile, high=1 - options.quantile)
