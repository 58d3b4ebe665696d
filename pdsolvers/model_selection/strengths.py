"""Which parameter a path varies, and over which values."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from math import inf, sqrt
from typing import Any

import numpy as np
from sklearn.base import clone

from pdsolvers._typing import Floats
from pdsolvers._validation.scalars import check_choice, check_integer, check_real
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.model_selection.pipelines import FinalFit
from pdsolvers.model_selection.walker import Walker
from pdsolvers.problem.problem import Problem

# The default ratio of the weakest strength to the strongest.
SPARSE_RATIO, RIDGE_RATIO = 1e-3, 1e-6
# A ridge path starts where the model can explain at most this share of the null objective.
RIDGE_SHARE = 0.1
# The threshold is found to within this factor, by at most this many fits.
PRECISION, MAX_PROBES = 1.02, 30
# The closed-form guess is often exact, and at the exact threshold a fit is degenerate.
OVERSHOOT = 1.001
PROBE_TOL = 1e-7
FAR_BEYOND = 100  # times a guess, a strength that leaves only the unpenalised columns


def choose_param(
    param: Any, models: Sequence[LinearEstimator], listed: Collection[str] = ()
) -> str:
    """Check `param`, or choose the strength of the models' most structured penalty."""
    names = [name for name in ("C", "alpha", "l1", "l2") if name in vars(models[0])]
    if param is not None:
        return check_choice(param, "param", names)
    if "C" in names:
        return "C"
    if any(model._is_structured() for model in models):
        return "alpha"
    return "l1" if "l1" in listed or any(model.l1 for model in models) else "l2"


def check_values(values: Any, param: str) -> list[float]:
    """The values that a user has listed for `param`."""
    if np.ndim(values) != 1 or not len(values):
        raise ValueError(f"strengths must be a count or a list of values, got {values!r}.")
    inverse = param == "C"
    return [check_real(value, param, strict=inverse, allow_inf=inverse) for value in values]


def is_count(strengths: Any) -> bool:
    return isinstance(strengths, int | np.integer)


def automatic_values(fit: FinalFit, param: str, count: int, min_ratio: float | None) -> list[float]:
    """A geometric grid that starts where the penalised structure vanishes."""
    count = check_integer(count, "strengths")
    if min_ratio is not None:
        min_ratio = check_real(min_ratio, "min_ratio", high=1, strict=True)
    # The grid belongs to the problem, so the options of the solver must not move it.
    options = {"solver": "auto", "tol": PROBE_TOL, "max_iter": 1000, "verbose": 0}
    model = clone(fit.model).set_params(random_state=0, **options, **{param: 1.0})
    walker = Walker(FinalFit(model, fit.X, fit.y, fit.sample_weight), param, lasting=False)
    with walker.working():
        unit = _unit_penalty(walker)
        sparse = bool(unit.l1 or unit.structure)
        strongest = _threshold(walker, unit) if sparse else _ridge_start(walker, unit)
    ratio = min_ratio or (SPARSE_RATIO if sparse else RIDGE_RATIO)
    strengths = np.geomspace(strongest, strongest * ratio, count)
    return [_value(param, strength) for strength in strengths.tolist()]


def _value(param: str, strength: float) -> float:
    return 1 / strength if param == "C" else strength


def _unit_penalty(walker: Walker) -> Problem:
    """A problem that has only the terms that `param` multiplies, at strength one."""
    data = walker.training.terms[0]
    if walker.param == "alpha":
        structure = walker.penalty.structure(1.0)
        return Problem(data, structure=structure, bounds=walker.penalty.bounds)
    strengths = walker.model._strengths(walker.training.total_weight)
    l1, l2 = strengths.l1 * (walker.param != "l2"), strengths.l2 * (walker.param != "l1")
    factors = walker.penalty.factors
    return Problem(data, l1, l2, None, factors, factors, walker.penalty.bounds)


def _descents(walker: Walker, coefs: list[Floats] | None = None) -> list[Floats]:
    """For each problem, minus the loss's gradient in w, less what a bound at zero would take."""
    terms, bounds = walker.training.terms, walker.penalty.bounds
    coefs = coefs or [Problem(term).cold_start().coef for term in terms]
    slopes = (
        -t.feasible_dual(coef, None).gradient[:-1] for t, coef in zip(terms, coefs, strict=True)
    )
    return [each - Problem(terms[0], bounds=bounds).subgradient(each) for each in slopes]


