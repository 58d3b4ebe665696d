"""Find out when the free directions explain the targets alone, so that no penalty has a say."""

import numpy as np

from pdsolvers._typing import Floats, Mask
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.free_directions import FreeDirections
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.semidefinite import HELD, semidefinite_solver
from pdsolvers.problem.verdict import ROUNDING_FLOOR

ADVICE = (
    "Add a penalty on every column (a finite C, l2 > 0, or a group for each column that has none), "
    "or drop the free columns."
)
# Below this share of the null objective, a fit is exact if its loss is kinked or it has stalled.
NEARLY_EXACT = 1e-10
# A minimum is in doubt if balancing shrinks a dual to the first share of its slope, or if a margin
# exceeds twice the second number.
VANISHED, CERTAIN_MARGIN = 0.1, 10
# Newton steps towards a minimum shrink quickly; without a minimum, each adds about one to some
# margin. The first number tells the two apart, and a margin that falls by the second counts as
# steady.
RUNAWAY_MARGIN, NO_LOSS_OF_MARGIN = 0.5, 1e-6


def separation(free: FreeDirections) -> str:
    """Return the warning for classes that the unpenalised directions separate."""
    return (
        f"The classes are linearly separable by the unpenalised part of the model: {free}. The "
        f"loss has no unique minimum, and the scale of the coefficients is arbitrary. {ADVICE}"
    )


def partial_separation(data: DataTerm, free: FreeDirections) -> str:
    """Return the warning for a loss that has no minimum because of some of the samples."""
    if data.loss.couples_samples:
        return (
            f"Some covariates order the events perfectly, and {free}. The partial likelihood has "
            "no maximum: some coefficients grow as tol falls. A category without any event does "
            f"this. {ADVICE}"
        )
    if not data.loss.classifies:
        return (
            f"The model can predict ever less for some zeros of y alone, and {free}. The loss has "
            f"no minimum: some coefficients fall with tol. A category of zeros does this. {ADVICE}"
        )
    return (
        f"Some samples are linearly separable from the other classes, and {free}. The log loss has "
        "no minimum: some coefficients grow as tol falls. A category that has only one class does "
        f"this. {ADVICE}"
    )


def interpolation(problem: Problem) -> str:
    """For an exact fit, return a message if the free directions would fit any targets."""
    free = problem.free
    if problem.bounds:
        free = FreeDirections(free.bare & ~problem.bounds.limited, problem.structure)
    if not (free.sets.count and _fits_any_targets(problem.data, free)):
        return ""
    return (
        f"The unpenalised part of the model interpolates y, as it would any targets: {free}. "
        f"{ADVICE}"
    )


def is_exact(data: DataTerm, objective: float, stalled: bool) -> bool:
    """Tell whether the objective is zero up to rounding."""
    share = ROUNDING_FLOOR if data.loss.smooth and not stalled else NEARLY_EXACT
    return objective <= share * data.null_objective > 0


def _fits_any_targets(data: DataTerm, free: FreeDirections) -> bool:
    """Tell whether there are as many free directions as distinct rows."""
    design, rows = data.design, data.design.n
    if design.layout != "dask":
        probe = np.random.default_rng(0).normal(size=(design.p + 1, 1))
        scores = np.sort(design.multiply(probe)[data.weights > 0, 0])
        rows = 1 + int((np.diff(scores) > 1e-12 * np.ptp(scores)).sum())
    return bool(free.count + design.fit_intercept >= rows)


def may_run_away(problem: Problem, coef: Floats, balanced: Floats | None) -> bool:
    """Tell whether some sample has a huge margin, or a `balanced` dual that is almost zero.

    Without a minimum, duals that balance along the free directions are zero for some samples.
    """
    data, loss = problem.data, problem.data.loss
    if not _can_test(problem):
        return False
    z = data.scores(coef)
    suspect = loss.margins(data.y, z) > 2 * CERTAIN_MARGIN
    if balanced is not None:
        suspect |= np.abs(balanced) < VANISHED * np.abs(loss.slopes(data.y, z))
    return bool(suspect[data.weights > 0].any())


def _can_test(problem: Problem) -> bool:
    data = problem.data
    return data.loss.curved and problem.free.operator is None and data.design.layout != "dask"


def runs_away(problem: Problem, coef: Floats) -> bool:
    """Tell whether a curved loss falls without end along a free direction that no bound stops."""
    if not _can_test(problem):
        return False
    data, sets, bounds = problem.data, problem.free.sets, problem.bounds
    falls, rises = sets.open_sides(bounds)
    moving = (falls | rises).repeat(problem.n_outputs, axis=1)
    if data.loss.couples_outputs:  # for a class to fall, the others can rise
        falls = rises = falls | rises
    elif bounds:
        moving &= sets.sums(np.logical_or(*bounds.touched(coef[:-1])).astype(np.float64)) == 0
    scales = sets.sums(data.mean_squares[:-1] ** 0.5)[:, None]
    while moving.any():
        step = _lasting_step(problem, coef, moving)
        if step is None:
            return False
        stopped = ~np.where(step < 0, falls, rises) & (np.abs(step) * scales > NO_LOSS_OF_MARGIN)
        if not stopped.any():
            return True
        # Fixing the fastest few may reverse the others.
        speeds = np.abs(step) * scales * stopped
        moving &= speeds < speeds.max() / 2
    return False


def _lasting_step(problem: Problem, coef: Floats, moving: Mask) -> Floats | None:
    """Return the step of the `moving` sets by which Newton's method keeps raising some margins."""
    data, loss, y = problem.data, problem.data.loss, problem.data.y
    design, z = problem.free.sets.design(data), data.scores(coef)
    floor = np.where(np.append(moving, np.ones(moving.shape[1], bool)), 0, HELD)
    # Whether there is a minimum does not depend on the scores, but rounding would hide these.
    z = loss.with_margins(y, z, -(loss.margins(y, z) - CERTAIN_MARGIN).clip(0))
    for _ in range(10):
        theta = loss.slopes(y, z)
        solve = semidefinite_solver(data.response(design, theta), floor)
        if solve is None:
            return None
        gradient = design.accumulate(data.weights[:, None] * theta)
        step = solve(-gradient.ravel()).reshape(gradient.shape)
        change = design.multiply(step)
        gains = loss.margins(y, change)[data.weights > 0]
        if not gains.max() >= RUNAWAY_MARGIN:
            return None
        if gains.min() >= -NO_LOSS_OF_MARGIN * gains.max():
            break
        z += change
    return step[:-1]
