"""A list of penalties, which stands for their sum."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from pdsolvers._typing import Indices
from pdsolvers.penalties.base import BoundPenalty, Penalty, Solution
from pdsolvers.penalties.features import Features, Remarks
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.structures.sums import structure_sum


class PenaltySum(Penalty):
    """The sum of a list of penalties. It is made for one fit, and never stored."""

    def __init__(self, members: list[Penalty]) -> None:
        self.members = members
        self._selects_groups = any(each._selects_groups for each in members)
        self._spans_classes = any(each._spans_classes for each in members)

    def _bind(self, features: Features, weights_name: str) -> BoundPenalty:
        bound = [each._bind(features, weights_name) for each in self.members]

        def structure(alpha: float) -> Structure | None:
            return structure_sum(list(filter(None, (each.structure(alpha) for each in bound))))

        def describe(solution: Solution) -> dict[str, Any]:
            found, active, first_row = defaultdict(list), solution.active_rows, 0
            for each in bound:
                own = None
                if active is not None and (member := each.structure(1.0)) and member.rows:
                    own, active = np.split(active, [len(member.radii)])
                described = each.describe(replace(solution, parts=None, active_rows=own))
                for name, value in described.items():
                    found[name].append(value + first_row if name == "active_rows_" else value)
                first_row += each.operator_rows
            return {name: _joined(values) for name, values in found.items()}

        def on_fit(model: Any) -> Remarks:
            return {topic: text for each in bound for topic, text in each.on_fit(model).items()}

        rows = sum(each.operator_rows for each in bound)
        reached = tuple(columns for each in bound for columns in each.reached)
        return BoundPenalty(structure, describe, rows, reached=reached, on_fit=on_fit)

    def _needed_columns(self, features: Features) -> Indices | None:
        needed = [each._needed_columns(features) for each in self.members]
        known = [columns for columns in needed if columns is not None]
        return np.concatenate(known) if len(known) == len(needed) else None


def _joined(values: list[Any]) -> Any:
    """Return the members' values of one attribute end to end. A lone number stays one."""
    return values[0] if len(values) == 1 else np.concatenate(list(map(np.atleast_1d, values)))
