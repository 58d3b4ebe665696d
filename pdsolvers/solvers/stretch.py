"""A solution on a path, and the interface of a state that finds many in a row."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pdsolvers._typing import Floats, Mask
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.structures.base import Structure
from pdsolvers.solvers.driver import Report, Settings


@dataclass(frozen=True)
class Stop:
    """The solution of one problem. It is certified unless its report has a complaint."""

    problem: Problem
    coef: Floats
    report: Report
    point: Point | None = None  # the solution with its duals; a single fit always has it
    parts: Floats | None = None  # the norms of the groups' own variables, if the method has them

    @property
    def theta(self) -> Floats | None:
        """Return the samples' duals, if they are known."""
        return self.point.theta if self.point else None

    @property
    def duals(self) -> list[tuple[Structure, Floats]]:
        """Return each part of the structure with its dual, if those are known."""
        structure, dual = self.problem.structure, self.point and self.point.structure_dual
        if structure is None or not isinstance(dual, np.ndarray):
            return []
        return [(part, dual[place]) for part, place in structure.parts(self.problem.n_outputs)]

    @property
    def active_rows(self) -> Mask | None:
        """Return a mask of the nonzero rows of a graph or an operator, if the duals are known."""
        part, dual = next(iter(self.duals), (None, None))
        if part is None or part.rows is None or dual is None:
            return None
        active = part.rows.active(self.coef[:-1], dual, self.report.verdict.objective)
        return np.asarray(active.any(axis=1))


class Stretch(Protocol):
    """A state that solves problems which differ only in the size of their nonzero strengths."""

    problem: Problem  # the last problem that it has worked on

    def stops(self, problems: Sequence[Problem], settings: Settings) -> Iterator[Stop]:
        """Yield solutions until one cannot be certified. A later call goes on from there."""

    def point(self) -> Point:
        """Return the point at which it has ended, on `problem`."""
