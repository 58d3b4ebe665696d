"""solver="auto": choose a method by the cost model, and change it if the choice proves slow."""

from collections.abc import Callable
from functools import partial
from math import inf, log

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.row_structure import RowStructure
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.base import ALL_LOSSES, ALL_PENALTIES, IN_MEMORY, Capabilities, Solver
from pdsolvers.solvers.costs import PYTHON_CALL, Costs
from pdsolvers.solvers.direct import Direct, DirectRun
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.interior_point import InteriorPoint, InteriorPointRun
from pdsolvers.solvers.newton.solver import newton_run
from pdsolvers.solvers.reductions import start_run
from pdsolvers.solvers.reductions.contraction import Contraction, pricing_cost
from pdsolvers.solvers.sdca import TOLERABLE_STIFFNESS, SDCARun

# Newton's cost is known in advance and SDCA's is not, so Newton may cost this many times as much.
NEWTON_PREFERENCE = 3
# On a shorter signal Newton filters a trend as quickly, and can start warm.
LONG_SIGNAL = 200


class Auto(Solver):
    capabilities = Capabilities(ALL_LOSSES, ALL_PENALTIES, (*IN_MEMORY, "dask", "factorized"))

    @property
    def name(self) -> str:
        return "auto"

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        if not Direct().objection(problem):
            return DirectRun(problem, point)
        if problem.p >= LONG_SIGNAL and not InteriorPoint().objection(problem):
            return InteriorPointRun(problem)
        choose = _Chooser(rng)
        reduced = partial(start_run, choose, problem)
        if not (Contraction.suits(problem) and _well_conditioned(problem)):
            return reduced(point)
        cost = contraction_cost(problem)
        if newton_cost(problem) < cost:
            return choose(problem, point)
        return Handover(SDCARun(problem, point, rng), cost, reduced)


def _well_conditioned(problem: Problem) -> bool:
    """Whether l2 alone lets SDCA finish in a few dozen epochs, unless long fused sets slow it."""
    data = problem.data
    curvature = data.typical_curvature * data.mean_squares[:-1].sum() / data.design.n
    return bool(curvature <= TOLERABLE_STIFFNESS * problem.l2)


class _Chooser:
    """Picks the method for the whole problem, or for each small one of a reduction."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.sdca_failed = False  # on a graph's small problem, which the next ones resemble

    def __call__(self, problem: Problem, point: Point) -> Run[Point]:
        if not problem.data.design.in_memory:
            return newton_run(problem, point)
        newton = newton_cost(problem)
        # SDCA at its best: a smooth, well-conditioned problem takes a dozen epochs.
        epochs = 12 if problem.data.loss.smooth else 24
        if not problem.l2:  # only the data can supply the curvature, and wide data cannot
            epochs *= 2 if problem.p < problem.data.design.n else 4
        epochs *= 10 if self.sdca_failed else 1
        if newton < NEWTON_PREFERENCE * epochs * epoch_cost(problem):
            return newton_run(problem, point)

        def take_over(point: Point) -> Run[Point]:
            self.sdca_failed = isinstance(problem.structure, RowStructure)
            return newton_run(problem, point)

        return Handover(SDCARun(problem, point, self.rng), newton, take_over)


def contraction_cost(problem: Problem) -> float:
    """The expected cost of a whole fit: 15 rounds of passes and cuts, and 100 small steps."""
    data = problem.data
    step = data.design.n * (data.loss_work + 100 * data.n_outputs) + 50 * PYTHON_CALL
    return 15 * pricing_cost(problem) + 100 * step


def newton_cost(problem: Problem) -> float:
    """The expected cost of a whole fit."""
    data = problem.data
    n, K = data.design.n, problem.n_outputs
    costs = Costs(data.design, K)
    kinked = not data.loss.smooth
    steps = 25 if kinked else 15 if problem.l1 or problem.structure else 7
    active = min(n, 3 * costs.order) if kinked else n
    coupled = isinstance(problem.structure, RowStructure)
    # The lazy updates of the Hessian come to about three whole ones.
    in_features = steps * costs.cholesky() + 3 * costs.gram(n * max(K * (K - 1) / 4, 1))
    in_samples = steps * costs.woodbury(active, 0, coupled)
    iterative = steps * (
        (200 if kinked else 30) * costs.product(active) + costs.sparse_factor(coupled)
    )
    passes = steps * (2 * costs.rows(n) + n * data.loss_work + 10 * PYTHON_CALL)
    return passes + min(in_features, in_samples, iterative)


def epoch_cost(problem: Problem) -> float:
    """The cost of an epoch of SDCA."""
    data, costs = problem.data, Costs(problem.data.design, problem.n_outputs)
    return data.design.n * costs.visit(data.loss_work) + costs.sweep(problem) + 3 * PYTHON_CALL


class Handover(Run[Point]):
    """SDCA, until it has cost as much as its successor would, or is on course to; then that."""

    def __init__(
        self, first: SDCARun, cost: float, successor: Callable[[Point], Run[Point]]
    ) -> None:
        self.sdca: SDCARun | None = first
        self.run: Run[Point] = first
        self.problem, self.method = first.problem, first.method
        self.cost, self.successor = cost, successor
        self.estimates: list[float] = []

    def _too_slow(self, run: SDCARun) -> bool:
        count = len(self.estimates)
        spent = run.spent
        if spent < self.cost / 8 or count < 4:
            return False
        now, before = min(self.estimates), min(self.estimates[: count // 2])
        goal = 1e-8 * self.problem.data.null_objective
        to_go = inf
        if 0 < now < before:
            to_go = spent / 2 * log(now / goal) / log(before / now) if now > goal else 0
        return spent > self.cost or to_go > self.cost

    def step(self) -> None:
        if self.sdca and self.handing_over:
            self.run, self.sdca = self.successor(self.sdca.point()), None
        run = self.run
        run.step()
        self.method, self.estimate, self.stalled = run.method, run.estimate, run.stalled
        self.paced, self.postponing = run.paced, run.postponing
        self.estimates.append(run.estimate or 0.0)
        self.handing_over = self._too_slow(self.sdca) if self.sdca else run.handing_over

    def point(self) -> Point:
        return self.run.point()

    def observe(self, verdict: Verdict) -> None:
        self.run.observe(verdict)
