"""The data term of a design whose outputs share one vector of coefficients."""

from functools import cached_property

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.designs.flat import FlatDesign


class FlatTerm(DataTerm):
    """A data term on a `FlatDesign`, with the samples, loss and constant model of `whole`."""

    design: FlatDesign

    def __init__(self, design: FlatDesign, whole: DataTerm, squares: Floats | None = None) -> None:
        super().__init__(design, whole.y, whole.weights, whole.loss, squares)
        self.coef_width, self.null_objective = 1, whole.null_objective
        self.null_intercept = np.zeros(1)

    @cached_property
    def by_output(self) -> DataTerm:
        """Return the same loss as a function of the expanded coefficients."""
        return DataTerm(self.design.base, self.y, self.weights, self.loss)

    def on(self, design: Design, squares: Floats | None = None) -> "FlatTerm":
        assert isinstance(design, FlatDesign)
        return FlatTerm(design, self, squares)

    def response(self, design: Design, theta: Floats) -> Floats:
        assert isinstance(design, FlatDesign)
        weights = self.weights[:, None]
        return design.hessian(lambda change: weights * self.loss.curve(self.y, theta, change))
