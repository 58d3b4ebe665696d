"""The choice of a method, a reduction and shortcuts for a problem and a `solver` argument."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any

import numpy as np

from pdsolvers.problem.batch_certificate import is_certifiable
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.losses.base import Loss
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.auto import NEWTON_PREFERENCE, contraction_cost, entrants
from pdsolvers.solvers.base import Method
from pdsolvers.solvers.bcd.run import BCDRun
from pdsolvers.solvers.bcd.solver import BCD
from pdsolvers.solvers.bcd.stretch import BCDStretch
from pdsolvers.solvers.contraction.limits import (
    contraction_pays,
    has_room_for_all_sets,
    newton_beats_active_set,
    stays_well_within,
)
from pdsolvers.solvers.contraction.solver import ActiveSet
from pdsolvers.solvers.contraction.starter import OnFusedSets
from pdsolvers.solvers.costs import TOLERABLE_STIFFNESS, largest_order, stiffness
from pdsolvers.solvers.direct import Direct
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.handover import Handover, Successor
from pdsolvers.solvers.interior_point.bands import band_shape
from pdsolvers.solvers.interior_point.central_path import TYPICAL_STEPS
from pdsolvers.solvers.interior_point.solver import InteriorPoint
from pdsolvers.solvers.interior_point.trend import is_trend_filter
from pdsolvers.solvers.newton.cost import newton_cost, systems_share
from pdsolvers.solvers.race import Entrant, Race
from pdsolvers.solvers.reductions.starters import (
    OnWholeProblem,
    OnWorkingSets,
    Starter,
)
from pdsolvers.solvers.reductions.stretch import WorkingSetStretch
from pdsolvers.solvers.reductions.working_set import WorkingSet
from pdsolvers.solvers.registry import resolve_solver
from pdsolvers.solvers.ridge import is_plain_ridge, is_wide, ridge_costs
from pdsolvers.solvers.sdca.run import SDCARun
from pdsolvers.solvers.sdca.solver import SDCA
from pdsolvers.solvers.stretch import Stretch

# On a shorter signal Newton filters a trend as quickly, and can start warm.
LONG_SIGNAL = 200
# BCD's copy of its columns may take this many bytes, or the workspace if that is more.
COLUMN_BYTES = 2**28
# BCD's cost follows the nonzeros, so it goes first once systems are this share of Newton's cost.
DEAR_SYSTEMS = 0.4


@dataclass(frozen=True)
class Opening:
    """A method that goes first on the whole problem, and hands over if it proves slow."""

    name: str
    begin: Callable[[Point, Successor], Run[Point]]


@dataclass(frozen=True)
class Shortcut:
    """A state that solves strength after strength of a path, until it cannot certify one."""

    name: str
    begin: Callable[[Point], Stretch]


@dataclass(frozen=True)
class Plan:
    """The stages of a fit. The shortcut goes first, then the opening, and then the method."""

    method: Method
    reduction: type[Starter] = OnWholeProblem
    opening: Opening | None = None
    shortcut: Shortcut | None = None

    def __str__(self) -> str:
        firsts = [stage.name for stage in (self.shortcut, self.opening) if stage]
        return "; if need be, ".join([*firsts, f"{self.method.name} on {self.reduction.place}"])

    def start(
        self, starter: Starter, problem: Problem, point: Point, previous: Point | None
    ) -> Run[Point]:
        """Set up the run for one strength. `starter` is an instance of `reduction`."""
        rest = partial(starter.start, problem, previous=previous, method=self.method)
        if self.opening and not starter.is_ahead(problem, previous, self.method):
            return self.opening.begin(point, rest)
        return rest(point)


def plan_for(
    problem: Problem,
    solver: Any,
    rng: np.random.Generator,
    on_path: bool = False,
    warm: bool = False,
) -> Plan:
    """Decide how to solve `problem`, alone or `on_path` as the first of many.

    `warm` says that it starts from a neighbour's solution.
    """
    solver = resolve_solver(solver, problem)
    method = solver.method(problem, rng)
    if solver.name == "auto" and method.active_sets and newton_beats_active_set(problem, warm):
        method = replace(method, active_sets=0)
    reduction = _reduction(problem, method)
    shortcut = _shortcut(problem, method, solver.name) if on_path else None
    if solver.name != "auto":
        return Plan(method, reduction, shortcut=shortcut)
    if not Direct().objection(problem):
        return Plan(Direct().method(problem, rng))
    if problem.p >= LONG_SIGNAL and is_trend_filter(problem):
        return _with_interior_point(problem, method, rng)
    ranked = sorted(entrants(problem, rng), key=lambda entrant: entrant.to_go)
    large = reduction is OnWorkingSets or len(ranked) > 1
    sparse = _suits_bcd(problem) and not _well_conditioned(problem)
    if sparse and (large or systems_share(problem) > DEAR_SYSTEMS):
        return Plan(method, reduction, _bcd_first(problem), shortcut)
    if reduction is OnFusedSets and _well_conditioned(problem):
        cost, most = contraction_cost(problem), method.active_sets
        # Long fused sets slow SDCA down, and few of them are quick for the active-set method.
        if newton_cost(problem) >= cost and not (most and stays_well_within(problem, most)):
            return Plan(method, reduction, _sdca_first(problem, cost, rng), shortcut)
        reduction = reduction if method.active_sets else OnWholeProblem
    if reduction is OnWholeProblem:
        method = replace(method, name=", then ".join(entrant.name for entrant in ranked))
        if has_room_for_all_sets(problem):
            # Newton's method can stall where the data are fitted almost exactly, and pivots do not.
            method = _followed_by(method, ActiveSet().method(problem, rng))
    return Plan(method, reduction, shortcut=shortcut)


def shares_a_gram_matrix(problem: Problem, solver: Any, targets: int, strengths: int) -> bool:
    """Decide whether one exact step for all targets goes before their plans."""
    if solver != "auto" or problem.n_outputs > 1 or not is_plain_ridge(problem):
        return False
    if targets == 1 and not is_wide(problem.data):  # its plan does the same
        return False
    gram, each = ridge_costs(problem.data, targets)
    apart = min(entrant.to_go for entrant in entrants(problem, np.random.default_rng(0)))
    return gram / strengths + each < targets * apart


def _with_interior_point(problem: Problem, general: Method, rng: np.random.Generator) -> Plan:
    """Return the interior-point plan for a trend filter.

    A wide band is costly enough to try SDCA first. It may also lose too many digits to finish, and
    then the `general` method takes over.
    """
    method, shape = InteriorPoint().method(problem, rng), band_shape(problem)
    if shape.narrow:
        return Plan(method)
    cost = TYPICAL_STEPS * shape.wide_cost
    return Plan(_followed_by(method, general), opening=_sdca_first(problem, cost, rng))


def _followed_by(first: Method, second: Method) -> Method:
    """Return the `first` method, which hands over to the `second` if it stalls."""

    def begin(problem: Problem, point: Point) -> Run[Point]:
        return Handover(first.begin(problem, point), partial(second.begin, problem))

    return replace(first, begin=begin)


def _reduction(problem: Problem, method: Method) -> type[Starter]:
    if method.reducible and WorkingSet.suits(problem):
        return OnWorkingSets
    contractible = method.reducible and (method.classwise or problem.n_outputs == 1)
    pays = method.active_sets or (contractible and contraction_pays(problem))
    return OnFusedSets if pays else OnWholeProblem


def _shortcut(problem: Problem, method: Method, solver: str) -> Shortcut | None:
    if solver not in ("auto", "bcd") or not is_certifiable(problem):
        return None
    if solver == "bcd" or _suits_bcd(problem) or _is_small_ridge(problem):
        limit = inf if solver == "bcd" else column_budget(problem.data.design)
        return Shortcut(
            "bcd on batches of strengths", partial(BCDStretch, problem, max_bytes=limit)
        )
    if WorkingSet.suits(problem):
        begin = partial(WorkingSetStretch, problem, method=method)
        return Shortcut(f"{method.name} on a lasting working set", begin)
    return None


def reads_by_columns(solver: Any, loss: Loss, selects: bool) -> bool:
    """Foresee, before X is read, whether the plan will have BCD. Other methods need X by rows.

    `selects` says that the penalties are l1 or groups, and perhaps l2.
    """
    if not (isinstance(solver, str) and BCD.capabilities.takes_loss(loss)):
        return False
    return solver == "bcd" or (solver == "auto" and selects)


def _suits_bcd(problem: Problem) -> bool:
    """Tell whether BCD takes the problem, and has sparsity to exploit.

    Overlapping latent groups need a Cholesky factor. With several outputs, only that in the
    scores of wide, dense data is small enough.
    """
    groups, design, K = problem.groups, problem.data.design, problem.n_outputs
    few_scores = not design.sparse and design.n < design.p and design.n * K <= largest_order(design)
    lacks_factor = K > 1 and groups and groups.overlapping and not few_scores
    return bool(problem.l1 or groups) and not (lacks_factor or BCD().objection(problem))


def _is_small_ridge(problem: Problem) -> bool:
    """Tell whether one factor of all the columns is small enough to serve a ridge path."""
    design = problem.data.design
    small = problem.n_outputs == 1 and problem.p < min(design.n, largest_order(design))
    return small and not (problem.structure or BCD().objection(problem))


def _well_conditioned(problem: Problem) -> bool:
    """Tell whether l2 lets SDCA finish in a few dozen epochs, unless long fused sets slow it."""
    return stiffness(problem) <= TOLERABLE_STIFFNESS and not SDCA().objection(problem)


def column_budget(design: Design) -> float:
    return max(COLUMN_BYTES, design.workspace)


def _bcd_first(problem: Problem) -> Opening:
    def begin(point: Point, successor: Successor) -> Run[Point]:
        budget = NEWTON_PREFERENCE * newton_cost(problem)
        return Handover(
            BCDRun(problem, point, column_budget(problem.data.design), budget), successor
        )

    return Opening("bcd", begin)


def _sdca_first(problem: Problem, budget: float, rng: np.random.Generator) -> Opening:
    def begin(point: Point, successor: Successor) -> Run[Point]:
        sdca = Entrant("sdca", 0.0, partial(SDCARun, problem, rng=rng))
        return Race([sdca, Entrant("the method", budget, successor)], point)

    return Opening("sdca", begin)
