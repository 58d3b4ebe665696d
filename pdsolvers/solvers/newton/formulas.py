"""Newton's samples under a loss that has no kernel."""

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.solvers.newton.samples import CurvedSamples


class FormulaSamples(CurvedSamples):
    """Samples whose derivatives come from the loss's formulas.

    If the loss couples the samples, `curvature` majorises its Hessian, and only preconditions.
    """

    def evaluate(self, step: float) -> tuple[float, float]:
        data, direction = self.data, self.direction
        at = self.derivatives = data.loss.derivatives(data.y, self.argument + step * direction)
        weights = data.weights[:, None]
        self.theta, curvature = at.slopes, weights * at.curvatures
        self.curvature = curvature.ravel()
        curved = curvature * direction if at.product is None else weights * at.product(direction)
        return float(np.vdot(weights * direction, self.theta)), float(np.vdot(direction, curved))

    def hessian_product(self, vector: Floats) -> Floats:
        product = self.derivatives.product
        if product is None:
            return super().hessian_product(vector)
        return self.data.gradient(product(self.design.multiply(vector)))

    def predicted_theta(self, from_held: bool) -> Floats | None:
        product = self.derivatives.product
        if product is None:
            return super().predicted_theta(from_held)
        return self.theta + product(self.direction)
