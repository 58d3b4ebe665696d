"""Newton's method on outputs that share one vector of coefficients."""

from dataclasses import replace

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.designs.flat import FlatDesign
from pdsolvers.problem.flat_data import FlatTerm
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Solver
from pdsolvers.solvers.newton.run import NewtonRun
from pdsolvers.solvers.newton.samples import Samples
from pdsolvers.solvers.newton.solver import Newton, local_samples


class FlatNewton(Solver):
    """The only solver of a `FlatTerm`. No name selects it."""

    name = Newton.name
    capabilities = replace(Newton.capabilities, layouts=(FlatDesign.layout,))

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> NewtonRun:
        assert isinstance(problem.data, FlatTerm)
        return NewtonRun(problem, point, FlatSamples(problem.data, point), "auto")


class FlatSamples(Samples):
    """An adapter between the flat coefficients and `inner`, which has a column per output."""

    design: FlatDesign

    def __init__(self, data: FlatTerm, point: Point) -> None:
        super().__init__(data)
        expanded = replace(point, coef=self.design.expanded(point.coef))
        self.inner = local_samples(data.by_output, expanded)

    @property
    def theta(self) -> Floats:
        return self.inner.theta

    def begin_round(self, softness: float) -> None:
        self.inner.begin_round(softness)
        self.softness = self.inner.softness

    def aim(self, direction: Floats) -> None:
        self.inner.aim(self.design.expanded(direction))

    def evaluate(self, step: float) -> tuple[float, float]:
        return self.inner.evaluate(step)

    def move(self, step: float) -> None:
        self.inner.move(step)

    def progress(self) -> tuple[float, float]:
        return self.inner.progress()

    def predicted_theta(self, from_held: bool) -> Floats | None:
        return self.inner.predicted_theta(from_held)

    def gradient(self) -> Floats:
        return self.design.gathered(self.inner.gradient())

    def hessian(self, slack: float) -> Floats:
        self.held_hessian = self.design.hessian(self.inner.curve)
        return self.held_hessian

    def hessian_diagonal(self) -> Floats:
        """Return the diagonal, without the loss's coupling of outputs that an axis mixes."""
        design = self.design
        along_axes = self.inner.hessian_diagonal() @ design.axes.T**2
        return np.append(along_axes[design.columns, design.outputs], 0.0)[:, None]

    def hessian_product(self, vector: Floats) -> Floats:
        return self.design.gathered(self.inner.hessian_product(self.design.expanded(vector)))

    def hessian_workload(self, slack: float) -> tuple[int, int]:
        design = self.design  # the Hessian's rows are dense, however short those of a product
        return int(design.n * (design.p / design.row_length) ** 2), design.n
