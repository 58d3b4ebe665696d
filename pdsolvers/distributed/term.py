"""The data term of a problem whose rows are on the workers.

The certificate is that of `problem/certificate.py`, with each sum split over the chunks c:

Primal:  sum_c sum_{i in c} s_i loss(y_i, x_i w + b) + h(A w) + g(w).
Dual:    - sum_c sum_{i in c} s_i loss*(y_i, theta_i) - h*(u)
         - g*(- sum_c X_c' (s_c * theta_c) - A' u),  where sum_i s_i theta_i = 0 if b is fitted.

The client holds w, b and u, and receives only sums. theta never leaves the workers: a task
recomputes its chunk's part from a `DualSource`.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any

import numpy as np

from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices
from pdsolvers.distributed.chunks import Chunk, View
from pdsolvers.distributed.rounds import Rounds, States
from pdsolvers.problem.data import DataTerm, SampleDual
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.designs.matrix import covariance_from_gram


class RemoteDesign(Design):
    """The shape of the data, for the cost model. The rows are reached through `rounds` alone."""

    layout = "dask"

    def __init__(self, rounds: Rounds, view: View, n: int, row_length: float, sparse: bool) -> None:
        assert view.offset is not None
        super().__init__(n, view.offset, view.fit_intercept, row_length, Workers())
        self.rounds, self.view, self.sparse = rounds, view, sparse

    @property
    def workspace(self) -> float:
        return inf

    def covariance(self, weights: Floats) -> Floats:
        view = replace(self.view, fit_intercept=True)
        if not self.fit_intercept:  # centring keeps the subtraction of the means accurate
            means = self.rounds.total(partial(_moments, view))[0, :-1]
            view = replace(view, offset=None if self.sparse else means)
        return covariance_from_gram(self.rounds.total(partial(_gram, view)))

    def column_bytes(self, columns: Indices) -> float:
        return 0.0  # each task takes the columns of its own chunk, and drops them

    def take_columns(self, columns: Indices) -> "RemoteDesign":
        original = columns if self.view.columns is None else self.view.columns[columns]
        view = replace(self.view, columns=original, offset=self.offset[columns])
        row_length = 1 + (self.row_length - 1) * len(columns) / self.p
        return RemoteDesign(self.rounds, view, self.n, row_length, self.sparse)


@dataclass(frozen=True)
class DualSource:
    """The recipe by which a task computes its chunk's dual variables."""

    slopes_at: tuple[View, Floats] | None = None  # if None, they are in the chunk's state
    changes: tuple[Callable[[DataTerm, Floats], Floats], ...] = ()  # made to them, in turn

    def theta(self, view: View, data: DataTerm, chunk: Chunk, state: Any = None) -> Floats:
        if self.slopes_at is None:
            theta = data.loss.project(data.y, state["theta"])
        else:
            own_view, coef = self.slopes_at
            theta = (data if own_view is view else own_view.term(chunk)).slopes(coef)
        for change in self.changes:
            theta = change(data, theta)
        return theta


@dataclass(frozen=True)
class RemoteTheta:
    """Stands for the samples' dual variables, which never leave the workers."""

    source: DualSource
    states: States | None = None
    imbalance: Floats | None = None  # if an earlier round brought it


@dataclass(frozen=True)
class RemoteDual(SampleDual):
    conjugate: float  # at scale 1; it comes with the gradient, which saves a round


