"""A path on one working set, which keeps its columns, Hessian and duals for as long as it holds.

The small problem's certificate is the whole one's if the features outside need no shrinking of the
duals. So a strength costs one product with X for its guess and one for its solution.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pdsolvers.problem.certificate import LinearCertifier
from pdsolvers.problem.latent_structure import LatentStructure
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.driver import Settings, drive
from pdsolvers.solvers.paths import Stop, extrapolated, reach, rescaled
from pdsolvers.solvers.reductions import working_set_for
from pdsolvers.solvers.reductions.base import Begin, Reduced
from pdsolvers.solvers.reductions.working_set import WorkingSet

MAX_ATTEMPTS = 4  # working sets for one strength


class ReducedPath:
    def __init__(self, problems: Sequence[Problem], begin: Begin) -> None:
        self.problems, self.begin = problems, begin
        self.reduction = working_set_for(problems[0])
        self.recent: deque[tuple[Problem, Point]] = deque(maxlen=2)
        self.latest = problems[0].cold_start()

    @staticmethod
    def suits(problem: Problem) -> bool:
        """A latent group's dual is feasible or not on the features inside and outside together."""
        return WorkingSet.suits(problem) and not isinstance(problem.structure, LatentStructure)

    def stops(self, settings: Settings) -> Iterator[Stop]:
        for problem in self.problems:
            self.latest = self._guess(problem)
            stop = self._solve(problem, settings)
            if stop is None:
                return
            self.recent.append((problem, self.latest))
            yield stop

    def _guess(self, problem: Problem) -> Point:
        points = [_carried(point, source, problem) for source, point in self.recent]
        if len(points) < 2:
            return points[0] if points else self.latest
        (first, _), (second, _) = self.recent
        name = max(problem.strengths, key=lambda k: problem.strengths[k] != first.strengths[k])
        ratio = reach(*(each.strengths[name] for each in (first, second, problem)))
        return extrapolated(points[0], points[1], ratio, sparse=True)

    def _first_small(self, problem: Problem) -> Reduced:
        reduction, guess = self.reduction, self.latest
        reduction.move_to(problem)
        if guess.theta is not None and reduction.suffices(guess.theta):
            return reduction.restricted(guess)
        reduction.price_start(guess)
        return reduction.reduce(exhausted=False)

    def _solve(self, problem: Problem, settings: Settings) -> Stop | None:
        reduction, small, spent = self.reduction, self._first_small(problem), 0
        for _ in range(MAX_ATTEMPTS):
            if small.problem is problem or spent >= settings.max_iter:
                return None
            certifier = LinearCertifier(small.problem)
            report = drive(
                self.begin(small.problem, small.point),
                certifier,
                Settings(settings.tol, settings.max_iter - spent),
                cancelled=problem.data.design.workers.cancelled,
            )
            solution, spent = replace(certifier.best, snapped=True), spent + report.n_iter
            self.latest = reduction.extended(solution)
            if report.complaint or solution.theta is None:
                return None
            if reduction.suffices(solution.theta):
                return Stop(self.latest.coef, None, report.verdict, spent, report.method)
            reduction.price(solution, 0.0)
            reduction.stop_dropping()
            small = reduction.reduce(exhausted=False)
        return None

    def point(self, problem: Problem) -> Point:
        return replace(self.latest, snapped=False)


def _carried(point: Point, source: Problem, target: Problem) -> Point:
    """With the duals in the target's balls."""
    old, new = source.strengths, target.strengths
    return Point(
        point.coef,
        point.theta,
        rescaled(point.structure_dual, old["radii"], new["radii"]),
        rescaled(point.l1_dual, old["l1"], new["l1"]),
        point.hints,
    )
