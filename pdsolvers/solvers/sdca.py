"""Stochastic dual coordinate ascent inside a proximal-point loop."""

import os
import numpy as np

from pdsolvers._kernels import sdca as kernel
from pdsolvers._kernels.blocks import L1Blocks
from pdsolvers._kernels.sampling import shuffle
from pdsolvers._typing import Floats
from pdsolvers._validation import check_flag
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.base import ALL_LOSSES, ALL_PENALTIES, Capabilities, Solver
from pdsolvers.solvers.driver import Run

T = dict(
    stiff=1.0,
    free=10.0,
    icpt=0.1,
    sweep=4.0,
    mom=1,
    adapt=0,
    shrink=1.0,
    full=3.0,
    power=1.0,
    acc=0.5,
    bal=1.0,
    verbose=0,
)


class SDCA(Solver):
    """Dual coordinate ascent over samples and penalty blocks, in a proximal-point loop.

    It takes every loss and penalty, and needs no memory beyond the dual variables.

    Parameters
    ----------
    shrinking : bool, default=True
        Skip, for a few epochs at a time, the samples whose dual variable rests on a bound.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from pdsolvers import PDLogisticRegression
    >>> from pdsolvers.solvers import SDCA
    >>> PDLogisticRegression(solver=SDCA()).fit(*load_iris(return_X_y=True)).solver_
    'sdca'
    """

    capabilities = Capabilities(ALL_LOSSES, ALL_PENALTIES)

    def __init__(self, shrinking: bool = True) -> None:
        self.shrinking = shrinking

    @property
    def name(self) -> str:
        return "sdca"

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> "SDCARun":
        return SDCARun(problem, point, rng, check_flag(self.shrinking, "shrinking"))


