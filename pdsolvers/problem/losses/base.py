"""What a loss says about itself. The defaults suit a smooth loss of one score."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import r2_score

from pdsolvers._kernels.losses import LossKernel
from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Mask
from pdsolvers._validation.targets import check_regression_targets
from pdsolvers.problem.designs.base import Design

SURE_SCORE = 37.0  # the exponential of minus this is lost in rounding beside one


@dataclass(frozen=True)
class LossOptions:
    """The estimator's parameters that a loss may take."""

    epsilon: float = 1.0
    quantile: float = 0.5
    power: float = 1.5


@dataclass(frozen=True)
class Derivatives:
    """Of a smooth loss in the (n, K) scores, over each sample's weight."""

    slopes: Floats
    curvatures: Floats  # with a `product`, a diagonal that is at least the Hessian
    product: Callable[[Floats], Floats] | None = None  # with the Hessian, unless that is diagonal


@dataclass(frozen=True)
class Loss(ABC):
    """Its conjugate is `gamma`-strongly convex, and lives within [low, high].

    Scores z and duals theta are (n, n_outputs) arrays. The weights sum to one. `value` and
    `conjugate` are those of the loss less its `least_value`, so zero bounds every objective.
    """

    name: str
    gamma: float = 0.0
    low: float = -inf
    high: float = inf
    n_outputs: int = 1

    has_kernel: ClassVar[bool] = False
    classifies: ClassVar[bool] = False
    centred: ClassVar[bool] = False  # a shift of y moves only the intercept
    curved: ClassVar[bool] = True  # its curvature changes smoothly with the score, not in jumps
    couples_outputs: ClassVar[bool] = False  # and is then blind to a shift common to all of them
    couples_samples: ClassVar[bool] = False  # it is no sum over them, and takes all rows at once
    shift_blind: ClassVar[bool] = False  # adding a constant to all scores changes nothing
    positive_targets: ClassVar[bool] = False  # none may be negative
    work: ClassVar[float] = 30  # of one output, in multiply-adds

    @property
    def kernel(self) -> LossKernel:
        """For the solvers whose capabilities need it."""
        raise NotImplementedError

    @property
    def several_targets(self) -> bool:
        return self.n_outputs > 1 and not self.couples_outputs

    @property
    def smooth(self) -> bool:
        return self.curved or self.gamma > 0

    @property
    def quadratic(self) -> bool:
        return not self.curved and self.low == -inf and self.high == inf

    @property
    def has_linear_parts(self) -> bool:
        """Then duals can rest on a bound."""
        return not (self.curved or self.quadratic)

    @abstractmethod
    def least_value(self, y: Floats, weights: Floats) -> float:
        """Return the infimum of the weighted loss over all scores, or a lower bound of it."""

    @abstractmethod
    def value(self, y: Floats, weights: Floats, z: Floats) -> float: ...

    def derivatives(self, y: Floats, z: Floats) -> Derivatives:
        """A loss without a kernel must have this."""
        raise NotImplementedError

    def slopes(self, y: Floats, z: Floats) -> Floats:
        """Return a subgradient of the loss, over each sample's weight."""
        return self.derivatives(y, z).slopes

    @abstractmethod
    def conjugate(self, y: Floats, weights: Floats, theta: Floats, scale: float = 1.0) -> float:
        """Return that at weights * scale * theta, or an upper bound, for a feasible theta."""

    @abstractmethod
    def project(self, y: Floats, theta: Floats) -> Floats:
        """Return a feasible copy of `theta`, with the same values if they are feasible."""

    @abstractmethod
    def link(self, y: Floats, theta: Floats) -> Floats:
        """Return scores at which a smooth loss has these feasible slopes."""

    def configured(self, options: LossOptions) -> "Loss":
        """With the estimator's options."""
        return self

    def check_targets(self, y: NDArray[Any]) -> Floats:
        """A float64 copy of a regression's y."""
        return check_regression_targets(y)

    def on_samples(self, y: NDArray[Any], weights: Floats) -> tuple["Loss", Floats]:
        """If it `couples_samples`, check y, and return the loss of these samples and its y."""
        return self, self.check_targets(y)

    def check_mean(self, mean: Floats) -> None:  # noqa: B027
        """Raise if the weighted mean of y leaves no best constant model."""

    def for_classes(self, count: int) -> "Loss":
        return self

    def targets(self, y: NDArray[Any], classes: NDArray[Any]) -> list[Floats]:
        """A classifier's for each problem: -1 and +1, for one class against the rest."""
        return [2.0 * (y == label) - 1 for label in (classes if len(classes) > 2 else classes[1:])]

    def predictions(self, z: Floats) -> Floats:
        """A regression's inverse link."""
        return z

    def explained(self, y: Any, predicted: Floats, sample_weight: Any = None) -> float:
        """A regression's score, averaged over the targets."""
        return float(r2_score(y, predicted, sample_weight=sample_weight))

    @abstractmethod
    def null_intercept(self, y: Floats, weights: Floats) -> Floats:
        """A good constant score; the best one, unless it `has_linear_parts`."""

    def condensed(self, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Targets and weights, perhaps fewer, with the same loss at any constant score."""
        if not self.classifies:
            return y, weights
        return np.array([-1.0, 1.0]), sum_by((y > 0).astype(np.int64), weights, 2)

    def spread(self, y: Floats, weights: Floats) -> float:
        """The size of a change of the scores that matters."""
        return 1.0

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        """At the scale of the targets."""
        return 1 / self.gamma

    def curvature_at(self, y: Floats, weights: Floats, theta: Floats, spread: float) -> float:
        """Like `typical_curvature`, but following the fit. It must add up over the samples."""
        return float((weights @ np.abs(theta)).mean())

    def finite_link(self, y: Floats, theta: Floats) -> Floats:
        """Return scores at which a curved loss has these slopes, up to rounding."""
        return self.link(y, theta).clip(-SURE_SCORE, SURE_SCORE)

    def halfway_scores(self, y: Floats, constant: Floats) -> Floats:
        """Return, in y's shape, the scores that predict halfway from a constant score to y."""
        slopes = self.slopes(y, np.tile(constant, (len(y), 1)))
        return self.link(y, slopes / 2).reshape(y.shape)

    def margins(self, y: Floats, z: Floats) -> Floats:
        """Of each sample's class over the others. The loss falls for ever as they grow."""
        return y[:, None] * z

    def with_margins(self, y: Floats, z: Floats, change: Floats) -> Floats:
        """Scores whose `margins` differ by `change`."""
        return z + y[:, None] * change

    def separates(self, y: Floats, z: Floats) -> Mask:
        """The samples that lie strictly on the side of their class."""
        return (self.margins(y, z) > 0).sum(axis=1) == max(self.n_outputs - 1, 1)

    @abstractmethod
    def affine_scaling(self, y: Floats, theta: Floats) -> Floats:
        """How readily each dual moves: the curvature if it is `curved`, else the way to a bound."""

    def moved(self, y: Floats, theta: Floats, change: Floats) -> Floats:
        """Return the duals after a change of the scores. A small one leaves them feasible."""
        return theta + self.curve(y, theta, change)

    def curve(self, y: Floats, theta: Floats, change: Floats) -> Floats:
        """Return how far each sample's duals move for a small `change` of its scores."""
        return self.affine_scaling(y, theta) * change

    def response(
        self, design: Design, y: Floats, weights: Floats, theta: Floats, slack: float = 0.0
    ) -> Floats:
        """The derivative of X' (weights * `moved`) in the coefficients: a curved loss's Hessian."""
        return output_grams(design, weights[:, None] * self.affine_scaling(y, theta))

    def intercept_hessian(self, y: Floats, weights: Floats, theta: Floats) -> Floats:
        """Return a smooth loss's Hessian in the intercepts, where its slopes are theta."""
        rooms = self.affine_scaling(y, theta)
        return np.diag(weights @ rooms if self.curved else weights @ (rooms > 0) / self.gamma)

    def imbalance(self, y: Floats, weights: Floats, theta: Floats) -> Floats:
        """An intercept needs duals that sum to zero. These sums add up over the samples."""
        parts = theta, self.affine_scaling(y, theta), np.abs(theta)
        sums = np.array([weights @ part for part in parts])
        return sums if self.n_outputs > 1 else sums[:, 0]

    def balancing(self, sums: Floats) -> tuple[Floats, bool]:
        """The step for `rebalanced`, and whether it removes all of the `imbalance`."""
        return sums, True

    def rebalanced(self, y: Floats, theta: Floats, step: Floats) -> Floats:
        """Feasible duals near `theta`. It works row by row."""
        excess, capacity, size = step
        roomy = np.abs(excess) < capacity
        if roomy.all():
            return self.moved(y, theta, -excess / capacity)
        # Zero is always feasible, so the heavier sign can shrink to match the lighter.
        factor = np.maximum(size - np.abs(excess), 0) / (size + np.abs(excess) + 1e-300)
        moved = self.moved(y, theta, -excess * roomy / (capacity + 1e-300))
        return np.where(~roomy & (theta * excess > 0), factor * theta, moved)


def output_grams(design: Design, weights: Floats) -> Floats:
    """X' diag(w) X for each column w, interleaved as the coefficients are."""
    K, last, gram = weights.shape[1], None, np.zeros(0)
    matrix = np.zeros(((design.p + 1) * K * (K > 1),) * 2)
    for k, own in enumerate(weights.T):
        if last is None or not np.array_equal(own, last):
            last, rows = own, np.flatnonzero(own > 0)
            gram = design.gram(rows, own[rows])
        if K == 1:
            return gram
        matrix[k::K, k::K] = gram
    return matrix
