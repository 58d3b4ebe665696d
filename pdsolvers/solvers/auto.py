"""solver="auto": choose a method by the cost model, and change it if the choice proves slow."""

from functools import partial

import numpy as np

from pdsolvers.problem.group_structure import Groups
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.row_structure import RowStructure
from pdsolvers.solvers.base import ALL_LOSSES, ALL_PENALTIES, IN_MEMORY, Capabilities, Solver
from pdsolvers.solvers.bcd import BCD
from pdsolvers.solvers.bcd.path import BCDPath
from pdsolvers.solvers.bcd.run import BCDRun
from pdsolvers.solvers.costs import PYTHON_CALL, Costs, largest_order
from pdsolvers.solvers.direct import Direct, DirectRun
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.handover import Handover, SDCAHandover
from pdsolvers.solvers.interior_point import InteriorPoint, InteriorPointRun
from pdsolvers.solvers.newton.solver import newton_run
from pdsolvers.solvers.paths import Path
from pdsolvers.solvers.reductions import start_run
from pdsolvers.solvers.reductions.contraction import Contraction, pricing_cost
from pdsolvers.solvers.reductions.path import ReducedPath
from pdsolvers.solvers.reductions.working_set import WorkingSet
from pdsolvers.solvers.sdca import TOLERABLE_STIFFNESS, SDCARun

# Newton's cost is known in advance and SDCA's is not, so Newton may cost this many times as much.
NEWTON_PREFERENCE = 3
# On a shorter signal Newton filters a trend as quickly, and can start warm.
LONG_SIGNAL = 200
# BCD's copy of its columns may take this many bytes, or the workspace if that is more.
COLUMN_BYTES = 2**28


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
        if WorkingSet.suits(problem) and suits_bcd(problem) and not _well_conditioned(problem):
            budget = NEWTON_PREFERENCE * newton_cost(problem)
            return Handover(BCDRun(problem, point, column_room(problem), budget), reduced)
        if not (Contraction.suits(problem) and _well_conditioned(problem)):
            return reduced(point)
        cost = contraction_cost(problem)
        if newton_cost(problem) < cost:
            return choose(problem, point)
        return SDCAHandover(SDCARun(problem, point, rng), cost, reduced)


def automatic_path(problems: list[Problem], rng: np.random.Generator) -> Path | None:
    """The state for problems that differ only in their strengths, if one pays."""
    first = problems[0]
    if suits_bcd(first) or _is_small_ridge(first):
        return BCDPath(problems, column_room(first))
    return ReducedPath(problems, _Chooser(rng)) if WorkingSet.suits(first) else None


def _is_small_ridge(problem: Problem) -> bool:
    """Then all columns are active, and one factor in them serves for many strengths."""
    design = problem.data.design
    small = problem.n_outputs == 1 and problem.p < min(design.n, largest_order(design))
    return small and not (problem.structure or BCD().objection(problem))


def suits_bcd(problem: Problem) -> bool:
    """Latent groups that overlap need a factor, which the softmax's seldom have room for."""
    groups = problem.structure
    tangled = problem.n_outputs > 1 and isinstance(groups, Groups) and groups.overlapping
    return bool(problem.l1 or groups) and not (tangled or BCD().objection(problem))


def column_room(problem: Problem) -> float:
    return max(COLUMN_BYTES, problem.data.design.workspace)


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

        return SDCAHandover(SDCARun(problem, point, self.rng), newton, take_over)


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
