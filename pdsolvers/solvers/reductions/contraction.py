"""Solve on the fused sets of a graph's features, and divide them by minimum cuts.

This is cut pursuit (Landrieu and Obozinski 2017; Raguet and Landrieu 2018). When no cut divides
anything, its flows are the duals of the edges inside the sets, and complete the certificate.
"""

from math import ceil, inf

import numpy as np

from pdsolvers._kernels.graphs import MAX_SIZE
from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.snapping import snapped
from pdsolvers.solvers.costs import PYTHON_CALL, Costs
from pdsolvers.solvers.cuts import Cuts
from pdsolvers.solvers.reductions.base import Priced, Reduced, Reduction, pricing_metric
from pdsolvers.solvers.reductions.pieces import Pieces, common_refinement
from pdsolvers.solvers.reductions.quotient import Quotient
from pdsolvers.solvers.reductions.smoothing import Smoothing

# A whole Newton step is cheap on this few coefficients, or on up to the second if X is tall.
FEWEST_COEFFICIENTS, FEWEST_IF_TALL = 500, 1000
# The small problem may have this share of the coefficients, and always this many bytes.
LARGEST_SHARE, FREE_BYTES = 0.5, 2**28
# A second cut of each piece costs less than the rounds that it saves; a third does not.
CUT_DEPTH = 2
# The sets may double each round, and at least this many times sqrt(coefficients) may enter.
# A Newton step on so many costs about as much as a pass over X.
ENTERING = 1.5
# A round goes on until its error is this share of what it has gained, or this of the objective.
GAIN_ACCURACY, FINEST_ACCURACY = 0.1, 1e-10
# In any case it goes on for this share of a pricing's time, unless its error is mere rounding.
LEAST_WAIT, ERROR_NOISE = 0.5, 1e-15
MAX_EXHAUSTIONS = 3


def pricing_cost(problem: Problem) -> float:
    """Of a pass, the cuts and merging the columns."""
    costs = Costs(problem.data.design, problem.n_outputs)
    return 1.5 * costs.rows(problem.data.design.n) + 40 * costs.sweep(problem) + 50 * PYTHON_CALL


def _step_cost(small: Problem) -> float:
    """Of a Newton step by a Cholesky factor."""
    data, costs = small.data, Costs(small.data.design, 1)
    n = data.design.n
    system = min(costs.cholesky() + costs.gram(n / 3), 100 * costs.product(n))
    return system + 2 * costs.rows(n) + 3 * n * data.loss_work + 25 * PYTHON_CALL


def _well_fused(point: Point) -> bool:
    """Whether its sets can double without being too many."""
    w = point.coef[:-1]
    return len(np.unique(np.abs(w))) <= LARGEST_SHARE * w.size / 2


