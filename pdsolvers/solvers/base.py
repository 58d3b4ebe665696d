"""The base class of the solver objects, and the description of the problems that they take."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from pdsolvers.problem.losses.base import Loss
from pdsolvers.problem.losses.catalogue import every_loss
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.driver import Run

PLAIN_PENALTIES = ("graph", "group", "latent group", "operator")
COMPILED_PENALTIES = (*PLAIN_PENALTIES, "grouped operator")
ALL_PENALTIES = (*COMPILED_PENALTIES, "nuclear")
DISJOINT_GROUPS = "disjoint group"  # groups without overlap, whose summed and latent norms agree
FEATURE_EXTRAS = ("penalty_factor", "bounds")
ALL_EXTRAS = (*FEATURE_EXTRAS, "groups across targets")
IN_MEMORY = ("dense", "sparse")
ANY_LAYOUT = (*IN_MEMORY, "dask", "factorized")

Begin = Callable[[Problem, Point], Run[Point]]


@dataclass(frozen=True)
class Method:
    """A solver that is set up for one fit, and what a reduction may ask of it."""

    name: str
    begin: Begin  # starts a run on the whole problem or a small one; must not modify the point
    reducible: bool = False
    classwise: bool = True  # it takes a softmax whose classes have columns of their own
    patient: bool = False  # its first steps gain little, so it stays longer on each working set
    active_sets: float = 0  # on a graph, the active-set method goes first while the sets are fewer
    interior_point: bool = False  # the interior-point method races the working sets


@dataclass(frozen=True)
class Capabilities:
    """The linear problems that a solver takes. Every solver takes l1, l2 and an intercept."""

    takes_loss: Callable[[Loss], bool]
    penalties: tuple[str, ...] = PLAIN_PENALTIES
    layouts: tuple[str, ...] = IN_MEMORY
    extras: tuple[str, ...] = ()
    needs_kernel: bool = True  # the loss must have a compiled kernel

    @property
    def losses(self) -> tuple[str, ...]:
        return tuple(name for name, loss in every_loss().items() if not self._refuses(loss))

    def _refuses(self, loss: Loss) -> str:
        if self.needs_kernel and not loss.has_kernel:
            return f"the {loss.name} loss, which has no compiled kernel"
        return "" if self.takes_loss(loss) else f"the {loss.name} loss"

    def objection(self, loss: Loss, penalties: tuple[str, ...], layout: str) -> str:
        """Return what the solver does not take among these, or an empty string."""
        if refusal := self._refuses(loss):
            return refusal
        refused = [kind for kind in penalties if kind not in self.penalties]
        if refused and self.penalties != ALL_PENALTIES:  # ALL_PENALTIES covers unlisted kinds too
            return f"{refused[0]} penalties"
        return "" if layout in self.layouts else f"{layout} data"

    def missing_extra(self, problem: Problem) -> str:
        used = problem.l1_factors is not None, problem.bounds, problem.data.loss.several_targets
        names = (name for name, needed in zip(ALL_EXTRAS, used, strict=True) if needed)
        missing = next((name for name in names if name not in self.extras), "")
        held = problem.bounds and ((problem.bounds.lower == 1) & (problem.bounds.upper == 1)).any()
        return "offset_column with this loss, nor any other bounds" if missing and held else missing


def any_loss(loss: Loss) -> bool:
    return True


def bounded_curvature(loss: Loss) -> bool:
    return loss.gamma > 0


def one_output(loss: Loss) -> bool:
    return not loss.couples_outputs


class Solver(BaseEstimator, ABC):
    """The options of one method. It holds no state, so fits can share it."""

    name: str  # the string that selects this method
    capabilities: ClassVar[Capabilities]

    @property
    def label(self) -> str:
        """Return the value of `solver` as an error message gives it."""
        return repr(self.name)

    def objection(self, problem: Problem) -> str:
        """Return what keeps this solver from taking `problem`, or an empty string."""
        data, kinds = problem.data, problem.structure.kinds if problem.structure else ()
        if problem.groups and DISJOINT_GROUPS in self.capabilities.penalties:
            kinds = ("overlapping group" if problem.groups.overlapping else DISJOINT_GROUPS,)
        objection = self.capabilities.objection(data.loss, kinds, data.design.layout)
        return objection or self.capabilities.missing_extra(problem)

    @abstractmethod
    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        """Check the options and set up a run from `point`, which must not be modified."""

    def method(self, problem: Problem, rng: np.random.Generator) -> Method:
        """Return the `Method` for a fit of `problem`. Override it to allow reductions."""
        return Method(self.name, partial(self.start, rng=rng))
