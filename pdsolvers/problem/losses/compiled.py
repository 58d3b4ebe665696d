"""The losses whose formulas are in the kernels, which every solver can call."""

from typing import ClassVar

from pdsolvers._kernels.losses import LossKernel, LossKind
from pdsolvers._typing import Floats
from pdsolvers.problem.losses.base import Loss


class CompiledLoss(Loss):
    """A loss whose formulas are in a kernel, and whose least value is zero."""

    kind: ClassVar[LossKind]
    has_kernel = True

    @property
    def kernel(self) -> LossKernel:
        mirrored = self.classifies and self.n_outputs == 1
        return LossKernel(self.kind, mirrored, self.gamma, self.low, self.high)

    def least_value(self, y: Floats, weights: Floats) -> float:
        return 0.0

    def value(self, y: Floats, weights: Floats, z: Floats) -> float:
        return self.kernel.value(y, weights, z)

    def slopes(self, y: Floats, z: Floats) -> Floats:
        return self.kernel.gradient(y, z)

    def conjugate(self, y: Floats, weights: Floats, theta: Floats, scale: float = 1.0) -> float:
        return self.kernel.conjugate(y, weights, theta, scale)

    def project(self, y: Floats, theta: Floats) -> Floats:
        return self.kernel.project(y, theta)

    def link(self, y: Floats, theta: Floats) -> Floats:
        return self.kernel.link(y, theta)

    def affine_scaling(self, y: Floats, theta: Floats) -> Floats:
        return self.kernel.affine_scaling(y, theta)

    def imbalance(self, y: Floats, weights: Floats, theta: Floats) -> Floats:
        return self.kernel.imbalance(y, weights, theta)
