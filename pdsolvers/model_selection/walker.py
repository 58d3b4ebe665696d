"""Fit one estimator at one strength after another, on data that are validated once."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from warnings import warn

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from pdsolvers._threads import Workers
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.estimators.inputs import TrainingSet
from pdsolvers.model_selection.pipelines import FinalFit
from pdsolvers.penalties.base import BoundPenalty


@dataclass(frozen=True)
class Walker:
    model: LinearEstimator
    param: str
    training: TrainingSet
    penalty: BoundPenalty
    workers: Workers

    def fit(self, value: float) -> str:
        """Fit with `param` at `value`. Returns why the fit is not certified, if it is not."""
        setattr(self.model, self.param, value)
        reports = self.model._fit_prepared(self.training, self.penalty, self.workers)
        complaints = (report.complaint for report in reports if report.complaint)
        return next((f"At {self.param}={value:.3g}: {text}" for text in complaints), "")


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
