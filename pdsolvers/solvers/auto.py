"""The choice of solver="auto" among Newton, SDCA and L-BFGS, by their expected costs."""

from dataclasses import replace
from functools import partial
from math import inf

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
from pdsolvers.solvers.costs import PYTHON_CALL, Costs, stiffness
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.interior_point.rival import races_working_sets
from pdsolvers.solvers.lbfgs.run import LBFGSRun, rotation_cost, step_cost
from pdsolvers.solvers.lbfgs.solver import LBFGS
from pdsolvers.solvers.newton.cost import newton_costs
from pdsolvers.solvers.newton.solver import newton_run
from pdsolvers.solvers.race import Entrant, Race
from pdsolvers.solvers.sdca.run import SDCARun
from pdsolvers.solvers.sdca.solver import SDCA

# Newton's cost is known in advance and SDCA's is not, so Newton may cost this many times as much.
NEWTON_PREFERENCE = 3
# SDCA takes this many epochs at best. A kinked loss doubles them, as do no l2 and then wide data.
SMOOTH_EPOCHS = 12


class Auto(Solver):
    """The general method of "auto". `plan_for` adds the reductions and the special methods."""

    name = "auto"
    capabilities = Capabilities(any_loss, ALL_PENALTIES, ANY_LAYOUT, ALL_EXTRAS, False)

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return _Chooser(rng)(problem, point)

    def method(self, problem: Problem, rng: np.random.Generator) -> Method:
        if active_set_pays(problem):
            most = most_active_sets(problem)
            return Method("active_set, then newton or sdca", _Chooser(rng), True, active_sets=most)
        rival = races_working_sets(problem)
        name = "interior_point on the whole problem, or " * rival + "newton or sdca"
        return Method(name, _Chooser(rng), reducible=True, interior_point=rival)


def entrants(
    problem: Problem, rng: np.random.Generator, warm: bool = False, sdca_failed: bool = False
) -> list[Entrant]:
    """Return the methods that may get a turn, with Newton's last.

    Newton's runs alone if it is the cheapest with factorisations, whose cost is known in advance.
    """
    data, (direct, iterative) = problem.data, newton_costs(problem, warm)
    newton = Entrant(
        "newton", min(direct, iterative), partial(newton_run, problem), not data.loss.smooth
    )
    if SDCA().objection(problem):
        return [newton]
    epochs = SMOOTH_EPOCHS * (1 if data.loss.smooth else 2)
    if not problem.l2:  # only the data can supply the curvature, and wide data cannot
        epochs *= 2 if problem.p < data.design.n else 4
    epochs *= 10 if sdca_failed else 1  # if it failed on a similar problem
    others = [Entrant("sdca", epochs * epoch_price(problem), partial(SDCARun, problem, rng=rng))]
    if data.loss.couples_outputs and not LBFGS().objection(problem):
        cost = rotation_cost(data) + 40 * step_cost(data)  # a typical fit has 40 steps
        # L-BFGS is preconditioned, so SDCA is no help where L-BFGS is slow.
        others = [sdca for sdca in others if sdca.to_go < cost]
        others.append(Entrant("lbfgs", cost, partial(LBFGSRun, problem)))
    is_sure = direct <= iterative and all(direct < other.to_go for other in others)
    return [newton] if is_sure else [*others, newton]


class _Chooser:
    """A callable that starts the best method on the whole problem, or on each small one."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.failed_size = 0  # the features of the last problem on which SDCA was too slow

    def __call__(self, problem: Problem, point: Point) -> Run[Point]:
        # A problem with up to a quarter more columns is taken to be as hard for SDCA.
        failed = problem.p <= 1.25 * self.failed_size
        *others, newton = entrants(problem, self.rng, point.theta is not None, failed)
        if not others:
            return newton.begin(point)

        def take_over(point: Point) -> Run[Point]:
            if others[0].run:
                self.failed_size = problem.p
            return newton.begin(point)

        return Race([*others, replace(newton, begin=take_over)], point)


def contraction_cost(problem: Problem) -> float:
    """Return the expected cost of a fit by contraction: 15 rounds, and 100 steps on 100 columns."""
    data = problem.data
    step = data.design.n * (data.loss_work + 100 * data.n_outputs) + 50 * PYTHON_CALL
    return 15 * pricing_cost(problem) + 100 * step


def epoch_price(problem: Problem) -> float:
    """Return the cost of an epoch of SDCA, times the doubt that so few epochs will do.

    A strong l2 removes that doubt. The interpreter's share keeps it, so that the smallest problems
    get Newton's further digits, which cost them nothing.
    """
    data, costs = problem.data, Costs(problem.data.design, problem.n_outputs)
    doubt = min(1 + (inf if problem.structure else stiffness(problem)), NEWTON_PREFERENCE)
    work = data.design.n * costs.visit(data.loss_work) + costs.sweep(problem)
    return doubt * work + NEWTON_PREFERENCE * 3 * PYTHON_CALL
