"""The strength at which a path starts."""

from dataclasses import replace
from math import inf

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.model_selection.walker import Walker
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.intercept import best_shift
from pdsolvers.problem.problem import Problem
from pdsolvers.solvers.top.bracket import FAINTEST, Sample, bracket
from pdsolvers.solvers.top.fused import OVERSHOOT
from pdsolvers.solvers.top.rows import fusing_strength

# A ridge path starts where the model can explain at most this share of the null objective.
RIDGE_SHARE = 0.1
FAR_BEYOND = 100  # times a guess, a strength that leaves only the unpenalised columns


def top_strength(walker: Walker) -> tuple[float, bool]:
    """Return the strongest strength of a path, and whether a structure vanishes there."""
    with walker.working():
        unit = _unit_penalty(walker)
        sparse = bool(unit.l1 or unit.structure)
        return _threshold(walker, unit) if sparse else _ridge_start(walker, unit), sparse


def param_value(param: str, strength: float) -> float:
    """Return the value of `param` that gives this strength."""
    return 1 / strength if param == "C" else strength


def _unit_penalty(walker: Walker) -> Problem:
    """Return a problem that has only the terms that `param` multiplies, at strength one."""
    data = walker.training.terms[0]
    if walker.param == "alpha":
        structure = walker.penalty.structure(1.0)
        return Problem(data, structure=structure, bounds=walker.penalty.bounds)
    strengths = walker.model._strengths(walker.training.total_weight)
    l1, l2 = strengths.l1 * (walker.param != "l2"), strengths.l2 * (walker.param != "l1")
    factors = walker.penalty.factors
    return Problem(data, l1, l2, None, factors, factors, walker.penalty.bounds)


def _descents(walker: Walker, coefs: list[Floats] | None = None) -> list[Floats]:
    """Return minus each problem's gradient in w, less what a bound at zero would take."""
    terms, bounds = walker.training.terms, walker.penalty.bounds
    coefs = coefs or [_null_model(term, walker.penalty.held_offset) for term in terms]
    slopes = (
        -t.feasible_dual(coef, None).gradient[:-1] for t, coef in zip(terms, coefs, strict=True)
    )
    return [each - Problem(terms[0], bounds=bounds).subgradient(each) for each in slopes]


def _null_model(data: DataTerm, held_offset: int | None) -> Floats:
    coef = Problem(data).cold_start().coef
    if held_offset is not None:
        coef[held_offset] = 1
        coef[-1] += best_shift(data, coef) if data.design.fit_intercept else 0
    return coef


def _ridge_start(walker: Walker, unit: Problem) -> float:
    """Return the top of a ridge path.

    A fit gains at most |gradient|^2 / (2 l2) on the null model.
    """
    if not unit.l2:  # a structure without edges or groups: every strength is the same
        return 1.0
    pairs = zip(_descents(walker), walker.training.terms, strict=True)
    ridge = replace(unit, bounds=None)
    gain = max(ridge.conjugate(g) / (term.null_objective or 1) for g, term in pairs)
    return float(gain) / RIDGE_SHARE or 1.0


def _guess(gradient: Floats, unit: Problem, l1: Floats) -> float:
    """Estimate the top strength, exactly so for l1 and for disjoint or latent groups."""
    structure, n_outputs = unit.structure, unit.n_outputs
    if structure is None:
        radii = unit.l1_radii[:, None]
        return float((np.abs(gradient) / np.where(radii > 0, radii, inf)).max())
    excess = gradient - gradient.clip(-l1, l1)
    if structure.penalises_everything or structure.groups or structure.selects:
        return structure.gauge(structure.absorb(structure.zero_dual(n_outputs), excess), n_outputs)
    largest = float(np.abs(excess).max())
    direction = excess / (largest or 1)
    return largest * float(np.vdot(direction, direction)) / (structure.value(direction) or inf)


def _guess_is_exact(walker: Walker, unit: Problem) -> bool:
    data, structure = unit.data, unit.structure
    if data.loss.has_linear_parts:
        return False  # the null intercept is only a guess
    moved = np.flatnonzero(unit.cold_start().coef[:-1].any(axis=1))
    if (moved != walker.penalty.held_offset).any():
        return False
    if structure is None:
        return walker.param == "C" or not (walker.model.alpha and walker.penalty.structure(1.0))
    if structure.selects:
        return not walker.model.l1 and walker.model.bounds is None
    return not unit.inseparable


def _threshold(walker: Walker, unit: Problem) -> float:
    """Return the least strength at which the penalised structure vanishes."""
    model = walker.model
    l1 = model._problems(walker.training, walker.penalty)[0].l1_radii[:, None]

    def guess(coefs: list[Floats] | None = None) -> float:
        return OVERSHOOT * max(_guess(each, unit, l1) for each in _descents(walker, coefs))

    start = guess() or 1.0
    if unit.rows and (top := fusing_strength(walker.problems_at, walker.options)) is not None:
        return top if top > FAINTEST * start else start
    if _guess_is_exact(walker, unit):
        if unit.has_dual_bound:
            return start
        # The other columns are fitted at any strength, and the gradient there is what counts.
        walker.fit(param_value(walker.param, FAR_BEYOND * start))
        coefs = [stop.coef for stop in walker.stops]
        if not any(unit.penalty(coef[:-1]) for coef in coefs):
            return guess(coefs) or start
    least = unit.penalty(unit.cold_start().coef[:-1])  # bounds may forbid zero

    def probe(strength: float) -> Sample:
        walker.fit(param_value(walker.param, strength))
        objectives = np.array([stop.report.verdict.objective for stop in walker.stops])
        return objectives, np.array([unit.penalty(stop.coef[:-1]) - least for stop in walker.stops])

    return bracket(probe, start)
