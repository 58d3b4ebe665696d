"""The proximal map of l1, l2, bounds and disjoint groups."""

from dataclasses import replace

import numpy as np

from pdsolvers._kernels.penalties import Elementwise, GroupNorms, Prox
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import DISJOINT_GROUPS

PROXIMAL_PENALTIES = (DISJOINT_GROUPS,)


def elementwise_table(problem: Problem, with_ridge: bool = True) -> Floats:
    """Return l2, l1 and the bounds as `Elementwise` takes them, for the p + 1 rows of coef."""
    table = np.zeros((5, problem.p + 1))
    table[1], table[2, :-1] = problem.ridge * with_ridge, problem.l1_radii
    table[3], table[4] = -np.inf, np.inf
    if problem.bounds is not None:
        table[3:, :-1] = np.hstack([problem.bounds.lower, problem.bounds.upper]).T
    return table


def is_elastic_net(problem: Problem) -> bool:
    """Tell whether all features have the same l1 and l2, and no other penalty but bounds."""
    return not problem.structure and problem.l1_factors is None and problem.l2_factors is None


def nonsmooth_prox(problem: Problem, order: Indices | None = None) -> Prox:
    """Return the map of all but l2, on the flattened rows of coef, or on those in `order`."""
    K, groups = problem.n_outputs, problem.groups
    order = np.arange(problem.p + 1) if order is None else order
    table = elementwise_table(problem, with_ridge=False).take(order, axis=1)
    separable = Elementwise(table.repeat(K, axis=1))
    if groups is None:
        return separable
    places = np.argsort(order)[groups.indices]
    smallest = np.minimum.reduceat(places, groups.indptr[:-1])
    # The kernel wants the groups in the order of their smallest members.
    ranks = np.argsort(smallest)
    places = places[np.argsort(groups.per_member(smallest), kind="stable")]
    indptr = np.append(0, K * groups.sizes[ranks].cumsum()).astype(np.int64)
    indices = (K * places[:, None] + np.arange(K)).ravel().astype(np.int64)
    return GroupNorms(separable, indptr, indices, groups.radii[ranks])


def with_implied_duals(problem: Problem, point: Point, gradient: Floats) -> Point:
    """Add to the result of a proximal step the groups' duals, which the certificate needs.

    They are the duals that come nearest to stationarity at the losses' `gradient`.
    """
    groups, w = problem.groups, point.coef[:-1]
    if groups is None:
        return point
    slopes = -(gradient[:-1] + problem.ridge[:-1, None] * w)
    norms = groups.norms(w[groups.indices])
    # Where a bound holds a coefficient, its multiplier gets what the group's gradient leaves.
    shares = np.divide(groups.radii, norms, out=np.zeros(len(norms)), where=norms > 0)
    group_gradient = groups.per_feature(groups.per_member(shares))[:, None] * w
    l1_dual = problem.subgradient(slopes - group_gradient, w)
    dual = groups.dual_for(slopes - l1_dual, norms)
    own = l1_dual if problem.has_l1_dual else None
    return replace(point, structure_dual=dual, l1_dual=own, snapped=True)


class ProximalStep:
    """A gradient step on the losses and l2, followed by the proximal map of the other penalties.

    With steps of tau / (1 + tau l2), that is the proximal step of length tau on all penalties.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.prox = problem, nonsmooth_prox(problem)

    def __call__(self, coef: Floats, gradient: Floats, steps: Floats) -> Floats:
        problem = self.problem
        coef = coef - steps[:, None] * (gradient + problem.ridge[:, None] * coef)
        if not (problem.has_l1_dual or problem.structure):
            return coef
        return self.prox(coef.ravel(), steps.repeat(problem.n_outputs)).reshape(coef.shape)

    def gap(self, coef: Floats, gradient: Floats, metric: Floats) -> float:
        """Return the penalties' part of the gap, had they the strong convexity of `metric`."""
        move = self(coef, gradient, 1 / metric) - coef
        return 0.5 * float(np.vdot(metric[:, None] * move, move))
