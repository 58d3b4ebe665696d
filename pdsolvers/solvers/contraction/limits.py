"""The sizes at which contraction pays, and at which the active-set method should run inside it."""

from math import log

import numpy as np

from pdsolvers._kernels.graphs import MAX_SIZE
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.costs import (
    FREE_BYTES,
    PYTHON_CALL,
    SPARSE_ENTRY,
    Costs,
    copy_budget,
    largest_order,
)
from pdsolvers.solvers.newton.cost import newton_cost

FEWEST_COEFFICIENTS = 500  # a whole Newton step is cheap on so few coefficients,
FEWEST_IF_TALL = 1000  # or on so few if there are as many samples
LARGEST_SHARE = 0.5  # a small problem with more than this share of the coefficients saves nothing
# The active-set method takes a step for each change of the sets, and Newton's makes many changes in
# one. So the first wins while its step reads at most this many entries.
CHEAP_STEP = 2e6
FEW_SETS = 100  # it wins on so few sets even if its steps are not cheap, since they are few
FEWEST_NODES = 100  # with fewer coefficients, it costs more than Newton's method alone
SET_BYTES = 4 * 8  # for each sample: the columns of a set, and of about three atoms
# It takes the time of so many rounds, and of so many more as the held nodes fall by a factor e.
FEWEST_ROUNDS, FURTHER_ROUNDS = 5, 10
WARM_GAIN = 3  # the last solution helps it this many times as much as it helps Newton's method


def pricing_cost(problem: Problem) -> float:
    """Return the cost of a pass, the cuts and merging the columns."""
    return _pricing_work(problem) + 50 * PYTHON_CALL


def _pricing_work(problem: Problem) -> float:
    """Return the cost of a pricing without the interpreter's share."""
    costs = Costs(problem.data.design, problem.n_outputs)
    return 1.5 * costs.rows(problem.data.design.n) + 40 * costs.sweep(problem)


def can_contract(problem: Problem) -> bool:
    graph = problem.graph
    if not (graph and problem.data.design.in_memory):
        return False
    return 2 * problem.n_outputs * max(problem.p, len(graph.tails)) <= MAX_SIZE


def can_pivot(problem: Problem) -> bool:
    """Tell whether the active-set method takes the problem."""
    return can_contract(problem) and problem.data.loss.has_kernel


def has_room_for_all_sets(problem: Problem) -> bool:
    """Tell whether the active-set method can solve the problem however few coefficients fuse."""
    design, size = problem.data.design, problem.p * problem.n_outputs
    fits = size < largest_order(design) and size * SET_BYTES * design.n < copy_budget(design)
    return fits and can_pivot(problem)


def fewest_sets(problem: Problem) -> int:
    """Return the least number of sets: without l1, one for each connected part of the graph."""
    assert problem.graph is not None
    return 0 if problem.l1 else problem.n_outputs * int(problem.graph.free_sets[0].max() + 1)


def contraction_pays(problem: Problem) -> bool:
    """Tell whether a method for whole problems is better off on the fused sets."""
    size, n = problem.p * problem.n_outputs, problem.data.design.n
    many = size > min(max(n, FEWEST_COEFFICIENTS), FEWEST_IF_TALL)
    return many and can_contract(problem) and fewest_sets(problem) <= LARGEST_SHARE * size / 2


def active_set_pays(problem: Problem) -> bool:
    enough = can_pivot(problem) and problem.p * problem.n_outputs >= FEWEST_NODES
    return enough and 2 * fewest_sets(problem) < most_active_sets(problem)


def newton_beats_active_set(problem: Problem, warm: bool) -> bool:
    """Foresee whether Newton's method on the whole problem is quicker, at this strength.

    The active-set method's rounds grow as fewer nodes are held by their edges. The samples limit
    how many come apart.
    """
    if contraction_pays(problem):
        return False
    size, n = problem.p * problem.n_outputs, problem.data.design.n
    held = size - min(_count_lone_nodes(problem), n * problem.n_outputs)
    rounds = (FEWEST_ROUNDS + FURTHER_ROUNDS * log(size / (held + 1))) / (WARM_GAIN if warm else 1)
    steps = n * (2 * _sample_cost(problem) + 10 * fewest_sets(problem))
    # The interpreter is left out: on a graph, it slows Newton's method at least as much.
    return newton_cost(problem) < rounds * (_pricing_work(problem) + steps)


def _sample_cost(problem: Problem) -> float:
    """Return what a step of the active-set method costs for each sample, apart from the columns."""
    return 20 * problem.n_outputs + problem.data.loss_work


def most_active_sets(problem: Problem) -> float:
    """Return the number of sets at which a step of the active-set method stops being cheap.

    It takes two products with their triangular factor, and two with their columns, or one if the
    loss is piecewise quadratic. However tall X is, a few sets are allowed if they fit in memory.
    """
    design, n, loss = problem.data.design, problem.data.design.n, problem.data.loss
    left = max(CHEAP_STEP - n * _sample_cost(problem), 0)
    height = n if loss.curved else n / 2
    # A kink slows Newton's method more than this one, but on sparse data SDCA is quick.
    patience = 1 if loss.smooth or design.sparse else 2
    dense = ((height**2 + 2 * patience * left) ** 0.5 - height) / 2
    products = 2 * SPARSE_ENTRY * n * design.row_length * problem.n_outputs
    sparse = (max(left - products, 0) / 2) ** 0.5 * design.sparse
    return max(dense, sparse, min(FEW_SETS, most_sets(problem, SET_BYTES * n)))


def stays_well_within(problem: Problem, most: float) -> bool:
    """Foresee whether the fused sets will be far fewer than `most`."""
    return 4 * _count_lone_nodes(problem) < most


def _count_lone_nodes(problem: Problem) -> int:
    """Count the nodes whose gradient at the constant model outweighs all their edges."""
    assert problem.graph is not None
    data, degrees = problem.data, problem.graph.degrees
    if "null pulls" not in data.memo:
        dual = data.feasible_dual(Problem(data).cold_start().coef, None)
        data.memo["null pulls"] = np.abs(dual.gradient[:-1])
    limits = np.where(degrees > 0, degrees + problem.l1_radii, np.inf)
    return int(np.count_nonzero(data.memo["null pulls"] > limits[:, None]))


def count_sets(point: Point) -> int:
    return len(np.unique(np.abs(point.coef[:-1])))


def is_well_fused(point: Point) -> bool:
    """Tell whether the point's fused sets can double without being too many."""
    return count_sets(point) <= LARGEST_SHARE * point.coef[:-1].size / 2


def most_sets(problem: Problem, column_bytes: float) -> float:
    """Return the size beyond which a small problem is not worth solving in place of the whole."""
    assert problem.graph is not None
    nodes = problem.p * problem.n_outputs * (1 + problem.graph.signed)
    # The workspace is an eighth of X: so half of X for each class, and X itself at most.
    budget = max(4 * min(problem.n_outputs, 2) * problem.data.design.workspace, FREE_BYTES)
    return min(LARGEST_SHARE * nodes, budget / column_bytes)
