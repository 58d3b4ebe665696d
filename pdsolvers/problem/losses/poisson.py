"""Half the Poisson deviance, for counts and rates."""

from pdsolvers._kernels.losses import LossKind
from pdsolvers._typing import Floats
from pdsolvers.problem.losses.compiled import CompiledLoss
from pdsolvers.problem.losses.log_link import LogLink


class Poisson(LogLink, CompiledLoss):
    kind = LossKind.POISSON

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        return float(weights @ y)

    def curvature_at(self, y: Floats, weights: Floats, theta: Floats, spread: float) -> float:
        return float(weights @ (y + theta[:, 0]))
