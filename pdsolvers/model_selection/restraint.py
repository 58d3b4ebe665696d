"""Whether a penalty still keeps a model from columns that may improve it.

A held-out score can be flat, or even fall, for decades of a strength while columns on a small
scale wait for their turn. Their scale tells that they have had no chance yet, and a score test on
the residuals may show that they are needed.
"""

from math import log

import numpy as np
import scipy.sparse as sp
from sklearn.utils.sparsefuncs import min_max_axis

from pdsolvers._typing import Floats
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.problem import Problem
from pdsolvers.solvers.contraction.smoothing import measured_curvature
from pdsolvers.solvers.stretch import Stop

# A column's squared z-score must exceed the largest of mere noise by this much. The sum over the
# columns of the smallest scales must exceed its mean by so many standard deviations.
BEYOND_NOISE, DEVIATIONS = 8.0, 5.0
# What those columns would gain must be this share of the held-out loss.
NOTABLE_GAIN = 0.005
# A column is on a small scale between these shares of the largest standard deviation.
SMALL_SCALE, MERE_ROUNDING = 0.2, 1e-10
# It has had its chance once the penalty is this share of the most that the loss can pull.
FREE_SHARE = 0.01
# With a training loss below this share of the held-out loss, nothing is left for it to explain.
INTERPOLATING = 0.02


def has_waiting_columns(stop: Stop, param: str, held_out_loss: float) -> bool:
    """Tell whether the penalty that `param` multiplies shuts out some columns by their scale."""
    problem, data, theta = stop.problem, stop.problem.data, _duals(stop)
    assert isinstance(data.design, MatrixDesign)
    # Unlike its deviation, the range of a column does not fall with its share of nonzeros.
    X, largest = data.design.X, data.mean_squares[:-1].max() ** 0.5
    low, high = min_max_axis(X, 0) if sp.issparse(X) else (X.min(axis=0), X.max(axis=0))
    scales = (high.astype(np.float64) - low) / 4
    small = (scales > MERE_ROUNDING * largest) & (scales < SMALL_SCALE * largest)
    if not small.any() or _training_loss(stop) < INTERPOLATING * held_out_loss:
        return False
    scale = FREE_SHARE * scales[small].min()
    pull = scale * float(data.weights @ (theta**2).mean(axis=1)) ** 0.5
    if param == "alpha":
        return _structure_slope(problem) > pull
    bend = scale * scales[small].min() * measured_curvature(data, theta)
    return (param != "l2" and problem.l1 > pull) or (param != "l1" and problem.l2 > bend)


def has_wanted_columns(stop: Stop, param: str, held_out_loss: float) -> bool:
    """Tell whether the penalty that `param` multiplies holds back some informative columns."""
    data, theta = stop.problem.data, _duals(stop)
    # Another penalty or a bound may be what holds the gradient.
    forces = np.minimum(np.abs(data.gradient(theta)[:-1]), _largest_slopes(stop, param))
    variances = data.design.moments(data.weights**2 * (theta**2).sum(axis=1))[1, :-1]
    order = np.argsort(data.mean_squares[:-1], kind="stable")
    order = order[variances[order] > 0]
    if not len(order):
        return False
    squares = (forces[order] ** 2).sum(axis=1) / variances[order]
    counts = np.arange(1, len(order) + 1)
    excess = squares.cumsum() - counts
    alone = squares.max() * (squares.max() > 2 * log(len(order)) + BEYOND_NOISE)
    together = excess[excess > DEVIATIONS * np.sqrt(2 * counts) + BEYOND_NOISE].max(initial=0)
    gain = max(alone, together) * (data.weights @ data.weights) * _training_loss(stop)
    return bool(gain > NOTABLE_GAIN * held_out_loss)


def _duals(stop: Stop) -> Floats:
    return stop.problem.data.slopes(stop.coef) if stop.theta is None else stop.theta


def _training_loss(stop: Stop) -> float:
    return stop.report.verdict.objective - stop.problem.penalty(stop.coef[:-1])


def _largest_slopes(stop: Stop, param: str) -> Floats | float:
    problem, w = stop.problem, stop.coef[:-1]
    if param == "alpha":
        return _structure_slope(problem)
    l1, l2 = problem.l1_radii[:, None], problem.ridge[:-1, None] * np.abs(w)
    return l1 * (param != "l2") + l2 * (param != "l1")


def _structure_slope(problem: Problem) -> float:
    """Return about the most force that a graph, groups or an operator can put on one feature."""
    if problem.structure is None:
        return 0.0
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (problem.p, problem.n_outputs))
    typical = 2 * problem.structure.value(signs) / signs.size
    return max(typical, float(problem.structure.radii.max(initial=0)))
