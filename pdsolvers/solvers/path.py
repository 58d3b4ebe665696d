"""The solution of linear problems along a path of strengths. A single fit is a path of one."""

import sys
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from math import inf
from typing import Any

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.certified import certified_run
from pdsolvers.solvers.driver import Settings
from pdsolvers.solvers.forecast import are_proportional, carried, forecast, shrunk_duals
from pdsolvers.solvers.plan import Plan, plan_for
from pdsolvers.solvers.reductions.starters import Starter
from pdsolvers.solvers.start import starting_point
from pdsolvers.solvers.stretch import Stop, Stretch


@dataclass(frozen=True)
class Options:
    """An estimator's settings for solving its problems."""

    solver: Any
    settings: Settings
    seed: int
    shows_plan: bool = False


class Path:
    """The state that is kept between problems that differ only in their strengths.

    Unless it is `lasting`, it keeps only the last two solutions. `start` is a point of the first
    problem, and `index` selects a stream of random numbers. A reduction's state is kept only while
    it takes at most `max_bytes`.
    """

    def __init__(
        self,
        options: Options,
        lasting: bool = True,
        start: Point | None = None,
        index: int = 0,
        max_bytes: float = inf,
    ) -> None:
        self.options, self.lasting, self.index, self.max_bytes = options, lasting, index, max_bytes
        self._start = start
        self._recent: deque[tuple[Problem, Point]] = deque(maxlen=2)
        self._objective = inf  # the objective of the last solution
        self._starter: Starter | None = None
        self._stretch: Stretch | None = None
        self._may_stretch = lasting  # a path tries a stretch only once
        self._shown = ""

    def stops(self, problems: Sequence[Problem]) -> Iterator[Stop]:
        """Yield one solution for each problem. A later call goes on from there, either way."""
        done = 0
        if self._may_stretch and problems and not (self._recent or problems[0].has_dual_bound):
            # Only a fit of its own finds out if the free directions leave no minimum.
            done, first = 1, self._fit(problems[0])
            self._may_stretch = not first.report.complaint
            yield first
        if self._may_stretch and problems[done:]:
            self._begin_stretch(problems[done])
        if self._stretch and problems[done:]:
            done += yield from self._along(self._stretch, problems[done:])
        yield from map(self._fit, problems[done:])

    def _begin_stretch(self, problem: Problem) -> None:
        options, self._may_stretch = self.options, False
        plan = plan_for(problem, options.solver, np.random.default_rng(options.seed), on_path=True)
        if plan.shortcut:
            self._show(plan)
            self._stretch = plan.shortcut.begin(starting_point(problem, self._start))
            self._recent.clear()

    def _along(self, stretch: Stretch, problems: Sequence[Problem]) -> Generator[Stop, None, int]:
        """Yield what the stretch can solve, return their number, and leave a start for the rest."""
        terms, done = _terms(stretch.problem), 0
        if alike := list(takewhile(lambda problem: _terms(problem) == terms, problems)):
            for stop in stretch.stops(alike, self.options.settings):
                done += 1
                yield stop
        if done < len(problems):
            self._start = _carried(stretch.problem, stretch.point(), problems[done])
            self._stretch = None
        return done

    def _fit(self, problem: Problem) -> Stop:
        options = self.options
        guess, previous, may_be_optimal = self._guess(problem)
        rng = np.random.default_rng([options.seed, self.index])
        plan = plan_for(problem, options.solver, rng, warm=previous is not None)
        self._show(plan)
        start, self._start = starting_point(problem, guess), None
        starter = self._starter if isinstance(self._starter, plan.reduction) else plan.reduction()
        self._starter = starter if self.lasting else None
        run = plan.start(starter, problem, start, previous)
        # If the solution has moved, checking the old one would waste a pass.
        warm = start if may_be_optimal or start.solved_at == problem.strengths else None
        report, point = certified_run(run, problem, options.settings, warm)
        starter.keep_within(self.max_bytes)
        self._recent.append((problem, point))
        self._objective = report.verdict.objective
        return Stop(problem, point.coef, report, point)

    def _guess(self, problem: Problem) -> tuple[Point | None, Point | None, bool]:
        """Return a start, the last solution, and whether that should still be the solution."""
        if not self._recent:
            return self._start, self._start, False
        past, (source, _) = [_carried(*each, problem) for each in self._recent], self._recent[-1]
        theta = shrunk_duals(source, past[-1], self._objective, problem)
        if theta is None:
            return forecast(past, problem), past[-1], False
        last = replace(past[-1], theta=theta)
        return last, last, are_proportional(source, problem)

    def _show(self, plan: Plan) -> None:
        if self.options.shows_plan and not self.index and str(plan) != self._shown:
            self._shown = str(plan)
            print(f"Plan: {plan}.", file=sys.stderr)


def _terms(problem: Problem) -> tuple[bool, ...]:
    return bool(problem.l1), bool(problem.l2), bool(problem.structure)


def _carried(source: Problem, point: Point, target: Problem) -> Point:
    point = replace(point, theta=point.local_theta, solved_at=source.strengths)
    return carried(point, (source.l1, target.l1), (source.alpha, target.alpha))
