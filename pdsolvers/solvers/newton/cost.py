"""The expected cost of a fit by Newton's method, to within a factor of two."""

from pdsolvers._kernels.bcd import BLAS_SPEEDUP
from pdsolvers.problem.problem import Problem
from pdsolvers.solvers.costs import (
    KINKED_PRODUCTS,
    PYTHON_CALL,
    SMOOTH_PRODUCTS,
    TOLERABLE_STIFFNESS,
    Costs,
    cholesky_cost,
    stiffness,
)

SMOOTH_STEPS = 7  # the typical steps of a fit without kinks,
PENALISED_STEPS = 15  # with a kinked penalty,
KINKED_STEPS = 25  # and with a kinked loss
WARM_STEPS = 3  # the steps on a smooth problem, from a neighbour's solution


def typical_steps(problem: Problem) -> int:
    loss, groups = problem.data.loss, problem.groups
    grouped_rows = problem.structure and problem.structure.groups_rows  # which share features too
    # Overlapping groups slow it only where the samples leave their coefficients undetermined.
    entangled = groups and groups.overlapping and problem.p > problem.data.design.n
    factor = 3 if grouped_rows or entangled else 1
    if not loss.smooth:
        return factor * KINKED_STEPS
    if problem.has_l1_dual or problem.structure:
        return factor * PENALISED_STEPS
    return 1 if loss.quadratic else SMOOTH_STEPS


def passes_cost(problem: Problem) -> float:
    """Return the cost of a step, apart from its linear system."""
    data, groups = problem.data, problem.groups
    n, costs = data.design.n, Costs(data.design, problem.n_outputs)
    cost = 2 * costs.rows(n) + n * data.loss_work + 10 * PYTHON_CALL
    if groups and groups.overlapping and not groups.zeros_by_group:
        # Each projection on the latent norm's dual ball takes a few factors in the active groups.
        active = min(len(groups.radii), 2 * n)
        cost += 10 * cholesky_cost(active) + active**2 * costs.order / BLAS_SPEEDUP
    return cost


def newton_costs(problem: Problem, warm: bool = False) -> tuple[float, float]:
    """Return the cost of a whole fit with factorisations, and that with conjugate gradients."""
    data, steps = problem.data, typical_steps(problem)
    n, K = data.design.n, problem.n_outputs
    costs, kinked = Costs(data.design, K), not data.loss.smooth
    # With a kinked loss, about three samples per coefficient have curvature.
    active = min(n, 3 * costs.order) if kinked else n
    coupled = bool(problem.structure and problem.structure.couples)
    # Without a factor of the penalty, the products grow with the root of the condition number.
    growth = 1.0 if coupled else max(stiffness(problem) / TOLERABLE_STIFFNESS, 1) ** 0.5
    products = KINKED_PRODUCTS if kinked else min(growth * SMOOTH_PRODUCTS, KINKED_PRODUCTS)
    products *= max(steps, SMOOTH_STEPS)  # a quadratic's one solve does the work of all
    if warm and steps == SMOOTH_STEPS:  # few samples still have curvature, and few digits remain
        steps, products = WARM_STEPS, WARM_STEPS * SMOOTH_PRODUCTS
    # A fit's lazy updates of the Hessian cost as much as three whole ones.
    hessians = min(3, steps) * costs.gram(n * max(K * (K - 1) / 4, 1))
    normals = min(len(problem.groups.radii) // 2, n) if problem.groups else 0
    in_samples = costs.woodbury(active, normals, coupled)
    direct = min(steps * costs.cholesky() + hessians, steps * in_samples)
    iterative = products * costs.product(active) + steps * costs.sparse_factor(coupled)
    passes = steps * passes_cost(problem)
    return passes + direct, passes + iterative


def newton_cost(problem: Problem) -> float:
    return min(newton_costs(problem))


def systems_share(problem: Problem) -> float:
    """Return the share of a fit's cost that goes into its linear systems."""
    return 1 - typical_steps(problem) * passes_cost(problem) / newton_cost(problem)
