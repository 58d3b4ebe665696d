"""The options of `bpd` and `spdc`."""

from abc import abstractmethod
from functools import partial

import numpy as np

from pdsolvers._validation.scalars import check_choice, check_flag, check_integer, check_real
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Method, Solver
from pdsolvers.solvers.driver import Run

RULES = ("secant", "robust", "simple")


class SaddleSolver(Solver):
    """The options of Wang and Xiao's methods."""

    working_set = True  # for an object that was pickled without it

    def __init__(
        self,
        adaptive: bool = True,
        dual_free: bool = False,
        *,
        rule: str = "secant",
        period: int | None = None,
        mu: float | None = None,
        step_scale: float = 1.0,
        working_set: bool = True,
    ) -> None:
        self.adaptive = adaptive
        self.dual_free = dual_free
        self.rule = rule
        self.period = period
        self.mu = mu
        self.step_scale = step_scale
        self.working_set = working_set

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        self._check_options(problem)
        return self._begin(problem, point, rng)

    def method(self, problem: Problem, rng: np.random.Generator) -> Method:
        self._check_options(problem)  # against the whole problem, not each small one
        return Method(self.name, partial(self._begin, rng=rng), bool(self.working_set))

    @abstractmethod
    def _begin(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        """The method on the whole problem, or on a small one."""

    def _check_options(self, problem: Problem) -> None:
        check_flag(self.adaptive, "adaptive")
        check_flag(self.dual_free, "dual_free")
        check_flag(self.working_set, "working_set")
        check_choice(self.rule, "rule", RULES)
        if self.period is not None:
            check_integer(self.period, "period")
        check_real(self.step_scale, "step_scale", 1e-6, 1e6)
        if self.mu is None:
            return
        if check_real(self.mu, "mu", 0, 1e100) < 1e-100:
            if self.adaptive:
                raise ValueError("mu=0 gives the adaptation nothing to scale: set adaptive=False.")
            if problem.l2 == 0:
                raise ValueError("mu=0 needs l2 > 0: the steps are set by the strong convexity.")
