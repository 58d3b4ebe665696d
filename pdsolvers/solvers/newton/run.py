"""The rounds of the augmented Lagrangian, and the Newton steps within them."""

from math import inf

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.group_structure import Groups
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.newton.line_search import line_search
from pdsolvers.solvers.newton.samples import Samples
from pdsolvers.solvers.newton.systems import StepSolver
from pdsolvers.solvers.newton.terms import L1Term, PenaltyHessian, Term, structure_term

# The level grows after each round, and faster after a round of one step.
LEVEL_GROWTH = 3.0
FAST_LEVEL_GROWTH = 10.0
WARM_LEVEL = 10.0
# Beyond this, the Newton system loses more digits than the round gains.
MAX_LEVEL = 1e7
# A sharp kink makes a wrong dual of a rounding error. A round stuck on one goes back to this level.
SAFE_LEVEL, STUCK_STEPS = 1e3, 10
# The proximal weight at level 1, as a share of the curvature.
DAMPING = 1e-4
# The accuracies of a round, of a line search and, at most, of a linear solve.
ROUND_ACCURACY = 0.2
SEARCH_ACCURACY = 0.2
SOLVE_ACCURACY = 0.04
# Guesses of the penalties' duals stay this far inside, so that no direction is without curvature.
GUESS_MARGIN = 0.1


