"""solver="auto" on one problem: Newton or SDCA, by what each is expected to cost."""

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import (
    ALL_EXTRAS,
    ALL_PENALTIES,
    ANY_LAYOUT,
    Capabilities,
    Method,
    Solver,
    any_loss,
)
from pdsolvers.solvers.contraction.limits import active_set_pays, most_active_sets, pricing_cost
from pdsolvers.solvers.costs import KINKED_PRODUCTS, PYTHON_CALL, SMOOTH_PRODUCTS, Costs
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.handover import SDCAHandover
from pdsolvers.solvers.newton.solver import newton_run
from pdsolvers.solvers.sdca import SDCARun

# Newton's cost is known in advance and SDCA's is not, so Newton may cost this many times as much.
NEWTON_PREFERENCE = 3
# The counts below are typical ones, which the choices need only to within a factor of two.
# SDCA's epochs at its best. A kink doubles them, as does each step from l2 to tall to wide data.
SMOOTH_EPOCHS = 12
AFTER_FAILURE = 10  # their factor once SDCA has been too slow on a similar problem
SIMILAR_SIZE = 1.25  # the columns that such a problem may have, as a multiple of that one's
# Newton's steps: on a smooth problem, with a kinked penalty, and with a kinked loss.
SMOOTH_STEPS, PENALISED_STEPS, KINKED_STEPS = 7, 15, 25
WHOLE_HESSIANS = 3  # what its lazy updates of the Hessian come to
KINKS_PER_COEFFICIENT = 3  # the samples that have curvature at a kink
# A contraction's pricings, its small Newton steps, and the mean columns that those have.
CONTRACTION_ROUNDS, SMALL_STEPS, SMALL_COLUMNS = 15, 100, 100


class Auto(Solver):
    """Its general method. `plan_for` has the reductions, and the problems that get another."""

    name = "auto"
    capabilities = Capabilities(any_loss, ALL_PENALTIES, ANY_LAYOUT, ALL_EXTRAS)

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return _Chooser(rng)(problem, point)

    def method(self, problem: Problem, rng: np.random.Generator) -> Method:
        if active_set_pays(problem):
            most = most_active_sets(problem)
            return Method("active_set, then newton or sdca", _Chooser(rng), True, active_sets=most)
        return Method("newton or sdca", _Chooser(rng), reducible=True)


def prefers_newton(problem: Problem, sdca_failed: bool = False) -> bool:
    """Whether Newton runs from the start. Otherwise it takes over if SDCA proves slow."""
    if not problem.data.design.in_memory:
        return True
    epochs = SMOOTH_EPOCHS * (1 if problem.data.loss.smooth else 2)
    if not problem.l2:  # only the data can supply the curvature, and wide data cannot
        epochs *= 2 if problem.p < problem.data.design.n else 4
    epochs *= AFTER_FAILURE if sdca_failed else 1
    return newton_cost(problem) < NEWTON_PREFERENCE * epochs * epoch_cost(problem)


class _Chooser:
    """Picks the method for the whole problem, or for each small one of a reduction."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.failed_size = 0  # of the last small problem of a graph on which SDCA was too slow

    def __call__(self, problem: Problem, point: Point) -> Run[Point]:
        if prefers_newton(problem, problem.p <= SIMILAR_SIZE * self.failed_size):
            return newton_run(problem, point)

        def take_over(point: Point) -> Run[Point]:
            self.failed_size = problem.p if problem.rows else 0
            return newton_run(problem, point)

        return SDCAHandover(SDCARun(problem, point, self.rng), newton_cost(problem), take_over)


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
