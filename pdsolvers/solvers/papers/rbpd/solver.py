"""The options of `rbpd`."""

from collections.abc import Callable

import numpy as np

from pdsolvers._validation.scalars import check_choice, check_flag, check_integer
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Capabilities, Method, Solver, any_loss
from pdsolvers.solvers.common.convexity import has_easy_dual, is_ridge
from pdsolvers.solvers.common.splitting import SPLIT_PENALTIES
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.rbpd.iteration import Options
from pdsolvers.solvers.papers.rbpd.linear import FeatureBlocksRun, SampleBlocksRun
from pdsolvers.solvers.papers.rbpd.smooth_dual import SmoothDualFirst, SmoothDualRun

FORMS: dict[str, Callable[..., Run[Point]]] = {
    "samples": SampleBlocksRun,
    "features": FeatureBlocksRun,
    "smooth_dual": SmoothDualRun,
}


class RBPD(Solver):
    """The randomized block-coordinate primal-dual method of Tran-Dinh and Liu, with restarts.

    It needs no smoothness, so it takes the hinge, absolute and quantile losses as they are.
    An iteration is an epoch. The same object sets the options of
    :func:`pdsolvers.constrained.minimize`.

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
        conditioned, "features" if the strongly convex schedule can only draw on `l2`, and
        otherwise "samples".
    n_blocks : int, default=None
        The number of blocks. None chooses it from the shape of the data.
    working_set : bool, default=True
        With many features, work on those that can be nonzero, or on the fused sets of a graph.
        With "smooth_dual", skip the samples whose duals rest on a bound.
        Each such change is a restart, so ``restart=False`` turns this off too.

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
    capabilities = Capabilities(any_loss, SPLIT_PENALTIES, extras=("penalty_factor", "bounds"))

    working_set = True  # for an object that was pickled without it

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
    ) -> None:
        self.schedule = schedule
        self.fast = fast
        self.sampling = sampling
        self.restart = restart
        self.blocks = blocks
        self.n_blocks = n_blocks
        self.working_set = working_set

    def _options(self) -> Options:
        return Options(
            check_choice(self.schedule, "schedule", ("convex", "strongly_convex")) != "convex",
            check_flag(self.fast, "fast"),
            check_choice(self.sampling, "sampling", ("importance", "uniform")) == "importance",
            check_flag(self.restart, "restart"),
            None if self.n_blocks is None else check_integer(self.n_blocks, "n_blocks"),
            check_flag(self.working_set, "working_set"),
        )

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return self.method(problem, rng).begin(problem, point)

    def method(self, problem: Problem, rng: np.random.Generator) -> Method:
        options, smooth = self._options(), problem.data.loss.gamma > 0
        blocks = check_choice(self.blocks, "blocks", ("auto", *FORMS))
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

        def begin(small: Problem, start: Point) -> Run[Point]:
            run = form(small, start, rng, options)
            if isinstance(run, SampleBlocksRun | FeatureBlocksRun):
                # A reduction needs the estimate. Without one, regular checks are cheap and safer.
                run.estimating = small is not problem
            return run

        reducing = options.working_set and options.restart
        return Method(self.name, begin, reducing, classwise=False, patient=True)
