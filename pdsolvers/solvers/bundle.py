"""The paths of one model, one for each target or one-vs-rest class, which advance together."""

import sys
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pdsolvers._threads import Workers
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.path import Options, Path
from pdsolvers.solvers.plan import column_budget, shares_a_gram_matrix
from pdsolvers.solvers.ridge import SharedRidge
from pdsolvers.solvers.stretch import Stop

# Each path's state has a copy of some columns, so beyond this many paths keep only solutions.
MAX_TARGETS = 32


class Bundle:
    """A `Path` for each data term. Unless `lasting`, each frees its state after every solution."""

    def __init__(
        self,
        terms: Sequence[DataTerm],
        options: Options,
        lasting: bool = True,
        starts: Sequence[Point] | None = None,
    ) -> None:
        count, self.workers = len(terms), terms[0].design.workers
        self.options, self.lasting, self.whole_terms = options, lasting, terms
        self.ridge: SharedRidge | None = None
        self.may_share = True  # until a shared step has fallen short
        self._begin_paths(starts)
        self.terms = terms
        if count > 1 and self.workers.count > 1:  # a thread for each path
            self.terms = [term.with_workers(Workers(1, self.workers.cancelled)) for term in terms]

    def _begin_paths(self, starts: Sequence[Point | None] | None) -> None:
        count = len(self.whole_terms)
        lasting = self.lasting and count <= MAX_TARGETS
        max_bytes = column_budget(self.whole_terms[0].design) / count
        self.paths = [
            Path(self.options, lasting, starts[k] if starts else None, k, max_bytes)
            for k in range(count)
        ]

    def stops(self, problems: Sequence[Problem]) -> Iterator[list[Stop]]:
        """Yield the solutions for all the terms, at each of the first term's problems."""
        problems = deque(problems)
        while problems and (stops := self._shared_step(problems[0])):
            problems.popleft()
            yield stops
        walks = [
            path.stops([_on(term, problem) for problem in problems])
            for path, term in zip(self.paths, self.terms, strict=True)
        ]
        for _ in problems:
            yield self.workers.map(next, walks)

    def _shared_step(self, problem: Problem) -> list[Stop]:
        """Return the ridge solutions from a shared Gram matrix, or [] if they are not certified."""
        terms, options = self.whole_terms, self.options
        strengths = 10 if self.lasting else 1  # a path spreads the cost of the Gram matrix
        if not (
            self.may_share and shares_a_gram_matrix(problem, options.solver, len(terms), strengths)
        ):
            return []
        if self.ridge is None:
            self.ridge = SharedRidge(terms)
            if options.shows_plan:
                print("Plan: newton on one Gram matrix.", file=sys.stderr)
        stops = self.ridge.stops([_on(term, problem) for term in terms])
        if stops and all(stop.report.verdict.meets(options.settings.tol) for stop in stops):
            return stops
        self.ridge, self.may_share = None, False
        self._begin_paths([stop.point for stop in stops])
        return []


def _on(term: DataTerm, problem: Problem) -> Problem:
    return problem if problem.data is term else replace(problem, data=term)
