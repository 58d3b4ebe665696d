"""The folds of AutoSearchCV, kept alive side by side and fitted at one point after another."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
from sklearn import config_context, get_config

from pdsolvers._threads import Cancellation, Workers, watching
from pdsolvers._typing import Floats
from pdsolvers.model_selection.exploration import Point
from pdsolvers.model_selection.folds import Fold, Outcome
from pdsolvers.model_selection.pipelines import Params
from pdsolvers.model_selection.restraint import has_waiting_columns, has_wanted_columns
from pdsolvers.model_selection.results import score_of
from pdsolvers.model_selection.top import param_value

# So many folds always keep their state between two points, and more while they hold so few entries.
LASTING_FOLDS, LASTING_ENTRIES = 10, 2**25


class FoldTrials:
    """The folds, with the outcomes of every point at which they have been fitted.

    `metric` names the score that guides the search; if it is empty, the first one does.
    """

    def __init__(
        self,
        folds: list[Fold],
        params: list[str],
        metric: str,
        workers: Workers,
        on_trials: Callable[[int], Any],
    ) -> None:
        self.folds, self.params, self.metric = folds, params, metric
        self.workers, self.on_trials = workers, on_trials
        self.outcomes: dict[Point, list[Outcome]] = {}
        self.last: Point | None = None  # where the folds' states are
        self.best_mean, self.best_model = -inf, None  # the latter is the first fold's
        self._working = np.zeros(len(folds), bool)  # the folds that have had a fit
        shape = np.shape(folds[0].samples.y)[:1] + getattr(folds[0].samples.X, "shape", ())[1:]
        self._lasting = max(LASTING_FOLDS, LASTING_ENTRIES // max(np.prod(shape), 1))

    def settings(self, point: Point) -> Params:
        """Return the parameters' values, rounded so that they are easy to read."""
        pairs = zip(self.params, point, strict=True)
        return {name: float(f"{param_value(name, 10.0**log):.6g}") for name, log in pairs}

    def scores(self, points: list[Point]) -> list[tuple[Floats, bool]]:
        models: list[Any] = []
        rows = self.fit([self.settings(point) for point in points], models)
        self.outcomes.update(zip(points, rows, strict=True))
        found, self.last = (
            [(self.scores_of(row), self._is_troubled(row)) for row in rows],
            points[-1],
        )
        for (scores, _), model in zip(found, models, strict=False):  # an error ends a fold's walk
            if scores.mean() > self.best_mean:
                self.best_mean, self.best_model = scores.mean(), model
        return found

    def _is_troubled(self, outcomes: list[Outcome]) -> bool:
        failed = np.array([outcome.error is not None for outcome in outcomes])
        self._working |= ~failed
        troubled = failed.all() or (failed & self._working).any()
        return bool(troubled) or any(outcome.complaint for outcome in outcomes)

    def is_restrained(self, point: Point, axis: int) -> bool:
        tests = has_waiting_columns, has_wanted_columns
        return point == self.last and self.folds[0].is_restrained(self.params[axis], *tests)

    def fit(self, settings: list[Params], models: list[Any] | None = None) -> list[list[Outcome]]:
        """Return each fold's outcome for each of the settings, which differ in the first strength.

        `models` gets those of the first fold.
        """
        (param, _), *others = settings[0].items()
        values = [setting[param] for setting in settings]
        config, cancellation, self.last = get_config(), self.workers.cancelled, None
        assert isinstance(cancellation, Cancellation)

        def fit_fold(position: int) -> list[Outcome]:
            fold = self.folds[position]
            with config_context(**config), watching(cancellation):
                outcomes = fold.walk(param, values, dict(others), None if position else models)
            if position >= self._lasting:
                fold.release()
            return outcomes

        by_fold = self.workers.map(fit_fold, range(len(self.folds)))
        self.on_trials(len(settings))
        return [list(row) for row in zip(*by_fold, strict=True)]

    def scores_of(self, outcomes: list[Outcome]) -> Floats:
        """Return the guiding score of each, or NaN."""
        found = (outcome.scores.get("test") for outcome in outcomes)
        names = next((list(each) for each in found if isinstance(each, dict)), [""])
        metric = self.metric if self.metric in names else names[0]
        return np.array([score_of(outcome, "test", metric, np.nan) for outcome in outcomes])
