"""Find out when the free directions explain the targets alone, so that no penalty has a say."""

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.free_directions import FreeDirections
from pdsolvers.problem.semidefinite import semidefinite_solver
from pdsolvers.problem.verdict import ROUNDING_FLOOR

ADVICE = (
    "Add a penalty on every column (a finite C, l2 > 0, or a group for each column that has none), "
    "or drop the free columns."
)
# A kinked loss below this share of the null objective is an exact fit.
EXACT_AT_KINKS = 1e-10
# A sample is suspect if its dual is this share of its slope, or its margin twice this.
VANISHED, CERTAIN_MARGIN = 0.1, 10
# Newton steps towards a minimum shrink quickly. With none, each adds about one to some margin.
RUNAWAY_STEPS, RUNAWAY_MARGIN, NO_LOSS_OF_MARGIN = 10, 0.5, 1e-6


def separation(free: FreeDirections) -> str:
    return (
        f"The classes are linearly separable by the unpenalised part of the model: {free}. The "
        f"loss has no unique minimum, and the scale of the coefficients is arbitrary. {ADVICE}"
    )


def partial_separation(data: DataTerm, free: FreeDirections) -> str:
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


def interpolation(free: FreeDirections) -> str:
    return (
        f"The unpenalised part of the model interpolates y, as it would any targets: {free}. "
        f"{ADVICE}"
    )


def is_exact(data: DataTerm, objective: float) -> bool:
    share = ROUNDING_FLOOR if data.loss.smooth else EXACT_AT_KINKS
    return objective <= share * data.null_objective > 0


def fits_any_targets(data: DataTerm, free: FreeDirections) -> bool:
    """Whether there are as many free directions as distinct rows."""
    design, rows = data.design, data.design.n
    if design.layout != "dask":
        probe = np.random.default_rng(0).normal(size=(design.p + 1, 1))
        scores = np.sort(design.multiply(probe)[data.weights > 0, 0])
        rows = 1 + int((np.diff(scores) > 1e-12 * np.ptp(scores)).sum())
    return bool(free.count + design.fit_intercept >= rows)


def runs_away(data: DataTerm, free: FreeDirections, coef: Floats, balanced: Floats | None) -> bool:
    """Whether Newton's method in the free directions keeps raising some curved loss's margins.

    Duals that are `balanced` along those directions must then be zero for some samples.
    """
    if not (data.loss.curved and free.operator is None and isinstance(balanced, np.ndarray)):
        return False
    loss = data.loss
    design, z, y = free.sets.design(data), data.design.multiply(coef), data.y
    weighted = np.flatnonzero(data.weights)
    vanished = np.abs(balanced) < VANISHED * np.abs(loss.kernel.gradient(y, z))
    beyond = (loss.margins(y, z) - CERTAIN_MARGIN).clip(0)
    if not (vanished | (beyond > CERTAIN_MARGIN))[weighted].any():
        return False
    # Whether there is a minimum does not depend on the scores, but rounding would hide these.
    z = loss.with_margins(y, z, -beyond)
    for _ in range(RUNAWAY_STEPS):
        theta = loss.kernel.gradient(y, z)
        hessian = loss.response(design, y, data.weights, theta)
        solve = semidefinite_solver(hessian, np.zeros(len(hessian)))
        if solve is None:
            return False
        gradient = design.accumulate(data.weights[:, None] * theta)
        change = design.multiply(solve(-gradient.ravel()).reshape(gradient.shape))
        gains = loss.margins(y, change)[weighted]
        if not gains.max() >= RUNAWAY_MARGIN:
            return False
        if gains.min() >= -NO_LOSS_OF_MARGIN * gains.max():
            break
        z += change
    return True
