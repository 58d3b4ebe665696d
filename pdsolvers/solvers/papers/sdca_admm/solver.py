"""The options of `sdca_admm`."""

from functools import partial

import numpy as np

from pdsolvers._validation.scalars import check_flag, check_integer, check_real
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Capabilities, Method, Solver, any_loss
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.sdca_admm.run import SDCAADMMRun


class SDCAADMM(Solver):
    """Dual coordinate ascent with the alternating direction method (Suzuki 2014, Algorithm 1).

    It takes every loss and penalty.

    Parameters
    ----------
    batch_size : int, default=None
        Samples per iteration, which step at once: 1 for the single-sample form, the number of
        samples or more for linearised batch ADMM. Each iteration also touches every feature and
        the whole penalty. By default a batch costs about as much as that, and its samples step
        one after another.
    rho : float, default=None
        The paper's penalty parameter, or its first value if `adaptive`. None takes it from the
        data, and also rescales it column by column.
    adaptive : bool, default=True
        Adapt `rho`, so that the coefficients and the samples' duals move equally far, and restart
        from the average when the iterates circle.
    working_set : bool, default=True
        Skip the samples whose dual variable rests on a bound. With many features, also work on
        those that can be nonzero under an l1 or group penalty, or on the fused sets of a graph.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pdsolvers import OverlappingGroupLasso
    >>> from pdsolvers.solvers import SDCAADMM
    >>> groups = [[0, 1, 2, 3], [3, 4, 5, 6], [6, 7, 8, 9]]
    >>> model = OverlappingGroupLasso(groups, solver=SDCAADMM(batch_size=10), random_state=0)
    >>> model.fit(*load_diabetes(return_X_y=True)).solver_
    'sdca_admm'
    """

    name = "sdca_admm"
    capabilities = Capabilities(any_loss)
    working_set = True  # for objects that were pickled without it

    def __init__(
        self,
        batch_size: int | None = None,
        rho: float | None = None,
        adaptive: bool = True,
        *,
        working_set: bool = True,
    ) -> None:
        self.batch_size = batch_size
        self.rho = rho
        self.adaptive = adaptive
        self.working_set = working_set

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        if self.batch_size is not None:
            check_integer(self.batch_size, "batch_size")
        if self.rho is not None:
            check_real(self.rho, "rho", 1e-100, 1e100)
        adaptive = check_flag(self.adaptive, "adaptive")
        allowed = check_flag(self.working_set, "working_set")
        return SDCAADMMRun(
            problem,
            point,
            rng=rng,
            batch_size=self.batch_size,
            rho=self.rho,
            adaptive=adaptive,
            shrinking=allowed,
        )

    def method(self, problem: Problem, rng: np.random.Generator) -> Method:
        allowed = check_flag(self.working_set, "working_set")
        begin = partial(self.start, rng=rng)
        return Method(self.name, begin, allowed, classwise=False, patient=True)