def _ridge_start(walker: Walker, unit: Problem) -> float:
    """By convexity, a fit gains at most |gradient|^2 / (2 l2) on the null model."""
    if not unit.l2:  # a structure without edges or groups: every strength is the same
        return 1.0
    pairs = zip(_descents(walker), walker.training.terms, strict=True)
    ridge = replace(unit, bounds=None)
    gain = max(ridge.conjugate(g) / (term.null_objective or 1) for g, term in pairs)
    return float(gain) / RIDGE_SHARE or 1.0


def _guess(gradient: Floats, unit: Problem, l1: Floats) -> float:
    """Exact for l1, disjoint or latent groups, given the gradient at the end of the path."""
    structure, n_outputs = unit.structure, unit.n_outputs
    if structure is None:
        radii = unit.l1_radii[:, None]
        return float((np.abs(gradient) / np.where(radii > 0, radii, inf)).max())
    excess = gradient - gradient.clip(-l1, l1)
    if structure.penalises_everything or structure.groups:
        return structure.gauge(structure.absorb(structure.zero_dual(n_outputs), excess), n_outputs)
    largest = float(np.abs(excess).max())
    direction = excess / (largest or 1)
    return largest * float(np.vdot(direction, direction)) / (structure.value(direction) or inf)


def _guess_is_exact(walker: Walker, unit: Problem) -> bool:
    data, structure = unit.data, unit.structure
    if data.loss.has_linear_parts:
        return False  # the null intercept is only a guess
    if unit.cold_start().coef[:-1].any():
        return False
    if structure is None:
        return walker.param == "C" or not (walker.model.alpha and walker.penalty.structure(1.0))
    return not unit.inseparable


def _threshold(walker: Walker, unit: Problem) -> float:
    """The least strength at which the penalised structure vanishes.

    In general that is itself an optimisation problem, so it is bracketed by warm fits.
    """
    model = walker.model
    l1 = model._problems(walker.training, walker.penalty)[0].l1_radii[:, None]

    def guess(coefs: list[Floats] | None = None) -> float:
        return OVERSHOOT * max(_guess(each, unit, l1) for each in _descents(walker, coefs))

    start = guess() or 1.0
    if _guess_is_exact(walker, unit):
        if unit.has_dual_bound:
            return start
        # The other columns are fitted at any strength, and the gradient there is what counts.
        walker.fit(_value(walker.param, FAR_BEYOND * start))
        coefs = [stop.coef for stop in walker.stops]
        if not any(unit.penalty(coef[:-1]) for coef in coefs):
            return guess(coefs) or start
    least = unit.penalty(unit.cold_start().coef[:-1])  # bounds may forbid zero
    low, high, strength, limit = 0.0, inf, start, None
    for probe in range(MAX_PROBES):
        walker.fit(_value(walker.param, strength))
        objectives = np.atleast_1d(model.objective_)
        coef = walker.training.fitted_part(model.coef_)
        blocks = np.split(np.atleast_2d(coef).T, len(objectives), axis=1)
        sizes = np.array([unit.penalty(np.ascontiguousarray(w)) for w in blocks])
        sizes -= least * blocks[0].shape[1] / unit.n_outputs
        present = strength * sizes > 10 * PROBE_TOL * objectives  # less could be the fit's error
        if not present.any():
            high, limit = strength, objectives
        elif limit is None:
            low = strength
        else:
            # The optimum is concave in the strength, with slope `sizes`: follow its tangent.
            shortfall = limit - objectives - 2 * PROBE_TOL * limit
            low = strength + float((shortfall[present] / sizes[present]).max(initial=0))
        if high <= PRECISION * low:
            return high
        stride = min(2.0**probe, 16) if probe else sqrt(PRECISION)
        strength = low * stride if high == inf else sqrt(low * high) if low else high / stride
        if strength < 1e-12 * start:  # the structure never appears
            break
    return high if low and high < inf else start
