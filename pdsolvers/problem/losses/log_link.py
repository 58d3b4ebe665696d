"""The base of the losses whose scores are logarithms of means."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdsolvers._typing import Floats
from pdsolvers._validation.targets import check_sample_weight, check_target, weighted_mean
from pdsolvers.problem.losses.base import Loss


class LogLink(Loss):
    """Half a deviance, for targets that are not negative."""

    positive_targets = True

    def check_targets(self, y: NDArray[Any]) -> Floats:
        y = super().check_targets(y)
        if y.min() < 0:
            raise ValueError(f"With loss={self.name!r}, y must not be negative; got {y.min():g}.")
        return y

    def check_mean(self, mean: Floats) -> None:
        if not np.all(mean):
            raise ValueError(
                f"With loss={self.name!r}, y must not be all zero, nor any of its columns, on the "
                "samples that have weight: the best mean would be 0, whose logarithm is infinite."
            )

    def predictions(self, z: Floats) -> Floats:
        return np.exp(z)

    def explained(self, y: Any, predicted: Floats, sample_weight: Any = None) -> float:
        """Return D^2, the share of the deviance that is explained, averaged over the targets."""
        y = self.check_targets(check_target(y, len(predicted), several=True))
        weights = check_sample_weight(sample_weight, len(y))
        columns = (np.ascontiguousarray(each.reshape(len(y), -1).T) for each in (y, predicted))
        pairs = zip(*columns, strict=True)
        return float(np.mean([self._share(own, means, weights) for own, means in pairs]))

    def _share(self, y: Floats, predicted: Floats, weights: Floats) -> float:
        means = predicted, np.full(len(y), weighted_mean(y, weights))
        with np.errstate(divide="ignore"):
            left, null = (self.value(y, weights, np.log(mean)[:, None]) for mean in means)
        is_constant = np.ptp(y[weights > 0]) == 0
        return float(np.allclose(y, predicted, 1e-8, 0)) if is_constant else 1 - left / null

    def null_intercept(self, y: Floats, weights: Floats) -> Floats:
        return np.log([weights @ y])

    def margins(self, y: Floats, z: Floats) -> Floats:
        """Return -z where y is zero, since only those samples' losses have no minimum."""
        return np.where(y[:, None] == 0, -z, -np.abs(z))

    def with_margins(self, y: Floats, z: Floats, change: Floats) -> Floats:
        return z - change
