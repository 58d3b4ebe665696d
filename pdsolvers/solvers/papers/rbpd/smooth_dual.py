"""The dual problem with the conjugate of l2 as the smooth term h.

Only the intercept is then left as a multiplier, so a step sweeps no features, and a block can be
one sample.
"""

from functools import partial
from math import inf

import numpy as np

from pdsolvers._kernels.methods import FactoredGradient
from pdsolvers._kernels.penalties import Prox
from pdsolvers._typing import Floats
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.common.norms import block_majorants
from pdsolvers.solvers.handover import Handover
from pdsolvers.solvers.papers.rbpd.iteration import Iteration, Options, visit_counts
from pdsolvers.solvers.papers.rbpd.linear import LinearRun, SampleBlocksRun
from pdsolvers.solvers.papers.rbpd.saddle import Saddle, even_indptr
from pdsolvers.solvers.papers.rbpd.shrinking import ShrinkingIteration


class RidgeGradient(FactoredGradient):
    """The gradient of |X' v|^2 / (2 l2), without the intercept's column."""

    def __init__(self, design: Design, ridge: Floats, width: int) -> None:
        self.design, self.width = design, width
        self.inverse = np.append(1 / ridge[:-1], 0)
        self.products = np.zeros((design.p + 1, 2 * width))
        super().__init__(design.rows, self.inverse, self.products)

    def image(self, v: Floats) -> Floats:
        """Return minus the coefficients that belong to v."""
        return self.inverse[:, None] * self.design.accumulate(v.reshape(-1, self.width))

    def reset(self, x: Floats) -> None:
        self.products[:, : self.width], self.products[:, self.width :] = self.image(x), 0

    def __call__(self, x: Floats) -> Floats:
        return self.design.multiply(self.image(x)).ravel()


class SmoothDualRun(LinearRun):
    """A run in which x is v, y is minus the intercept, and K is a row of ones."""

    hint = "rbpd_intercept_rho"
    least = least_before = inf  # the least estimate so far, and at the last power of two
    crawling = False

    def _set_up(self, coef: Floats, v: Floats) -> tuple[Iteration, Floats, Floats, float]:
        data, design, K = self.problem.data, self.design, self.problem.n_outputs
        self.h = RidgeGradient(design, self.problem.ridge, K)
        indptr = even_indptr(design.n, self.options.n_blocks or design.n)
        norms = design.squared_norms(self.h.inverse)
        norms = np.maximum(norms, 1e-6 * norms.mean() or 1)  # a row may be zero
        smoothness = block_majorants([design], indptr, self.h.inverse, norms, self.rng)
        ones = MatrixDesign(np.zeros((design.n, 1)), design.fit_intercept)
        convexity = data.loss.gamma / self.weights
        saddle = Saddle([ones], indptr, self.conjugates, Prox(0), np.ones(2), convexity, K)
        saddle.h, saddle.smoothness = self.h, smoothness
        saddle.h_work = 4 * design.n * design.row_length
        sizes = np.diff(indptr).repeat(np.diff(indptr))
        coupling = sizes * float(design.fit_intercept)
        visits = np.ones(saddle.n_blocks, np.int64)
        if self.options.importance:
            lipschitz = self.weights * smoothness + data.loss.gamma
            visits = visit_counts(np.maximum.reduceat(lipschitz, indptr[:-1]))
        rho = 0.5 * float(np.mean(smoothness / sizes))  # half a typical block's smoothness
        y = np.append(np.zeros(K), -coef[-K:])
        arguments = saddle, coupling, visits, self.options, self.rng
        if self.options.working_set and saddle.n_blocks == design.n and not data.loss.curved:
            return ShrinkingIteration(*arguments, data.y[self.samples]), v, y, rho
        return Iteration(*arguments), v, y, rho

    def step(self) -> None:
        super().step()
        epochs = self.iteration.epochs
        if self.estimate is not None:
            self.least = min(self.least, self.estimate)
        if epochs.bit_count() == 1:
            # It is too slow if doubling the epochs has not gained a digit.
            self.crawling = epochs >= 128 and self.least > 0.1 * self.least_before
            self.least_before = self.least

    def _variables(self) -> tuple[Floats, Floats, Floats, Floats]:
        iteration, K = self.iteration, self.problem.n_outputs
        coef = 0.0 - self.h.image(iteration.x).ravel()
        coef[-K:] = 0.0 - iteration.y_bar[-K:]
        return coef, iteration.x, coef, iteration.x_tilde


class SmoothDualFirst(Handover):
    """A `SmoothDualRun` that gives way to blocks of samples if it is slow, as on equal rows."""

    def __init__(
        self, problem: Problem, point: Point, rng: np.random.Generator, options: Options
    ) -> None:
        first = SmoothDualRun(problem, point, rng, options)
        super().__init__(first, partial(SampleBlocksRun, problem, rng=rng, options=options))

    def _gives_up(self) -> bool:
        return isinstance(self.run, SmoothDualRun) and self.run.crawling
