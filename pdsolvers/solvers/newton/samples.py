"""The samples' side of the augmented Lagrangian: its interface, and the losses of one output."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np

from pdsolvers._kernels import losses as kernel
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.losses.base import output_grams
from pdsolvers.solvers.costs import largest_order

# One-vs-rest keeps a Hessian per class, so only small ones outlive their run.
MEMO_ENTRIES = 2**18


class Samples(ABC):
    """The interface to everything of length n. Its arguments and results have the model's size."""

    theta: Any
    softness = 0.0  # 1 / sigma, by which the loss's kinks are smoothed
    has_woodbury_form = False  # only a `LocalSamples` can have one
    held_hessian: Floats | None = None  # the last result of `hessian`, if worth using again

    def __init__(self, data: DataTerm) -> None:
        self.data, self.design = data, data.design

    @abstractmethod
    def begin_round(self, softness: float) -> None:
        """Take the current duals as the multipliers, and smooth the kinks by `softness`."""

    @abstractmethod
    def aim(self, direction: Floats) -> None: ...

    @abstractmethod
    def evaluate(self, step: float) -> tuple[float, float]:
        """Return the loss's first and second derivative at this step along the direction."""

    @abstractmethod
    def move(self, step: float) -> None:
        """Accept the step that was evaluated last."""

    @abstractmethod
    def gradient(self) -> Floats: ...

    @abstractmethod
    def hessian(self, slack: float) -> Floats:
        """Return the dense Hessian, with each sample's curvature within a share `slack`."""

    @abstractmethod
    def hessian_diagonal(self) -> Floats: ...

    @abstractmethod
    def hessian_product(self, vector: Floats) -> Floats: ...

    def hessian_workload(self, slack: float) -> tuple[int, int]:
        """Count the outer products that `hessian` would form, and the rows that have curvature."""
        return 0, self.design.n

    def forget_hessian(self) -> None:
        """Drop the held Hessian, and with it the rounding errors of its updates."""
        self.held_hessian = None

    def progress(self) -> tuple[float, float]:
        """Return the duals' squared distance from the multipliers, and the gap that it causes."""
        return 0.0, 0.0

    def mean_curvature(self) -> float:
        """Return the curvature that the smoothing should match."""
        return self.data.curvature_at(self.theta)

    def predicted_theta(self, from_held: bool) -> Floats | None:
        """Return the duals after a full step, by the linear model that gave the direction.

        They are stationary up to rounding whatever the columns' scales, which the slopes at the
        new point are not, and so they certify it a step or two sooner.
        """
        return None


class LocalSamples(Samples):
    """Samples in memory. `argument` has their scores, and `curvature` is weighted.

    The kernels take each of several targets for a sample of its own.
    """

    has_woodbury_form = True
    _held: Floats

    def __init__(self, data: DataTerm, argument: Floats) -> None:
        super().__init__(data)
        self.argument = argument
        self.theta, self.direction = np.zeros(argument.shape), np.zeros(argument.shape)
        self.width = data.n_outputs if data.loss.several_targets else 1
        self.curvature = np.zeros(data.y.size)
        self._weights = data.weights if self.width == 1 else data.weights.repeat(self.width)
        # The held Hessian comes with the curvatures that it was formed from. Along a path, the last
        # fit left one.
        self.held_hessian, self._held = data.memo.get("hessian") or (None, np.zeros(len(argument)))
        if "gram" in data.memo and data.loss.quadratic and self.width == 1:
            self.held_hessian = data.gram() / data.loss.gamma
            self._held = data.weights / data.loss.gamma

    def aim(self, direction: Floats) -> None:
        self.direction = self.design.multiply(direction)

    def _along(self, step: float, function: Any, *arguments: Any, passes: int = 1) -> Any:
        """Run the kernel `function` at this step along the direction, and return its two sums."""
        data = self.data
        line: Any = data.y.ravel(), self._weights, self.argument, self.direction, step, *arguments
        if self.width > 1:
            line = [each.reshape(-1, 1) if np.ndim(each) == 2 else each for each in line]
        loss = data.loss.kernel

        def add(out: Floats, start: int, stop: int) -> None:
            out += function(loss, *line, self.width * start, self.width * stop)

        return tuple(self.design.total(add, (2,), passes * data.loss_work).tolist())

    def predicted_theta(self, from_held: bool) -> Floats | None:
        held = from_held and self.width == 1
        change = (self._held if held else self.curvature) * self.direction.ravel()
        np.divide(change, self._weights, out=change, where=change != 0)
        return self.theta + change.reshape(self.theta.shape)

    @property
    def _by_output(self) -> Floats:
        return self.curvature.reshape(-1, self.width)

    def active_rows(self) -> Indices:
        """Return the indices of the samples that have curvature."""
        return np.flatnonzero(
            self.curvature > 0 if self.width == 1 else self._by_output.any(axis=1)
        )

    def roots(self, rows: Indices) -> Floats:
        """Return for each of these samples a (K, K) root R of its weighted Hessian R' R."""
        return np.sqrt(self._by_output[rows])[:, :, None] * np.eye(self.width)

    def curve(self, change: Floats) -> Floats:
        """Multiply each sample's row of `change` by its weighted Hessian."""
        return self._by_output * change

    def hessian_product(self, vector: Floats) -> Floats:
        if self.width > 1 and self._common_gram is not None:
            return self._common_gram @ vector
        if self.width > 1:
            return self.design.accumulate(self.curve(self.design.multiply(vector)))
        return self.design.gram_product(self.curvature, vector)

    @cached_property
    def _common_gram(self) -> Floats | None:
        """Return the Hessian that all targets of a squared loss share, if it is smaller than X."""
        data, design = self.data, self.design
        if not (data.loss.quadratic and design.in_memory and design.p <= largest_order(design)):
            return None
        return data.gram() / data.loss.gamma if design.p**2 < design.n * design.row_length else None

    def hessian_diagonal(self) -> Floats:
        if self.data.loss.quadratic:
            return np.tile(self.data.mean_squares[:, None] / self.data.loss.gamma, self.width)
        return np.column_stack([self.design.moments(own.copy())[1] for own in self._by_output.T])

    def _stale_rows(self, slack: float) -> tuple[Indices, int, float]:
        negligible = 0.02 * slack * self.curvature.mean() if self.data.loss.curved else 0.0
        return *kernel.stale_rows(self.curvature, self._held, slack, negligible), negligible

    def hessian_workload(self, slack: float) -> tuple[int, int]:
        if self.width > 1:
            return int(np.count_nonzero(self.curvature)), len(self.active_rows())
        stale, active, _ = self._stale_rows(slack)
        return min(len(stale), active), active

    def hessian(self, slack: float) -> Floats:
        if self.width > 1:
            self.held_hessian = output_grams(self.design, self._by_output)
            return self.held_hessian
        rows, active, negligible = self._stale_rows(slack)
        if self.held_hessian is None or len(rows) >= active:
            self._held = self.curvature * (self.curvature > negligible)
            rows = np.flatnonzero(self._held > 0)
            self.held_hessian = self.design.gram(rows, self._held[rows])
        elif len(rows):
            wanted = self.curvature[rows]
            wanted[wanted <= negligible] = 0
            self.held_hessian += self.design.gram(rows, wanted - self._held[rows])
            self._held[rows] = wanted
        if self.held_hessian.size <= MEMO_ENTRIES:
            self.data.memo["hessian"] = self.held_hessian, self._held
        return self.held_hessian

    def forget_hessian(self) -> None:
        self.held_hessian, self._held = None, np.zeros(self.design.n)
        self.data.memo.pop("hessian", None)


