"""The base class of the six methods' solver objects."""

from typing import Any, ClassVar, Self

import numpy as np

from pdsolvers._validation.scalars import check_flag, check_integer, check_real
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Begin, Solver
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.published import PublishedRun


class PaperSolver(Solver):
    """A method that runs with this package's improvements, or as its paper gives it.

    A subclass overrides `method`, or `start` if it takes no reduction.
    """

    published = False  # an object that was pickled without an option finds it on its class
    _paper_options: ClassVar[dict[str, Any]]

    @classmethod
    def as_published(cls, **options: Any) -> Self:
        """Return the solver with its paper's iteration, sampling, steps and constants.

        It has no working set, preconditioner or restart, and does not shorten steps that diverge.
        A fit is certified as usual, or warns. A problem that the paper does not cover is refused.

        Parameters
        ----------
        **options
            Parameters of the class, which replace the paper's values.

        Returns
        -------
        solver : object of this class
            It has ``published=True``.
        """
        return cls(**{"published": True} | cls._paper_options | options)

    @property
    def label(self) -> str:
        return super().label + (" as published" if self.published else "")

    def objection(self, problem: Problem) -> str:
        published = check_flag(self.published, "published")
        return super().objection(problem) or (self._beyond_paper(problem) if published else "")

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return self.method(problem, rng).begin(problem, point)

    def _as_chosen(self, begin: Begin, whole: Problem, advice: str) -> Begin:
        """Return `begin`, in the paper's setting if `published`. `advice` is for a divergence."""
        if not self.published:
            return begin
        return lambda part, start: PublishedRun(begin, part, start, advice, part is not whole)

    def _beyond_paper(self, problem: Problem) -> str:
        """Return what the paper does not cover although `capabilities` has it, if anything."""
        return ""

    def _constant(self, name: str) -> float | None:
        """Return the checked value of an option that is a positive number or None."""
        value = getattr(self, name)
        return None if value is None else check_real(value, name, 1e-100, 1e100)

    def _count(self, name: str) -> int | None:
        """Return the checked value of an option that is a positive integer or None."""
        value = getattr(self, name)
        return None if value is None else check_integer(value, name)
