"""Algorithms 1 and 2 of Yu, Lin and Yang, with the blocks of their Section 5.1 for groups.

Problem:  min over w, max over theta, of  sum s_i (theta_i x_i w - loss_i*(theta_i)) + sum g_j(w_j),
          for X = U V, where either factor may be the identity.
State:    coef, theta, and the extrapolated products U' (s theta) and V coef.
"""

from collections.abc import Iterator
from math import ceil

import numpy as np

from pdsolvers._kernels.methods import LinearDSPDC, random_subsets, shuffled
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.designs.base import Design, slices
from pdsolvers.problem.designs.factorized import FactorizedDesign
from pdsolvers.problem.designs.matrix import PANEL_ENTRIES, MatrixDesign, transposed_copy
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.common.convexity import least_ridge
from pdsolvers.solvers.common.norms import gram_norm, squared_spectral_norm
from pdsolvers.solvers.common.proximal import with_implied_duals
from pdsolvers.solvers.papers.dspdc.coordinates import Coordinates
from pdsolvers.solvers.papers.dspdc.steps import (
    DoublyStochasticRun,
    Norms,
    Options,
    Sampling,
    largest_sum,
    relative_norms,
    submatrix_bound,
)
from pdsolvers.solvers.papers.published import EXACT_DUAL_STEP

# These are the samples of some iterations, where each one's begin, and the same for coordinates.
Sets = tuple[Indices, Indices, Indices, Indices]


class DSPDCRun(DoublyStochasticRun[Point]):
    """A run that takes rows times sqrt(n weight), and scales rows and columns to equal norms."""

    method = "dspdc"
    accuracy = 0.01  # Newton's method on a logistic dual ends with a step shorter than this

    def __init__(
        self, problem: Problem, point: Point, options: Options, rng: np.random.Generator
    ) -> None:
        self._problem, self._start, self._options, self._rng = problem, point, options, rng
        data, design = problem.data, problem.data.design
        self._samples, self._coordinates = np.flatnonzero(data.weights), Coordinates(problem)
        self._sampling = sampling = _sampling(
            design, len(self._samples), self._coordinates, options
        )
        self._left, self._right = _factors(design, sampling)
        self._row_weights = sampling.n * data.weights
        norms = self._set_scales()
        column = float((data.mean_squares / self._column_scale).max())
        super().__init__(
            sampling,
            norms,
            least_ridge(problem) / float(self._column_scale[:-1].max()),
            data.loss.gamma,
            0.1 * column * data.typical_curvature**2 or 1.0,
            options,
        )

    def _set_scales(self) -> Norms:
        """Set the divisors of the rows' and the columns' steps, and measure X under them."""
        problem, data, design = self._problem, self._problem.data, self._problem.data.design
        n, size = self._sampling.n, len(self._coordinates.members)
        # Where l2 outweighs a column's own curvature, its step need not be longer still.
        floor = 10 * problem.ridge * n / (data.typical_curvature * size)
        self._column_scale = np.maximum(problem.column_scales, floor)
        row_norms = self._row_weights * design.squared_norms(1 / self._column_scale)
        self._row_scale = np.ones(design.n)
        self._row_scale[self._samples] = relative_norms(row_norms[self._samples])
        row, whole = float(row_norms.sum()) / n, 0.0
        if self._sampling.m > 1:
            weights = self._row_weights / self._row_scale
            start = self._rng.normal(size=(design.p + 1, 1))
            whole = gram_norm(design, weights, 1 / self._column_scale, start, least=6)
        entry = float(self._coordinates.totals(data.mean_squares / self._column_scale).max())
        column = min(n * entry, whole) if problem.structure else n * entry
        return Norms(entry, row, column, whole)

    def point(self) -> Point:
        point, problem = Point(self._coef, self._theta), self._problem
        if not problem.structure:
            return point
        with np.errstate(over="ignore", invalid="ignore"):  # the check deals with divergence
            return with_implied_duals(problem, point, problem.data.gradient(self._theta))

    def _reset(self) -> None:
        problem, start, data = self._problem, self._start, self._problem.data
        loss, K = data.loss.kernel, problem.n_outputs
        self._coef = start.coef.copy()
        slopes = data.slopes(start.coef) if start.theta is None else start.theta
        self._theta = loss.project(data.y, slopes)
        u = data.weights[:, None] * self._theta
        u = u if self._left is None else self._left.accumulate(u)
        v = self._coef.copy() if self._right is None else self._right.accumulate(self._coef)
        # The rows of `right` end in an intercept's entry of zero, for which u needs a place.
        u = np.vstack([u, np.zeros((len(v) - len(u), K))])
        self._kernel = LinearDSPDC(
            None if self._left is None else self._left.rows,
            None if self._right is None else self._right.rows,
            loss,
            data.y,
            data.weights,
            problem.l1,
            problem.l2,
            self._coef,
            self._theta,
            loss.link(data.y, self._theta),
            u,
            v,
            self.accuracy,
            self._coordinates.kernel(),
        )
        m, q = self._sampling.m, self._sampling.q
        self._buffers = np.zeros((m, K)), np.zeros((q, K)), np.zeros(q, np.int64)

    def _run_epoch(self, tau: float, inverse_sigma: float, extrapolation: float) -> None:
        sampling, design = self._sampling, self._problem.data.design
        lead = sampling.n / sampling.m
        steps = inverse_sigma * self._row_scale, tau / self._column_scale, lead, extrapolation
        sizes = sampling.m, sampling.q * self._coordinates.mean_size
        work = sum(
            size * (30 + (3 * factor.row_length if factor else 0))
            for size, factor in zip(sizes, (self._left, self._right), strict=True)
        )
        for sets in self._draw(design.spans(sampling.epoch, work * self._problem.n_outputs)):
            design.workers.raise_if_cancelled()
            self._kernel.iterate(*sets, *steps, *self._buffers)

    def _draw(self, spans: list[slice]) -> Iterator[Sets]:
        """Yield the sets of each span of an epoch's iterations: windows on two shuffled orders."""
        sampling = self._sampling
        n, p, m, q = sampling.n, sampling.p, sampling.m, sampling.q
        samples, coordinates = self._ring(self._samples, m), self._ring(np.arange(p), q)
        turns = np.arange(sampling.epoch, dtype=np.int64)
        for span in spans:
            yield samples, turns[span] * m % n, coordinates, turns[span] * q % p

    def _ring(self, indices: Indices, window: int) -> Indices:
        """Return a new random order, continued so that a window can start anywhere."""
        order = shuffled(indices.astype(np.int64), self._rng)
        return np.append(order, order[: window - 1])

    def _position(self) -> tuple[Floats, Floats]:
        dual = np.sqrt(self._row_weights * self._row_scale)[:, None] * self._theta
        return np.sqrt(self._column_scale)[:, None] * self._coef, dual[self._samples]


