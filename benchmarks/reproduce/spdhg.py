"""The rivals in RBPD's paper. They are written in NumPy, so compare epochs and not times."""

from itertools import pairwise

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Capabilities, Solver
from pdsolvers.solvers.common.norms import squared_block_norms
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.rbpd.saddle import even_indptr


class SPDHG(Solver):
    """The stochastic primal-dual hybrid gradient method, on random blocks of samples.

    With one block it is PDHG. The steps are the longest for which it converges, and `balance`
    multiplies the dual one and divides the primal one. It has no intercept, and no sample weights.
    """

    name = "spdhg"
    capabilities = Capabilities(lambda loss: not loss.smooth, ())

    def __init__(self, n_blocks: int, balance: float) -> None:
        self.n_blocks, self.balance = n_blocks, balance

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return _Run(problem, self.n_blocks, self.balance, rng)


class _Run(Run[Point]):
    """The state is w, the slopes theta, the gradient X' theta / n, and its extrapolation."""

    method = "spdhg"

    def __init__(
        self, problem: Problem, n_blocks: int, balance: float, rng: np.random.Generator
    ) -> None:
        self.problem, self.rng, design = problem, rng, problem.data.design
        indptr = even_indptr(design.n, n_blocks)
        self.blocks = [
            (slice(*ends), design.take_rows(np.arange(*ends))) for ends in pairwise(indptr)
        ]
        norm = squared_block_norms(design, indptr).max() ** 0.5 / 0.99
        self.sigma, self.tau = balance / norm, design.n / (balance * len(self.blocks) * norm)
        self.theta = np.zeros((design.n, 1))
        self.w, self.gradient, self.ahead = np.zeros((3, design.p + 1, 1))

    def step(self) -> None:
        problem, data, tau = self.problem, self.problem.data, self.tau
        for index in self.rng.integers(len(self.blocks), size=len(self.blocks)):
            (rows, block), w = self.blocks[index], self.w - tau * self.ahead
            if problem.l1:
                w -= w.clip(-tau * problem.l1, tau * problem.l1)
            self.w, y = w / (1 + tau * problem.l2), data.y[rows]
            step = self.sigma * (block.multiply(self.w) - y[:, None])
            theta = data.loss.project(y, self.theta[rows] + step)
            change = block.accumulate((theta - self.theta[rows]) / len(data.y))
            self.theta[rows] = theta
            self.gradient += change
            self.ahead = self.gradient + len(self.blocks) * change

    def point(self) -> Point:
        return Point(self.w, self.theta)
