"""A list of penalties, which stands for their sum."""

from collections import defaultdict
from typing import Any

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers.penalties.base import BoundPenalty, Features, Penalty
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.structures.sums import structure_sum


class PenaltySum(Penalty):
    """Made for one fit, and never stored."""

    def __init__(self, members: list[Penalty]) -> None:
        self.members = members
        self._selects_groups = any(each._selects_groups for each in members)

    def _bind(self, features: Features, weights_name: str) -> BoundPenalty:
        bound = [each._bind(features, weights_name) for each in self.members]

        def structure(alpha: float) -> Structure | None:
            return structure_sum(list(filter(None, (each.structure(alpha) for each in bound))))

        def describe(coefs: list[Floats], parts: Floats | None) -> dict[str, Any]:
            found = defaultdict(list)
            for each in bound:
                for name, value in each.describe(coefs, None).items():
                    found[name].append(value)
            return {name: np.concatenate(values) for name, values in found.items()}

        return BoundPenalty(structure, describe)

    def _needed_columns(self, features: Features) -> Indices | None:
        needed = [each._needed_columns(features) for each in self.members]
        known = [columns for columns in needed if columns is not None]
        return np.concatenate(known) if len(known) == len(needed) else None
