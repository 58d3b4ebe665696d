"""The warning for a fit that seems optimal, but has no feasible dual point to prove it."""

from functools import partial

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.corrections import MAX_EQUATIONS
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.free_directions import FreeSets
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.semidefinite import semidefinite_solver

# Columns of unit size are nearly collinear if a combination of them has a size in this range.
# Below it they are exactly collinear, which does no harm.
NEARLY_COLLINEAR = 1e-14, 1e-5


def unbalanced_message(problem: Problem, coef: Floats) -> str:
    """Name the cause and the cure for duals that cannot be balanced on the free directions."""
    if _nearly_collinear(problem.data, problem.free.sets, coef):
        cause = "Some of those columns are nearly collinear: drop them, or set l2 > 0."
    elif problem.data.loss.quadratic:
        cause = "Floating point is the limit: raise tol, or set l2 > 0."
    else:
        cause = "Too few samples lie where the loss bends to determine them: set l2 > 0."
    return (
        f"The fit passes an optimality test, but has no small duality gap: {problem.free}, and "
        f"the dual variables cannot be balanced there. {cause}"
    )


def _nearly_collinear(data: DataTerm, sets: FreeSets, coef: Floats) -> bool:
    """Tell whether the free columns are nearly collinear.

    Inverse iteration finds the weakest direction, whose size is then measured on the samples.
    """
    if sets.count > MAX_EQUATIONS:
        return False
    gram = data.summed_at(coef, partial(_gram, sets))
    squares = gram.diagonal().copy()[:, None]
    solve = semidefinite_solver(gram, np.zeros(len(gram)))
    if solve is None:
        return True
    direction = np.random.default_rng(0).normal(size=squares.shape) / (squares + 1e-300) ** 0.5
    for _ in range(3):
        direction = solve(squares * direction)
        direction /= np.linalg.norm(squares**0.5 * direction) or 1
    size = data.summed_at(coef, partial(_mean_square, sets, direction)) ** 0.5
    return bool(NEARLY_COLLINEAR[0] < size < NEARLY_COLLINEAR[1])


def _gram(sets: FreeSets, data: DataTerm, _: Floats) -> Floats:
    return sets.design(data).gram(np.arange(data.design.n), data.weights)


def _mean_square(sets: FreeSets, direction: Floats, data: DataTerm, _: Floats) -> float:
    return float(data.weights @ sets.design(data).multiply(direction)[:, 0] ** 2)
