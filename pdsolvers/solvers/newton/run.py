"""The rounds of the proximal augmented Lagrangian, and the semismooth Newton steps within them.

Problem: min  sum weight loss(x w) + l2 |w|^2 / 2 + sum over blocks of h(A w).
State:   w, a multiplier for each kinked term, the penalty parameter sigma, and the centre of a
         proximal term.

A round replaces each kinked term by its Moreau envelope around the multiplier, and minimises the
result. The envelopes' slopes are then the new multipliers, and the certificate's dual point.
"""

from functools import reduce
from math import inf

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.line_search import line_search
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.structures.envelope import Envelope, PenaltyHessian
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.newton.cost import passes_cost, typical_steps
from pdsolvers.solvers.newton.samples import Samples
from pdsolvers.solvers.newton.systems import StepSolver
from pdsolvers.solvers.progress import Stagnation

SIGMA_GROWTH = 3.0  # after each round; faster growth would take more steps in each
FAST_SIGMA_GROWTH = 10.0  # after a round of one step, which shows that the multipliers are good
# Beyond this, the Newton system loses more digits than the round gains.
MAX_SIGMA = 1e7
SAFE_SIGMA = 1e3  # a large sigma magnifies rounding in the duals, so a stuck run returns to this
# The proximal term keeps flat directions finite. Its weight is this share of the curvature, over
# sigma.
PROXIMAL_SHARE = 1e-4
ROUND_ACCURACY = 0.2  # a round need not be exact, since the next one moves its multipliers
SEARCH_ACCURACY = 0.2  # nor need a line search, since the next step corrects it
LOOSEST_SOLVE = 0.04  # a linear solve needs only this accuracy far from the optimum,
TIGHTEST_SOLVE = 1e-6  # and tightens with the decrement down to this
# Guesses of the penalties' duals stay this far inside, so that no direction is without curvature.
GUESS_MARGIN = 0.1
# A penalty's own curvature counts for this much: a group has none along its own direction.
OWN_CURVATURE = 0.3


