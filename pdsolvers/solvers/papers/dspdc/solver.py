"""The doubly stochastic primal-dual coordinate method, for linear problems."""

import numpy as np

from pdsolvers._kernels.methods import LinearDSPDC, shuffled
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.designs.factorized import FactorizedDesign
from pdsolvers.problem.designs.matrix import MatrixDesign, transposed_copy
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import IN_MEMORY, Capabilities, Solver, bounded_curvature
from pdsolvers.solvers.common.norms import gram_norm
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.dspdc.steps import (
    DoublyStochasticRun,
    Norms,
    Options,
    Sampling,
    relative_norms,
)


class DSPDC(Solver):
    """The doubly stochastic primal-dual coordinate method of Yu, Lin and Yang.

    Each iteration updates the duals of some samples and then some of the coefficients. On a
    :class:`~pdsolvers.FactorizedMatrix` of rank d that costs ``O(d (batch_size +
    n_coordinates))``. It takes the smooth losses, with l1 and l2 but no other penalty. For
    :class:`~pdsolvers.MultiTaskLMNN` and :func:`~pdsolvers.minimize_matrix_risk` a coordinate
    is a whole matrix. Read more in :doc:`/methods/dspdc`.

    Parameters
    ----------
    batch_size : int, default=None
        The samples in one iteration: the paper's m. None weighs their cost against that of
        the coordinates. A size beyond what the problem has means all.
    n_coordinates : int, default=None
        The primal coordinates in one iteration: the paper's q. The intercept is one of them.
        None takes half of the coefficients, at most eight times the rank of factorized data, or
        three quarters of the matrices.
    adaptive : bool, default=True
        Take longer steps than the paper's theorem, balance the primal against the dual one as the
        run goes, and shorten both if the gap stops falling.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pdsolvers import PDRegressor
    >>> from pdsolvers.solvers import DSPDC
    >>> solver = DSPDC(batch_size=4, n_coordinates=2)
    >>> model = PDRegressor(l1=0.1, l2=1e-3, solver=solver, random_state=0)
    >>> model.fit(*load_diabetes(return_X_y=True)).solver_
    'dspdc'
    """

    name = "dspdc"
    capabilities = Capabilities(bounded_curvature, (), (*IN_MEMORY, "factorized"))

    def __init__(
        self, batch_size: int | None = None, n_coordinates: int | None = None, adaptive: bool = True
    ) -> None:
        self.batch_size = batch_size
        self.n_coordinates = n_coordinates
        self.adaptive = adaptive

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        options = Options(self.batch_size, self.n_coordinates, self.adaptive)
        return DSPDCRun(problem, point, options, rng)


class DSPDCRun(DoublyStochasticRun[Point]):
    """Rows are taken times sqrt(n weight), and rows and columns are brought to equal norms."""

    method = "dspdc"

    def __init__(
        self, problem: Problem, point: Point, options: Options, rng: np.random.Generator
    ) -> None:
        self._problem, self._start, self._rng = problem, point, rng
        data, design = problem.data, problem.data.design
        self._samples = np.flatnonzero(data.weights)
        self._coordinates = np.arange(design.p + design.fit_intercept)
        sampling = _sampling(design, len(self._samples), len(self._coordinates), options)
        n, p = sampling.n, sampling.p
        self._left, self._right = _factors(design, sampling)
        # Where l2 outweighs a column's own curvature, its step need not be longer still.
        floor = 10 * problem.ridge * n / (data.typical_curvature * p)
        self._column_scale = np.maximum(problem.column_scales, floor)
        self._row_weights = n * data.weights
        row_norms = self._row_weights * design.squared_norms(1 / self._column_scale)
        self._row_scale = np.ones(design.n)
        self._row_scale[self._samples] = relative_norms(row_norms[self._samples])
        row, whole = float(row_norms.sum()) / n, 0.0
        if sampling.m > 1:
            weights, start = self._row_weights / self._row_scale, rng.normal(size=(design.p + 1, 1))
            whole = gram_norm(design, weights, 1 / self._column_scale, start, least=6)
        entry = float((data.mean_squares / self._column_scale).max())
        super().__init__(
            sampling,
            Norms(entry, row, n * entry, whole),
            problem.l2 / float(self._column_scale[:-1].max()),
            data.loss.gamma,
            0.1 * entry * data.typical_curvature**2 or 1.0,
            options.adaptive,
        )

    def point(self) -> Point:
        return Point(self._coef, self._theta)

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
        )
        m, q = self._sampling.m, self._sampling.q
        self._buffers = np.zeros((m, K)), np.zeros((q, K)), np.zeros(q, np.int64)

    def _run_epoch(self, tau: float, inverse_sigma: float, extrapolation: float) -> None:
        sampling = self._sampling
        n, p, m, q = sampling.n, sampling.p, sampling.m, sampling.q
        samples, coordinates = self._ring(self._samples, m), self._ring(self._coordinates, q)
        sample_starts = np.arange(sampling.epoch, dtype=np.int64) * m % n
        coordinate_starts = np.arange(sampling.epoch, dtype=np.int64) * q % p
        steps = inverse_sigma * self._row_scale, tau / self._column_scale, n / m, extrapolation
        design = self._problem.data.design
        work = sum(
            size * (30 + (3 * factor.row_length if factor else 0))
            for size, factor in ((m, self._left), (q, self._right))
        )
        for span in design.spans(sampling.epoch, work * self._problem.n_outputs):
            design.workers.raise_if_cancelled()
            sets = samples, sample_starts[span], coordinates, coordinate_starts[span]
            self._kernel.iterate(*sets, *steps, *self._buffers)

    def _ring(self, indices: Indices, window: int) -> Indices:
        """A new random order, continued so that a window can start anywhere."""
        order = shuffled(indices.astype(np.int64), self._rng)
        return np.append(order, order[: window - 1])

    def _position(self) -> tuple[Floats, Floats]:
        dual = np.sqrt(self._row_weights * self._row_scale)[:, None] * self._theta
        return np.sqrt(self._column_scale)[:, None] * self._coef, dual[self._samples]


def _sampling(design: Design, n: int, p: int, options: Options) -> Sampling:
    half = -(-p // 2)
    if isinstance(design, FactorizedDesign):
        q = min(options.n_coordinates or min(half, 8 * design.left.p), p)
        m = options.batch_size or -(-q // 8)
    else:
        q = min(options.n_coordinates or half, p)
        m = options.batch_size or max(int(q / design.row_length), 1)
    return Sampling(n, p, int(min(m, n)), int(q))


def _factors(design: Design, sampling: Sampling) -> tuple[Design | None, Design | None]:
    """The rows of U and the columns of V, with A = U V. None is the identity."""
    if isinstance(design, FactorizedDesign):
        return design.left, MatrixDesign(np.ascontiguousarray(design.right.T), False)
    if sampling.n * sampling.q >= sampling.p * sampling.m:
        return design, None
    # An iteration touches less data by columns than by rows, which is worth a transposed copy.
    return None, MatrixDesign(transposed_copy(design), False)
