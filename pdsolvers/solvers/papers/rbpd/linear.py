"""A linear problem as a `Saddle`, in either of two ways.

With M the design on top of the penalty's matrix, and v = (weights * theta, the penalty's dual),
the problem is  min over w, max over v of  elastic_net(w) + v' M w - conjugates(v).
"""

from abc import abstractmethod

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels.methods import shuffled
from pdsolvers._kernels.penalties import Elementwise, LossConjugate, Prox, Stack
from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers.problem.designs.matrix import MatrixDesign, transposed_copy
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.common.proximal import elementwise_table
from pdsolvers.solvers.common.splitting import relative_steps
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.published import EXACT_DUAL_STEP
from pdsolvers.solvers.papers.rbpd.iteration import (
    PAPER_BLOCKS,
    Iteration,
    Options,
    Probe,
    visit_counts,
)
from pdsolvers.solvers.papers.rbpd.published import published_iteration
from pdsolvers.solvers.papers.rbpd.saddle import Saddle, even_indptr

# Every step sweeps y, so a block of samples has at least this many entries for each of y's.
BLOCK_SHARE = 0.3
# The penalty's turns in an epoch cost this share of the samples'.
PENALTY_SHARE = 0.5


class LinearRun(Run[Point]):
    """The common part of the runs on a linear problem, whose step is an epoch."""

    method = "rbpd"
    check_interval = 4
    estimating = True
    hint: str  # the name under which rho_0 passes to a warm start

    def __init__(
        self, problem: Problem, point: Point, rng: np.random.Generator, options: Options
    ) -> None:
        self.problem, self.options, self.rng = problem, options, rng
        data, K = problem.data, problem.n_outputs
        # A random order mixes the samples of each block, and leaves out those of weight zero.
        self.samples = shuffled(np.flatnonzero(data.weights), rng)
        self.design, self.weights = data.design.take_rows(self.samples), data.weights[self.samples]
        self.penalty = problem.structure.split(K) if problem.structure else None
        self.steps = relative_steps(problem, self.penalty)

        theta = point.theta
        if theta is None:
            theta = data.slopes(point.coef) if point.coef[:-1].any() else np.zeros((len(data.y), K))
        theta = data.loss.project(data.y, theta)[self.samples]
        accuracy = EXACT_DUAL_STEP if options.published else 1e-4  # for a logistic dual step
        targets = data.y[self.samples]
        losses = LossConjugate(data.loss.kernel, targets, self.weights, theta, accuracy)
        self.conjugates = Stack(losses, self.penalty.conjugate) if self.penalty else losses
        v = np.append(self.weights[:, None] * theta, problem.penalty_duals(point)[0])

        self.iteration, x, y, rho = self._set_up(point.coef.flatten(), v)
        if options.restart:
            rho = point.hints.get(self.hint, rho)
        self.iteration.begin(x, y, self.iteration.first_rho_for(options.rho_0 or rho))
        self.probe: Probe | None = None

    @abstractmethod
    def _set_up(self, coef: Floats, v: Floats) -> tuple[Iteration, Floats, Floats, float]:
        """Return the iteration, and its first x, y and rho."""

    @abstractmethod
    def _variables(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return w and v, and then their latest proximal points, which show the zeros."""

    def _elastic_net(self, mirrored: bool = False) -> Prox:
        """Return the proximal map of l1, l2 and the bounds, as a function of -w if `mirrored`."""
        table = elementwise_table(self.problem)
        if mirrored:
            table[3:] = -table[:2:-1]
        return Elementwise(table.repeat(self.problem.n_outputs, axis=1))

    def step(self) -> None:
        iteration = self.iteration
        if self.probe is not None:
            iteration.consider_restart(self.probe)
        iteration.epoch()
        if self.options.restart:
            self.probe = iteration.probe() if iteration.probe_due else None
            if self.estimating and (self.probe or self.estimate is None):
                self.estimate = (self.probe or iteration.probe()).length ** 2
        self.check_interval = min(max(iteration.epochs // 16, 4), 64)

    def point(self) -> Point:
        problem, K = self.problem, self.problem.n_outputs
        w, v, latest_w, latest_v = self._variables()
        coef = np.where(latest_w == 0, 0, w) if problem.l1 else w
        if problem.bounds is not None:
            held = np.logical_or(*problem.bounds.touched(latest_w.reshape(-1, K)[:-1]))
            coef = np.where(np.append(held, np.zeros(K, bool)), latest_w, coef)
        theta = np.zeros((problem.data.design.n, K))
        split = len(self.samples) * K
        theta[self.samples] = v[:split].reshape(-1, K) / self.weights[:, None]
        dual = self.penalty.sharpened(v[split:], latest_v[split:]) if self.penalty else None
        hints = {} if self.options.has_scalar_rho else {self.hint: self.iteration.schedule.rho_0}
        coef = coef.reshape(-1, K)
        return Point(coef, theta, dual, self._l1_dual(coef, theta, dual), hints)

    def _l1_dual(self, coef: Floats, theta: Floats, dual: Floats | None) -> Floats | None:
        """Return the dual of l1 that is nearest to stationarity, which contraction's cuts need."""
        problem, w = self.problem, coef[:-1]
        if not problem.has_l1_dual:
            return None
        slopes = problem.penalty_slopes(dual, problem.ridge[:-1, None] * w)
        return problem.subgradient(-(slopes + problem.data.gradient(theta)[:-1]), w)


class SampleBlocksRun(LinearRun):
    """The method on the dual problem: x is v, y is -w, and the columns of K are the rows of X."""

    hint = "rbpd_samples_rho"

    def _set_up(self, coef: Floats, v: Floats) -> tuple[Iteration, Floats, Floats, float]:
        data, design, penalty = self.problem.data, self.design, self.penalty
        if self.options.has_scalar_rho:
            self.steps = np.ones(design.p + 1)
        entries = design.n * design.row_length
        n_blocks = self.options.n_blocks or int(entries / (BLOCK_SHARE * (design.p + 32)))
        indptr, designs = even_indptr(design.n, n_blocks), [design]
        n_blocks, convexity = len(indptr) - 1, data.loss.gamma / self.weights
        if penalty:
            indptr = np.append(indptr, design.n + penalty.design.n)
            designs.append(penalty.design)
            convexity = np.append(convexity, np.zeros(penalty.design.n))
        net = self._elastic_net(mirrored=True)
        saddle = Saddle(
            designs, indptr, self.conjugates, net, self.steps, convexity, data.n_outputs
        )

        norms = saddle.column_norms()
        if penalty:
            norms[design.n :] = 1 / penalty.row_steps(self.steps)[0]
        coupling = saddle.coupling(norms, self.rng)
        lipschitz = self.weights * coupling[: design.n]
        visits: Indices = np.ones(n_blocks, np.int64)
        if self.options.importance:
            visits = visit_counts(np.maximum.reduceat(lipschitz, indptr[:n_blocks]))
        # At this rho, the coupling damps a typical sample's step as much as its loss does.
        typical = float(self.weights @ (lipschitz / visits.repeat(np.diff(indptr)[:n_blocks])))
        rho = 1 / (data.typical_curvature * typical)
        if penalty:
            share = PENALTY_SHARE * entries / (penalty.matrix.nnz + design.p)
            visits = np.append(visits, int(np.clip(share, 1, n_blocks)))
        return Iteration(saddle, coupling, visits, self.options, self.rng), v, -coef, rho

    def _variables(self) -> tuple[Floats, Floats, Floats, Floats]:
        iteration = self.iteration
        return 0.0 - iteration.y_bar, iteration.x, 0.0 - iteration.y, iteration.x_tilde


class FeatureBlocksRun(LinearRun):
    """The paper's own form: x is w, y is v, and K is M, copied so that its columns are rows."""

    hint = "rbpd_features_rho"

    def _set_up(self, coef: Floats, v: Floats) -> tuple[Iteration, Floats, Floats, float]:
        problem, K = self.problem, self.problem.n_outputs
        rates = problem.data.typical_curvature * self.weights
        if self.penalty:
            rates = np.append(rates, self.penalty.row_steps(self.steps)[0])
        if self.options.has_scalar_rho:
            rates = np.ones(len(rates))
        # Without an intercept, its column of zeros should not get a block and a probability.
        size = problem.p + (self.design.fit_intercept or not self.options.draws_independently)
        indptr = even_indptr(size, self.options.n_blocks or PAPER_BLOCKS)
        indptr[-1] = problem.p + 1
        designs = [MatrixDesign(self._transposed(), False)]
        net, rates = self._elastic_net(), np.append(rates, 1)
        saddle = Saddle(designs, indptr, net, self.conjugates, rates, problem.ridge, K)
        y = np.append(v, np.zeros(K))
        if self.options.published:
            # The paper's rho_0 suits a sum of losses, and this is their mean.
            rho_0, factor = self.options.rho_0, 1 / self.design.n
            iteration, rho = published_iteration(saddle, self.options, self.rng, rho_0, factor)
            return iteration, coef, y, rho
        coupling = saddle.coupling(saddle.column_norms(), self.rng)
        visits = np.ones(saddle.n_blocks, np.int64)
        if self.options.importance:
            visits = visit_counts(np.maximum.reduceat(coupling * self.steps, indptr[:-1]))
        return Iteration(saddle, coupling, visits, self.options, self.rng), coef, y, 1.0

    def _transposed(self) -> MatrixLike:
        matrix = transposed_copy(self.design)
        if not self.penalty:
            return matrix
        rows = sp.vstack([self.penalty.matrix.T, np.zeros((1, self.penalty.design.n))])
        return sp.hstack([sp.csr_matrix(matrix), rows], "csr")

    def _variables(self) -> tuple[Floats, Floats, Floats, Floats]:
        iteration, K = self.iteration, self.problem.n_outputs
        return iteration.x, iteration.y_bar[:-K], iteration.x_tilde, iteration.y[:-K]
