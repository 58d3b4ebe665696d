"""The top strength of an operator D: fit in its null space, and solve D'u = -gradient."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Floats
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.null_space import pseudoinverse
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.structures.rows import row_structure
from pdsolvers.solvers.path import Options
from pdsolvers.solvers.top.fused import OVERSHOOT, Ceiling, descent, padded, solve_fused

# A basis of the null space may have this many entries. Its scores may have more if X is large.
BASIS_ENTRIES = 2**21


def operator_ceiling(problem: Problem, options: Options) -> Ceiling | None:
    """Return the ceiling in multiples of the problem's strength, or None if it is too costly."""
    rows, design = problem.rows, problem.data.design
    assert rows is not None
    check = design.workers.raise_if_cancelled
    widest = min(BASIS_ENTRIES / problem.p, max(BASIS_ENTRIES, design.workspace) / design.n)
    inverse = pseudoinverse(rows.matrix, check)
    basis = inverse.null_space(widest, check) if inverse else None
    if inverse is None or basis is None:
        return None
    independent = problem.p - basis.shape[1] == len(rows.radii)
    small, basis = _fused_problem(problem, basis)
    if (solved := solve_fused(small, options)) is None:
        return None
    fitted, objective = solved
    w = basis @ fitted.coef[:-1]
    if problem.bounds is not None and (problem.bounds.clip(w) != w).any():
        return None
    point = Point(np.vstack([w, fitted.coef[-1]]), fitted.theta)
    excess, slack = descent(problem, point), np.zeros(w.shape)
    kinked = (problem.l1_radii > 0) & basis.any(axis=1)
    if problem.l1:
        # Where the null space is zero, the dual of l1 takes as much of the excess as it can.
        slack = problem.within_l1(excess, None)
        slack[kinked] = small.structure_dual(fitted).reshape(-1, w.shape[1])
    excess -= slack
    duals = inverse.least_dual(excess - basis @ (basis.T @ excess))
    strength = OVERSHOOT * float((np.abs(duals) / rows.radii[:, None]).max())
    on_bound = problem.bounds is not None and np.any(problem.bounds.touched(w))
    unique = independent and problem.data.loss.smooth and not (problem.l1 or on_bound)
    return Ceiling(strength, unique, objective, point)


def _fused_problem(problem: Problem, basis: Floats) -> tuple[Problem, Floats]:
    """Return the problem without bounds in the span of an orthonormal `basis`, and its own basis.

    The new basis is rotated so that l2 is diagonal, and l1 becomes an operator.
    """
    data, design = problem.data, problem.data.design
    ridge, axes = np.linalg.eigh(basis.T @ (problem.ridge[:-1, None] * basis))
    ridge[ridge <= data.sum_rounding * problem.ridge.max()] = 0
    basis = basis @ axes if len(ridge) else np.zeros((problem.p, 1))
    scores = design.multiply(np.vstack([basis, np.zeros(basis.shape[1])]))
    merged = MatrixDesign(scores, design.fit_intercept, None, design.workers)
    structure = row_structure("operator", sp.csr_matrix(basis), problem.l1_radii, 0.0)
    small = Problem(DataTerm(merged, data.y, data.weights, data.loss), structure=structure)
    if problem.l2:
        small = replace(small, l2=problem.l2, l2_factors=padded(ridge / problem.l2))
    return small, basis
