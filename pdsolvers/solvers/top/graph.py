"""The top strength of a graph, by minimum cuts on the gradient of the fully fused model.

It is the largest ratio of a set's excess to the capacity of its cut. A cut at a lower strength
finds a set with a higher ratio, and a few such steps reach the largest (Dinkelbach's method).
"""

from math import inf

import numpy as np

from pdsolvers._sums import sum_by
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Mask
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.free_directions import FreeSets
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.structures.signed_graph import SignedGraph
from pdsolvers.solvers.contraction.cancellation import summed_design
from pdsolvers.solvers.cuts import Cuts, impassable_kinks
from pdsolvers.solvers.path import Options
from pdsolvers.solvers.top.fused import OVERSHOOT, Ceiling, descent, padded, solve_fused


def graph_ceiling(problem: Problem, options: Options) -> Ceiling | None:
    """Return the ceiling in multiples of the problem's strength, or None if it is uncertified."""
    assert problem.graph is not None
    sets, data = FreeSets(*problem.graph.free_sets), problem.data
    small = _fused_problem(problem, sets)
    if small is None or (solved := solve_fused(small, options)) is None:
        return None
    fitted, objective = solved
    w = sets.signs[:, None] * sets.spread(fitted.coef[:-1]) + 0.0
    point = Point(np.vstack([w, fitted.coef[-1]]), fitted.theta)
    graph = problem.graph.copies(problem.n_outputs)
    ratio = _largest_ratio(graph, *_excess_and_kinks(problem, sets, point), data.design.workers)
    # With a kinked loss the samples' duals are not unique, so the ceiling may not be the least.
    return Ceiling(ratio, data.loss.smooth, objective, point)


def _fused_problem(problem: Problem, sets: FreeSets) -> Problem | None:
    """Return the problem with a summed column for each set, or None if bounds forbid fusing."""
    data, width, bounds = problem.data, max(sets.count, 1), None
    if problem.bounds is not None:
        ends = np.hstack([problem.bounds.lower, problem.bounds.upper])
        ends = np.where(sets.signs[:, None] < 0, -ends[:, ::-1], ends)
        # The last row is for the features that cycles of negative edges hold at zero.
        lower, upper = np.full((2, width + 1, 1), [[[-inf]], [[inf]]])
        lower[-1] = upper[-1] = 0
        np.maximum.at(lower[:, 0], sets.labels, ends[:, 0])
        np.minimum.at(upper[:, 0], sets.labels, ends[:, 1])
        if (lower > upper).any():
            return None
        bounds = Bounds(lower[:-1], upper[:-1])
    X = data.design.merge_columns(sets.labels, sets.signs, width).X
    design = summed_design(X, padded(sets.sums(problem.column_scales[:-1])), data)
    l1_factors, l2_factors = (
        padded(sets.sums(np.ones(problem.p) if factors is None else factors))
        for factors in (problem.l1_factors, problem.l2_factors)
    )
    merged = DataTerm(design, data.y, data.weights, data.loss)
    return Problem(merged, problem.l1, problem.l2, None, l1_factors, l2_factors, bounds)


def _excess_and_kinks(
    problem: Problem, sets: FreeSets, point: Point
) -> tuple[Floats, Floats, Mask]:
    """Return the nodes' excess, their kinks for rising and falling, and where a set has a kink.

    The nodes run output by output. A bound is an infinite kink.
    """
    w, radii = point.coef[:-1], problem.l1_radii[:, None]
    excess = descent(problem, point) - radii * np.sign(w)
    kinks = np.stack([radii * (w == 0)] * 2)
    if problem.bounds is not None:
        kinks[np.array(problem.bounds.touched(w)[::-1])] = inf
    kinked = kinks[0] + kinks[1] > 0
    held = sets.spread(sets.sums(kinked.astype(np.float64)) > 0)
    held[sets.labels < 0] = kinked[sets.labels < 0].any(axis=0)
    # The excess of a set without kinks should sum to zero. What is left is the fit's error.
    excess = np.where(held, excess, sets.balanced(excess, [np.ones(w.shape)]))
    return excess.T.ravel(), kinks.transpose(0, 2, 1).reshape(2, -1), held.T.ravel()


def _largest_ratio(
    graph: SignedGraph, excess: Floats, kinks: Floats, held: Mask, workers: Workers
) -> float:
    """Return a strength that no set's ratio exceeds, and that is within `OVERSHOOT` of one."""
    cuts, masses, inner = Cuts(graph, workers), np.ones(graph.size), np.ones(len(graph.tails), bool)
    degrees = graph.degrees
    # The first sets are the single nodes, and all those that their excess moves.
    gains = np.maximum(excess - kinks[0], -excess - kinks[1]).clip(0) * (degrees > 0)
    ratio = float((gains / np.where(degrees > 0, degrees, inf)).max())
    ratio = max(ratio, _best_piece(graph, np.sign(excess) * (gains > 0), excess, kinks))
    strength, subgradients = 0.0, np.zeros(len(inner))
    while ratio > strength:
        subgradients *= strength / (OVERSHOOT * ratio)  # the same flows, in wider edges
        strength = OVERSHOOT * ratio
        left = excess / strength - graph.divergence(graph.capacities * subgradients)
        finite_kinks = np.minimum(kinks / strength, impassable_kinks(graph, left))
        moves, subgradients = cuts.prox(
            subgradients, inner, left, masses, finite_kinks, held, depth=1
        )
        ratio = _best_piece(graph, moves, excess, kinks)
    return strength


def _best_piece(graph: SignedGraph, moves: Floats, excess: Floats, kinks: Floats) -> float:
    """Return the highest ratio among the pieces: the sets of nodes that move equally far."""
    signs, pieces = np.sign(moves), np.unique(np.abs(moves), return_inverse=True)[1]
    gains = sum_by(pieces, np.where(signs != 0, signs * excess - np.where(signs > 0, *kinks), 0))
    tails, heads, count = pieces[graph.tails], pieces[graph.heads], len(gains)
    within = tails == heads
    jumps = np.where(within, np.abs(graph.jumps(signs)), 1)
    capacities = sum_by(tails, graph.capacities * jumps, count)
    capacities += sum_by(heads, graph.capacities * ~within, count)
    return float((gains[capacities > 0] / capacities[capacities > 0]).max(initial=0))
