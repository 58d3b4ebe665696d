"""The extrapolation of a path's last solutions to the start of the next fit."""

from dataclasses import replace
from math import inf, isclose, log

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem

MAX_REACH = 2.0  # extrapolation is unreliable over a step of more than this many times the last,
MAX_STRIDE = 1.0  # or longer than this, in the logarithm of the strength


def _reach(first: float, second: float, third: float) -> float:
    """Return the second step over the first, in the logarithm, or zero if it is no guide."""
    if first == second or not all(0 < each < inf for each in (first, second, third)):
        return 0.0
    stride = log(third / second)
    ratio = stride / log(second / first)
    return ratio if 0 < ratio < MAX_REACH and abs(stride) < MAX_STRIDE else 0.0


def forecast(recent: list[Point], problem: Problem) -> Point:
    """Extrapolate the last two solutions, `carried` to `problem`, in the strength's logarithm."""
    older, newer, now = recent[0], recent[-1], problem.strengths
    first, second = older.solved_at or now, newer.solved_at or now
    name = max(now, key=lambda name: now[name] != first[name])
    reach = _reach(first[name], second[name], now[name])
    sparse = bool(problem.l1 or problem.structure)
    if not reach:
        return newer

    def beyond(old: Floats | None, new: Floats, keep_signs: bool, reach: float = reach) -> Floats:
        guess = new if old is None else new + reach * (new - old)
        return np.where(guess * new > 0, guess, 0.0) if keep_signs else guess

    # A sparse path has a kink where a variable reaches zero, so a guess stops there.
    kinks = {"coef": sparse, "structure_dual": True, "l1_dual": True}
    guesses = {
        name: beyond(getattr(older, name), getattr(newer, name), kinked)
        for name, kinked in kinks.items()
        if getattr(newer, name) is not None
    }
    loss, y = problem.data.loss, problem.data.y
    if older.theta is not None and newer.theta is not None:
        if loss.curved:  # a confident sample's dual falls exponentially, and its score steadily
            old, new = loss.finite_link(y, older.theta), loss.finite_link(y, newer.theta)
            guesses["theta"] = loss.slopes(y, beyond(old, new, False))
        else:  # a piecewise loss's duals are about piecewise linear in the strength itself
            ratio = (now[name] - second[name]) / (second[name] - first[name])
            guesses["theta"] = beyond(older.theta, newer.theta, False, ratio)
    return replace(newer, **guesses)  # type: ignore[arg-type]


def shrunk_duals(source: Problem, point: Point, objective: float, target: Problem) -> Floats | None:
    """Return the samples' duals for a weaker `target`, if a kinked loss has vanished at `point`.

    The solution then minimises the penalty among the models without loss, and the duals are the
    multipliers of that constraint. So they shrink with the penalty.
    """
    if source.data.loss.smooth or point.theta is None:
        return None
    w = point.coef[:-1]
    if not (old := source.penalty(w)) > (1 - 1e-4) * objective:
        return None  # the loss has not vanished
    return new / old * point.theta if (new := target.penalty(w)) < old else None


def are_proportional(first: Problem, second: Problem) -> bool:
    """Tell whether one factor turns all of the first's strengths into the second's."""
    old, new = (list(problem.strengths.values()) for problem in (first, second))
    return all(isclose(a * max(new), b * max(old)) for a, b in zip(old, new, strict=True))


def carried(point: Point, l1: tuple[float, float], alpha: tuple[float, float]) -> Point:
    """Return a solution as the start of a fit. `l1` and `alpha` are (old, new) strengths."""
    duals = (
        _rescaled(point.structure_dual, *alpha),
        point.l1_dual if l1[0] == l1[1] else _rescaled(point.l1_dual, *l1),
    )
    return Point(point.coef, point.theta, *duals, point.hints, solved_at=point.solved_at)


def _rescaled(dual: Floats | None, old: float, new: float) -> Floats | None:
    """Scale a dual with the radius of its ball, which is the strength."""
    if dual is None or not (old and new):
        return None
    return dual if old == new else dual / old * new
