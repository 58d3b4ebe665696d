"""Joins what AutoSearchCV has found at each setting of the other parameters."""

from collections import defaultdict
from math import inf
from typing import Any

from pdsolvers.model_selection.candidates import Path
from pdsolvers.model_selection.exploration import Explorer
from pdsolvers.model_selection.folds import Outcome
from pdsolvers.model_selection.pipelines import Params
from pdsolvers.model_selection.search_base import Findings
from pdsolvers.model_selection.trials import FoldTrials


class Collector:
    """The candidates of all settings, gathered in the form that the results take.

    `prefix` leads from the searched estimator to the one that has the tuned `params`.
    """

    def __init__(self, prefix: str, params: list[str]) -> None:
        self.prefix, self.keys = prefix, [prefix + name for name in params]
        self.candidates: list[Params] = []
        self.paths: list[Path] = []
        self.table: list[list[Outcome]] = []
        # These belong to the best setting.
        self.best_mean, self.start, self.remark = -inf, None, ""
        self.held_back: dict[str, str] = {}

    def add(
        self, outer: Params, explorer: Explorer, trials: FoldTrials, held_back: dict[str, str]
    ) -> None:
        lines = defaultdict(list)
        for point in sorted(trials.outcomes, reverse=True):
            lines[point[1:]].append(len(self.candidates))
            values = trials.settings(point).values()
            self.candidates.append(outer | dict(zip(self.keys, values, strict=True)))
            self.table.append(trials.outcomes[point])
        for positions in lines.values():
            others = dict(self.candidates[positions[0]])
            del others[self.keys[0]]
            values_along = [self.candidates[k][self.keys[0]] for k in positions]
            self.paths.append(Path(others, False, values_along, positions))
        if trials.best_mean > self.best_mean:
            self.best_mean, self.start = trials.best_mean, trials.best_model
            self.held_back = {self.prefix + name: way for name, way in held_back.items()}
            self.remark = self._unfinished(explorer, trials)

    def _unfinished(self, explorer: Explorer, trials: FoldTrials) -> str:
        if explorer.unfinished is None:
            return ""
        axis, direction = explorer.unfinished
        value = list(trials.settings(explorer.best).values())[axis]
        cause = "The score may have no peak: check scoring."
        if explorer.troubled:
            cause = "Its fits failed or did not converge there: raise max_iter, or scale X."
        return (
            f"The search gave up at {self.keys[axis]}={value:.3g}, where the score is still rising "
            f"towards {'stronger' if direction > 0 else 'weaker'} penalties. {cause}"
        )

    def findings(self, metric: Any) -> Findings:
        attributes = {
            "scoring_": metric,
            "tuned_params_": self.keys,
            "held_back_by_": self.held_back,
        }
        return Findings(
            self.candidates, self.paths, self.table, self.start, attributes, [self.remark]
        )
