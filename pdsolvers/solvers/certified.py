"""Drive a run on a linear problem, under the certificate of that problem."""

from pdsolvers.problem.certificate import LinearCertifier
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.driver import Report, Run, Settings, drive


def certified_run(
    run: Run[Point], problem: Problem, settings: Settings, warm: Point | None = None
) -> tuple[Report, Point]:
    """Return the report and the best point. A `warm` point is checked before the first step."""
    certifier, cancelled = LinearCertifier(problem), problem.data.design.workers.cancelled
    finish = certifier.finish
    report = drive(run, certifier, settings, warm=warm, cancelled=cancelled, finish=finish)
    return report, certifier.best
