"""Fit one estimator at one strength after another, on data that are validated once."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf, log
from typing import Any
from warnings import warn

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from pdsolvers._threads import Workers
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.estimators.inputs import TrainingSet
from pdsolvers.estimators.warm_start import WarmState, extrapolate
from pdsolvers.model_selection.pipelines import FinalFit
from pdsolvers.penalties.base import BoundPenalty

# Beyond these, a straight line is a worse guess than the last solution.
MAX_REACH, MAX_STRIDE = 2.0, 1.0


@dataclass(frozen=True)
class Walker:
    model: LinearEstimator
    param: str
    training: TrainingSet
    penalty: BoundPenalty
    workers: Workers
    _recent: deque[tuple[float, WarmState]] = field(default_factory=lambda: deque(maxlen=2))

    def fit(self, value: float) -> str:
        """Fit with `param` at `value`. Returns why the fit is not certified, if it is not."""
        setattr(self.model, self.param, value)
        self._predict_start(value)
        reports = self.model._fit_prepared(self.training, self.penalty, self.workers)
        self._recent.append((value, self.model._warm_state))
        complaints = (report.complaint for report in reports if report.complaint)
        return next((f"At {self.param}={value:.3g}: {text}" for text in complaints), "")

    def _predict_start(self, value: float) -> None:
        """The last two solutions show where the path is heading, in the strength's logarithm."""
        if len(self._recent) < 2:
            return
        (first, older), (second, newer) = self._recent
        if first != second and all(0 < each < inf for each in (first, second, value)):
            reach = log(value / second) / log(second / first)
            if 0 < reach < MAX_REACH and abs(log(value / second)) < MAX_STRIDE:
                self.model._warm_state = extrapolate(older, newer, reach)


@contextmanager
def walking(fit: FinalFit, param: str) -> Iterator[Walker]:
    """Take over `fit.model`, which must be a clone."""
    model = fit.model
    model.warm_start = True
    with model._fitting() as workers:
        training = model._training_set(fit.X, fit.y, fit.sample_weight, workers)
        yield Walker(model, param, training, model._bind_penalty(training), workers)


def strongest_first(param: str, values: Sequence[Any]) -> list[int]:
    """The order in which to visit `values`: the solution is simplest at the strong end."""
    order = np.argsort(values, kind="stable").tolist()
    return order if param == "C" else order[::-1]


def warn_about_path(complaints: Sequence[str]) -> None:
    """One warning for all the fits of a path or a search."""
    failed = [complaint for complaint in complaints if complaint]
    if failed:
        message = f"{len(failed)} of {len(complaints)} fits did not converge. {failed[0]}"
        warn(message, ConvergenceWarning, stacklevel=3)
