"""Several regression targets in one problem, for a penalty that spans them. y is (n, K)."""

import numpy as np

from pdsolvers._kernels.losses import LossKernel
from pdsolvers._typing import Floats
from pdsolvers.problem.losses.base import Loss


class _EntrywiseKernel(LossKernel):
    """Takes each entry of y for a sample. Compiled loops see the loss of one target."""

    def value(self, y: Floats, weights: Floats, z: Floats) -> float:
        return super().value(y.ravel(), weights.repeat(y.shape[1]), z.reshape(-1, 1))

    def conjugate(self, y: Floats, weights: Floats, theta: Floats, scale: float) -> float:
        return super().conjugate(y.ravel(), weights.repeat(y.shape[1]), theta.reshape(-1, 1), scale)

    def gradient(self, y: Floats, z: Floats) -> Floats:
        return super().gradient(y.ravel(), z.reshape(-1, 1)).reshape(y.shape)

    def project(self, y: Floats, theta: Floats) -> Floats:
        return super().project(y.ravel(), theta.reshape(-1, 1)).reshape(y.shape)

    def link(self, y: Floats, theta: Floats) -> Floats:
        return super().link(y.ravel(), theta.reshape(-1, 1)).reshape(y.shape)

    def rooms(self, y: Floats, theta: Floats) -> Floats:
        return super().rooms(y.ravel(), theta.reshape(-1, 1)).reshape(y.shape)


class SeveralTargets(Loss):
    """The sum of `single` over the targets."""

    single: Loss

    def __init__(self, single: Loss, count: int) -> None:
        super().__init__(single.name, single.gamma, single.low, single.high, count)
        traits = {name: getattr(single, name) for name in ("kind", "centred", "curved", "work")}
        vars(self).update(traits, single=single)

    @property
    def kernel(self) -> LossKernel:
        return _EntrywiseKernel(self.kind, False, self.gamma, self.low, self.high)

    def null_intercept(self, y: Floats, weights: Floats) -> Floats:
        return np.concatenate([self.single.null_intercept(own, weights) for own in y.T])

    def spread(self, y: Floats, weights: Floats) -> float:
        return self.single.spread(*_pooled(y, weights))

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        return self.single.typical_curvature(*_pooled(y, weights))

    def curvature_at(self, y: Floats, weights: Floats, theta: Floats, spread: float) -> float:
        return self.single.curvature_at(*_pooled(y, weights), theta.reshape(-1, 1), spread)

    def margins(self, y: Floats, z: Floats) -> Floats:
        return self.single.margins(y.ravel(), z.reshape(-1, 1)).reshape(y.shape)

    def with_margins(self, y: Floats, z: Floats, change: Floats) -> Floats:
        flat = y.ravel(), z.reshape(-1, 1), change.reshape(-1, 1)
        return self.single.with_margins(*flat).reshape(y.shape)

    def imbalance(self, y: Floats, weights: Floats, theta: Floats) -> Floats:
        return np.array([weights @ part for part in (theta, self.rooms(y, theta), np.abs(theta))])


def _pooled(y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    return y.ravel(), weights.repeat(y.shape[1]) / y.shape[1]
