"""The intercept that minimises the loss at given coefficients.

The samples are reached through sums over blocks of rows, so this serves Dask data too.
"""

from dataclasses import dataclass
from functools import partial
from math import inf

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.line_search import line_search

# A safeguard that ends either search below if its own test never does.
MAX_INTERCEPT_STEPS = 200
# After a Newton step this short, as a share of the scores' scale, the error is its square.
SHORT_STEP = 1e-6
# This share of the typical curvature is added to the Hessian, which can be singular.
HESSIAN_FLOOR = 1e-14
# A slope below this share of the losses' own counts as flat, and the intercept then stays.
FLAT_SLOPE = 1e-13
# A step lists at most this many kinks, since a fit near its optimum passes few.
LISTED_KINKS = 64


def best_shift(data: DataTerm, coef: Floats) -> Floats:
    """Return the shortest change of the intercepts that makes them the best for `coef`."""
    with np.errstate(over="ignore", invalid="ignore"):  # a line search may try too long a step
        if data.loss.smooth:
            return _newton_shift(data, coef)
        return np.array([_kink_shift(data, coef, output) for output in range(data.n_outputs)])


def shifted_loss(shift: Floats, data: DataTerm, z: Floats) -> float:
    return data.value_at(z + shift)


def _newton_shift(data: DataTerm, coef: Floats) -> Floats:
    """Minimise a smooth loss over a shift of each output's scores."""
    shift = np.zeros(data.n_outputs)
    floor = HESSIAN_FLOOR * data.typical_curvature * np.eye(len(shift))
    gradient, hessian = data.summed_at(coef, partial(_derivatives, shift))

    def along(length: float) -> tuple[float, float]:
        nonlocal gradient, hessian
        gradient, hessian = data.summed_at(coef, partial(_derivatives, shift + length * step))
        return float(gradient @ step), float(step @ hessian @ step)

    for _ in range(MAX_INTERCEPT_STEPS):
        step = -np.linalg.solve(hessian + floor, gradient)
        if data.loss.couples_outputs:
            step -= step.mean()
        decrement = -float(gradient @ step)
        if not 0 < decrement < inf:
            break
        if data.loss.quadratic or np.abs(step).max() <= SHORT_STEP * data.spread:
            return shift + step
        length = line_search(along, decrement, accuracy=0.1)[0]
        if not length:
            break
        shift = shift + length * step
    return shift


def _derivatives(shift: Floats, data: DataTerm, z: Floats) -> tuple[Floats, Floats]:
    theta = data.loss.slopes(data.y, z + shift)
    return data.weights @ theta, data.loss.intercept_hessian(data.y, data.weights, theta)


@dataclass(frozen=True)
class _Kinks:
    """The kinks on one side, up to the distance `horizon`. Those of two chunks can be added."""

    distances: Floats  # distinct, and ascending
    jumps: Floats  # the change of the slope at each
    horizon: float

    @classmethod
    def nearest(cls, distances: Floats, jumps: Floats, horizon: float = inf) -> "_Kinks":
        apart = distances[distances > 0]
        if len(apart) > LISTED_KINKS:
            horizon = min(horizon, np.partition(apart, LISTED_KINKS)[LISTED_KINKS])
        near = distances <= horizon
        distinct, which = np.unique(distances[near], return_inverse=True)
        return cls(distinct, np.bincount(which, jumps[near]).astype(np.float64), horizon)

    def __add__(self, other: "_Kinks") -> "_Kinks":
        both = np.append(self.distances, other.distances), np.append(self.jumps, other.jumps)
        return self.nearest(*both, min(self.horizon, other.horizon))


def _kink_shift(data: DataTerm, coef: Floats, output: int) -> float:
    """Return the best shift under a piecewise linear loss: the kink where the slope turns."""
    shift, low, high = 0.0, -inf, inf
    for _ in range(MAX_INTERCEPT_STEPS):
        slope = data.summed_at(coef, partial(_slope, output, shift))
        missing, side = abs(slope) - FLAT_SLOPE, -np.sign(slope)
        if not missing > 0:
            break
        kinks = data.summed_at(coef, partial(_kinks_ahead, output, shift, side))
        turned = kinks.distances[kinks.jumps.cumsum() >= missing]
        if len(turned) or kinks.horizon == inf:
            return shift + side * (turned[0] if len(turned) else 0.0)
        # A Newton step, with the density of the nearest kinks for the curvature.
        low, high = (shift, high) if side > 0 else (low, shift)
        shift += side * kinks.horizon * missing / kinks.jumps.sum()
        shift = shift if low <= shift <= high else (low + high) / 2
    return shift


def _slope(output: int, shift: float, data: DataTerm, z: Floats) -> float:
    return float(data.weights @ data.loss.slopes(data.y, z + shift)[:, output])


def _kinks_ahead(output: int, shift: float, side: float, data: DataTerm, z: Floats) -> _Kinks:
    loss, y, z = data.loss, data.y, z + shift
    change = loss.project(y, np.full(z.shape, side * inf)) - loss.slopes(y, z)
    jumps = data.weights * np.abs(change[:, output])
    distances = np.abs(y.reshape(z.shape)[:, output] - z[:, output])
    return _Kinks.nearest(distances[jumps > 0], jumps[jumps > 0])
