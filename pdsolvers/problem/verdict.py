"""What one check of a point reports. Common to every kind of problem."""

from dataclasses import dataclass
from math import inf, ulp

EPSILON = ulp(1.0)
# A gap below this share of the null model's objective cannot be told from rounding.
ROUNDING_FLOOR = 1e-14


@dataclass(frozen=True)
class Verdict:
    """The state of a fit after a check."""

    objective: float  # at the best point seen
    gap: float  # that objective minus the best dual bound; inf if the problem has no bound
    latest_gap: float  # `error` of the point just checked alone, for solvers that adapt
    floor: float = 0.0
    residual: float = inf  # scale-free optimality residual, used where `gap` is inf
    obstacle: str = ""  # why going on would be of no use, if the check found that out
    least_loss: float = 0.0  # what `objective` leaves out, so as never to be negative

    @property
    def whole_objective(self) -> float:
        return self.objective + self.least_loss

    @property
    def error(self) -> float:
        """The distance from optimality, in the units of the objective."""
        if self.gap < inf:
            return self.gap
        # No objective is negative, so it bounds its own excess.
        return min(self.residual, 1.0) * self.objective

    def target(self, tol: float) -> float:
        """The error at which a fit may stop."""
        return max(tol * abs(self.whole_objective), self.floor)

    def meets(self, tol: float) -> bool:
        return not self.obstacle and self.objective < inf and self.error <= self.target(tol)
