"""The paths of one model: one for each target or one-vs-rest class, in step."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pdsolvers._threads import Workers
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.path import Options, Path
from pdsolvers.solvers.plan import column_room
from pdsolvers.solvers.stretch import Stop

# Each path's state has a copy of some columns, so more than this keep only their solutions.
MAX_TARGETS = 32


class Bundle:
    """Unless it is `lasting`, each path frees its state as soon as it has a solution."""

    def __init__(
        self,
        terms: Sequence[DataTerm],
        options: Options,
        lasting: bool = True,
        starts: Sequence[Point] | None = None,
    ) -> None:
        count, self.workers = len(terms), terms[0].design.workers
        lasting = lasting and count <= MAX_TARGETS
        room = column_room(terms[0].design) / count
        self.paths = [
            Path(options, lasting, starts[k] if starts else None, k, room) for k in range(count)
        ]
        self.terms = terms
        if count > 1 and self.workers.count > 1:  # a thread for each path
            self.terms = [term.with_workers(Workers(1, self.workers.cancelled)) for term in terms]

    def stops(self, problems: Sequence[Problem]) -> Iterator[list[Stop]]:
        """For each of the first term's problems, yield the solutions for all the terms."""
        walks = [
            path.stops([_on(term, problem) for problem in problems])
            for path, term in zip(self.paths, self.terms, strict=True)
        ]
        for _ in problems:
            yield self.workers.map(next, walks)


def _on(term: DataTerm, problem: Problem) -> Problem:
    return problem if problem.data is term else replace(problem, data=term)
