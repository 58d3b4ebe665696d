"""Half the Poisson deviance, for counts and rates. The scores are logarithms of means."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from pdsolvers._kernels.losses import LossKind
from pdsolvers._typing import Floats
from pdsolvers._validation.targets import check_sample_weight, check_target, weighted_mean
from pdsolvers.problem.losses.base import Loss


class Poisson(Loss):
    kind = LossKind.POISSON

    def check_targets(self, y: NDArray[Any]) -> Floats:
        y = super().check_targets(y)
        if y.min() < 0:
            raise ValueError(f"With loss='poisson', y must not be negative; got {y.min():g}.")
        return y

    def check_mean(self, mean: Floats) -> None:
        if not np.all(mean):
            raise ValueError(
                "With loss='poisson', y must not be all zero, nor any of its columns, on the "
                "samples that have weight: the best mean would be 0, whose logarithm is infinite."
            )

    def predictions(self, z: Floats) -> Floats:
        return np.exp(z)

    def explained(self, y: Any, predicted: Floats, sample_weight: Any = None) -> float:
        """The share of the deviance, D^2."""
        y = self.check_targets(check_target(y, len(predicted), several=True))
        y, weights = y.reshape(predicted.shape), check_sample_weight(sample_weight, len(y))
        left, null = (
            weights @ (xlogy(y, y) - xlogy(y, mean) - y + mean)
            for mean in (predicted, weighted_mean(y, weights))
        )
        shares = np.divide(left, null, out=np.array(left > 0, np.float64), where=null > 0)
        return float(1 - shares.mean())

    def null_intercept(self, y: Floats, weights: Floats) -> Floats:
        return np.log([weights @ y])

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        return float(weights @ y)

    def curvature_at(self, y: Floats, weights: Floats, theta: Floats, spread: float) -> float:
        return float(weights @ (y + theta[:, 0]))

    def margins(self, y: Floats, z: Floats) -> Floats:
        """Only the loss of a zero falls for ever."""
        return np.where(y[:, None] == 0, -z, -np.abs(z))

    def with_margins(self, y: Floats, z: Floats, change: Floats) -> Floats:
        return z - change
