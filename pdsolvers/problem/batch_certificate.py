"""The duality gaps of several strengths at once, for a separable penalty and a smooth loss.

With sample weights s, and a penalty that is a sum of norms of blocks b of variables:

Primal:  sum_i s_i loss(y_i, x_i w) + l2 / 2 |w|^2 + sum_b norm_b(w_b),  w within its bounds.
Dual:    - sum_i s_i loss*(y_i, theta_i) - l2 / 2 |v|^2 - <m, w>,
         where every block of  X' (s * theta) + l2 v + m  has a dual norm of at most one,
         m holds the multipliers of the bounds that w touches,
         and  sum_i s_i theta_i = 0  if there is an intercept.

theta is the losses' slopes at w, and v is w wherever a norm applies. Then theta, v and m are
divided by the largest dual norm, if that exceeds one. One product with X serves all strengths. Near
an optimum the gap is as tight as that of `certificate.py`, which takes any method's duals.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np

from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.lower_bound import SUM_ROUNDING, duality_gap
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.semidefinite import semidefinite_solver
from pdsolvers.problem.separable import Separable
from pdsolvers.problem.verdict import ROUNDING_FLOOR

# With more unpenalised coefficients, balancing the duals on them costs more than the fit itself.
MAX_FREE_COLUMNS = 300
# This share of the diagonal is added, since one-hot columns are collinear with the intercept.
DAMPING = 1e-10


def is_certifiable(problem: Problem) -> bool:
    """Tell whether `check_batch` gives true lower bounds for this problem."""
    free, data = problem.free, problem.data
    if problem.has_dual_bound:
        return True
    few = free.sets.count * data.n_outputs <= MAX_FREE_COLUMNS and 2 * free.count < data.design.n
    return few and not (problem.bounds and problem.bounds.limited[free.loose].any())


class FreeColumns:
    """Balances the samples' duals on the unpenalised columns and the intercept, in one step.

    Kept beside `LeastChange`, which makes a lasso path with 100 such columns 30% to 40% slower.
    """

    def __init__(self, problem: Problem) -> None:
        self.data, self.design = problem.data, problem.free.sets.design(problem.data)
        self.rows = np.append(np.flatnonzero(problem.free.loose), -1)  # their coefficients
        self.sizes = self.data.mean_squares[self.rows, None] ** 0.5
        self.solve: Callable[[Floats], Floats] | None = None

    def balanced(self, theta: Floats) -> Floats:
        """Return the duals after one Newton step, which balances them if they stay feasible."""
        data, design, loss = self.data, self.design, self.data.loss
        if self.solve is None or loss.curved:
            # The affine scaling of the squared loss is one at zero duals, which gives its Hessian.
            matrix = loss.response(design, data.y, data.weights, theta * loss.curved)
            self.solve = semidefinite_solver(matrix, DAMPING * matrix.diagonal())
        if self.solve is None:
            return theta
        gradient = design.accumulate(data.weights[:, None] * theta)
        change = design.multiply(self.solve(-gradient.ravel()).reshape(gradient.shape))
        moved = loss.moved(data.y, theta, change) if loss.curved else theta + change
        return loss.project(data.y, moved)

    def are_balanced(self, gradients: Floats, sizes: Floats) -> Mask:
        """Tell for each dual point whether its gradient on these columns is mere rounding."""
        noise = self.data.sum_rounding * sizes[:, None, None] * self.sizes
        return np.asarray((np.abs(gradients[:, self.rows]) <= noise).all(axis=(1, 2)))


@dataclass(frozen=True)
class Batch:
    """The result of a check. Each array has an entry per strength along its first axis."""

    coefs: Floats  # (p + 1, K) each
    objectives: Floats
    dual_values: Floats  # lower bounds if the problem `is_certifiable`, and otherwise estimates
    gaps: Floats  # duality gaps, likewise valid only if the problem `is_certifiable`
    norms: Floats  # the norm of each group's variables
    dual_norms: Floats  # of the blocks, over their radii; above 1, a block violates optimality
    thetas: list[Floats]
    gradients: Floats  # the loss's gradient at the balanced duals


def check_batch(
    data: DataTerm,
    penalty: Separable,
    free: FreeColumns | None,
    strengths: Floats,
    blocks: Indices,
    values: Floats,
    scores: Floats | None = None,
) -> Batch:
    """Check one solution for each row (l1, l2, alpha) of `strengths`.

    A row of `values` holds the variables of `blocks`; all others are zero. `scores` has the (n, K)
    scores of each solution, if the caller knows them.
    """
    count, K, loss = len(strengths), penalty.K, data.loss
    l1, l2, alpha = strengths.T
    cells = penalty.cells[penalty.variables_of(blocks)]
    places = (cells + penalty.n_cells * np.arange(count)[:, None]).ravel()
    coefs = sum_by(places, values.ravel(), count * penalty.n_cells).reshape(count, -1, K)
    if scores is None:
        scores = _scores(data, coefs, np.unique(cells[values.any(axis=0)] // K))
    thetas = [(free or data).balanced(loss.slopes(data.y, z)) for z in scores]
    weighted = np.empty((data.design.n, K, count))
    np.multiply(np.transpose(thetas, (1, 2, 0)), data.weights[:, None, None], out=weighted)
    gradients = data.design.accumulate(weighted.reshape(-1, K * count)).reshape(-1, K, count)

    groups = blocks[blocks < penalty.n_groups]
    norms = np.zeros((count, penalty.n_groups))
    if len(groups):
        ends = penalty.sizes[groups].cumsum()
        squares = np.add.reduceat(values[:, : ends[-1]] ** 2, ends - penalty.sizes[groups], axis=1)
        norms[:, groups] = np.sqrt(squares)
    objectives = np.array([loss.value(data.y, data.weights, z) for z in scores])
    objectives += l1 * (np.abs(values) @ penalty.cell_factors[cells])
    objectives += alpha * (norms @ penalty.radii[: penalty.n_groups])

    slopes, ridge_costs = gradients.reshape(-1, count), np.zeros(count)
    bound_terms: Floats | float = 0.0  # the term -<m, w> of the dual
    if penalty.bounds is not None:
        slopes, bound_terms = _without_multipliers(
            penalty, slopes, np.unique(cells), coefs, strengths
        )
    if l2.any():
        ridges = np.outer(penalty.l2_factors.repeat(K), l2)
        w = coefs.reshape(count, -1).T.copy()
        objectives += np.einsum("js,js,js->s", ridges, w, w) / 2
        # On a coefficient without l1 or a group, the dual of l2 must cancel the whole gradient.
        bare = penalty.singles[penalty.unpenalised_blocks(l1.min())[penalty.n_groups :]]
        w[bare] = np.divide(-slopes[bare], ridges[bare], out=w[bare], where=ridges[bare] > 0)
        ridge_costs = np.einsum("js,js,js->s", ridges, w, w) / 2
        slopes = slopes + ridges * w
    dual_norms, largest = penalty.dual_norms(slopes, strengths)
    scales = 1 / largest.clip(1)
    pairs = zip(thetas, scales.tolist(), strict=True)
    conjugates = np.array([loss.conjugate(data.y, data.weights, *pair) for pair in pairs])
    gradients = gradients.transpose(2, 0, 1)
    lower_bounds = scales * bound_terms - conjugates - scales**2 * ridge_costs
    lower_bounds -= SUM_ROUNDING * (np.abs(bound_terms) + np.abs(conjugates) + ridge_costs)
    sizes = np.array([np.vdot(theta, data.weights[:, None] * theta) for theta in thetas]) ** 0.5
    rows = [-1] if free is None else free.rows
    residuals = scales * data.residual_norm(gradients[:, rows], sizes, rows)
    used = np.unique(cells // K)
    lower_bounds -= residuals * data.coefficient_norm(coefs[:, used], used)
    if free is not None:
        lower_bounds[~free.are_balanced(gradients, sizes)] = -inf
    gaps = duality_gap(objectives, lower_bounds, ROUNDING_FLOOR * data.null_objective)
    return Batch(coefs, objectives, lower_bounds, gaps, norms, dual_norms.T, thetas, gradients)


def _without_multipliers(
    penalty: Separable, slopes: Floats, cells: Indices, coefs: Floats, strengths: Floats
) -> tuple[Floats, Floats]:
    """Return the slopes plus the bounds' multipliers m, and -<m, w> for each strength.

    The coefficients w are zero outside `cells`.
    """
    lower, upper = (each.repeat(penalty.K)[:, None] for each in (penalty.lower, penalty.upper))
    left = slopes.clip(np.where(upper == 0, 0, -inf), np.where(lower == 0, 0, inf))
    w, features = coefs.reshape(len(coefs), -1).T[cells], cells // penalty.K
    own = np.outer(penalty.l1_factors[features], strengths[:, 0]) * np.sign(w)
    own += np.outer(penalty.l2_factors[features], strengths[:, 1]) * w
    floor, ceiling = np.where(w >= upper[cells], -own, -inf), np.where(w <= lower[cells], -own, inf)
    left[cells] = slopes[cells].clip(floor, ceiling)
    return left, ((slopes[cells] - left[cells]) * w).sum(axis=0)


def _scores(data: DataTerm, coefs: Floats, support: Indices) -> Floats:
    design, (count, _, K) = data.design, coefs.shape
    support = support[support < design.p]
    if not len(support):
        return np.repeat(coefs[:, -1:] * design.fit_intercept, design.n, axis=1)
    if not design.sparse and 8 * len(support) < design.p:
        design, coefs = design.take_columns(support), coefs[:, np.append(support, -1)]
    scores = design.multiply(np.ascontiguousarray(coefs.transpose(1, 0, 2)).reshape(-1, count * K))
    return np.ascontiguousarray(scores.reshape(-1, count, K).transpose(1, 0, 2))
