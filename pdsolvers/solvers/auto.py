"""solver="auto": choose a method by the cost model, and change it if the choice proves slow."""

from functools import partial

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import (
    ALL_EXTRAS,
    ALL_PENALTIES,
    ANY_LAYOUT,
    Capabilities,
    Solver,
    any_loss,
)
from pdsolvers.solvers.bcd.path import BCDPath
from pdsolvers.solvers.bcd.run import BCDRun
from pdsolvers.solvers.bcd.solver import BCD
from pdsolvers.solvers.costs import (
    KINKED_PRODUCTS,
    PYTHON_CALL,
    SMOOTH_PRODUCTS,
    Costs,
    largest_order,
)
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
# The counts below are typical ones, which the choices need only to within a factor of two.
# SDCA's epochs at its best. A kink doubles them, as does each step from l2 to tall to wide data.
SMOOTH_EPOCHS = 12
AFTER_FAILURE = 10  # their factor once SDCA has been too slow on a similar problem
# Newton's steps: on a smooth problem, with a kinked penalty, and with a kinked loss.
SMOOTH_STEPS, PENALISED_STEPS, KINKED_STEPS = 7, 15, 25
WHOLE_HESSIANS = 3  # what its lazy updates of the Hessian come to
KINKS_PER_COEFFICIENT = 3  # the samples that have curvature at a kink
# A contraction's pricings, its small Newton steps, and the mean columns that those have.
CONTRACTION_ROUNDS, SMALL_STEPS, SMALL_COLUMNS = 15, 100, 100


class Auto(Solver):
    name = "auto"
    capabilities = Capabilities(any_loss, ALL_PENALTIES, ANY_LAYOUT, ALL_EXTRAS)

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
    groups = problem.groups
    tangled = problem.n_outputs > 1 and groups and groups.overlapping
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
        epochs = SMOOTH_EPOCHS * (1 if problem.data.loss.smooth else 2)
        if not problem.l2:  # only the data can supply the curvature, and wide data cannot
            epochs *= 2 if problem.p < problem.data.design.n else 4
        epochs *= AFTER_FAILURE if self.sdca_failed else 1
        if newton < NEWTON_PREFERENCE * epochs * epoch_cost(problem):
            return newton_run(problem, point)

        def take_over(point: Point) -> Run[Point]:
            self.sdca_failed = problem.rows is not None
            return newton_run(problem, point)

        return SDCAHandover(SDCARun(problem, point, self.rng), newton, take_over)


def contraction_cost(problem: Problem) -> float:
    """The expected cost of a whole fit."""
    data = problem.data
    step = data.design.n * (data.loss_work + SMALL_COLUMNS * data.n_outputs) + 50 * PYTHON_CALL
    return CONTRACTION_ROUNDS * pricing_cost(problem) + SMALL_STEPS * step


def newton_cost(problem: Problem) -> float:
    """The expected cost of a whole fit."""
    data = problem.data
    n, K = data.design.n, problem.n_outputs
    costs = Costs(data.design, K)
    kinked = not data.loss.smooth
    steps = PENALISED_STEPS if problem.has_l1_dual or problem.structure else SMOOTH_STEPS
    steps, products = (KINKED_STEPS, KINKED_PRODUCTS) if kinked else (steps, SMOOTH_PRODUCTS)
    active = min(n, KINKS_PER_COEFFICIENT * costs.order) if kinked else n
    coupled = bool(problem.structure and problem.structure.couples)
    in_features = steps * costs.cholesky() + WHOLE_HESSIANS * costs.gram(
        n * max(K * (K - 1) / 4, 1)
    )
    in_samples = steps * costs.woodbury(active, 0, coupled)
    iterative = steps * (products * costs.product(active) + costs.sparse_factor(coupled))
    passes = steps * (2 * costs.rows(n) + n * data.loss_work + 10 * PYTHON_CALL)
    return passes + min(in_features, in_samples, iterative)


def epoch_cost(problem: Problem) -> float:
    """The cost of an epoch of SDCA."""
    data, costs = problem.data, Costs(problem.data.design, problem.n_outputs)
    return data.design.n * costs.visit(data.loss_work) + costs.sweep(problem) + 3 * PYTHON_CALL
