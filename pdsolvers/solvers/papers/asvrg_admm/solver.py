"""The options of `asvrg_admm`."""

import numpy as np

from pdsolvers._validation.scalars import check_choice, check_flag, check_integer
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Capabilities, Method, Solver, bounded_curvature
from pdsolvers.solvers.common.splitting import SPLIT_PENALTIES
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.asvrg_admm.run import ASVRGADMMRun


class ASVRGADMM(Solver):
    """Stochastic ADMM with variance reduction and momentum, of Liu, Shang and Cheng.

    It takes smooth losses. An iteration is an epoch: a full gradient, then two visits to each
    sample on average, so about three passes over the data.

    Parameters
    ----------
    momentum : bool, default=True
        False fixes the momentum weight at 1, which is SVRG-ADMM.
    schedule : {"auto", "convex", "strongly_convex"}, default="auto"
        "strongly_convex" is Algorithm 1, with a constant weight, and needs ``l2 > 0``. "convex" is
        Algorithm 2, whose weight shrinks. "auto" takes Algorithm 1 if `l2` is large enough for its
        linear rate to show.
    batch_size : int, default=None
        The samples in a step. None chooses the size that should take the least time.
    restart : bool, default=True
        Reset the weight of Algorithm 2 when the momentum overshoots.
    working_set : bool, default=True
        With many features, work on those that can be nonzero under an l1 or group penalty, or on
        the fused sets of a graph.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from pdsolvers import GraphGuidedSVM
    >>> from pdsolvers.solvers import ASVRGADMM
    >>> model = GraphGuidedSVM("chain", loss="smooth_hinge", solver=ASVRGADMM(), random_state=0)
    >>> model = model.fit(*load_breast_cancer(return_X_y=True))
    >>> model.dual_gap_ <= 1e-6 * model.objective_
    True
    """

    name = "asvrg_admm"
    capabilities = Capabilities(bounded_curvature, SPLIT_PENALTIES)
    working_set = True  # for objects that were pickled without it

    def __init__(
        self,
        momentum: bool = True,
        schedule: str = "auto",
        batch_size: int | None = None,
        restart: bool = True,
        *,
        working_set: bool = True,
    ) -> None:
        self.momentum = momentum
        self.schedule = schedule
        self.batch_size = batch_size
        self.restart = restart
        self.working_set = working_set

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return self.method(problem, rng).begin(problem, point)

    def method(self, problem: Problem, rng: np.random.Generator) -> Method:
        schedule = check_choice(self.schedule, "schedule", ("auto", "convex", "strongly_convex"))
        if schedule == "strongly_convex" and not problem.l2:
            raise ValueError("schedule='strongly_convex' needs l2 > 0. Use 'convex' or 'auto'.")
        batch = None if self.batch_size is None else check_integer(self.batch_size, "batch_size")
        momentum = check_flag(self.momentum, "momentum")
        restart = check_flag(self.restart, "restart")
        allowed = check_flag(self.working_set, "working_set")

        def begin(part: Problem, start: Point) -> Run[Point]:
            # A reduction needs an estimate of the error. It is too rough to time the checks alone.
            reduced = part is not problem
            return ASVRGADMMRun(part, start, rng, momentum, schedule, batch, restart, reduced)

        return Method(self.name, begin, allowed, classwise=False, patient=True)