class SDCARun(Run[Point]):
    method = "sdca"

    def __init__(
        self, problem: Problem, point: Point, rng: np.random.Generator, shrinking: bool = True
    ) -> None:
        self.problem, self.rng = problem, rng
        data = self.data = problem.data
        design = data.design
        self.loss = data.loss.kernel
        K = problem.n_outputs
        cold = point.theta is None and not point.coef[:-1].any()
        if cold:
            self.theta = np.zeros((design.n, K))
            self.sample_pull = np.zeros_like(point.coef)
        else:
            given = data.slopes(point.coef) if point.theta is None else point.theta
            self.theta = self.loss.project(data.y, given)
            self.sample_pull = data.gradient(self.theta)
        self.link = self.loss.link(data.y, self.theta)
        if cold:
            self.link = self.link.clip(-20, 20)
        self.structure_dual, self.l1_dual = problem.penalty_duals(point)
        self.everyone = np.flatnonzero(data.weights)
        self.order = self.everyone.copy()
        self.slack = np.zeros(design.n)
        self.shrinking = shrinking and not data.loss.logistic and data.loss.name != "squared_error"
        self.since_full = 0
        self.centre = point.coef.copy()
        self.previous = point.coef.copy()
        pull = self.sample_pull
        pull[:-1] += self.l1_dual
        if problem.structure:
            pull[:-1] += problem.structure.adjoint(self.structure_dual, K)
        self.sweep_size = (problem.p if problem.l1 else 0) + (
            problem.structure.size if problem.structure else 0
        )
        self.interval = (
            max(int(T["sweep"] * self.sweep_size / design.row_length), 1)
            if self.sweep_size
            else design.n
        )
        self.stiffness = T["stiff"]
        self.curvatures = None
        if problem.l2:
            scale = np.append(np.full(problem.p, 1 / problem.l2), 0)
            self.curvatures = data.weights * design.squared_norms(scale)
            if data.typical_curvature * (data.weights @ self.curvatures) > T["free"]:
                self.curvatures = None
        self.proximal = self.curvatures is None
        self._set_metric(pull)
        self.epochs = 0
        self.streak = 0
        self.last_residual = np.inf
        self.ratio = 0.0
        self.count = 0

    def _set_metric(self, pull: Floats) -> None:
        problem, data = self.problem, self.data
        L = data.typical_curvature
        concentration = data.weights @ data.weights
        if self.proximal:
            scales = problem.column_scales ** T["power"]
            kappa = L * concentration * (data.mean_squares / scales).sum() / self.stiffness
            self.steps = np.maximum(kappa * scales, problem.ridge)
            self.steps[-1] = max(self.steps[-1], 0)
            self.curvatures = data.weights * data.design.squared_norms(1 / self.steps)
        else:
            self.steps = problem.ridge.copy()
            self.steps[-1] = concentration / (
                T["icpt"] * max(data.weights @ self.curvatures, 1 / L)
            )
            self.curvatures += data.weights * data.design.fit_intercept / self.steps[-1]
        self.inverse_steps = 1 / self.steps
        self.extra = (self.steps - problem.ridge)[:, None]
        self.coef = (self.extra * self.centre - pull) / self.steps[:, None]
        structure = problem.structure
        self.blocks = (
            structure.blocks(self.steps, self.structure_dual, problem.n_outputs)
            if structure
            else None
        )
        self.l1_blocks = (
            L1Blocks(self.steps, self.l1_dual.ravel(), problem.l1) if problem.l1 else None
        )

    def _recentre(self) -> None:
        if not self.proximal:
            move = self.coef[-1] - self.centre[-1]
            self.centre[-1] = self.coef[-1]
            self.coef[-1] += move
            return
        velocity = self.coef - self.previous
        if np.vdot(self.extra * (self.centre - self.coef), velocity) > 0 or self.rising:
            self.streak = 0
        momentum = T["mom"] * self.streak / (self.streak + 3)
        self.streak += 1
        self.previous = self.coef.copy()
        centre = self.coef + momentum * velocity
        self.coef += self.extra / self.steps[:, None] * (centre - self.centre)
        self.centre = centre

    def step(self) -> None:
        data = self.data
        if self.epochs:
            self._recentre()
        self.epochs += 1
        shuffle(self.order, int(self.rng.integers(2**63)))
        moved = gaps = violation = 0.0
        for span in data.design.spans(len(self.order), 4 * data.design.row_length * data.n_outputs):
            a, b, c = kernel.epoch(
                data.design.rows,
                self.loss,
                data.y,
                data.weights,
                self.order[span],
                self.curvatures,
                self.inverse_steps,
                not self.proximal,
                self.coef,
                self.theta,
                self.link,
                self.slack,
                self.blocks,
                self.l1_blocks,
                self.interval,
                T["acc"],
            )
            moved, gaps, violation = moved + a, gaps + b, max(violation, c)
        drift = self.coef - self.centre if self.proximal else (self.coef - self.centre)[-1:]
        drift = float(np.vdot(self.extra[-len(drift) :] * drift, drift))
        self.estimate = 0.5 * (gaps + moved + drift)
        self.rising = self.estimate > self.last_residual
        self.last_residual = self.estimate
        self.moved, self.gaps, self.drift = moved, gaps, drift
        if T["verbose"]:
            print(
                self.epochs,
                len(self.order),
                f"{moved:.2e} {gaps:.2e} {drift:.2e} {violation:.1e}",
                self.streak,
                self.stiffness,
            )
        if self.shrinking:
            self.since_full += len(self.order)
            if self.since_full >= T["full"] * len(self.everyone):
                self.order, self.since_full = self.everyone.copy(), 0
            else:
                kept = self.order[self.slack[self.order] <= T["shrink"] * violation]
                self.order = kept if len(kept) else self.everyone.copy()

    def observe(self, verdict: Verdict) -> None:
        self.order, self.since_full = self.everyone.copy(), 0

    def point(self) -> Point:
        return Point(self.coef, self.theta, self.structure_dual, self.l1_dual)
