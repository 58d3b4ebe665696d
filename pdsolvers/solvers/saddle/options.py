"""The options of `bpd` and `spdc`."""

from pdsolvers._validation.scalars import check_choice, check_flag, check_integer, check_real
from pdsolvers.problem.problem import Problem
from pdsolvers.solvers.base import Solver

RULES = ("secant", "robust", "simple")


class SaddleSolver(Solver):
    """The options of Wang and Xiao's methods."""

    def __init__(
        self,
        adaptive: bool = True,
        dual_free: bool = False,
        *,
        rule: str = "secant",
        period: int | None = None,
        mu: float | None = None,
        step_scale: float = 1.0,
    ) -> None:
        self.adaptive = adaptive
        self.dual_free = dual_free
        self.rule = rule
        self.period = period
        self.mu = mu
        self.step_scale = step_scale

    def _check_options(self, problem: Problem) -> None:
        check_flag(self.adaptive, "adaptive")
        check_flag(self.dual_free, "dual_free")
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
