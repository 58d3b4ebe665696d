"""What every solver object declares and provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from pdsolvers.solvers.driver import Run

if TYPE_CHECKING:
    from pdsolvers.problem.problem import Point, Problem

SMOOTH_LOSSES = ("log_loss", "softmax", "squared_hinge", "smooth_hinge", "squared_error", "huber")
KINKED_LOSSES = ("hinge", "absolute_error", "quantile")
ALL_LOSSES = SMOOTH_LOSSES + KINKED_LOSSES
ALL_PENALTIES = ("graph", "group", "latent group", "operator")
IN_MEMORY = ("dense", "sparse")


@dataclass(frozen=True)
class Capabilities:
    """The linear problems that a solver takes. Every solver takes l1, l2 and an intercept."""

    losses: tuple[str, ...]
    penalties: tuple[str, ...]
    layouts: tuple[str, ...] = IN_MEMORY

    def objection(self, loss: str, penalty: str | None, layout: str) -> str:
        """What stands in the way, or an empty string."""
        if loss not in self.losses:
            return f"the {loss} loss"
        if penalty is not None and penalty not in self.penalties:
            return f"{penalty} penalties"
        if layout not in self.layouts:
            return f"{layout} data"
        return ""


class Solver(BaseEstimator, ABC):
    """The options of one method. It holds no state, so fits can share it."""

    capabilities: ClassVar[Capabilities]

    @property
    @abstractmethod
    def name(self) -> str:
        """The string that selects this method."""

    def objection(self, problem: "Problem") -> str:
        """What keeps this solver from taking `problem`, or an empty string."""
        return self.capabilities.objection(*problem.description)

    @abstractmethod
    def start(self, problem: "Problem", point: "Point", rng: np.random.Generator) -> "Run[Point]":
        """Check the options and set up a run from `point`, which must not be modified."""
