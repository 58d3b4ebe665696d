"""L-BFGS, with a preconditioner as its first matrix.

Problem: min  sum weight loss(x w) + l2 |w|^2 / 2,  for a curved loss.
State:   the coefficients in the principal axes, and the last moves with their changes of the
         gradient.
Paper:   Liu and Nocedal (1989).

It iterates in single precision, on changes: the scores and the gradient are exact at an anchor,
which moves up whenever rounding could begin to show. So it reaches any tolerance.
"""

from collections import deque
from math import inf

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.line_search import line_search
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.costs import BLAS_SPEEDUP, PYTHON_CALL, Costs
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.lbfgs.axes import PrincipalAxes
from pdsolvers.solvers.lbfgs.preconditioners import (
    Inverse,
    block_cost,
    block_inverse,
    diagonal_inverse,
)
from pdsolvers.solvers.newton.samples import CurvedSamples
from pdsolvers.solvers.progress import Progress, Stagnation

# The method remembers so many pairs of a move and a change of the gradient.
PAIRS = 10
WOLFE_SHARE = 0.7  # the line search ends once the slope has fallen to this share
# The anchor moves once the estimate has fallen to this share, which is near single precision.
ANCHOR_DROP = 1e-8


def rotation_cost(data: DataTerm) -> float:
    """Return the cost of the principal axes, unless an earlier fit has left them."""
    n, p = data.design.n, data.design.p
    rank = min(n, p)
    first = Costs(data.design, 1).gram(n) if n >= p else 4 * p * n**2 / BLAS_SPEEDUP
    cost = first + (n * p + 4 * rank**2) * rank / BLAS_SPEEDUP + 300 * rank**2
    return 0.0 if "principal axes" in data.memo else cost


def step_cost(data: DataTerm) -> float:
    n, size, K = data.design.n, min(data.design.n, data.design.p) + 1, data.n_outputs
    products = n * size * (0.5 + K / BLAS_SPEEDUP)
    return products + n * data.loss_work / 2 + 8 * PAIRS * size * K + 15 * PYTHON_CALL


class LBFGSRun(Run[Point]):
    """A run whose `coef`, `ridge` and `gradient` are in the principal axes."""

    method, paced = "lbfgs", True  # a check costs about five steps
    estimate: float
    inverse: Inverse

    def __init__(self, problem: Problem, point: Point) -> None:
        data = self.data = problem.data
        self.l2, self.spent = problem.l2, rotation_cost(data)
        axes = self.axes = PrincipalAxes.of(data)
        self.ridge = np.append(np.full(axes.p, problem.l2), 0)[:, None] / axes.scales**2
        self.coef = self._without_shift(axes.from_features(point.coef))
        self.pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=PAIRS)
        self.steps, self.renewed_at, self.uses_blocks = 0, self.spent, False
        self.stagnation = Stagnation(data.null_objective)
        self.progress = Progress(data.null_objective)
        self._anchor()

    def _without_shift(self, values: Floats) -> Floats:
        """Remove a common shift of all classes, which a softmax ignores and l2 holds at zero."""
        coupled = self.data.loss.couples_outputs
        return values - values.mean(axis=-1, keepdims=True) if coupled else values

    def _anchor(self) -> None:
        data, axes = self.data, self.axes
        rotated = DataTerm(axes, data.y, data.weights, data.loss)
        self.samples = CurvedSamples(rotated, data.scores(axes.rotation @ self.coef).copy())
        self.samples.evaluate(0.0)
        gradient = axes.rotation.T @ data.gradient(self.samples.theta) + self.ridge * self.coef
        self.gradient = self._without_shift(gradient)
        self.estimate = self.at_anchor = self._gap()
        self.spent += 4 * step_cost(data)

    def _gap(self) -> float:
        """Return the gap with the slopes as duals. The intercept's part is only an estimate."""
        return float(np.sum((self.axes.scales * self.gradient) ** 2)) / (2 * self.l2)

    def _renew(self) -> None:
        """Renew the preconditioner.

        Blocks replace the diagonal, and are later formed anew, once the steps since have cost as
        much as they do, and the work that is left twice as much.
        """
        data = self.data
        curvatures = data.weights[:, None] * data.loss.affine_scaling(data.y, self.samples.theta)
        cost = block_cost(self.axes, curvatures)
        if cost <= min(self.spent - self.renewed_at, self.work_to_go() / 2):
            del self.inverse  # frees the old blocks first
            self.inverse = block_inverse(self.axes, curvatures, self.ridge)
            self.spent += cost
            self.renewed_at, self.uses_blocks = self.spent, True
        elif not self.uses_blocks:
            self.inverse = diagonal_inverse(self.axes, curvatures, self.ridge)

    def _direction(self) -> Floats:
        """Return the quasi-Newton direction, by the two-loop recursion."""
        rest, shares = -self.gradient, []
        for move, change, curvature in reversed(self.pairs):
            shares.append(np.vdot(move, rest) / curvature)
            rest = rest - shares[-1] * change
        if not self.pairs:
            return self._without_shift(self.inverse(rest[None])[0])
        _, change, curvature = self.pairs[-1]
        direction, image = self._without_shift(self.inverse(np.stack([rest, change])))
        direction *= curvature / np.vdot(change, image)
        for move, change, curvature in self.pairs:
            direction += (shares.pop() - np.vdot(change, direction) / curvature) * move
        return direction

    def _search(self, direction: Floats, decrement: float) -> Floats:
        """Move along `direction`, and return the move."""
        self.samples.aim(direction)
        pull = self.ridge * direction
        linear, quadratic = float(np.vdot(pull, self.coef)), float(np.vdot(pull, direction))
        # The slope is measured from the start, where the gradient knows it more exactly.
        error = -decrement - linear - self._loss_slope()

        def derivatives(step: float) -> tuple[float, float]:
            slope, curvature = self.samples.evaluate(step)
            return slope + error + linear + step * quadratic, curvature + quadratic

        step = line_search(derivatives, decrement, WOLFE_SHARE)[0]
        self.samples.move(step)
        return step * direction

    def _loss_slope(self) -> float:
        samples = self.samples
        return float(self.data.weights @ np.einsum("ik,ik->i", samples.theta, samples.direction))

    def step(self) -> None:
        if self.estimate < ANCHOR_DROP * self.at_anchor:
            self._anchor()
        # A renewal of the diagonal costs about a step.
        if not self.steps % 4:
            self._renew()
        self.steps, self.spent = self.steps + 1, self.spent + step_cost(self.data)
        direction, before = self._direction(), self.samples.theta.copy()
        decrement = -float(np.vdot(self.gradient, direction))
        if 0 < decrement < inf:
            move = self._search(direction, decrement)
            moved = np.subtract(self.samples.theta, before, out=before)
            change = self._without_shift(self.samples.data.gradient(moved) + self.ridge * move)
            self.coef, self.gradient = self.coef + move, self.gradient + change
            self.estimate = self._gap()
            if (curvature := float(np.vdot(move, change))) > 0:
                self.pairs.append((move, change, curvature))
        else:
            self.pairs.clear()
        self.progress.record(self.spent, self.estimate)
        self.stagnation.record(self.estimate)
        self.stalled = self.stagnation.stalled

    def work_to_go(self) -> float:
        return self.progress.to_go()

    def observe(self, verdict: Verdict) -> None:
        if verdict.latest_gap > 2 * self.estimate:  # rounding may be to blame
            self._anchor()

    def point(self) -> Point:
        return Point(self.axes.rotation @ self.coef)
