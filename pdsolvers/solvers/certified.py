"""Drive a run on a linear problem, under the certificate of that problem."""

from pdsolvers.problem.certificate import LinearCertifier
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import EPSILON, Verdict
from pdsolvers.solvers.driver import Report, Run, Settings, drive


def certified_run(
    run: Run[Point], problem: Problem, settings: Settings, warm: Point | None = None
) -> tuple[Report, Point]:
    """Return the report and the best point. A `warm` point is checked before the first step."""
    certifier, cancelled = LinearCertifier(problem), problem.data.design.workers.cancelled

    def finish(verdict: Verdict, stalled: bool) -> Verdict:
        if stalled and _rounding_of_rows(problem, certifier.best) > verdict.target(settings.tol):
            run.advice = (
                "alpha is so large that rounding the coefficients changes the penalty by more than "
                "that. Lower alpha, or raise tol."
            )
        return certifier.finish(verdict, stalled)

    report = drive(run, certifier, settings, warm=warm, cancelled=cancelled, finish=finish)
    return report, certifier.best


def _rounding_of_rows(problem: Problem, point: Point) -> float:
    """Return how much of an operator's penalty can be rounding error.

    Fused coefficients are exactly equal, so a graph has none.
    """
    if problem.rows is None or problem.graph is not None:
        return 0.0
    sizes = abs(problem.rows.matrix) @ abs(point.coef[:-1])
    return EPSILON * float((problem.rows.radii @ sizes).sum())