class PublishedDSPDCRun(DSPDCRun):
    """A run with one step size on each side, and sets that are drawn independently."""

    accuracy = EXACT_DUAL_STEP

    def _set_scales(self) -> Norms:
        design = self._problem.data.design
        self._row_scale, self._column_scale = np.ones(design.n), np.ones(design.p + 1)
        return Norms.known(self._options.Lambda or self._lambda())

    def _lambda(self) -> float:
        design, weights, q = self._problem.data.design, self._row_weights, self._sampling.q
        rows = np.empty(design.n)
        for span in slices(0, design.n, PANEL_ENTRIES / (design.p + 1)):
            design.workers.raise_if_cancelled()
            panel = design.gather(np.arange(span.start, span.stop), weights[span])
            rows[span] = largest_sum(self._coordinates.totals(panel**2), q)
        columns = self._coordinates.totals(self._sampling.n * self._problem.data.mean_squares)

        def all_rows() -> float:
            return min(float(largest_sum(columns, q)), squared_spectral_norm(design, weights))

        return submatrix_bound(rows, self._sampling.m, all_rows)

    def _draw(self, spans: list[slice]) -> Iterator[Sets]:
        p, m, q = self._sampling.p, self._sampling.m, self._sampling.q
        for span in spans:
            turns = np.arange(span.stop - span.start, dtype=np.int64)
            samples = random_subsets(self._samples, m, len(turns), self._rng)
            coordinates = random_subsets(np.arange(p), q, len(turns), self._rng)
            yield samples.ravel(), turns * m, coordinates.ravel(), turns * q


def _sampling(design: Design, n: int, coordinates: Coordinates, options: Options) -> Sampling:
    p, size = coordinates.count, coordinates.mean_size
    half = -(-p // 2)
    if isinstance(design, FactorizedDesign):
        q = min(options.n_coordinates or min(half, ceil(8 * design.left.p / size)), p)
        m = options.batch_size or ceil(q * size / 8)
    else:
        q = min(options.n_coordinates or half, p)
        m = options.batch_size or max(int(q * size / design.row_length), 1)
    return Sampling(n, p, int(min(m, n)), int(q))


def _factors(design: Design, sampling: Sampling) -> tuple[Design | None, Design | None]:
    """Return the rows of U and the columns of V, with X = U V. None is the identity."""
    if isinstance(design, FactorizedDesign):
        return design.left, MatrixDesign(np.ascontiguousarray(design.right.T), False)
    if sampling.n * sampling.q >= sampling.p * sampling.m:
        return design, None
    # An iteration touches less data by columns than by rows, which is worth a transposed copy.
    return None, MatrixDesign(transposed_copy(design), False)
