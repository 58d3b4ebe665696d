"""Solve a problem again within the structure of its solution, with weaker sparsifying terms.

For a shrinkage s, the refit minimises  loss + l2 term + s (l1 term + structure)  on the subspace.
A constraint C v = 0 enters as the exact penalty R |C v|_1. That problem's minimum is never above
the constrained one, so its dual bound certifies the refit once the rows vanish.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.structures.sums import structure_sum
from pdsolvers.problem.subspace import Parts, Subspace, subspace_of
from pdsolvers.solvers.newton.flat import FlatNewton
from pdsolvers.solvers.path import Options, Path
from pdsolvers.solvers.stretch import Stop


def refits(first: Stop, shrinkages: Sequence[float], options: Options) -> list[Stop]:
    """Return a solution for each shrinkage, with the coefficients of the whole problem."""
    weaker, found = sorted(set(shrinkages) - {1}, reverse=True), dict[float, Stop]()
    objective = first.report.verdict.objective
    subspace = subspace_of(first.problem, first.coef, _parts(first), objective) if weaker else None
    if subspace is not None:
        solver = "auto" if FlatNewton().objection(subspace.problem) else FlatNewton()
        options = replace(options, solver=solver)
        memo = first.problem.data.memo
        start = _best_start(subspace, first, memo.get("refits", {}).get(weaker[0]), weaker[0])
        solve = _under_constraints if subspace.constraints else _along_a_path
        for shrinkage, stop in zip(weaker, solve(subspace, start, weaker, options), strict=True):
            complaint = stop.report.complaint and _complaint(shrinkage, stop.report.complaint)
            report = replace(stop.report, complaint=complaint)
            found[shrinkage] = Stop(first.problem, subspace.lift(stop.coef), report)
        memo["refits"] = {shrinkage: stop.coef for shrinkage, stop in found.items()}
    return [found.get(shrinkage, first) for shrinkage in shrinkages]


def _best_start(subspace: Subspace, first: Stop, last: Floats | None, shrinkage: float) -> Point:
    """Return the first fit, or else the `last` refit of a path if that is the better start."""
    curved = subspace.problem.data.loss.curved
    if curved and last is not None and subspace.nearest and not subspace.constraints:
        problem, guess = _shrunk(subspace.problem, shrinkage), subspace.nearest(last)
        if problem.objective(guess) < problem.objective(subspace.start):
            return Point(guess)
    return Point(subspace.start, first.theta)


def _parts(first: Stop) -> Parts:
    structure = first.problem.structure
    parts = structure.parts(first.problem.n_outputs) if structure else []
    return [*first.duals] or [(part, None) for part, _ in parts]


def _shrunk(problem: Problem, shrinkage: float, *others: Structure) -> Problem:
    whole = problem.structure.parts(1) if problem.structure and shrinkage else []
    structure = structure_sum([*(part.scaled(shrinkage) for part, _ in whole), *others])
    return replace(problem, l1=shrinkage * problem.l1, structure=structure, alpha=shrinkage)


def _along_a_path(
    subspace: Subspace, start: Point, shrinkages: list[float], options: Options
) -> Iterable[Stop]:
    """Solve the refits as one path.

    The unshrunk refit changes only with the subspace, so its data term caches it.
    """
    memo, key = subspace.problem.data.memo, (subspace.problem.l2, (subspace.start == 0).tobytes())
    known = not shrinkages[-1] and memo.get("unshrunk", [None])[0] == key
    problems = [_shrunk(subspace.problem, each) for each in shrinkages if each or not known]
    stops = list(Path(options, len(problems) > 1, start).stops(problems))
    if not (known or shrinkages[-1]):
        memo["unshrunk"] = key, stops[-1].coef, stops[-1].report
    return [*stops, Stop(subspace.problem, *memo["unshrunk"][1:])] if known else stops


def _under_constraints(
    subspace: Subspace, start: Point, shrinkages: list[float], options: Options
) -> Iterable[Stop]:
    constraints, weight = subspace.constraints, 4.0
    assert constraints is not None

    def violation(coef: Floats) -> float:
        return constraints.value(coef[:-1])

    for shrinkage in shrinkages:
        for _ in range(10):  # R grows until the rows vanish
            problem = _shrunk(subspace.problem, shrinkage, constraints.scaled(weight))
            (stop,) = Path(options, False, start).stops([problem])
            start, report = Point(stop.coef, stop.theta), stop.report
            # If R is twice what the rows need, their violation costs at most twice the gap. The
            # first fit has met them only to its own accuracy.
            allowed = report.verdict.target(options.settings.tol) / weight
            vanished = violation(stop.coef) <= 2 * (allowed + violation(subspace.start))
            if vanished or report.complaint:
                break
            weight *= 10.0
        else:
            report = replace(report, complaint="The zero rows of the penalty do not stay zero.")
        objective = report.verdict.objective - weight * violation(stop.coef)
        verdict = replace(report.verdict, objective=objective)
        yield replace(stop, report=replace(report, verdict=verdict))


def _complaint(shrinkage: float, cause: str) -> str:
    return f"In the refit with shrinkage={shrinkage:g}: {cause} A larger shrinkage may also help."