class NewtonRun(Run[Point]):
    """A run whose rounds smooth the kinks around their multipliers, and take Newton steps.

    `sigma` is the augmented Lagrangian's penalty parameter as a multiple of the data's own
    curvature, so it has no units. The proximal term, `damping`, falls as it rises.
    """

    method = "newton"

    def __init__(self, problem: Problem, point: Point, samples: Samples, system: str) -> None:
        self.problem, self.samples = problem, samples
        self.step_solver = StepSolver(samples, system)
        self.coef = point.coef.copy()
        self.structure_dual, l1_dual = problem.penalty_duals(point)
        self.l1_envelopes = problem.l1_envelopes(l1_dual)
        self.envelopes = self.l1_envelopes.copy()
        if problem.structure is not None:
            self.envelopes += problem.structure.envelopes(self.structure_dual, problem.n_outputs)
        self.sigma = 1.0
        self.max_sigma = min([MAX_SIGMA, *(each.max_sigma for each in self.envelopes)])
        if point.theta is not None:
            # A warm start has good multipliers, so its sigma is larger.
            self.sigma = 100.0 if problem.data.loss.smooth else 10.0
        self.scale = problem.data.null_objective or 1.0
        # This is the decrement that is left, as a share of the null objective.
        self.remaining = 1.0 if point.theta is None else 1e-2
        self.curvature = point.hints.get("curvature", problem.data.typical_curvature)
        self.predicted: Floats | None = None
        self.steps = self.steps_in_round = 0
        self.passes_cost, self.last_cost = passes_cost(problem), 0.0
        self.stagnation = Stagnation(self.scale)

    def _begin_round(self) -> None:
        problem, samples = self.problem, self.samples
        sigma = min(self.sigma, self.max_sigma)
        samples.begin_round(1 / (sigma * self.curvature))
        curvature = self.curvature * problem.column_scales
        metric = curvature + problem.ridge + self._own_curvature()
        for envelope in self.envelopes:
            envelope.begin_round(self.coef, sigma * metric, self.scale)
        self.kinked = bool(self.envelopes or samples.softness)
        # The softmax has no curvature along a common shift, which any floor would therefore freeze.
        floor = 0.0 if problem.data.loss.couples_outputs else 1e-13
        # Without kinks, the proximal term only keeps the system regular.
        share = max(PROXIMAL_SHARE / self.sigma, floor) if self.kinked else 1e-12
        self.damping = share * curvature[:, None]
        self.drift = np.zeros_like(self.coef)  # from the centre of the proximal term

    def _own_curvature(self) -> float:
        """Return a group norm's own curvature, which can dwarf that of a small column."""
        problem = self.problem
        if problem.structure is None:
            return 0.0
        scales = problem.column_scales[:-1] ** 0.5
        sizes = np.abs(self.coef[:-1]).max(axis=1)
        size = max(sizes[(sizes * scales).argmax()], problem.data.spread / scales.max())
        return OWN_CURVATURE * problem.structure.own_curvature(size)

    def step(self) -> None:
        for envelope in self.envelopes:
            envelope.margin = min(GUESS_MARGIN, self.remaining**0.5)
        if not self.steps_in_round:
            self._begin_round()
        self.steps_in_round += 1
        self.predicted = None
        ridge = self.problem.ridge[:, None]
        ridge_slopes = ridge * self.coef + self.damping * self.drift
        diagonal = (ridge + self.damping).repeat(self.coef.shape[1], axis=1)
        gradient = self.samples.gradient() + ridge_slopes
        hessian = PenaltyHessian(diagonal.copy(), constant=not self.envelopes)
        for envelope in self.envelopes:
            gradient[:-1] += envelope.gradient()
            envelope.add_curvature(hessian)
        accuracy = min(LOOSEST_SOLVE, max(self.remaining**0.5, TIGHTEST_SOLVE))
        direction = self.step_solver.solve(hessian, -gradient, accuracy)
        decrement = -float(np.vdot(gradient, direction))
        remaining = 0.0
        if 0 < decrement < inf:
            remaining = self._search(direction, decrement, ridge_slopes, diagonal)
            remaining = min(remaining + accuracy * decrement, decrement)
        self._assess(remaining)
        self.steps += 1
        spent = self.step_solver.spent + self.steps * self.passes_cost
        self.last_cost, self.spent = spent - self.spent, spent

    def work_to_go(self) -> float:
        """Forecast by the typical number of steps, since the error falls late and then at once."""
        return max(max(typical_steps(self.problem) - self.steps, 2) * self.last_cost, self.spent)

    def _search(
        self, direction: Floats, decrement: float, ridge_slopes: Floats, diagonal: Floats
    ) -> float:
        """Move along `direction`, and guess how much of the decrement is left."""
        parts: list[Samples | Envelope] = [self.samples, *self.envelopes]
        for part in parts:
            part.aim(direction)
        # The predicted duals of a tiny decrement would be rounding.
        if not self.kinked and decrement > 1e-12 * self.scale:
            self.predicted = self.samples.predicted_theta(self.step_solver.used_held_hessian)
        linear = float(np.vdot(ridge_slopes, direction))
        quadratic = float(np.vdot(diagonal * direction, direction))

        def derivatives(step: float) -> tuple[float, float]:
            slope, curvature = linear + step * quadratic, quadratic
            for part in parts:
                own_slope, own_curvature = part.evaluate(step)
                slope, curvature = slope + own_slope, curvature + own_curvature
            return slope, curvature

        step, first_slope = line_search(derivatives, decrement, SEARCH_ACCURACY)
        for part in parts:
            part.move(step)
        self.coef += step * direction
        self.drift += step * direction
        # The remainder is a multiple of the slope that the quadratic model missed.
        return 4 * abs(first_slope) if step else 0.0

    def _assess(self, remaining: float) -> None:
        drift = float(np.vdot(self.damping * self.drift, self.drift))
        progress = [self.samples.progress(), *(envelope.progress() for envelope in self.envelopes)]
        squared, violation = map(sum, zip(*progress, strict=True))
        self.remaining = remaining / self.scale
        # The violation, and a smooth problem's remainder, overstate the gap.
        unsolved = remaining if self.kinked else 0.1 * remaining
        self.estimate = drift + 0.3 * violation + unsolved
        # A round is done when solving it further would gain less than moving its multipliers.
        enough = ROUND_ACCURACY * (squared + drift) + 1e-28 * self.scale
        if not self.kinked or remaining <= enough:
            self._end_round()
        self.stagnation.record(self.estimate)
        stuck = self.stagnation.at_rounding and self.steps_in_round > 10
        if stuck and self.max_sigma > SAFE_SIGMA:
            self._end_round()
            self.max_sigma, self.stagnation = SAFE_SIGMA, Stagnation(self.scale)
        self.stalled = self.stagnation.stalled

    def _end_round(self) -> None:
        growth = FAST_SIGMA_GROWTH if self.steps_in_round == 1 else SIGMA_GROWTH
        self.sigma, self.steps_in_round = min(self.sigma * growth, 1e15), 0
        highest = self.problem.data.typical_curvature
        # The measured curvature may fall only so fast, and so far.
        lowest = max(self.curvature / 100, highest / 1e20)
        self.curvature = min(max(self.samples.mean_curvature(), lowest), highest)

    def point(self) -> Point:
        theta = self.samples.theta if self.predicted is None else self.predicted
        structure_dual = self.structure_dual if self.problem.structure else None
        l1_dual = (
            reduce(np.add, duals) if (duals := [each.dual for each in self.l1_envelopes]) else None
        )
        return Point(self.coef, theta, structure_dual, l1_dual, {"curvature": self.curvature})
