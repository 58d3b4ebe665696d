"""The callbacks through which the kernel evaluates a loss that is not compiled."""

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.data import DataTerm


class LossCallbacks:
    """A loss in the kernel's layout: vectors have K rows of n, and derivatives are weighted."""

    def __init__(self, data: DataTerm) -> None:
        self.data, self.spread = data, data.spread
        self.couples_samples = data.loss.couples_samples

    def _by_sample(self, vector: Floats) -> Floats:
        return vector.reshape(self.data.n_outputs, -1).T

    def value(self, z: Floats) -> float:
        return self.data.loss.value(self.data.y, self.data.weights, self._by_sample(z))

    def expand(self, z: Floats, caution: float, slopes: Floats, curvatures: Floats) -> None:
        """Write the weighted slopes and curvatures, with `caution` times |slope| added to those."""
        data, weights = self.data, self.data.weights[:, None]
        self.at = data.loss.derivatives(data.y, self._by_sample(z))
        self.extra = caution / self.spread * np.abs(self.at.slopes)
        np.multiply(weights, self.at.slopes, out=self._by_sample(slopes))
        np.multiply(weights, self.at.curvatures + self.extra, out=self._by_sample(curvatures))

    def curve(self, change: Floats, out: Floats) -> None:
        """Write the product with the Hessian of a loss that couples the samples."""
        assert self.at.product is not None
        column = change[:, None]
        np.multiply(self.data.weights, (self.at.product(column) + self.extra * column)[:, 0], out)
