"""The state that one fit leaves for the next, as plain arrays and numbers."""

import zlib
from typing import Any

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.training import TrainingSet
from pdsolvers.solvers.forecast import carried

WarmState = dict[str, Any]


def save(problems: list[Problem], points: list[Point], fingerprint: int) -> WarmState:
    return {
        "signature": _signature(problems, fingerprint),
        "structure": _structure_signature(problems[0]),
        "l1": problems[0].l1,
        "alpha": problems[0].alpha,
        "points": [_plain(point, problems[0]) for point in points],
    }


def _plain(point: Point, problem: Problem) -> dict[str, Any]:
    saved = {
        name: getattr(point, name) for name in ("coef", "structure_dual", "l1_dual", "snapped")
    }
    return saved | {"theta": point.local_theta, "hints": point.hints | problem.strengths}


def restore(state: WarmState, problems: list[Problem], fingerprint: int) -> list[Point] | None:
    """Return the saved points, or None if anything but the strengths has changed."""
    if state["signature"] != _signature(problems, fingerprint):
        return None
    structure, alpha = _structure_signature(problems[0]), problems[0].alpha
    if structure != state["structure"] and alpha and state["alpha"]:
        return None
    l1 = (state["l1"], problems[0].l1)
    alphas = (state["alpha"] * (structure == state["structure"]), alpha)
    points = []
    for saved in state["points"]:
        hints = dict(saved["hints"])  # the strengths are stored among them
        strengths = {name: hints.pop(name, -1.0) for name in problems[0].strengths}
        points.append(carried(Point(**saved | {"hints": hints}, solved_at=strengths), l1, alphas))
    return points


def from_model(model: Any, problems: list[Problem], training: TrainingSet) -> list[Point] | None:
    """Return the coefficients of a model of other samples, or None if it has other outputs."""
    w = np.atleast_2d(training.fitted_part(model.coef_)).T
    if w.shape[1] != sum(problem.n_outputs for problem in problems):
        return None
    centred = model.intercept_ - training.target_offset + problems[0].data.design.offset @ w
    coefs = np.split(np.vstack([w, centred]), len(problems), axis=1)
    return [Point(np.ascontiguousarray(coef)) for coef in coefs]


def _signature(problems: list[Problem], fingerprint: int) -> tuple[Any, ...]:
    data = problems[0].data
    shape = len(problems), data.design.n, data.design.p, data.n_outputs
    return (*shape, data.design.fit_intercept, data.loss.name, fingerprint)


def _structure_signature(problem: Problem) -> tuple[Any, ...]:
    if problem.structure is None:
        return ()
    arrays = problem.structure.identity()
    return (*problem.structure.kinds, *((len(a), zlib.crc32(a.tobytes())) for a in arrays))