class NewtonRun(Run[Point]):
    """Each round smooths the kinks around their multipliers and takes Newton steps on the result.

    `level` is the augmented Lagrangian's penalty parameter as a multiple of the data's own
    curvature, so it has no units. The proximal term, `damping`, falls as it rises.
    """

    method = "newton"

    def __init__(self, problem: Problem, point: Point, samples: Samples, system: str) -> None:
        self.problem, self.samples = problem, samples
        self.step_solver = StepSolver(samples, system)
        self.coef = point.coef.copy()
        structure_dual, l1_dual = problem.penalty_duals(point)
        self.l1_term = L1Term(problem.l1_radii, l1_dual) if problem.l1 else None
        self.structure_term = None
        if problem.structure is not None:
            self.structure_term = structure_term(
                problem.structure, structure_dual, problem.n_outputs
            )
        self.terms: list[Term] = [term for term in (self.l1_term, self.structure_term) if term]
        self.level, self.max_level = 1.0, MAX_LEVEL
        if point.theta is not None:
            self.level = WARM_LEVEL * (10 if problem.data.loss.smooth else 1)
        self.scale = problem.data.null_objective or 1.0
        self.remaining = 1.0 if point.theta is None else 1e-2  # Newton decrement left, relative
        self.curvature = point.hints.get("curvature", problem.data.typical_curvature)
        self.predicted: Floats | None = None
        self.steps_in_round = 0
        self.best_estimate, self.steps_since_best = inf, 0

    def _begin_round(self) -> None:
        problem, samples = self.problem, self.samples
        level = min(self.level, self.max_level)
        samples.begin_round(1 / (level * self.curvature))
        curvature = self.curvature * problem.column_scales
        steps = curvature + problem.ridge + self._group_curvature()
        for term in self.terms:
            term.begin_round(self.coef, level * steps, self.scale)
        self.kinked = bool(self.terms or samples.softness)
        # The softmax has no curvature along a common shift, which any floor would therefore freeze.
        floor = 1e-13 if problem.data.n_outputs == 1 else 0.0
        share = max(DAMPING / self.level, floor) if self.kinked else 1e-12
        self.damping = share * curvature[:, None]
        self.drift = np.zeros_like(self.coef)  # from the centre of the proximal term

    def _group_curvature(self) -> float:
        """A group norm has a curvature of its own, which can dwarf that of a small column."""
        problem = self.problem
        if not isinstance(problem.structure, Groups):
            return 0.0
        scales = problem.column_scales[:-1] ** 0.5
        sizes = np.abs(self.coef[:-1]).max(axis=1)
        size = max(sizes[(sizes * scales).argmax()], problem.data.spread / scales.max())
        return float(0.3 * problem.structure.radii.mean() / size)

    def step(self) -> None:
        for term in self.terms:
            term.margin = min(GUESS_MARGIN, self.remaining**0.5)
        if not self.steps_in_round:
            self._begin_round()
        self.steps_in_round += 1
        self.predicted = None
        ridge = self.problem.ridge[:, None]
        pull = ridge * self.coef + self.damping * self.drift
        diagonal = (ridge + self.damping).repeat(self.coef.shape[1], axis=1)
        gradient = self.samples.gradient() + pull
        hessian = PenaltyHessian(diagonal.copy(), constant=not self.terms)
        for term in self.terms:
            gradient[:-1] += term.gradient()
            term.add_curvature(hessian)
        accuracy = min(SOLVE_ACCURACY, max(self.remaining**0.5, 1e-6))
        direction = self.step_solver.solve(hessian, -gradient, accuracy)
        decrement = -float(np.vdot(gradient, direction))
        remaining = 0.0
        if 0 < decrement < inf:
            remaining = self._search(direction, decrement, pull, diagonal)
            remaining = min(remaining + accuracy * decrement, decrement)
        self._take_stock(remaining)

    def _search(self, direction: Floats, decrement: float, pull: Floats, diagonal: Floats) -> float:
        """Move along `direction`, and guess how much of the decrement is left."""
        parts: list[Samples | Term] = [self.samples, *self.terms]
        for part in parts:
            part.aim(direction)
        if not self.kinked and decrement > 1e-12 * self.scale:
            self.predicted = self.samples.predicted_theta(self.step_solver.used_held_hessian)
        linear = float(np.vdot(pull, direction))
        quadratic = float(np.vdot(diagonal * direction, direction))

        def derivatives(step: float) -> tuple[float, float]:
            slope, bend = linear + step * quadratic, quadratic
            for part in parts:
                own_slope, own_bend = part.evaluate(step)
                slope, bend = slope + own_slope, bend + own_bend
            return slope, bend

        step, first_slope = line_search(derivatives, decrement, SEARCH_ACCURACY)
        for part in parts:
            part.move(step)
        self.coef += step * direction
        self.drift += step * direction
        # The slope at the full step shows how far the quadratic model was off.
        return 4 * abs(first_slope) if step else 0.0

    def _take_stock(self, remaining: float) -> None:
        drift = float(np.vdot(self.damping * self.drift, self.drift))
        progress = [self.samples.progress(), *(term.progress() for term in self.terms)]
        squared, violation = map(sum, zip(*progress, strict=True))
        self.remaining = remaining / self.scale
        self.estimate = drift + 0.3 * violation + (remaining if self.kinked else 0.1 * remaining)
        # A round is done when solving it further would gain less than moving its multipliers.
        if not self.kinked or remaining <= ROUND_ACCURACY * (squared + drift) + 1e-28 * self.scale:
            self._end_round()
        self.steps_since_best += 1
        if self.estimate < 0.5 * self.best_estimate:
            self.best_estimate, self.steps_since_best = self.estimate, 0
        at_rounding = self.best_estimate < 1e-15 * self.scale
        if at_rounding and self.steps_in_round > STUCK_STEPS and self.max_level > SAFE_LEVEL:
            self._end_round()
            self.max_level, self.best_estimate, self.steps_since_best = SAFE_LEVEL, inf, 0
        self.stalled = self.steps_since_best > (20 if at_rounding else 300)

    def _end_round(self) -> None:
        growth = FAST_LEVEL_GROWTH if self.steps_in_round == 1 else LEVEL_GROWTH
        self.level, self.steps_in_round = min(self.level * growth, 1e15), 0
        highest = self.problem.data.typical_curvature
        lowest = max(self.curvature / 100, 1e-20 * highest)
        self.curvature = min(max(self.samples.mean_curvature(), lowest), highest)

    def point(self) -> Point:
        return Point(
            self.coef,
            self.samples.theta if self.predicted is None else self.predicted,
            self.structure_term.flat_dual() if self.structure_term else None,
            self.l1_term.dual if self.l1_term else None,
            {"curvature": self.curvature},
        )
