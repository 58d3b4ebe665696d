"""How far a point of the general problem is from the optimality conditions."""

from dataclasses import dataclass

import numpy as np

from pdsolvers._kernels.proximal import Conjugate
from pdsolvers._typing import Floats
from pdsolvers.solvers.rbpd.iteration import Probe
from pdsolvers.solvers.rbpd.saddle import Saddle

# Where all terms of a condition tend to zero, this share of their largest size counts as zero.
ROUNDING_FLOOR = 1e-13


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


class Judge:
    """Both residuals are measured in the equilibrated problem, against the size of their terms.

    A probe's points come from proximal maps, so their subgradients are exact, and the two
    residuals are all of the conditions.
    """

    def __init__(self, saddle: Saddle) -> None:
        self.saddle, self.norms = saddle, saddle.column_norms()
        self.largest = np.zeros(2)

    def __call__(self, probe: Probe) -> Candidate:
        saddle, metric, norms = self.saddle, self.saddle.metric, self.norms
        w = np.zeros(len(metric))
        if isinstance(saddle.g_conjugate, Conjugate):
            w[:-1] = saddle.g_conjugate.argument
        violation = saddle.multiply(probe.x) - w - saddle.b
        gradient = saddle.h(probe.x)
        stationarity = np.abs(probe.subgradient + gradient + saddle.adjoint(probe.y))
        stationarity += np.spacing(np.abs(probe.x)) / probe.steps  # a step too short to show in x
        residuals = np.sqrt([metric @ violation**2, stationarity**2 @ (1 / norms)])
        # The size of x comes last: without bound, it would excuse any violation.
        primal = metric @ (w**2 + saddle.b**2) or norms @ probe.x**2
        dual = (probe.subgradient**2 + gradient**2) @ (1 / norms) + probe.y**2 @ (1 / metric)
        sizes = np.sqrt([primal, dual])
        self.largest = np.maximum(self.largest, sizes)
        residuals[residuals <= ROUNDING_FLOOR * self.largest] = 0
        errors = residuals / np.maximum(sizes, residuals + 1e-300)
        feasibility = float(np.linalg.norm(violation))
        return Candidate(probe.x, w[:-1], probe.y[:-1], feasibility, tuple(errors.tolist()))
