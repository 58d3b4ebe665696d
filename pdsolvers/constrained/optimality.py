"""How far a point of the constrained problem is from the optimality conditions.

Primal:  min h(x) + f(x) + g(w)  subject to  K x - w = b.
Dual:    max - (h + f)*(-K' y) - g*(y) - <b, y>.

A term may be known only by its proximal map, so the conjugates are not at hand, and no gap is
reported. The certificate is the two residuals of the conditions that join the two problems:

    K x - w - b = 0,  for a w at which y is a subgradient of g;
    s + grad h(x) + K' y = 0,  for a subgradient s of f at x.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from pdsolvers._kernels.penalties import Conjugate
from pdsolvers._typing import Floats
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.papers.rbpd.iteration import Probe
from pdsolvers.solvers.papers.rbpd.saddle import Saddle

# Where all terms of a condition tend to zero, this share of their largest size counts as zero.
RESIDUAL_FLOOR = 1e-13


@dataclass(frozen=True)
class Candidate:
    x: Floats
    w: Floats
    y: Floats
    feasibility: float  # |K x - w - b|
    errors: tuple[float, float]  # the relative residuals of the constraint and of stationarity

    @property
    def error(self) -> float:
        return max(self.errors)


class Residuals:
    """Keeps the best point by its residuals, relative to their terms in the equilibrated problem.

    A probe's points come from proximal maps, so their subgradients are exact, and the two residuals
    are all of the conditions.
    """

    null_objective = 1.0  # the residuals are relative

    def __init__(self, saddle: Saddle) -> None:
        self.saddle, self.norms = saddle, saddle.column_norms()
        self.largest, self.least = np.zeros(2), inf

    def check(self, point: Probe, tol: float) -> Verdict:
        candidate = self._measure(point)
        if not np.isfinite([point.length, *candidate.errors]).all():
            raise FloatingPointError(
                "The iterates overflowed. Check that every term is convex, that no Lipschitz "
                "constant is too small, and that the data are not near the limits of float64."
            )
        if candidate.error <= self.least:
            self.best, self.least = candidate, candidate.error
        return Verdict(1.0, inf, candidate.error, residual=self.least)

    @np.errstate(over="ignore", invalid="ignore")
    def _measure(self, probe: Probe) -> Candidate:
        saddle, rates, norms = self.saddle, self.saddle.rates, self.norms
        w = np.zeros(len(rates))
        if isinstance(saddle.g_conjugate, Conjugate):
            w[:-1] = saddle.g_conjugate.argument
        violation = saddle.multiply(probe.x) - w - saddle.b
        gradient = saddle.h(probe.x)
        stationarity = np.abs(probe.subgradient + gradient + saddle.adjoint(probe.y))
        stationarity += np.spacing(np.abs(probe.x)) / probe.steps  # a step too short to show in x
        residuals = np.sqrt([rates @ violation**2, stationarity**2 @ (1 / norms)])
        # The size of x is the last resort: as x grows without limit, it would excuse any violation.
        primal = rates @ (w**2 + saddle.b**2) or norms @ probe.x**2
        dual = (probe.subgradient**2 + gradient**2) @ (1 / norms) + probe.y**2 @ (1 / rates)
        sizes = np.sqrt([primal, dual])
        self.largest = np.maximum(self.largest, sizes)
        residuals[residuals <= RESIDUAL_FLOOR * self.largest] = 0
        errors = residuals / np.maximum(sizes, residuals + 1e-300)
        feasibility = float(np.linalg.norm(violation))
        return Candidate(probe.x, w[:-1], probe.y[:-1], feasibility, tuple(errors.tolist()))
