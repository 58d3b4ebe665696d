"""The interface of a loss. The defaults suit a smooth loss of one score."""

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
    """The derivatives of a smooth loss in the (n, K) scores, divided by each sample's weight."""

    slopes: Floats
    curvatures: Floats  # with a `product`, a diagonal that is at least the Hessian
    product: Callable[[Floats], Floats] | None = None  # multiplies by the Hessian, if not diagonal


@dataclass(frozen=True)
class Loss(ABC):
    """A loss whose conjugate is `gamma`-strongly convex, and finite only within [low, high].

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
    couples_outputs: ClassVar[bool] = False  # then it ignores a shift common to all outputs
    couples_samples: ClassVar[bool] = False  # then it is no sum, and needs all rows at once
    shift_blind: ClassVar[bool] = False  # adding a constant to all scores changes nothing
    positive_targets: ClassVar[bool] = False  # no target may be negative
    work: ClassVar[float] = 30  # multiply-adds for one output of one sample

    @property
    def kernel(self) -> LossKernel:
        """Return the compiled form of the loss, which exists if it `has_kernel`."""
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
        """Tell whether the loss is linear somewhere, so that duals can reach `low` or `high`."""
        return not (self.curved or self.quadratic)

    @abstractmethod
    def least_value(self, y: Floats, weights: Floats) -> float:
        """Return the infimum of the weighted loss over all scores, or a lower bound of it."""

    @abstractmethod
    def value(self, y: Floats, weights: Floats, z: Floats) -> float: ...

    def derivatives(self, y: Floats, z: Floats) -> Derivatives:
        """Return the first two derivatives at z. A loss without a kernel must define this."""
        raise NotImplementedError

    def slopes(self, y: Floats, z: Floats) -> Floats:
        """Return a subgradient of the loss at z, divided by each sample's weight."""
        return self.derivatives(y, z).slopes

    @abstractmethod
    def conjugate(self, y: Floats, weights: Floats, theta: Floats, scale: float = 1.0) -> float:
        """Return the weighted sum of the conjugates at scale * theta, or an upper bound of it.

        theta must be feasible.
        """

    @abstractmethod
    def project(self, y: Floats, theta: Floats) -> Floats:
        """Return a feasible copy of `theta`, with the same values if they are feasible."""

    @abstractmethod
    def link(self, y: Floats, theta: Floats) -> Floats:
        """Return scores at which a smooth loss has these feasible slopes."""

    def configured(self, options: LossOptions) -> "Loss":
        """Return this loss with the estimator's options."""
        return self

    def check_targets(self, y: NDArray[Any]) -> Floats:
        """Check a regression's y, and return a float64 copy of it."""
        return check_regression_targets(y)

    def on_samples(self, y: NDArray[Any], weights: Floats) -> tuple["Loss", Floats]:
        """Check y, and return the loss on these samples with its y, if it `couples_samples`."""
        return self, self.check_targets(y)

    def check_mean(self, mean: Floats) -> None:  # noqa: B027
        """Raise if the weighted mean of y leaves no best constant model."""

    def for_classes(self, count: int) -> "Loss":
        return self

    def targets(self, y: NDArray[Any], classes: NDArray[Any]) -> list[Floats]:
        """Return a classifier's y for each problem: +1 for one class, and -1 for the rest."""
        return [2.0 * (y == label) - 1 for label in (classes if len(classes) > 2 else classes[1:])]

    def predictions(self, z: Floats) -> Floats:
        """Return a regression's predictions for the scores z, by its inverse link."""
        return z

    def explained(self, y: Any, predicted: Floats, sample_weight: Any = None) -> float:
        """Return a regression's score, averaged over the targets."""
        return float(r2_score(y, predicted, sample_weight=sample_weight))

    @abstractmethod
    def null_intercept(self, y: Floats, weights: Floats) -> Floats:
        """Return the best constant score, or just a good one if the loss `has_linear_parts`."""

    def condensed(self, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return targets and weights, perhaps fewer, with the same loss at any constant score."""
        if not self.classifies:
            return y, weights
        return np.array([-1.0, 1.0]), sum_by((y > 0).astype(np.int64), weights, 2)

    def spread(self, y: Floats, weights: Floats) -> float:
        """Return the scale on which a change of the scores matters."""
        return 1.0

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        """Return the loss's curvature on the scale of the targets."""
        return 1 / self.gamma

    def curvature_at(self, y: Floats, weights: Floats, theta: Floats, spread: float) -> float:
        """Return a typical curvature at the duals theta. It must add up over the samples."""
        return float((weights @ np.abs(theta)).mean())

    def finite_link(self, y: Floats, theta: Floats) -> Floats:
        """Return scores at which a curved loss has these slopes, up to rounding."""
        return self.link(y, theta).clip(-SURE_SCORE, SURE_SCORE)

    def halfway_scores(self, y: Floats, constant: Floats) -> Floats:
        """Return, in y's shape, the scores that predict halfway from a constant score to y."""
        slopes = self.slopes(y, np.tile(constant, (len(y), 1)))
        return self.link(y, slopes / 2).reshape(y.shape)

    def margins(self, y: Floats, z: Floats) -> Floats:
        """Return the lead of each sample's class over the others; the loss falls as it grows."""
        return y[:, None] * z

    def with_margins(self, y: Floats, z: Floats, change: Floats) -> Floats:
        """Return scores whose `margins` differ from those of z by `change`."""
        return z + y[:, None] * change

    def separates(self, y: Floats, z: Floats) -> Mask:
        """Return the mask of the samples that lie strictly on the side of their class."""
        return (self.margins(y, z) > 0).sum(axis=1) == max(self.n_outputs - 1, 1)

    @abstractmethod
    def affine_scaling(self, y: Floats, theta: Floats) -> Floats:
        """Return a weight for each dual that vanishes at the ends of its interval.

        It is the curvature for a `curved` loss, and otherwise the distance to the nearer end, up to
        a cap. A small move in proportion to it keeps theta feasible.
        """

    def moved(self, y: Floats, theta: Floats, change: Floats) -> Floats:
        """Return the duals after a change of the scores. A small one leaves them feasible."""
        return theta + self.curve(y, theta, change)

    def curve(self, y: Floats, theta: Floats, change: Floats) -> Floats:
        """Return how far each sample's duals move for a small `change` of its scores."""
        return self.affine_scaling(y, theta) * change

    def response(
        self, design: Design, y: Floats, weights: Floats, theta: Floats, slack: float = 0.0
    ) -> Floats:
        """Return the derivative of X' (weights * `moved`) in the coefficients.

        For a curved loss that is the Hessian, which may be off by a share of `slack`.
        """
        return output_grams(design, weights[:, None] * self.affine_scaling(y, theta))

    def intercept_hessian(self, y: Floats, weights: Floats, theta: Floats) -> Floats:
        """Return a smooth loss's Hessian in the intercepts, where its slopes are theta."""
        scalings = self.affine_scaling(y, theta)
        return np.diag(weights @ scalings if self.curved else weights @ (scalings > 0) / self.gamma)

    def imbalance(self, y: Floats, weights: Floats, theta: Floats) -> Floats:
        """Return the sums over the samples that `balancing` needs to make theta sum to zero.

        They are the weighted sums of theta, of its affine scaling and of its size.
        """
        parts = theta, self.affine_scaling(y, theta), np.abs(theta)
        sums = np.array([weights @ part for part in parts])
        return sums if self.n_outputs > 1 else sums[:, 0]

    def balancing(self, sums: Floats) -> tuple[Floats, bool]:
        """Return the step for `rebalanced`, and whether it removes all of the `imbalance`."""
        return sums, True

    def rebalanced(self, y: Floats, theta: Floats, step: Floats) -> Floats:
        """Return feasible duals near `theta` after a step of `balancing`. It works row by row."""
        excess, capacity, size = step
        movable = np.abs(excess) < capacity
        if movable.all():
            return self.moved(y, theta, -excess / capacity)
        # Zero is always feasible, so the heavier sign can shrink to match the lighter.
        factor = np.maximum(size - np.abs(excess), 0) / (size + np.abs(excess) + 1e-300)
        moved = self.moved(y, theta, -excess * movable / (capacity + 1e-300))
        return np.where(~movable & (theta * excess > 0), factor * theta, moved)


def output_grams(design: Design, weights: Floats) -> Floats:
    """Return X' diag(w) X for each column w of `weights`, interleaved as the coefficients are."""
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
