"""The sizes at which contraction pays, and at which the active-set method should run inside it."""

import numpy as np

from pdsolvers._kernels.graphs import MAX_SIZE
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.costs import FREE_BYTES, PYTHON_CALL, SPARSE_ENTRY, Costs

FEWEST_COEFFICIENTS = 500  # a whole Newton step is cheap on so few coefficients,
FEWEST_IF_TALL = 1000  # or on so few if there are as many samples
LARGEST_SHARE = 0.5  # a small problem with more than this share of the coefficients saves nothing
# The active-set method takes a step for each change of the sets, and Newton's makes many changes in
# one. So the first wins while its step reads at most this many entries.
CHEAP_STEP = 2e6
# With fewer coefficients, or a lower limit on the sets, it costs more than Newton's method alone.
FEW_SETS = 100


def pricing_cost(problem: Problem) -> float:
    """Return the cost of a pass, the cuts and merging the columns."""
    costs = Costs(problem.data.design, problem.n_outputs)
    return 1.5 * costs.rows(problem.data.design.n) + 40 * costs.sweep(problem) + 50 * PYTHON_CALL


def can_contract(problem: Problem) -> bool:
    graph = problem.graph
    if not (graph and problem.data.design.in_memory):
        return False
    return 2 * problem.n_outputs * max(problem.p, len(graph.tails)) <= MAX_SIZE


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
    if not (can_contract(problem) and problem.data.loss.has_kernel):
        return False
    most = most_active_sets(problem)
    return min(problem.p * problem.n_outputs, most) >= FEW_SETS and 2 * fewest_sets(problem) < most


def most_active_sets(problem: Problem) -> float:
    """Return the number of sets at which a step of the active-set method stops being cheap.

    It takes two products with their columns, and two with their triangular factor.
    """
    design, n = problem.data.design, problem.data.design.n
    # A step costs about 20 for each sample and output, beside the loss's own work.
    left = max(CHEAP_STEP - n * (20 * problem.n_outputs + problem.data.loss_work), 0)
    dense = ((n**2 + 2 * left) ** 0.5 - n) / 2
    products = 2 * SPARSE_ENTRY * n * design.row_length * problem.n_outputs
    return max(dense, (max(left - products, 0) / 2) ** 0.5 * design.sparse)


def may_start_cold(problem: Problem, most: float) -> bool:
    """Tell whether the active-set method is quick enough without the last fit's multipliers.

    A kinked loss then takes a pivot for most of its samples.
    """
    return problem.data.loss.smooth or problem.data.design.n <= 4 * most


def stays_well_within(problem: Problem, most: float) -> bool:
    """Foresee whether the fused sets will be far fewer than `most`.

    The guide is the nodes whose gradient at the constant model outweighs all their edges.
    """
    assert problem.graph is not None
    data, degrees = problem.data, problem.graph.degrees
    if "null pulls" not in data.memo:
        dual = data.feasible_dual(Problem(data).cold_start().coef, None)
        data.memo["null pulls"] = np.abs(dual.gradient[:-1])
    limits = np.where(degrees > 0, degrees + problem.l1_radii, np.inf)
    lone = int(np.count_nonzero(data.memo["null pulls"] > limits[:, None]))
    return 4 * lone < most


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
