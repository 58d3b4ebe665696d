"""The solver object of "asvrg_admm"."""

from functools import partial
from typing import ClassVar

import numpy as np

from pdsolvers._validation.scalars import check_choice, check_flag
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import FEATURE_EXTRAS, Capabilities, Method, bounded_curvature
from pdsolvers.solvers.common.splitting import SPLIT_PENALTIES
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.asvrg_admm.plan import Options
from pdsolvers.solvers.papers.asvrg_admm.published import BATCH_SIZE
from pdsolvers.solvers.papers.asvrg_admm.run import ASVRGADMMRun
from pdsolvers.solvers.papers.base import PaperSolver
from pdsolvers.solvers.papers.published import PublishedRun, UnguardedRun


class ASVRGADMM(PaperSolver):
    """Stochastic ADMM with variance reduction and momentum, of Liu, Shang and Cheng.

    It takes smooth losses. An iteration is an epoch: a full gradient, then two visits to each
    sample on average, so about three passes over the data. Read more in
    :doc:`/methods/asvrg_admm`.

    Parameters
    ----------
    momentum : bool, default=True
        False fixes the momentum weight at 1, which is SVRG-ADMM.
    schedule : {"auto", "convex", "strongly_convex"}, default="auto"
        "strongly_convex" is Algorithm 1, with a constant weight, and needs ``l2 > 0``. "convex" is
        Algorithm 2, whose weight shrinks. "auto" takes Algorithm 1 if `l2` is large enough for its
        linear rate to show or, if `published`, whenever it is positive.
    batch_size : int, default=None
        The samples in a step. None chooses the size that should take the least time.
    restart : bool, default=True
        Reset the weight of Algorithm 2 when the momentum overshoots.
    working_set : bool, default=True
        With many features, work on those that can be nonzero under an l1 or group penalty, or on
        the fused sets of a graph.
    eta : float, default=None
        The step size. None gives each coefficient its own or, if `published`, is ``1 / (8 L)`` for
        the largest smoothness L of a sample.
    beta : float, default=None
        The penalty parameter. None gives each constraint its own or, if `published`, takes one
        from the paper's bounds.
    m : int, default=None
        The steps in an epoch. None makes two visits to each sample.
    gamma : float, default=None
        The divisor of the step that makes up for linearising the constraints. None is the least
        that the paper's method allows. Its experiments have 1.
    published : bool, default=False
        Draw uniform, independent batches, by default of 20, and take the paper's scalar steps and
        first momentum weight. :meth:`as_published` also turns off `restart` and `working_set`.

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
    capabilities = Capabilities(bounded_curvature, SPLIT_PENALTIES, extras=FEATURE_EXTRAS)
    # Objects that were pickled without these options find them here.
    working_set, eta, beta, m, gamma = True, None, None, None, None
    _paper_options: ClassVar = {"batch_size": BATCH_SIZE, "restart": False, "working_set": False}

    def __init__(
        self,
        momentum: bool = True,
        schedule: str = "auto",
        batch_size: int | None = None,
        restart: bool = True,
        *,
        working_set: bool = True,
        eta: float | None = None,
        beta: float | None = None,
        m: int | None = None,
        gamma: float | None = None,
        published: bool = False,
    ) -> None:
        self.momentum = momentum
        self.schedule = schedule
        self.batch_size = batch_size
        self.restart = restart
        self.working_set = working_set
        self.eta = eta
        self.beta = beta
        self.m = m
        self.gamma = gamma
        self.published = published

    def method(self, problem: Problem, rng: np.random.Generator) -> Method:
        schedule = check_choice(self.schedule, "schedule", ("auto", "convex", "strongly_convex"))
        if schedule == "strongly_convex" and not problem.l2:
            raise ValueError("schedule='strongly_convex' needs l2 > 0. Use 'convex' or 'auto'.")
        options = Options(
            check_flag(self.momentum, "momentum"),
            schedule,
            check_flag(self.restart, "restart"),
            self._count("batch_size"),
            self._count("m"),
            self._constant("eta"),
            self._constant("beta"),
            self._constant("gamma"),
            self.published,
        )
        allowed = check_flag(self.working_set, "working_set")

        def begin(part: Problem, start: Point) -> Run[Point]:
            # A reduction needs an estimate of the error. It is too rough to time the checks alone.
            reduced = part is not problem
            run = partial(ASVRGADMMRun, rng=rng, options=options, estimating=reduced)
            advice = "Lower eta, or leave it and gamma at None."
            if options.published:
                return PublishedRun(run, part, start, advice, reduced)
            if options.eta or options.gamma:
                return UnguardedRun(run(part, start), start, advice, reduced)
            return run(part, start)

        return Method(self.name, begin, allowed, classwise=False, patient=True)
