"""The rounds of the augmented Lagrangian, and the Newton steps within them."""

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.newton.line_search import line_search
from pdsolvers.solvers.newton.samples import Samples
from pdsolvers.solvers.newton.systems import StepSolver
from pdsolvers.solvers.newton.terms import L1Term, PenaltyHessian, Term, structure_term

T = dict(
    level=1.0,
    grow=3.0,
    fast=10.0,
    cap=1e7,
    prox=1e-4,
    eta=0.1,
    ls=0.1,
    pen=1.0,
    verbose=0,
    acc=0.04,
)


class NewtonRun(Run[Point]):
    method = "newton"

    def __init__(self, problem: Problem, point: Point, samples: Samples, system: str) -> None:
        self.problem, self.samples = problem, samples
        self.steps = StepSolver(samples, system)
        self.coef = point.coef.copy()
        structure_dual, l1_dual = problem.penalty_duals(point)
        self.l1_term = L1Term(problem.l1, l1_dual) if problem.l1 else None
        self.structure_term = None
        if problem.structure is not None:
            self.structure_term = structure_term(
                problem.structure, structure_dual, problem.n_outputs
            )
        self.terms: list[Term] = [t for t in (self.l1_term, self.structure_term) if t is not None]
        self.level = T["level"]
        self.round_over = True
        self.steps_in_round = 0
        self.decrement = problem.data.null_objective
        self.rounds = 0

    def _begin_round(self) -> None:
        problem = self.problem
        if self.rounds:
            self.level *= T["fast"] if self.steps_in_round <= 1 else T["grow"]
        self.rounds += 1
        level = min(self.level, T["cap"])
        self.samples.begin_round(1 / (level * problem.data.typical_curvature))
        curvature = max(self.samples.mean_curvature(), 1e-30) * problem.column_scales
        for term in self.terms:
            term.begin_round(self.coef, T["pen"] * level * (curvature + problem.l2))
        self.kinked = bool(self.terms or self.samples.softness)
        self.damping = (max(T["prox"] / self.level, 1e-13) if self.kinked else 1e-12) * curvature[
            :, None
        ]
        self.drift = np.zeros_like(self.coef)
        self.steps_in_round = 0

    def step(self) -> None:
        if self.round_over:
            self._begin_round()
        self.steps_in_round += 1
        ridge = self.problem.ridge[:, None]
        pull = ridge * self.coef + self.damping * self.drift
        gradient = self.samples.gradient() + pull
        diagonal = np.repeat(ridge + self.damping, self.coef.shape[1], axis=1)
        hessian = PenaltyHessian(diagonal.copy())
        for term in self.terms:
            gradient[:-1] += term.gradient()
            term.add_curvature(hessian)
        accuracy = min(T["acc"], (self.decrement / (self.problem.data.null_objective or 1)) ** 0.5)
        direction = self.steps.solve(hessian, -gradient, accuracy)
        self.decrement = decrement = max(-float(np.vdot(gradient, direction)), 0)
        remaining = step = 0.0
        if decrement > 0:
            parts = [self.samples, *self.terms]
            for part in parts:
                part.aim(direction)
            linear, quadratic = np.vdot(pull, direction), np.vdot(diagonal * direction, direction)
            self.evals = 0

            def derivatives(step: float) -> tuple[float, float]:
                self.evals += 1
                slope, bend = linear + step * quadratic, quadratic
                for part in parts:
                    own_slope, own_bend = part.evaluate(step)
                    slope, bend = slope + own_slope, bend + own_bend
                return float(slope), float(bend)

            step, first_slope = line_search(derivatives, decrement, T["ls"])
            for part in parts:
                part.move(step)
            self.coef += step * direction
            self.drift += step * direction
            remaining = min(decrement, 4 * abs(first_slope) + accuracy * decrement)
        progress = [part.progress() for part in (self.samples, *self.terms)]
        drift = float(np.vdot(self.damping * self.drift, self.drift))
        squared = sum(p[0] for p in progress) + drift
        self.round_over = (
            not self.kinked
            or remaining <= T["eta"] * squared
            or step == 0
            or decrement < 1e-28 * self.problem.data.null_objective
        )
        self.estimate = (
            remaining * (1 if self.kinked else 0.1) + 0.3 * sum(p[1] for p in progress) + drift
        )
        if T["verbose"]:
            print(
                f"r{self.rounds} lvl {self.level:.0e} dec {decrement:.1e} rem {remaining:.1e} step {step:.3f} ev {self.evals} sq {squared:.1e} est {self.estimate:.1e} act {len(self.samples.active_rows())} cg {self.steps.products}"
            )

    def point(self) -> Point:
        return Point(
            self.coef,
            self.samples.theta,
            self.structure_term.flat_dual() if self.structure_term else None,
            self.l1_term.dual if self.l1_term else None,
        )
