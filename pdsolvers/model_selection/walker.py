"""Fit one estimator at one strength after another, on data that are validated once."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import copy
from dataclasses import replace
from typing import Any
from warnings import warn

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from pdsolvers._blas import single_threaded_blas
from pdsolvers.distributed import is_dask
from pdsolvers.estimators.base import LinearEstimator, Strengths
from pdsolvers.estimators.fitting import fitting
from pdsolvers.model_selection.pipelines import FinalFit, Params
from pdsolvers.penalties.base import BoundPenalty
from pdsolvers.penalties.features import Remarks
from pdsolvers.problem.problem import Problem
from pdsolvers.solvers.bundle import Bundle
from pdsolvers.solvers.driver import Report
from pdsolvers.solvers.refit import refits
from pdsolvers.solvers.stretch import Stop


class Walker:
    """The path of `fit.model`, which must be a clone. Between two fits it holds no threads.

    It can borrow the `penalty` of other samples of the same columns.
    """

    def __init__(
        self,
        fit: FinalFit,
        param: str,
        shows_plan: bool = False,
        lasting: bool = True,
        penalty: BoundPenalty | None = None,
    ) -> None:
        model = self.model = fit.model
        if fit.shrinkage is not None and is_dask(fit.X):
            raise TypeError(
                "X is a Dask collection, but Relaxed works in memory. Pass X.compute()."
            )
        with fitting(model) as workers:
            self.training = model._training_set(fit.X, fit.y, fit.sample_weight, workers)
            borrows = penalty if self.training.columns is None else None
            self.penalty: BoundPenalty = borrows or model._bind_penalty(self.training)
        self.shrinkage = fit.shrinkage
        # If it is given a dictionary here, it solves each problem only once.
        self.solved: dict[Strengths, list[Stop]] | None = None
        self.param, self._workers, options = param, workers, model._options()
        self.options = replace(options, shows_plan=shows_plan or options.shows_plan)
        self._bundle = Bundle(self.training.terms, self.options, lasting)
        self.stops: list[Stop] = []  # of the last fit
        self._is_working = False

    def turn(self, param: str, others: Params) -> None:
        """Let the next walks vary `param`, at these values of other strengths."""
        self.param = param
        vars(self.model).update(others)

    def walk(self, values: Sequence[float]) -> Iterator[str]:
        """Fit at each value in turn, and yield why that fit is not certified, or an empty string.

        A later call goes on from the last fit, to weaker or to stronger values.
        """
        known = [self._recalled(value) for value in values]
        new = [value for value, stops in zip(values, known, strict=True) if not stops]
        solutions = self._bundle.stops([self.problems_at(value)[0] for value in new])
        for value, stops in zip(values, known, strict=True):
            with self.working():
                self._workers.raise_if_cancelled()
                self.stops = stops or next(solutions)
                setattr(self.model, self.param, value)
                self.model._store(self.stops, self.training, self.penalty)
            if self.solved is not None:
                self.solved[self._strengths()] = self.stops
            yield self.complaint(self.stops)

    def _strengths(self) -> Strengths:
        return self.model._strengths(self.training.total_weight)

    def _recalled(self, value: float) -> list[Stop] | None:
        setattr(self.model, self.param, value)
        return self.solved.get(self._strengths()) if self.solved else None

    def complaint(self, stops: list[Stop]) -> str:
        """Return why these solutions at the last strength are not certified, or an empty string."""
        return first_complaint([stop.report for stop in stops], self.model, self.param)

    def refits(
        self, shrinkages: Sequence[float], described: bool = True
    ) -> list[tuple[LinearEstimator, list[Stop]]]:
        """Return the last fit's refit at each shrinkage, as a model and as solutions.

        Unless they are `described`, the models lack the attributes of their penalty.
        """
        if not (self._strengths().l1 or (self.model._is_structured() and self.model.alpha)):
            raise ValueError(
                "estimator has no sparsifying or fusing penalty, so Relaxed has no structure to "
                "refit. Give it an l1 term, or a penalty and a positive alpha."
            )
        penalty = self.penalty if described else replace(self.penalty, describe=lambda _: {})
        with self.working():
            by_term = [refits(stop, shrinkages, self.options) for stop in self.stops]
            return [
                (self.model._refitted(stops, self.stops, self.training, penalty), stops)
                for stops in map(list, zip(*by_term, strict=True))
            ]

    def fit(self, value: float) -> str:
        """Walk to one value."""
        (complaint,) = self.walk([value])
        return complaint

    def problems_at(self, value: float) -> list[Problem]:
        """Set `param`, and return the problem of each term."""
        setattr(self.model, self.param, value)
        return self.model._problems(self.training, self.penalty)

    def working(self) -> AbstractContextManager[None]:
        """Provide the model's threads, for work on its data, unless they are at work already."""
        return nullcontext() if self._is_working else self._set_to_work()

    @contextmanager
    def _set_to_work(self) -> Iterator[None]:
        self._is_working = True
        try:
            with single_threaded_blas(), self._workers:
                yield
        finally:
            self._is_working = False

    def about_coefficients(self) -> Remarks:
        with self.working():
            return self.model._about_coefficients(self.training, self.penalty)


def first_complaint(reports: Sequence[Report], model: Any, param: str) -> str:
    """Return why a fit on a path is not certified, and at which strength; or an empty string."""
    texts, value = filter(None, (report.complaint for report in reports)), getattr(model, param)
    return next((f"At {param}={value:.3g}: {text}" for text in texts), "")


def strongest_first(param: str, values: Sequence[Any]) -> list[int]:
    """Return the order in which to visit `values`: the solution is simplest at the strong end."""
    order = np.argsort(values, kind="stable").tolist()
    return order if param == "C" else order[::-1]


def at_ends(model: LinearEstimator, param: str, values: Sequence[float]) -> list[LinearEstimator]:
    """Return shallow copies of the model, at the two ends of a path."""
    twins = [copy(model), copy(model)]
    for twin, value in zip(twins, (max(values), min(values)), strict=True):
        setattr(twin, param, value)
    return twins


def warn_about_path(complaints: Sequence[str]) -> None:
    """Issue one warning for all the uncertified fits of a path or a search."""
    failed = [complaint for complaint in complaints if complaint]
    if failed:
        message = f"{len(failed)} of {len(complaints)} fits did not converge. {failed[0]}"
        warn(message, ConvergenceWarning, stacklevel=3)
