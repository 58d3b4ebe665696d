"""The solver object of "sdca", with its options."""

from functools import partial

import numpy as np

from pdsolvers._validation.scalars import check_flag
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import (
    ALL_EXTRAS,
    COMPILED_PENALTIES,
    Capabilities,
    Method,
    Solver,
    any_loss,
)
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.sdca.run import SDCARun


class SDCA(Solver):
    """Dual coordinate ascent over samples and penalty blocks, in a proximal-point loop.

    It takes every loss and penalty, and needs no memory beyond the dual variables.

    Parameters
    ----------
    shrinking : bool, default=True
        Skip, for a few epochs at a time, the samples whose dual variable rests on an end of its
        interval.
    working_set : bool, default=True
        With many features, work on those that can be nonzero under an l1 or group penalty, or on
        the fused sets of a graph.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from pdsolvers import PDLogisticRegression
    >>> from pdsolvers.solvers import SDCA
    >>> PDLogisticRegression(solver=SDCA()).fit(*load_iris(return_X_y=True)).solver_
    'sdca'
    """

    name = "sdca"
    capabilities = Capabilities(any_loss, COMPILED_PENALTIES, extras=ALL_EXTRAS)

    def __init__(self, shrinking: bool = True, working_set: bool = True) -> None:
        self.shrinking = shrinking
        self.working_set = working_set

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return SDCARun(problem, point, rng, shrinking=check_flag(self.shrinking, "shrinking"))

    def method(self, problem: Problem, rng: np.random.Generator) -> Method:
        allowed = check_flag(self.working_set, "working_set")
        return Method(self.name, partial(self.start, rng=rng), allowed, classwise=False)
