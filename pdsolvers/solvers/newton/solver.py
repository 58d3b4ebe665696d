"""The options of `newton`."""

from functools import partial

import numpy as np

from pdsolvers._validation import check_choice, check_flag
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import ALL_LOSSES, ALL_PENALTIES, IN_MEMORY, Capabilities, Solver
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.newton.classwise import ClasswiseSamples
from pdsolvers.solvers.newton.run import NewtonRun
from pdsolvers.solvers.newton.samples import Samples
from pdsolvers.solvers.reductions import start_run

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

    capabilities = Capabilities(ALL_LOSSES, ALL_PENALTIES, (*IN_MEMORY, "dask", "factorized"))

    def __init__(self, system: str = "auto", working_set: bool = True) -> None:
        self.system = system
        self.working_set = working_set

    @property
    def name(self) -> str:
        return "newton"

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        begin = partial(newton_run, system=check_choice(self.system, "system", SYSTEMS))
        allowed = check_flag(self.working_set, "working_set")
        return start_run(begin, problem, point, allowed, classwise=self.system != "woodbury")


def newton_run(problem: Problem, point: Point, system: str = "auto") -> NewtonRun:
    if problem.data.design.layout == "dask":
        from pdsolvers.distributed.newton import distributed_run

        return distributed_run(problem, point, system)
    samples = ClasswiseSamples if problem.data.design.layout == "classwise" else Samples
    return NewtonRun(problem, point, samples(problem.data, point), system)
