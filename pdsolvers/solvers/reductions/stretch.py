"""A path on one working set, which keeps its columns, Hessian and duals while they suffice."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Method
from pdsolvers.solvers.certified import certified_run
from pdsolvers.solvers.driver import Settings
from pdsolvers.solvers.forecast import carried, forecast
from pdsolvers.solvers.interior_point.rival import against_interior_point
from pdsolvers.solvers.reductions.base import Reduced, ReducedRun
from pdsolvers.solvers.reductions.screening import working_set_for
from pdsolvers.solvers.stretch import Stop


class WorkingSetStretch:
    """A `Stretch` that runs any method on a working set, and changes that only when it must.

    A path of summed groups is 2x as fast this way as with a new working set for each strength.
    """

    def __init__(self, first: Problem, start: Point, method: Method) -> None:
        self.problem, self.method, self.reduction = first, method, working_set_for(first)
        self.recent: deque[Point] = deque(maxlen=2)
        self.latest = start
        # A kinked loss takes too many steps to go without pricing. A latent group's dual is
        # feasible or not on the features inside and outside together.
        self.tries_small_first = first.data.loss.smooth and (
            first.groups.zeros_by_group if first.groups else not first.structure
        )

    def stops(self, problems: Sequence[Problem], settings: Settings) -> Iterator[Stop]:
        for problem in problems:
            self.problem, self.latest = problem, self._guess(problem)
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
        if self.tries_small_first and small.problem is not problem:
            # The small problem's certificate is the whole one's if the set suffices for its duals.
            report, best = certified_run(
                self.method.begin(small.problem, small.point), small.problem, settings
            )
            self.latest, spent = reduction.extended(replace(best, snapped=True)), report.n_iter
            if not report.complaint and best.theta is not None and reduction.suffices(best.theta):
                return Stop(problem, self.latest.coef, report, self.latest)
            if spent >= settings.max_iter:
                return None
            small = self._first_small(problem)
        run = ReducedRun(self.method.begin, reduction, problem, self.latest)
        run.enter(small)
        limits = replace(settings, max_iter=settings.max_iter - spent)
        raced = against_interior_point(run) if self.method.interior_point else run
        report, self.latest = certified_run(raced, problem, limits)
        report = replace(report, n_iter=spent + report.n_iter)
        return None if report.complaint else Stop(problem, self.latest.coef, report, self.latest)

    def point(self) -> Point:
        return replace(self.latest, snapped=False)


def _carried(point: Point, target: Problem) -> Point:
    assert point.solved_at is not None
    old, new = point.solved_at, target.strengths
    return carried(point, (old["l1"], new["l1"]), (old["radii"], new["radii"]))
