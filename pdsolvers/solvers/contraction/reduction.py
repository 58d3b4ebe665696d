"""Contraction around any method: each round gives it the small problem on the fused sets."""

from math import ceil, inf

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.snapping import snapped
from pdsolvers.solvers.contraction.limits import most_sets, pricing_cost
from pdsolvers.solvers.contraction.partition import Partition
from pdsolvers.solvers.contraction.small import SmallProblem
from pdsolvers.solvers.contraction.smoothing import Smoothing, measured_curvature
from pdsolvers.solvers.costs import PYTHON_CALL, Costs
from pdsolvers.solvers.reductions.base import Priced, Reduced, Reduction

# A round ends when its error is this share of its gain, since its sets are about to change.
GAIN_ACCURACY = 0.1
LEAST_WAIT = 0.5  # a round lasts at least this share of a pricing's time, to pay for it


def _step_cost(small: Problem) -> float:
    """Return the cost of a Newton step by a Cholesky factor."""
    data, costs = small.data, Costs(small.data.design, 1)
    n = data.design.n
    system = min(costs.cholesky() + costs.gram(n / 3), 100 * costs.product(n))
    return system + 2 * costs.rows(n) + 3 * n * data.loss_work + 25 * PYTHON_CALL


class Contraction(Reduction):
    """A reduction to the fused sets. With too many, the whole problem starts from `fallback`."""

    def __init__(self, partition: Partition, fallback: Point) -> None:
        self.partition, self.problem, self.fallback = partition, partition.problem, fallback
        self.smoothing = Smoothing(self.problem.data)
        self.small: SmallProblem | None = None
        # The small problem's objective at its start, the gain on that, and the predicted gain.
        self.first_objective, self.gain, self.foreseen = inf, inf, 0.0
        self.exhaustions = 0

    def price_start(self, point: Point) -> None:
        """Price a point whose coefficients are those of the partition."""
        self._price_whole(self.smoothing.start(point))

    def is_solved_enough(self, point: Point, error: float, steps: int) -> bool:
        if steps < self.patience:
            return error <= 1e-15 * self.first_objective  # only rounding is left
        gain = self._gain(point)
        return error <= max(GAIN_ACCURACY * gain, 1e-10 * self.first_objective)

    def _gain(self, point: Point) -> float:
        assert self.small is not None
        small = self.small.problem
        return self.first_objective - small.objective(snapped(small, point))

    def price(self, point: Point, negligible: float) -> Priced:
        assert self.small is not None
        self.gain = self._gain(point)
        self.small.lift(point)
        return self._price_whole(point)

    def _price_whole(self, point: Point) -> Priced:
        partition, data, theta = self.partition, self.problem.data, point.theta
        slopes = data.slopes(partition.point(None, {}).coef) if theta is None else theta
        self.pieces = partition.price(slopes, measured_curvature(data, slopes), accuracy=0)
        self.point = partition.point(theta, point.hints)
        decrease = float(self.pieces.gains.sum()) + self.smoothing.bias(theta)
        # Without l2 the gap is of the first order in what is left unbalanced.
        gap = decrease if self.problem.l2 else (decrease * data.null_objective) ** 0.5
        return Priced(self.point, decrease, gap)

    def reduce(self, exhausted: bool) -> Reduced:
        partition, theta = self.partition, self.point.theta
        self.exhaustions += exhausted
        decrease, bias = float(self.pieces.gains.sum()), self.smoothing.bias(theta)
        if self.small is not None:
            # Correlated columns gain far less than foreseen; the last round shows how much.
            realised = min(max(self.gain, 0) / self.foreseen, 1) if self.foreseen else 1
            self.smoothing.advance(theta, realised * decrease)
        self.small = None
        if self.gain > 0:  # joining atoms without a descent could cycle
            partition.atoms.coarsen()
        atoms = partition.atoms
        most = most_sets(self.problem, 8 * max(atoms.columns.size / len(atoms), 1))
        if len(atoms) > 0.8 * most:
            # The coarse solutions so far are a worse start than none.
            return Reduced(self.problem, self.fallback)
        self.foreseen = partition.refine(self.pieces, most - len(atoms))[1]
        self.small = SmallProblem(partition, self.smoothing.smoothed)
        small, start = self.small.problem, self.small.start(self.point)
        self.first_objective = small.objective(start.coef)
        self.patience = ceil(LEAST_WAIT * pricing_cost(self.problem) / _step_cost(small))
        left_out = max(decrease - self.foreseen, 0) + (bias if self.smoothing.softness else 0)
        return Reduced(small, start, left_out, last=self.exhaustions >= 3)
