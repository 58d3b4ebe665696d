"""The starting point of a fit, moved within the bounds on the coefficients."""

from dataclasses import replace

import numpy as np

from pdsolvers.problem.certificate import LinearCertifier
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.driver import Settings, drive
from pdsolvers.solvers.plan import plan_for


def starting_point(problem: Problem, warm: Point | None = None) -> Point:
    """Return `warm` or the constant model, moved within the bounds.

    Moving a coefficient of a large column can overflow or saturate a curved loss, which then says
    nothing about the way back. A least-squares fit within the same bounds finds it.
    """
    point, data = warm or problem.cold_start(), problem.data
    if problem.bounds is None:
        return point
    wanted = warm.coef[:-1] if warm else 0
    point = replace(point, coef=problem.clipped(point.coef))
    # The bounds of a softmax move the scores of all classes alike, which it does not see.
    if (point.coef[:-1] == wanted).all() or not data.loss.curved or data.loss.couples_outputs:
        return point
    with np.errstate(over="ignore", invalid="ignore"):
        # The scores are moderate while the loss is not far above the constant model's.
        if data.value(point.coef) <= 30 * data.null_objective:
            return point
        fitted = _least_squares_start(problem)
        worse = problem.objective(fitted.coef) >= problem.objective(point.coef)
    return point if worse else fitted


def _least_squares_start(problem: Problem) -> Point:
    problem = replace(problem, data=problem.data.least_squares())
    certifier = LinearCertifier(problem)
    plan = plan_for(problem, "newton", np.random.default_rng(0))
    run = plan.start(plan.reduction(), problem, problem.cold_start(), None)
    rough = Settings(tol=1e-3, max_iter=200)
    drive(run, certifier, rough, cancelled=problem.data.design.workers.cancelled)
    return Point(certifier.best.coef, solved_at=problem.strengths)