class Contraction(Reduction):
    """The softmax has a copy of the graph for each class, and so a partition for each."""

    def __init__(self, problem: Problem) -> None:
        assert problem.rows is not None
        assert problem.graph is not None
        self.problem, self.structure = problem, problem.rows
        self.graph = problem.graph.copies(problem.n_outputs)
        self.cuts = Cuts(self.graph, problem.data.design.workers)
        self.kinks = np.tile(problem.l1_radii, problem.n_outputs)
        self.smoothing = Smoothing(problem.data)
        self.quotient: Quotient | None = None
        self.small: Problem | None = None
        # Of the small problem: its objective at the start, the gain on that, and the gain foreseen.
        self.first_objective, self.gain, self.foreseen = inf, inf, 0.0
        self.exhaustions = 0

    @staticmethod
    def suits(problem: Problem) -> bool:
        graph, design, K = problem.graph, problem.data.design, problem.n_outputs
        many = problem.p * K > min(max(design.n, FEWEST_COEFFICIENTS), FEWEST_IF_TALL)
        if not (many and design.in_memory and graph):
            return False
        # Without l1, each connected part of the graph has at least one coefficient.
        if not problem.l1 and graph.free_sets[0].max() >= LARGEST_SHARE * problem.p / 2:
            return False
        return 2 * K * max(problem.p, len(graph.tails)) <= MAX_SIZE

    @staticmethod
    def suits_start(problem: Problem, point: Point) -> bool:
        """Not if `point` is the hardly fused solution at strengths that were no weaker."""
        then = point.solved_at
        known = then and all(then[name] >= now for name, now in problem.strengths.items())
        return not known or _well_fused(point)

    def price_start(self, point: Point) -> None:
        self.start = point
        point = point if _well_fused(point) else self.problem.cold_start()
        w = point.coef[:-1].T.ravel()
        jumps = self.graph.jumps(w)
        given = self.structure.fills(self.problem.penalty_duals(point)[0])
        self.fills = np.where(jumps == 0, given, np.sign(jumps))
        self._price_whole(self.smoothing.start(point), np.sign(w))

    def is_ripe(self, point: Point, error: float, steps: int) -> bool:
        if steps < self.patience:
            return error <= ERROR_NOISE * self.first_objective
        gain = self._gain(point)
        return error <= max(GAIN_ACCURACY * gain, FINEST_ACCURACY * self.first_objective)

    def _gain(self, point: Point) -> float:
        assert self.small is not None
        return self.first_objective - self.small.objective(snapped(self.small, point))

    def price(self, point: Point, negligible: float) -> Priced:
        assert self.quotient is not None
        assert self.small is not None
        self.gain = self._gain(point)
        coef, l1_fills = self.quotient.lift(self.small, point, self.fills)
        return self._price_whole(Point(coef, point.theta, hints=point.hints), l1_fills)

    def _price_whole(self, point: Point, l1_fills: Floats) -> Priced:
        """Find the flows inside the sets, and the moves that they cannot prevent."""
        problem, graph, K = self.problem, self.graph, self.problem.n_outputs
        metric, gradient = pricing_metric(problem, point)
        w, masses = point.coef[:-1].T.ravel(), np.tile(metric[:-1], K)
        smooth, zero = gradient[:-1].T.ravel(), w == 0
        l1_dual = np.where(zero, 0, self.kinks * l1_fills)
        excess = -(smooth + l1_dual + graph.divergence(graph.flows(self.fills, w)))
        kinks, held = self.kinks, zero & (problem.l1 > 0)
        if problem.bounds is not None:
            kinks, held = self._with_walls(problem.bounds, point.coef[:-1], excess, held)
        nodes = excess, masses, kinks, held
        moves, self.fills = self.cuts.levels(self.fills, graph.jumps(w) == 0, *nodes, CUT_DEPTH)
        if problem.has_l1_dual:
            rest = -smooth - graph.divergence(graph.flows(self.fills, w))
            nearest = problem.subgradient(rest.reshape(K, -1).T, point.coef[:-1])
            l1_dual = np.where(held, nearest.T.ravel(), l1_dual)
        duals = self.structure.dual_of(self.fills, point.coef[:-1]), l1_dual.reshape(K, -1).T.copy()
        self.point = Point(point.coef, point.theta, *duals, point.hints, True)
        self.pieces = Pieces(w, moves, masses, problem.p)
        decrease = float(self.pieces.gains.sum()) + self.smoothing.bias(point.theta)
        # Without l2 the gap is of the first order in what is left unbalanced.
        gap = decrease if problem.l2 else (decrease * problem.data.null_objective) ** 0.5
        return Priced(self.point, decrease, gap)

    def _with_walls(
        self, bounds: Bounds, w: Floats, excess: Floats, held: Mask
    ) -> tuple[Floats, Mask]:
        """A bound is a kink too steep to cross, and holds the whole set of its node."""
        graph, sizes = self.graph, np.abs(w.T.ravel())
        touched = np.array([side.T.ravel() for side in bounds.touched(w)[::-1]])
        ends, capacities = np.append(graph.tails, graph.heads), np.tile(graph.capacities, 2)
        walls = 2 * (np.abs(excess) + 2 * sum_by(ends, capacities, graph.size))
        kinks = np.where(touched, walls, self.kinks * (sizes == 0))
        return kinks, held | np.isin(sizes, sizes[touched.any(axis=0)])

    def reduce(self, exhausted: bool) -> Reduced:
        pieces, theta, self.small = self.pieces, self.point.theta, None
        self.exhaustions += exhausted
        labels, foreseen = pieces.admit(max(pieces.n_sets, int(ENTERING * self.graph.size**0.5)))
        signs, decrease, bias = pieces.signs, float(pieces.gains.sum()), self.smoothing.bias(theta)
        if self.quotient is not None:
            # Correlated columns gain far less than foreseen; the last round shows how much.
            realised = min(max(self.gain, 0) / self.foreseen, 1) if self.foreseen else 1
            self.smoothing.advance(theta, realised * decrease)
            if not self.gain > 0:  # merging without a descent could cycle
                labels, signs = self._keep_apart(self.quotient, labels, signs)
        self.quotient = Quotient(self.problem, self.graph, labels, signs)
        if not self._pays(self.quotient):
            # The coarse solutions so far are a worse start than none.
            return Reduced(self.problem, self.start)
        self.small, self.foreseen = self.quotient.problem(self.smoothing.smoothed), foreseen
        start = self.quotient.restrict(self.point, self.fills)
        self.first_objective = self.small.objective(start.coef)
        self.patience = ceil(LEAST_WAIT * pricing_cost(self.problem) / _step_cost(self.small))
        left_out = max(decrease - foreseen, 0) + (bias if self.smoothing.softness else 0)
        return Reduced(self.small, start, left_out, last=self.exhaustions >= MAX_EXHAUSTIONS)

    def _keep_apart(self, old: Quotient, labels: Indices, signs: Floats) -> tuple[Indices, Floats]:
        """Refine the labels by the last ones, so that the next small problem contains the last."""
        free = np.flatnonzero((old.columns >= 0) | (labels >= 0))
        signs = np.where(labels >= 0, signs, old.signs)
        by_class = common_refinement(free // self.problem.p, labels[free] + 1)
        labels[free] = common_refinement(by_class, old.columns[free] + 1)
        return labels, signs

    def _pays(self, quotient: Quotient) -> bool:
        # The workspace is an eighth of X: so half of X for each class, and twice X at most.
        room = 4 * min(self.problem.n_outputs, 4) * self.problem.data.design.workspace
        small = quotient.size <= LARGEST_SHARE * self.graph.size
        return small and quotient.bytes <= max(room, FREE_BYTES)
