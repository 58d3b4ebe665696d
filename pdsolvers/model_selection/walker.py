"""Fit one estimator at one strength after another, on data that are validated once."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any
from warnings import warn

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from pdsolvers._threads import Workers
from pdsolvers._validation.seeds import solver_seed
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.estimators.fitting import fitting
from pdsolvers.estimators.warm_start import WarmState, save
from pdsolvers.model_selection.pipelines import FinalFit
from pdsolvers.penalties.base import BoundPenalty
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.training import TrainingSet
from pdsolvers.solvers.driver import certified_report
from pdsolvers.solvers.solve import start_path

# Each target's state has a copy of some columns, so more than this are fitted strength by strength.
MAX_TARGETS = 32


@dataclass(frozen=True)
class Walker:
    model: LinearEstimator
    param: str
    training: TrainingSet
    penalty: BoundPenalty
    workers: Workers
    _recent: deque[WarmState] = field(default_factory=lambda: deque(maxlen=2))

    def walk(self, values: Sequence[float]) -> Iterator[str]:
        """Like `fit` for each value in turn, from the strongest."""
        done, complaint = 0, ""
        if not self._problems_at(values[0])[0].has_dual_bound:
            # Only a fit of its own finds out if the free directions leave no minimum.
            done, complaint = 1, self.fit(values[0])
            yield complaint
        if values[done:] and not complaint:
            for _ in self._walk_together(values[done:]):
                done += 1
                yield ""
        yield from map(self.fit, values[done:])

    def _walk_together(self, values: Sequence[float]) -> Iterator[None]:
        """The fits that one state of the solver, or one for each target, can certify."""
        model, training, started = self.model, self.training, perf_counter()
        if len(training.terms) > (MAX_TARGETS if training.classes is None else 1):
            return
        problems = [self._problems_at(value) for value in values]
        seed = solver_seed(model.random_state, model.solver)
        found = [start_path(list(own), model.solver, seed) for own in zip(*problems, strict=True)]
        paths, done = [path for path in found if path], 0
        if not paths:
            return
        self._recent.clear()
        for stops in zip(*(path.stops(model._settings()) for path in paths), strict=False):
            setattr(model, self.param, values[done])
            coefs, parts = [stop.coef for stop in stops], stops[0].parts
            model._store_solution(coefs, problems[done][0], training, self.penalty, parts)
            elapsed = perf_counter() - started
            model._store_reports(
                [certified_report(s.verdict, s.n_iter, s.method, elapsed) for s in stops]
            )
            yield
            done, started = done + 1, perf_counter()
        if done < len(values):
            last = self._problems_at(values[min(done, len(paths[0].problems) - 1)])
            points = [path.point(problem) for path, problem in zip(paths, last, strict=True)]
            alpha = model._strengths(training.total_weight).alpha
            model._warm_state = save(last, points, training.fingerprint, alpha)

    def _problems_at(self, value: float) -> list[Problem]:
        setattr(self.model, self.param, value)
        return self.model._problems(self.training, self.penalty)

    def fit(self, value: float) -> str:
        """Fit with `param` at `value`. Returns why the fit is not certified, if it is not."""
        setattr(self.model, self.param, value)
        reports = self.model._fit_prepared(
            self.training, self.penalty, self.workers, self._states()
        )
        self._recent.append(self.model._warm_state)
        complaints = (report.complaint for report in reports if report.complaint)
        return next((f"At {self.param}={value:.3g}: {text}" for text in complaints), "")

    def weight_outside_graph(self) -> str:
        return self.model._weight_outside_graph(self.training, self.penalty)

    def _states(self) -> list[WarmState]:
        """The last two solutions show where the path is heading."""
        return list(self._recent) or self.model._warm_states()


@contextmanager
def walking(fit: FinalFit, param: str) -> Iterator[Walker]:
    """Take over `fit.model`, which must be a clone."""
    model = fit.model
    model.warm_start = True
    with fitting(model) as workers:
        training = model._training_set(fit.X, fit.y, fit.sample_weight, workers)
        yield Walker(model, param, training, model._bind_penalty(training), workers)


def strongest_first(param: str, values: Sequence[Any]) -> list[int]:
    """The order in which to visit `values`: the solution is simplest at the strong end."""
    order = np.argsort(values, kind="stable").tolist()
    return order if param == "C" else order[::-1]


def at_ends(model: LinearEstimator, param: str, values: Sequence[float]) -> list[LinearEstimator]:
    """Shallow copies of the model, at the two ends of a path."""
    twins = [copy(model), copy(model)]
    for twin, value in zip(twins, (max(values), min(values)), strict=True):
        setattr(twin, param, value)
    return twins


def warn_about_path(complaints: Sequence[str]) -> None:
    """One warning for all the fits of a path or a search."""
    failed = [complaint for complaint in complaints if complaint]
    if failed:
        message = f"{len(failed)} of {len(complaints)} fits did not converge. {failed[0]}"
        warn(message, ConvergenceWarning, stacklevel=3)
