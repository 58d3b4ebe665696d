"""Warn about a fit that a default strength, or the lack of one, has decided."""

from dataclasses import replace

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.problem import Problem

# l2 matters if dropping it gains this share of what the model gains on a constant. With the squared
# loss, that is a shrinkage of the predictions by 7%.
MATERIAL = 0.005
TRIAL_STEPS = (1 / 16, 1 / 4, 1, 4)  # away from the fit, since the best length is not known


def weight_outside_graph(data: DataTerm, coef: Floats, reached: tuple[Indices, ...]) -> str:
    """Return a warning if a graph model without l1 rests on features that have no edge.

    `coef` has the columns of `data`.
    """
    design = data.design
    samples = np.count_nonzero(data.weights) if len(data.weights) == design.n else design.n
    if design.p <= samples:
        return ""
    inside = np.zeros(design.p, bool)
    inside[np.concatenate(reached)] = True
    if inside.all() or not inside.any():
        return ""
    squares = (np.atleast_2d(coef) ** 2).sum(axis=0)
    # A few covariates beside a graph are meant to carry weight. Empty columns do not count.
    outside, joined = np.count_nonzero(squares[~inside]), np.count_nonzero(inside)
    if outside + joined <= samples or outside <= min(samples, joined):
        return ""
    share = squares[~inside].sum() / squares.sum()
    if share <= 0.5:
        return ""
    return (
        f"{outside} of the {outside + joined} features have no edge, and they carry {share:.1%} of "
        f"the squared coefficients, on only {samples} samples. The graph does not penalise such "
        "isolated features, so it has little say in this model. Set l1 > 0, or fit only the "
        "features that have an edge."
    )


def heavy_default_l2(problem: Problem, coef: Floats, objective: float) -> str:
    """Return a warning if the default l2 shrinks a regression much, given the units of X and y."""
    if not _l2_matters(problem, coef, objective):
        return ""
    return (
        f"The default l2={problem.l2:g} shrinks this fit materially, since its effect depends on "
        "the units of X and y and on the number of samples. Set l2=0, or choose another value."
    )


def _l2_matters(problem: Problem, coef: Floats, objective: float) -> bool:
    """Tell whether the objective without l2 is materially lower at some point nearby."""
    data, w = problem.data, coef * (problem.ridge[:, None] > 0)
    # Without l2 the gradient is -l2 w. Try along w, and each coefficient in its own curvature.
    slopes = problem.ridge[:, None] * w
    own = slopes / (data.typical_curvature * problem.column_scales[:, None])
    ridge, at_most = float(np.vdot(slopes, w)) / 2, data.null_objective - objective
    directions = [w] * bool(ridge > 4 * MATERIAL * at_most)
    directions += [own] * bool(np.vdot(slopes, own) > MATERIAL * at_most / 4)
    if not directions:
        return False
    plain, reached = replace(problem, l2=0.0), objective - ridge
    # A gain that is lost among the residuals is no model's worth.
    needed = MATERIAL * max(data.value(coef - w) - reached, MATERIAL * data.null_objective)
    trials = (coef + step * direction for direction in directions for step in TRIAL_STEPS)
    if bounds := problem.bounds:
        trials = (np.vstack([bounds.clip(trial[:-1]), trial[-1:]]) for trial in trials)
    return any(reached - plain.objective(trial) > needed for trial in trials)
