"""The catalogue of losses. The formulas are in _kernels/losses.pxd."""

from dataclasses import dataclass
from math import inf

from pdsolvers._kernels.losses import LossKernel, LossKind

CLASSIFICATION_LOSSES = ("log_loss", "hinge", "squared_hinge", "smooth_hinge")
REGRESSION_LOSSES = ("squared_error", "absolute_error", "huber", "quantile")


@dataclass(frozen=True)
class Loss:
    """A loss whose conjugate is `gamma`-strongly convex and lives on [low, high]."""

    name: str
    kind: LossKind
    mirrored: bool  # labels are -1 and +1, and the bounds are those of +1
    gamma: float
    low: float
    high: float

    @property
    def kernel(self) -> LossKernel:
        return LossKernel(self.kind, self.mirrored, self.gamma, self.low, self.high)

    @property
    def smooth(self) -> bool:
        return self.gamma > 0

    @property
    def piecewise(self) -> bool:
        """Whether duals can rest on a bound."""
        return not self.logistic and (self.low > -inf or self.high < inf)

    @property
    def logistic(self) -> bool:
        return self.kind != LossKind.BOX


def make_loss(name: str, epsilon: float = 1.0, quantile: float = 0.5) -> Loss:
    """Look a loss up. "softmax" is log_loss for three or more classes."""
    box = LossKind.BOX
    definitions = {
        "log_loss": (LossKind.LOGISTIC, True, 4.0, -1.0, 0.0),
        "softmax": (LossKind.SOFTMAX, False, 2.0, -1.0, 1.0),
        "hinge": (box, True, 0.0, -1.0, 0.0),
        "squared_hinge": (box, True, 0.5, -inf, 0.0),
        "smooth_hinge": (box, True, 1.0, -1.0, 0.0),
        "squared_error": (box, False, 1.0, -inf, inf),
        "absolute_error": (box, False, 0.0, -1.0, 1.0),
        "huber": (box, False, 1.0, -epsilon, epsilon),
        "quantile": (box, False, 0.0, -quantile, 1 - quantile),
    }
    return Loss(name, *definitions[name])