class CurvedSamples(LocalSamples):
    """Samples under a loss without kinks, which needs no multipliers."""

    begun = False

    def begin_round(self, softness: float) -> None:
        if not self.begun:
            self.evaluate(0.0)
        self.begun = True

    def evaluate(self, step: float) -> tuple[float, float]:
        return self._along(step, kernel.curved_line, self.theta, self.curvature)

    def move(self, step: float) -> None:
        self.direction *= step
        self.argument += self.direction

    def gradient(self) -> Floats:
        return self.data.gradient(self.theta)


class PiecewiseSamples(LocalSamples):
    """Samples under a piecewise quadratic loss, smoothed around the multipliers `anchor`.

    The dual is the projection of argument / (gamma + softness), where argument = residual +
    softness * anchor. That is only updated, since a small softness would magnify rounding.
    """

    guess: Floats | None = None
    _progress = 0.0, 0.0
    _gradient: tuple[Floats, Floats] | None = None  # the last gradient, and its theta

    def __init__(self, data: DataTerm, argument: Floats, theta: Floats | None) -> None:
        super().__init__(data, argument)
        self.anchor = self.theta = self.theta if theta is None else theta

    def state(self) -> dict[str, Any]:
        """Return all attributes but the data and the Hessian, for `resumed`."""
        left_out = "data", "design", "_weights", "held_hessian", "_held"
        return {name: value for name, value in vars(self).items() if name not in left_out}

    @classmethod
    def resumed(cls, data: DataTerm, state: dict[str, Any]) -> Self:
        samples = cls(data, state["argument"], state["theta"])
        vars(samples).update(state)
        return samples

    def begin_round(self, softness: float) -> None:
        if softness <= self.data.loss.gamma or not self.data.loss.has_linear_parts:
            softness = 0.0
        # The gradient's updates carry the rounding of earlier, larger duals.
        begun, self._gradient = self._gradient is not None, None
        if softness or self.softness:
            self.argument += softness * self.theta - self.softness * self.anchor
            self.anchor, self.softness = self.theta.copy(), softness
            if not softness:
                self.guess = None
            elif self.guess is None:
                self.guess = self.theta.copy()
        elif begun:
            return
        self.move(0.0)

    @property
    def _sharpness(self) -> float:
        return 1 / (self.data.loss.gamma + self.softness)

    def evaluate(self, step: float) -> tuple[float, float]:
        return self._along(step, kernel.box_line, self._sharpness)

    def move(self, step: float) -> None:
        state = self._sharpness, self.anchor, self.guess, self.theta, self.curvature
        squares, products = self._along(step, kernel.box_move, *state, passes=2)
        self._progress = self.softness * squares, self.softness * products

    def progress(self) -> tuple[float, float]:
        return self._progress

    def gradient(self) -> Floats:
        if self._gradient is None:
            gradient = self.data.gradient(self.theta)
        else:  # most duals have not moved, and their rows need not be read
            gradient = self._gradient[0] + self.data.gradient(self.theta - self._gradient[1])
        self._gradient = gradient, self.theta.copy()
        return gradient
