"""The predictor-corrector method, on terms whose duals live in intervals.

Problem: min  quadratic(w) + sum_k max over low_k <= u_k <= high_k of u_k (A w - c)_k.
State:   w, u, and for each term two positive parts, with up - down = (A w - c)_k at the optimum.
Paper:   Mehrotra (1992).

The central path has  up (high - u) = down (u - low) = mu,  as mu falls to zero.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.progress import Stagnation

# A fit takes about so many steps, whatever its size. The cost model prices it by that.
TYPICAL_STEPS = 20
SIDES = np.array([[1.0], [-1.0]])

# Maps t to the changes of w and u that are stationary and have  A (w + dw) - c - scaling du = t.
NewtonSystem = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Step:
    w: Floats
    u: Floats
    parts: Floats
    slacks: Floats


class CentralPathRun(Run[Point]):
    """A run with up and down as the rows of `parts`, and high - u and u - low in `slacks`."""

    method = "interior_point"
    # If set, the primal and the dual part of a step each have their own length.
    separate_lengths = False

    def __init__(self, w: Floats, u: Floats, slacks: Floats, mu: float, scale: float) -> None:
        """Start on the central path at `mu`. `scale` is the size of the objective."""
        self.w, self.u, self.slacks, self.parts, self.scale = w, u, slacks, mu / slacks, scale
        self.stagnation = Stagnation(scale)
        self.resting = np.zeros(slacks.shape, bool)  # the ends that the duals are heading for

    @abstractmethod
    def _factorise(self, scaling: Floats) -> NewtonSystem:
        """Return the Newton system. `scaling` is the derivative of each up - down in its dual."""

    def step(self) -> None:
        products, ratios = self.parts * self.slacks, self.parts / self.slacks
        system = self._factorise(ratios.sum(axis=0))

        def direction(change: Floats) -> Step:
            """Return the Newton step that changes the products by this much."""
            shifts = change / self.slacks
            w, u = system(self.parts[0] + shifts[0] - self.parts[1] - shifts[1])
            slacks = -SIDES * u
            return Step(w, u, shifts - ratios * slacks, slacks)

        guess = direction(-products)
        primal, dual = self._lengths(guess, 1.0)
        left = np.vdot(self.parts + primal * guess.parts, self.slacks + dual * guess.slacks)
        centre = products.mean() * (left / products.sum()) ** 3
        step = direction(centre - products - guess.parts * guess.slacks)
        primal, dual = self._lengths(step, 0.99)  # stay inside the boundary
        if not (primal > 0 and dual > 0 and np.isfinite(step.w).all()):
            self.stalled = True
            return
        # Tapia's indicator: of a part and its slack, the one that vanishes falls faster.
        self.resting = step.slacks * self.parts < step.parts * self.slacks
        self.resting &= self.slacks <= self.slacks[::-1]
        self.w, self.u = self.w + primal * step.w, self.u + dual * step.u
        self.parts += primal * step.parts
        self.slacks += dual * step.slacks
        self.estimate = float(np.vdot(self.parts, self.slacks))
        self.stagnation.record(self.estimate)
        # It stalls if many steps have not halved the gap, or if the gap is rounding.
        self.stalled = self.stagnation.idle > 15 or self.estimate < 1e-17 * self.scale

    def _lengths(self, step: Step, share: float) -> tuple[float, float]:
        """Return the primal and the dual length, at most 1, that go this share of the way to 0."""
        rates = -np.array([(step.parts / self.parts).min(), (step.slacks / self.slacks).min()])
        rates[:] = rates if self.separate_lengths else rates.max()
        primal, dual = share / np.maximum(rates, share)
        return float(primal), float(dual)
