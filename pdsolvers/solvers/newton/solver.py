"""The solver object of "newton", and the choice of its `Samples`."""

from functools import partial, singledispatch

import numpy as np

from pdsolvers._validation.scalars import check_choice, check_flag
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import (
    ALL_EXTRAS,
    ALL_PENALTIES,
    ANY_LAYOUT,
    Capabilities,
    Method,
    Solver,
    any_loss,
)
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.newton.formulas import FormulaSamples
from pdsolvers.solvers.newton.run import NewtonRun
from pdsolvers.solvers.newton.samples import CurvedSamples, LocalSamples, PiecewiseSamples
from pdsolvers.solvers.newton.softmax import ClasswiseSamples, SoftmaxSamples

SYSTEMS = ("auto", "cholesky", "woodbury", "cg")


class Newton(Solver):
    """A proximal augmented Lagrangian method with semismooth Newton steps.

    It takes every loss and penalty, is indifferent to the scale of the columns, and reaches
    tolerances near machine precision.

    Parameters
    ----------
    system : {"auto", "cholesky", "woodbury", "cg"}, default="auto"
        How to solve for a step: in the features, in the active samples, or by preconditioned
        conjugate gradients. "auto" takes the cheapest at each step.
    working_set : bool, default=True
        With many features, work on those that can be nonzero under an l1 or group penalty, or on
        the fused sets of a graph.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from pdsolvers import GraphGuidedSVM
    >>> from pdsolvers.solvers import Newton
    >>> model = GraphGuidedSVM("chain", solver=Newton(), tol=1e-10)
    >>> model = model.fit(*load_breast_cancer(return_X_y=True))
    >>> model.dual_gap_ <= 1e-10 * model.objective_
    True
    """

    name = "newton"
    capabilities = Capabilities(any_loss, ALL_PENALTIES, ANY_LAYOUT, ALL_EXTRAS, False)

    def __init__(self, system: str = "auto", working_set: bool = True) -> None:
        self.system = system
        self.working_set = working_set

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return newton_run(problem, point, check_choice(self.system, "system", SYSTEMS))

    def method(self, problem: Problem, rng: np.random.Generator) -> Method:
        allowed = check_flag(self.working_set, "working_set")
        begin = partial(self.start, rng=rng)
        return Method(self.name, begin, allowed, classwise=self.system != "woodbury")


def newton_run(problem: Problem, point: Point, system: str = "auto") -> NewtonRun:
    return start_on(problem.data, problem, point, system)


@singledispatch
def start_on(data: DataTerm, problem: Problem, point: Point, system: str) -> NewtonRun:
    """Start a run. A data term whose rows are not in memory registers its own version."""
    return NewtonRun(problem, point, local_samples(data, point), system)


def local_samples(data: DataTerm, point: Point) -> LocalSamples:
    loss, classwise = data.loss, data.coef_width != data.n_outputs
    if point.coef[:-1].any() or classwise:
        scores = data.design.multiply(point.coef)
    else:
        scores = np.tile(point.coef[-1], (data.design.n, 1))
    if not loss.has_kernel:
        return FormulaSamples(data, scores)
    if loss.couples_outputs:
        return (ClasswiseSamples if classwise else SoftmaxSamples)(data, scores)
    if loss.curved:
        return CurvedSamples(data, scores)
    scores -= data.y.reshape(scores.shape)
    theta = None if point.theta is None else loss.project(data.y, point.theta)
    return PiecewiseSamples(data, scores, theta)
