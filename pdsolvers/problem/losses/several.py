"""Several targets in one problem, for a penalty that spans them. y is (n, K)."""

import numpy as np

from pdsolvers._kernels.losses import LossKernel
from pdsolvers._typing import Floats
from pdsolvers.problem.losses.base import Derivatives, Loss


class SeveralTargets(Loss):
    """The sum of the loss `single` over the targets. It sees each entry of y as a sample."""

    single: Loss

    def __init__(self, single: Loss, count: int) -> None:
        super().__init__(single.name, single.gamma, single.low, single.high, count)
        traits = {
            name: getattr(single, name) for name in ("has_kernel", "centred", "curved", "work")
        }
        vars(self).update(traits, single=single)

    @property
    def kernel(self) -> LossKernel:
        return self.single.kernel

    def least_value(self, y: Floats, weights: Floats) -> float:
        return self.single.least_value(y.ravel(), weights.repeat(y.shape[1]))

    def value(self, y: Floats, weights: Floats, z: Floats) -> float:
        return self.single.value(y.ravel(), weights.repeat(y.shape[1]), z.reshape(-1, 1))

    def conjugate(self, y: Floats, weights: Floats, theta: Floats, scale: float = 1.0) -> float:
        entries = y.ravel(), weights.repeat(y.shape[1]), theta.reshape(-1, 1)
        return self.single.conjugate(*entries, scale)

    def slopes(self, y: Floats, z: Floats) -> Floats:
        return self.single.slopes(y.ravel(), z.reshape(-1, 1)).reshape(y.shape)

    def derivatives(self, y: Floats, z: Floats) -> Derivatives:
        own = self.single.derivatives(y.ravel(), z.reshape(-1, 1))
        return Derivatives(own.slopes.reshape(y.shape), own.curvatures.reshape(y.shape))

    def project(self, y: Floats, theta: Floats) -> Floats:
        return self.single.project(y.ravel(), theta.reshape(-1, 1)).reshape(y.shape)

    def link(self, y: Floats, theta: Floats) -> Floats:
        return self.single.link(y.ravel(), theta.reshape(-1, 1)).reshape(y.shape)

    def affine_scaling(self, y: Floats, theta: Floats) -> Floats:
        return self.single.affine_scaling(y.ravel(), theta.reshape(-1, 1)).reshape(y.shape)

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


def _pooled(y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    return y.ravel(), weights.repeat(y.shape[1]) / y.shape[1]
