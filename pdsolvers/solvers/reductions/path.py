"""A path on one working set, which keeps its columns, Hessian and duals while they suffice."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pdsolvers.problem.certificate import LinearCertifier
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.driver import Report, Run, Settings, drive
from pdsolvers.solvers.paths import Stop, carried, forecast
from pdsolvers.solvers.reductions import working_set_for
from pdsolvers.solvers.reductions.base import Begin, Reduced, ReducedRun
from pdsolvers.solvers.start import starting_point


class ReducedPath:
    def __init__(self, problems: Sequence[Problem], begin: Begin) -> None:
        first = problems[0]
        self.problems, self.begin, self.reduction = problems, begin, working_set_for(first)
        self.recent: deque[Point] = deque(maxlen=2)
        self.latest = starting_point(first)
        # A kinked loss takes too many steps to go without looking outside. A latent group's dual
        # is feasible or not on the features inside and outside together.
        self.hopeful = first.data.loss.smooth and (
            first.groups.zeros_by_group if first.groups else not first.structure
        )

    def stops(self, settings: Settings) -> Iterator[Stop]:
        for problem in self.problems:
            self.latest = self._guess(problem)
            stop = self._solve(problem, settings)
            if stop is None:
                return
            self.recent.append(replace(self.latest, solved_at=problem.strengths))
            yield stop

    def _guess(self, problem: Problem) -> Point:
        points = [_carried(point, problem) for point in self.recent]
        return forecast(points, problem) if points else self.latest

    def _first_small(self, problem: Problem) -> Reduced:
        reduction, guess = self.reduction, self.latest
        reduction.move_to(problem)
        if reduction.small and guess.theta is not None and reduction.suffices(guess.theta):
            return reduction.restricted(guess)
        reduction.price_start(guess)
        return reduction.reduce(exhausted=False)

    def _solve(self, problem: Problem, settings: Settings) -> Stop | None:
        reduction, small, spent = self.reduction, self._first_small(problem), 0
        if self.hopeful and small.problem is not problem:
            # The small problem's certificate is the whole one's if the set suffices for its duals.
            report, best = _drive(self.begin(small.problem, small.point), small.problem, settings)
            self.latest, spent = reduction.extended(replace(best, snapped=True)), report.n_iter
            if not report.complaint and best.theta is not None and reduction.suffices(best.theta):
                return Stop(self.latest.coef, None, report.verdict, spent, report.method)
            if spent >= settings.max_iter:
                return None
            small = self._first_small(problem)
        run = ReducedRun(self.begin, reduction, problem, self.latest)
        run.enter(small)
        limits = replace(settings, max_iter=settings.max_iter - spent)
        report, self.latest = _drive(run, problem, limits)
        stop = Stop(self.latest.coef, None, report.verdict, spent + report.n_iter, report.method)
        return None if report.complaint else stop

    def point(self, problem: Problem) -> Point:
        return replace(self.latest, snapped=False)


def _drive(run: Run[Point], problem: Problem, settings: Settings) -> tuple[Report, Point]:
    certifier, cancelled = LinearCertifier(problem), problem.data.design.workers.cancelled
    report = drive(run, certifier, settings, cancelled=cancelled, finish=certifier.finish)
    return report, certifier.best


def _carried(point: Point, target: Problem) -> Point:
    assert point.solved_at is not None
    old, new = point.solved_at, target.strengths
    return carried(point, (old["l1"], new["l1"]), (old["radii"], new["radii"]))
