"""The samples' term of the augmented Lagrangian."""

import numpy as np

from pdsolvers._kernels import newton as kernel
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.problem import Point
from pdsolvers.problem.softmax import softmax_hessian

# One-vs-rest keeps a Hessian per class, so only small ones outlive their run.
MEMO_ENTRIES = 2**18


class Samples:
    """Holds everything of length n. What it takes and returns has the size of the model.

    A kinked loss is smoothed around the multipliers `anchor`: its dual is the projection of
    argument / (gamma + softness), where argument = residual + softness * anchor. The argument is
    updated, never recomputed, so that rounding is not magnified by a small softness.
    """

    has_woodbury_form = True

    def __init__(self, data: DataTerm, point: Point) -> None:
        self.data = data
        self.design = data.design
        self.loss = data.loss.kernel
        shape = self.design.n, data.n_outputs
        if point.coef[:-1].any() or data.coef_width != data.n_outputs:
            self.argument = self.design.multiply(point.coef)
        else:
            self.argument = np.tile(point.coef[-1], (shape[0], 1))
        self.theta = np.zeros(shape)
        if not data.loss.logistic:
            self.argument[:, 0] -= data.y
            if point.theta is not None:
                self.theta = self.loss.project(data.y, point.theta)
        self.anchor = self.theta
        self.guess: Floats | None = None
        self.softness = 0.0
        self.curvature = np.zeros(shape[0])
        self.direction = np.zeros(shape)
        self._progress = 0.0, 0.0
        self._gradient: tuple[Floats, Floats] | None = None  # with the theta it belongs to
        # The Hessian with the curvatures that it holds. Along a path, the last fit left one.
        self._gram: Floats | None
        self._held: Floats
        self._gram, self._held = data.memo.get("hessian") or (None, np.zeros(shape[0]))

    def begin_round(self, softness: float) -> None:
        """Take the current duals as the multipliers, and smooth the kinks by `softness`."""
        if softness <= self.data.loss.gamma or not self.data.loss.piecewise:
            softness = 0.0
        if softness or self.softness:
            self.argument += softness * self.theta - self.softness * self.anchor
            self.anchor, self.softness = self.theta.copy(), softness
            if not softness:
                self.guess = None
            elif self.guess is None:
                self.guess = self.theta.copy()
        elif self._gradient is not None:
            self._gradient = None  # its updates carry the rounding of earlier, larger duals
            return
        self._gradient = None
        if self.data.loss.logistic:
            self.evaluate(0.0)
        else:
            self.move(0.0)

    def aim(self, direction: Floats) -> None:
        self.direction = self.design.multiply(direction)

    def predicted_theta(self, from_held: bool) -> Floats | None:
        """The duals after a full step, by the linear model that gave the direction.

        They are stationary up to rounding whatever the columns' scales, which the slopes at the
        new point are not, and so they certify it a step or two sooner.
        """
        if self.data.n_outputs > 1:
            return None
        change = (self._held if from_held else self.curvature) * self.direction[:, 0]
        np.divide(change, self.data.weights, out=change, where=change != 0)
        change += self.theta[:, 0]
        return change[:, None]

    def _line(self, step: float) -> tuple[Floats, Floats, Floats, Floats, float]:
        return self.data.y, self.data.weights, self.argument, self.direction, step

    @property
    def _sharpness(self) -> float:
        return 1 / (self.data.loss.gamma + self.softness)

    def evaluate(self, step: float) -> tuple[float, float]:
        """The two derivatives at this step along the direction."""
        line = self._line(step)

        def add(out: Floats, start: int, stop: int) -> None:
            if self.data.loss.logistic:
                out += kernel.logistic_line(
                    self.loss, *line, self.theta, self.curvature, start, stop
                )
            else:
                out += kernel.box_line(self.loss, self._sharpness, *line, start, stop)

        slope, bend = self.design.total(add, (2,), self.data.loss_work).tolist()
        return slope, bend

    def move(self, step: float) -> None:
        """Accept the step that was evaluated last."""
        if self.data.loss.logistic:
            self.direction *= step
            self.argument += self.direction
            return
        state = self.anchor, self.guess, self.theta, self.curvature

        def add(out: Floats, start: int, stop: int) -> None:
            out += kernel.box_move(
                self.loss, self._sharpness, *self._line(step), *state, start, stop
            )

        squares, products = self.design.total(add, (2,), 2 * self.data.loss_work).tolist()
        self._progress = self.softness * squares, self.softness * products

    def progress(self) -> tuple[float, float]:
        """How far the duals are from the multipliers: squared, and in units of the objective."""
        return self._progress

    def mean_curvature(self) -> float:
        """The curvature that the smoothing should match."""
        return self.data.curvature_at(self.theta)

    def gradient(self) -> Floats:
        if self.data.loss.logistic or self._gradient is None:
            gradient = self.data.gradient(self.theta)
        else:  # most duals rest on a bound, and their rows need not be read
            gradient = self._gradient[0] + self.data.gradient(self.theta - self._gradient[1])
        if self.data.coef_width > 1:
            # The softmax is flat along a common shift, where Newton would magnify the rounding.
            gradient -= gradient.mean(axis=1, keepdims=True)
        self._gradient = gradient, self.theta if self.data.loss.logistic else self.theta.copy()
        return gradient

    def active_rows(self) -> Indices:
        """The samples that have curvature."""
        return np.flatnonzero(
            (self.curvature if self.data.n_outputs == 1 else self.data.weights) > 0
        )

    def hessian_product(self, vector: Floats) -> Floats:
        if self.data.n_outputs == 1:
            return self.design.gram_product(self.curvature, vector)
        z = self.design.multiply(vector)
        # Measured from the true class, theta acts as the probabilities do.
        labels = np.arange(len(z)), self.data.y.astype(np.intp)
        z -= z[labels][:, None]
        mean = np.einsum("ik,ik->i", z, self.theta)
        z -= mean[:, None]
        z *= self.theta
        z[labels] -= mean
        return self.data.gradient(z)

    def hessian_diagonal(self) -> Floats:
        if self.data.n_outputs == 1:
            return self.design.moments(self.curvature)[1][:, None]
        return np.column_stack([self.design.moments(own)[1] for own in self._class_variances()])

    def _class_variances(self) -> Floats:
        """For each class, the samples' weighted curvatures."""
        sizes = np.abs(self.theta.T, order="C")
        return sizes * (1 - sizes) * self.data.weights

    def _stale_rows(self, slack: float) -> tuple[Indices, int, float]:
        negligible = 0.02 * slack * self.curvature.mean() if self.data.loss.logistic else 0.0
        return *kernel.stale_rows(self.curvature, self._held, slack, negligible), negligible

    def hessian_workload(self, slack: float) -> tuple[int, int]:
        """The outer products that `hessian` would form, and the rows that have curvature."""
        K = self.data.n_outputs
        if K > 1:
            return self.design.n * K * (K - 1) // 2, self.design.n
        stale, active, _ = self._stale_rows(slack)
        return min(len(stale), active), active

    def held_hessian(self) -> Floats | None:
        """The last result of `hessian`."""
        return self._gram

    def hessian(self, slack: float) -> Floats:
        """The dense Hessian, with each sample's curvature right to within a share of `slack`."""
        if self.data.n_outputs > 1:
            data = self.data
            self._gram = softmax_hessian(self.design, data.y, data.weights, self.theta, slack)
            return self._gram
        rows, active, negligible = self._stale_rows(slack)
        if self._gram is None or len(rows) >= active:
            self._held = self.curvature * (self.curvature > negligible)
            rows = np.flatnonzero(self._held > 0)
            self._gram = self.design.gram(rows, self._held[rows])
        elif len(rows):
            wanted = self.curvature[rows]
            wanted[wanted <= negligible] = 0
            self._gram += self.design.gram(rows, wanted - self._held[rows])
            self._held[rows] = wanted
        if self._gram.size <= MEMO_ENTRIES:
            self.data.memo["hessian"] = self._gram, self._held
        return self._gram

    def forget_hessian(self) -> None:
        """Drop it, and with it the rounding errors of its updates."""
        self._gram, self._held = None, np.zeros(self.design.n)
        self.data.memo.pop("hessian", None)
