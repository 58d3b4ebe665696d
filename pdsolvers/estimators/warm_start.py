"""The state that one fit leaves for the next, as plain arrays and numbers."""

import zlib
from typing import Any

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.paths import extrapolated, rescaled

WarmState = dict[str, Any]


def save(problems: list[Problem], points: list[Point], fingerprint: int, alpha: float) -> WarmState:
    return {
        "signature": _signature(problems, fingerprint),
        "structure": _structure_signature(problems[0]),
        "l1": problems[0].l1,
        "alpha": alpha,
        "points": [_plain(point) for point in points],
    }


def _plain(point: Point) -> dict[str, Any]:
    # The samples' duals of a fit on dask data stay on the cluster.
    return vars(point) | {"theta": point.theta if isinstance(point.theta, np.ndarray) else None}


def restore(
    state: WarmState | None, problems: list[Problem], fingerprint: int, alpha: float
) -> list[Point] | None:
    """The saved points, or None if anything but the strengths has changed."""
    if state is None or state["signature"] != _signature(problems, fingerprint):
        return None
    structure = _structure_signature(problems[0])
    if structure != state["structure"] and alpha and state["alpha"]:
        return None
    same_structure = structure == state["structure"]
    return [
        Point(
            saved["coef"],
            saved["theta"],
            rescaled(saved["structure_dual"] if same_structure else None, state["alpha"], alpha),
            rescaled(saved["l1_dual"], state["l1"], problems[0].l1),
            saved["hints"],
        )
        for saved in state["points"]
    ]


def extrapolate(older: WarmState, newer: WarmState, reach: float) -> WarmState:
    """Go on past `newer`, by `reach` times the step that led to it, on a path of strengths."""
    sparse, points = bool(newer["l1"] or newer["alpha"]), []
    for old, new in zip(older["points"], newer["points"], strict=True):
        duals = {
            name: rescaled(old[name], older[strength], newer[strength])
            for name, strength in (("structure_dual", "alpha"), ("l1_dual", "l1"))
        }
        points.append(vars(extrapolated(Point(**old | duals), Point(**new), reach, sparse)))
    return newer | {"points": points}


def _signature(problems: list[Problem], fingerprint: int) -> tuple[Any, ...]:
    data = problems[0].data
    shape = len(problems), data.design.n, data.design.p, data.n_outputs
    return (*shape, data.design.fit_intercept, data.loss.name, fingerprint)


def _structure_signature(problem: Problem) -> tuple[Any, ...]:
    if problem.structure is None:
        return ()
    arrays = problem.structure.identity()
    return (problem.structure.kind, *((len(a), zlib.crc32(a.tobytes())) for a in arrays))
