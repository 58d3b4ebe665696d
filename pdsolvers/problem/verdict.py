"""The result of checking one point, for every kind of problem."""

from dataclasses import dataclass
from math import inf, ulp

EPSILON = ulp(1.0)
# A gap below this share of the null model's objective cannot be told from rounding.
ROUNDING_FLOOR = 1e-14


@dataclass(frozen=True)
class Verdict:
    """The state of a fit after a check."""

    objective: float  # at the best point seen
    gap: float  # that objective minus the best lower bound; inf if there is none
    latest_gap: float  # the `error` of the last point alone, for solvers that adapt
    floor: float = 0.0  # a gap below this is rounding
    residual: float = inf  # scale-free optimality residual, used where `gap` is inf
    obstacle: str = ""  # why the fit cannot be certified, if the check found a reason
    # The constant that `objective` leaves out, so that its least value is zero.
    least_loss: float = 0.0

    @property
    def whole_objective(self) -> float:
        return self.objective + self.least_loss

    @property
    def error(self) -> float:
        """Return the distance from optimality, in the units of the objective."""
        if self.gap < inf:
            return self.gap
        # No objective is negative, so it bounds its own excess.
        return min(self.residual, 1.0) * self.objective

    def target(self, tol: float) -> float:
        """Return the error at which a fit may stop."""
        return max(tol * abs(self.whole_objective), self.floor)

    def meets(self, tol: float) -> bool:
        return not self.obstacle and self.objective < inf and self.error <= self.target(tol)
