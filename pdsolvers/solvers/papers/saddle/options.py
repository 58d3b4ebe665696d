"""The options of `bpd` and `spdc`."""

from abc import abstractmethod
from functools import partial
from typing import ClassVar

import numpy as np

from pdsolvers._validation.scalars import check_choice, check_flag, check_real
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Method
from pdsolvers.solvers.common.convexity import least_ridge
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.base import PaperSolver
from pdsolvers.solvers.papers.published import NO_STRONG_CONVEXITY

PAPER_RULES = ("robust", "simple")
RULES = ("secant", *PAPER_RULES)


class SaddleSolver(PaperSolver):
    """The options of Wang and Xiao's methods."""

    working_set = True  # for an object that was pickled without it
    _paper_options: ClassVar = {"rule": "robust", "working_set": False}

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
        published: bool = False,
    ) -> None:
        self.adaptive = adaptive
        self.dual_free = dual_free
        self.rule = rule
        self.period = period
        self.mu = mu
        self.step_scale = step_scale
        self.working_set = working_set
        self.published = published

    def method(self, problem: Problem, rng: np.random.Generator) -> Method:
        self._check_options(problem)  # against the whole problem, not each small one
        begin = self._as_chosen(partial(self._begin, rng=rng), problem, "Lower step_scale.")
        return Method(self.name, begin, bool(self.working_set))

    def _beyond_paper(self, problem: Problem) -> str:
        data = problem.data
        tall = np.count_nonzero(data.weights) >= problem.p
        if least_ridge(problem) or (data.loss.quadratic and tall):
            return ""
        return f"{NO_STRONG_CONVEXITY} unless the loss is squared and X is tall"

    @abstractmethod
    def _begin(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        """Start the method on the whole problem, or on a small one."""

    def _check_options(self, problem: Problem) -> None:
        check_flag(self.adaptive, "adaptive")
        check_flag(self.dual_free, "dual_free")
        check_flag(self.working_set, "working_set")
        check_choice(self.rule, "rule", RULES)
        self._count("period")
        check_real(self.step_scale, "step_scale", 1e-6, 1e6)
        if self.mu is None:
            if self.published and not (self.adaptive or least_ridge(problem)):
                raise ValueError("Without l2, the paper's fixed steps need mu. Give it, or adapt.")
            return
        if check_real(self.mu, "mu", 0, 1e100) < 1e-100:
            if self.adaptive:
                raise ValueError("mu=0 gives the adaptation nothing to scale: set adaptive=False.")
            if not least_ridge(problem):
                raise ValueError("mu=0 needs l2 > 0: the steps are set by the strong convexity.")
