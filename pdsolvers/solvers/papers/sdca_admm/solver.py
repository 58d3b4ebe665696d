"""The solver object of "sdca_admm"."""

from functools import partial
from typing import ClassVar

import numpy as np

from pdsolvers._validation.scalars import check_flag
from pdsolvers.problem.problem import Problem
from pdsolvers.solvers.base import FEATURE_EXTRAS, Capabilities, Method, any_loss, one_output
from pdsolvers.solvers.common.splitting import SPLIT_PENALTIES
from pdsolvers.solvers.papers.base import PaperSolver
from pdsolvers.solvers.papers.sdca_admm.run import Options, SDCAADMMRun

PAPER_BATCH_SIZE, PAPER_RHO = 50, 0.1


class SDCAADMM(PaperSolver):
    """Dual coordinate ascent with the alternating direction method (Suzuki 2014, Algorithm 1).

    It takes every loss and penalty that has a compiled kernel. Read more in
    :doc:`/methods/sdca_admm`.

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
        Skip the samples whose dual variable rests on an end of its interval. With many features,
        also work on those that can be nonzero under an l1 or group penalty, or on the fused sets
        of a graph.
    gamma : float, default=None
        The paper's factor on the multiplier's step. For n samples its theorem has ``0.25 / n``.
        None is ``0.75 / n``, or the ``1 / n`` of its experiments if `published`.
    published : bool, default=False
        Take the paper's linearised step on the penalty and its scalar steps on the samples, and
        draw batches with replacement. `batch_size` then defaults to 50, and `rho` to 0.1.
        :meth:`as_published` also turns off `adaptive` and `working_set`.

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
    working_set, gamma = True, None  # for objects that were pickled without them
    _paper_options: ClassVar = {
        "batch_size": PAPER_BATCH_SIZE,
        "rho": PAPER_RHO,
        "adaptive": False,
        "working_set": False,
    }

    def __init__(
        self,
        batch_size: int | None = None,
        rho: float | None = None,
        adaptive: bool = True,
        *,
        working_set: bool = True,
        gamma: float | None = None,
        published: bool = False,
    ) -> None:
        self.batch_size = batch_size
        self.rho = rho
        self.adaptive = adaptive
        self.working_set = working_set
        self.gamma = gamma
        self.published = published

    @property
    def capabilities(self) -> Capabilities:  # type: ignore[override]
        if self.published:
            return Capabilities(one_output, SPLIT_PENALTIES, extras=FEATURE_EXTRAS)
        return Capabilities(any_loss, extras=FEATURE_EXTRAS)

    def method(self, problem: Problem, rng: np.random.Generator) -> Method:
        options = self._options()
        advice = "Lower gamma: the paper's theorem has 1 / (4 n_samples)."
        begin = self._as_chosen(partial(SDCAADMMRun, rng=rng, options=options), problem, advice)
        return Method(self.name, begin, options.shrinking, classwise=False, patient=True)

    def _options(self) -> Options:
        size, rho = self._count("batch_size"), self._constant("rho")
        if self.published:
            size, rho = size or PAPER_BATCH_SIZE, rho or PAPER_RHO
        adaptive = check_flag(self.adaptive, "adaptive")
        shrinking = check_flag(self.working_set, "working_set")
        return Options(size, rho, self._constant("gamma"), adaptive, shrinking, self.published)
