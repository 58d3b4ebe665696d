"""The solver object of "dspdc"."""

from functools import partial
from typing import ClassVar

import numpy as np

from pdsolvers._validation.scalars import check_flag
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import FEATURE_EXTRAS, IN_MEMORY, Capabilities, bounded_curvature
from pdsolvers.solvers.common.convexity import least_ridge
from pdsolvers.solvers.common.proximal import PROXIMAL_PENALTIES
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.base import PaperSolver
from pdsolvers.solvers.papers.dspdc.run import DSPDCRun, PublishedDSPDCRun
from pdsolvers.solvers.papers.dspdc.steps import DIVERGENCE_ADVICE, Options
from pdsolvers.solvers.papers.published import NO_STRONG_CONVEXITY, PublishedRun


class DSPDC(PaperSolver):
    """The doubly stochastic primal-dual coordinate method of Yu, Lin and Yang.

    Each iteration updates the duals of some samples and then some of the coefficients. On a
    :class:`~pdsolvers.FactorizedMatrix` of rank d that costs ``O(d (batch_size +
    n_coordinates))``. It takes the smooth losses, with l1, l2, bounds and disjoint groups. A
    group is one coordinate, and so is a whole matrix in :class:`~pdsolvers.MultiTaskLMNN` and
    :func:`~pdsolvers.minimize_matrix_risk`. Read more in :doc:`/methods/dspdc`.

    Parameters
    ----------
    batch_size : int, default=None
        The samples in one iteration: the paper's m. None weighs their cost against that of
        the coordinates. A size beyond what the problem has means all.
    n_coordinates : int, default=None
        The primal coordinates in one iteration: the paper's q. The intercept is one of them.
        None takes half of them, with no more coefficients than about eight times the rank of
        factorized data, or three quarters of the matrices.
    adaptive : bool, default=True
        Take longer steps than the paper's theorem, balance the primal against the dual one as the
        run goes, and shorten both if the gap stops falling.
    Lambda : float, default=None
        Only if `published`: the paper's bound on the squared norm of every submatrix of m samples
        and q coordinates. None computes one.
    published : bool, default=False
        Draw the sets independently, and take one step size on each side. It needs ``l2 > 0``.
        :meth:`as_published` also sets ``batch_size=1`` and turns off `adaptive`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pdsolvers import PDRegressor
    >>> from pdsolvers.solvers import DSPDC
    >>> solver = DSPDC(batch_size=4, n_coordinates=2)
    >>> model = PDRegressor(l1=0.1, l2=1e-3, solver=solver, random_state=0)
    >>> model.fit(*load_diabetes(return_X_y=True)).solver_
    'dspdc'
    """

    name = "dspdc"
    capabilities = Capabilities(
        bounded_curvature, PROXIMAL_PENALTIES, (*IN_MEMORY, "factorized"), FEATURE_EXTRAS
    )
    Lambda = None  # for objects that were pickled without it
    _paper_options: ClassVar = {"batch_size": 1, "adaptive": False}

    def __init__(
        self,
        batch_size: int | None = None,
        n_coordinates: int | None = None,
        adaptive: bool = True,
        *,
        Lambda: float | None = None,
        published: bool = False,
    ) -> None:
        self.batch_size = batch_size
        self.n_coordinates = n_coordinates
        self.adaptive = adaptive
        self.Lambda = Lambda
        self.published = published

    def _options(self) -> Options:
        published, Lambda = check_flag(self.published, "published"), self._constant("Lambda")
        if Lambda and not published:
            raise ValueError(
                "Lambda needs published=True, since the steps are otherwise taken on rescaled "
                "data. Use DSPDC.as_published(Lambda=...)."
            )
        sizes = self._count("batch_size"), self._count("n_coordinates")
        return Options(*sizes, check_flag(self.adaptive, "adaptive"), published, Lambda)

    def _beyond_paper(self, problem: Problem) -> str:
        return "" if least_ridge(problem) else NO_STRONG_CONVEXITY

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        options = self._options()
        if not options.published:
            return DSPDCRun(problem, point, options, rng)
        run = partial(PublishedDSPDCRun, options=options, rng=rng)
        return PublishedRun(run, problem, point, DIVERGENCE_ADVICE)