class RemoteTerm(DataTerm):
    """A data term whose methods add up over the chunks what `DataTerm` does in memory.

    `y` and `weights` hold one stand-in sample per class, or for regression one at the mean of |y|.
    That is all that the null model and the typical curvature depend on.
    """

    design: RemoteDesign

    def __init__(self, design: RemoteDesign, y: Floats, weights: Floats, squares: Floats) -> None:
        super().__init__(design, y, weights, design.view.loss, squares)
        self.known_value: tuple[Floats, float] | None = None  # a point, and `value` there

    def total(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return the sum over the chunks of function(view, *arguments, chunk)."""
        return self.design.rounds.total(partial(function, self.design.view, *arguments))

    def summed(self, theta: Any, function: Callable[[DataTerm, Floats], Any]) -> Any:
        task = partial(_of_duals, function, self.design.view, theta.source)
        return self.design.rounds.total(task, theta.states)

    def summed_at(self, coef: Floats, function: Callable[[DataTerm, Floats], Any]) -> Any:
        return self.total(_of_scores, function, coef.copy())

    def changed(self, theta: Any, function: Callable[[DataTerm, Floats], Floats]) -> Any:
        source = replace(theta.source, changes=(*theta.source.changes, function))
        return RemoteTheta(source, theta.states)

    def take_columns(self, columns: Indices) -> "RemoteTerm":
        twin = copy(self)
        twin.design = self.design.take_columns(columns)
        twin.known_value = None
        twin._mean_squares = self.mean_squares[np.append(columns, -1)]
        return twin

    def least_squares(self) -> "RemoteTerm":
        design, resembled = copy(self.design), (self.loss, self.null_intercept)
        design.view = replace(design.view, loss=self._squared_loss(), resembles=resembled)
        stand_in = np.ones((1, self.n_outputs) if self.loss.several_targets else 1)
        return RemoteTerm(design, stand_in, np.ones(1), self.mean_squares)

    def thinned(self, stride: int) -> "RemoteTerm | None":
        """Return the term on one row in `stride`, or None if those misjudge a column's size."""
        twin = copy(self)
        twin.design, twin.known_value = copy(self.design), None
        twin.design.view = replace(self.design.view, stride=stride)
        error = np.abs(twin.total(_moments)[1] - self.mean_squares)
        return twin if (error <= 0.2 * self.mean_squares).all() else None

    def value(self, coef: Floats) -> float:
        if self.known_value is not None and np.array_equal(self.known_value[0], coef):
            return self.known_value[1]
        return self.total(_value, coef.copy())

    def separates(self, coef: Floats) -> bool:
        return not self.total(_misclassifies, coef.copy())

    def slopes(self, coef: Floats) -> Any:
        return RemoteTheta(DualSource((self.design.view, coef.copy())))

    def gradient(self, theta: Floats) -> Floats:
        return self.summed(theta, DataTerm.gradient)

    def curvature_at(self, theta: Floats) -> float:
        return self.summed(theta, DataTerm.curvature_at)

    def feasible_dual(self, coef: Floats, theta: Floats | None) -> SampleDual:
        return self.sample_dual(self.balanced(self.slopes(coef) if theta is None else theta))

    def imbalance(self, theta: Any) -> Floats:
        return (
            self.summed(theta, DataTerm.imbalance) if theta.imbalance is None else theta.imbalance
        )

    def sample_dual(self, theta: Floats) -> SampleDual:
        gradient, squares, conjugate = self.summed(theta, _dual_sums)
        return RemoteDual(theta, gradient, squares**0.5, conjugate)

    def conjugate(self, dual: SampleDual, scale: float = 1.0) -> float:
        assert isinstance(dual, RemoteDual)
        if scale == 1 or not dual.size:
            return dual.conjugate
        return self.summed(dual.theta, partial(_conjugate, scale))


def _value(view: View, coef: Floats, chunk: Chunk) -> float:
    with np.errstate(over="ignore", invalid="ignore"):  # the certificate refuses what overflowed
        return view.term(chunk).value(coef)


def _of_scores(view: View, function: Callable[..., Any], coef: Floats, chunk: Chunk) -> Any:
    return view.term(chunk).summed_at(coef, function)


def _misclassifies(view: View, coef: Floats, chunk: Chunk) -> int:
    return int(not view.term(chunk).separates(coef))


def _moments(view: View, chunk: Chunk) -> Floats:
    data = view.term(chunk)
    return data.design.moments(data.weights)


def _gram(view: View, chunk: Chunk) -> Floats:
    data = view.term(chunk)
    return data.design.gram(np.arange(data.design.n), data.weights)


def _of_duals(
    function: Callable[..., Any], view: View, source: DualSource, chunk: Chunk, state: Any = None
) -> Any:
    data = view.term(chunk)
    return function(data, source.theta(view, data, chunk, state))


def _dual_sums(data: DataTerm, theta: Floats) -> tuple[Any, ...]:
    weighted = data.weights[:, None] * theta
    squares = float(np.vdot(weighted, theta))
    return data.design.accumulate(weighted), squares, _conjugate(1.0, data, theta)


def _conjugate(scale: float, data: DataTerm, theta: Floats) -> float:
    return data.loss.conjugate(data.y, data.weights, theta, scale)
