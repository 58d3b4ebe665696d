"""The solver object of "rbpd"."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pdsolvers._typing import Floats
from pdsolvers._validation.arrays import check_real_values
from pdsolvers._validation.scalars import check_choice, check_flag
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import EPSILON
from pdsolvers.solvers.base import FEATURE_EXTRAS, Capabilities, Method, any_loss
from pdsolvers.solvers.common.convexity import has_easy_dual, is_ridge
from pdsolvers.solvers.common.splitting import SPLIT_PENALTIES
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.base import PaperSolver
from pdsolvers.solvers.papers.rbpd.iteration import PAPER_BLOCKS, Options
from pdsolvers.solvers.papers.rbpd.linear import FeatureBlocksRun, SampleBlocksRun
from pdsolvers.solvers.papers.rbpd.smooth_dual import SmoothDualFirst, SmoothDualRun

FORMS: dict[str, Callable[..., Run[Point]]] = {
    "samples": SampleBlocksRun,
    "features": FeatureBlocksRun,
    "smooth_dual": SmoothDualRun,
}


class RBPD(PaperSolver):
    """The randomized block-coordinate primal-dual method of Tran-Dinh and Liu, with restarts.

    It needs no smoothness, so it takes the hinge, absolute and quantile losses as they are.
    An iteration is an epoch. The same object sets the options of
    :func:`pdsolvers.constrained.minimize`. Read more in :doc:`/methods/rbpd`.

    Parameters
    ----------
    schedule : {"convex", "strongly_convex"}, default="convex"
        The rule of Theorem 3.1, with rate 1/k, or of Theorem 3.2, with rate 1/k^2. The second
        needs ``l2 > 0`` with blocks of features, and a smooth loss with blocks of samples.
    fast : bool, default=True
        Use the paper's faster variant, ``tau_k = c tau_0 / (k + c)`` with ``c = 2 / tau_0``.
    sampling : {"importance", "uniform"}, default="importance"
        Whether blocks of a larger norm have more turns in an epoch.
    restart : bool, default=True
        Restart the schedule as the iterates settle, each time with a rebalanced ``rho_0``.
        Without restarts the method does not reach ordinary tolerances.
    blocks : {"auto", "samples", "features", "smooth_dual"}, default="auto"
        "features" is the paper's form, and makes a transposed copy of X. "samples" runs the method
        on the dual problem, and reads X in place. So does "smooth_dual", which needs `l2` as the
        only penalty, and has a block for each sample. "auto" takes that if the dual is well
        conditioned, "features" if the strongly convex schedule can only draw on `l2` or with
        `probabilities` or `published`, and otherwise "samples".
    n_blocks : int, default=None
        The number of blocks. None chooses it from the shape of the data.
    working_set : bool, default=True
        With many features, work on those that can be nonzero, or on the fused sets of a graph.
        With "smooth_dual", skip the samples whose duals rest on an end of their interval.
        Each such change is a restart, so ``restart=False`` turns this off too.
    rho_0 : float, default=None
        The paper's first penalty parameter, for the mean loss. None takes it from the data, and
        also rescales it constraint by constraint. If `published`, None is the ``10 / norm(K)`` that
        the paper takes for a sum of losses, over the number of samples. Under the strongly convex
        schedule, None is the bound of Theorem 3.2.
    probabilities : array-like of shape (n_blocks,), default=None
        Draw the blocks independently, in proportion to these positive numbers. It overrides
        `sampling` and `working_set`. The blocks are consecutive features, in runs of nearly equal
        length, and the intercept comes last.
    published : bool, default=False
        Draw blocks of features independently, by default from 32, with one step size for each
        block and one rho. :meth:`as_published` also sets ``fast=False`` and ``sampling="uniform"``,
        and turns off `restart` and `working_set`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pdsolvers import PDRegressor
    >>> from pdsolvers.solvers import RBPD
    >>> model = PDRegressor("huber", l1=0.01, l2=0, solver=RBPD(), random_state=0)
    >>> model = model.fit(*load_diabetes(return_X_y=True))
    >>> model.dual_gap_ <= 1e-6 * model.objective_
    True
    """

    name = "rbpd"
    capabilities = Capabilities(any_loss, SPLIT_PENALTIES, extras=FEATURE_EXTRAS)
    working_set, rho_0, probabilities = True, None, None  # for objects pickled without them
    _paper_options: ClassVar = {
        "fast": False,
        "sampling": "uniform",
        "restart": False,
        "working_set": False,
    }

    def __init__(
        self,
        schedule: str = "convex",
        fast: bool = True,
        sampling: str = "importance",
        restart: bool = True,
        blocks: str = "auto",
        n_blocks: int | None = None,
        *,
        working_set: bool = True,
        rho_0: float | None = None,
        probabilities: ArrayLike | None = None,
        published: bool = False,
    ) -> None:
        self.schedule = schedule
        self.fast = fast
        self.sampling = sampling
        self.restart = restart
        self.blocks = blocks
        self.n_blocks = n_blocks
        self.working_set = working_set
        self.rho_0 = rho_0
        self.probabilities = probabilities
        self.published = published

    def _options(self) -> Options:
        n_blocks, probabilities = self._count("n_blocks"), None
        if self.probabilities is not None:
            probabilities = _checked_probabilities(self.probabilities, n_blocks)
            n_blocks = len(probabilities)
        published = check_flag(self.published, "published")
        return Options(
            check_choice(self.schedule, "schedule", ("convex", "strongly_convex")) != "convex",
            check_flag(self.fast, "fast"),
            check_choice(self.sampling, "sampling", ("importance", "uniform")) == "importance",
            check_flag(self.restart, "restart"),
            n_blocks or (PAPER_BLOCKS if published else None),
            check_flag(self.working_set, "working_set") and probabilities is None,
            self._constant("rho_0"),
            probabilities,
            published,
        )

    def method(self, problem: Problem, rng: np.random.Generator) -> Method:
        options, smooth = self._options(), problem.data.loss.gamma > 0
        blocks = check_choice(self.blocks, "blocks", ("auto", *FORMS))
        if options.draws_independently:
            if blocks not in ("auto", "features"):
                raise ValueError(
                    f"published=True and probabilities need blocks='features', got {blocks!r}."
                )
            blocks = "features"
        if blocks == "auto" and options.strongly_convex:
            blocks = "samples" if smooth else "features"
        if blocks == "smooth_dual" and (options.strongly_convex or not is_ridge(problem)):
            raise ValueError(
                "blocks='smooth_dual' needs schedule='convex', l2 > 0 on every feature, and no "
                "other penalty or bounds. blocks='samples' takes any problem."
            )
        if options.strongly_convex and not (smooth if blocks == "samples" else problem.ridge.any()):
            raise ValueError(
                "schedule='strongly_convex' needs l2 > 0 with blocks='features', or a smooth loss "
                f"with blocks='samples'; got l2={problem.l2:g} and the {problem.data.loss.name} "
                f"loss with blocks={self.blocks!r}."
            )
        form = FORMS.get(blocks, SampleBlocksRun)
        if blocks == "auto" and options.restart and not options.n_blocks and has_easy_dual(problem):
            form = SmoothDualFirst

        def set_up(small: Problem, start: Point) -> Run[Point]:
            run = form(small, start, rng, options)
            if isinstance(run, SampleBlocksRun | FeatureBlocksRun):
                # A reduction needs the estimate. Without one, regular checks are cheap and safer.
                run.estimating = small is not problem
            return run

        begin = self._as_chosen(set_up, problem, "Try another rho_0.")
        reducing = options.working_set and options.restart
        return Method(self.name, begin, reducing, classwise=False, patient=True)


def _checked_probabilities(values: ArrayLike, n_blocks: int | None) -> Floats:
    probabilities = check_real_values(values, "probabilities")
    if probabilities.ndim != 1 or len(probabilities) != (n_blocks or max(len(probabilities), 1)):
        blocks = f"the n_blocks={n_blocks} blocks" if n_blocks else "the blocks"
        raise ValueError(
            f"probabilities must have one number for each of {blocks}; got the shape "
            f"{probabilities.shape}."
        )
    if probabilities.min() <= EPSILON * probabilities.max():
        raise ValueError("probabilities must all be positive, since every block needs its turns.")
    return probabilities
