"""The task that joblib runs: one path, in one fold."""

from copy import copy
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.utils import _safe_indexing  # public, despite its name

from pdsolvers._blas import single_threaded_blas
from pdsolvers._typing import Indices, MatrixLike
from pdsolvers._validation.targets import check_sample_weight, weighted_rows
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.model_selection import scoring
from pdsolvers.model_selection.candidates import Path, configured
from pdsolvers.model_selection.pipelines import (
    Params,
    final_step,
    fit_transformers,
    on_original_scale,
    target_wrappers,
    transform,
)
from pdsolvers.model_selection.walker import Walker, strongest_first
from pdsolvers.penalties.features import Remarks

# An X with more entries is not copied for a fold that trains on most of it.
LARGE_DATA = 500_000
# The models that are scored together have this many coefficients and scores at most.
SCORING_ENTRIES = 2**20


@dataclass(frozen=True)
class Dataset:
    """With `rows`, X is still the whole matrix, and the rest belongs to those rows of it."""

    X: MatrixLike
    y: Any
    fit_params: Params
    score_params: Params
    rows: Indices | None = None

    @property
    def is_large(self) -> bool:
        plain = sp.issparse(self.X) or isinstance(self.X, np.ndarray)
        return plain and self.X.size > LARGE_DATA

    def take(self, rows: Indices, in_place: bool = False) -> "Dataset":
        def per_sample(params: Params) -> Params:
            return {
                name: _safe_indexing(value, rows) if _length(value) == _length(self.y) else value
                for name, value in params.items()
            }

        X, y = self.X if in_place else _safe_indexing(self.X, rows), _safe_indexing(self.y, rows)
        params = per_sample(self.fit_params), per_sample(self.score_params)
        return Dataset(X, y, *params, rows if in_place else None)

    def counting(self, rows: Indices) -> Indices:
        """Return those of the rows that have weight in a score."""
        weighted = weighted_rows(self.score_params.get("sample_weight"))
        if weighted is None or not weighted[rows].any():
            return rows
        return np.arange(len(weighted))[rows][weighted[rows]]

    def weighted_to(self, rows: Indices) -> "Dataset":
        """All samples, with weights that give the fit on `rows`."""
        counts = np.zeros(self.X.shape[0])
        np.add.at(counts, rows, 1)
        weights = counts * check_sample_weight(self.fit_params.get("sample_weight"), len(counts))
        return replace(self, fit_params=self.fit_params | {"sample_weight": weights})


def _length(value: Any) -> int | None:
    if hasattr(value, "shape"):
        return value.shape[0] if value.shape else None
    return len(value) if isinstance(value, list | tuple) else None


@dataclass(frozen=True)
class Evaluation:
    """What is the same for all paths and folds."""

    estimator: Any
    param: str
    metric: Any  # `scoring`, as the user gave it
    scorer: scoring.Scorer
    classes: NDArray[Any] | None  # of all samples
    score_final_step: bool  # the scorer needs only predictions, so X is transformed once
    score_train: bool


@dataclass
class Outcome:
    """One candidate in one fold."""

    scores: dict[str, Any] = field(default_factory=dict)  # "test" and "train"; see `Scorer`
    fit_time: float = 0.0
    score_time: float = 0.0
    complaint: str = ""
    remarks: Remarks = field(default_factory=dict)  # about the arguments, whatever the strength
    outside_graph: str = ""  # the remark about isolated features
    error: Exception | None = None


def evaluate_path(
    evaluation: Evaluation, path: Path, samples: Dataset, train: Indices, test: Indices
) -> list[Outcome]:
    """An outcome for each of the path's values. An error ends the path in this fold."""
    outcomes = [Outcome() for _ in path.values]
    try:
        _Fold(evaluation, path, samples, train, test).walk(path.values, outcomes)
    except Exception as error:
        if evaluation.scorer.raise_errors:
            raise
        return [outcome if outcome.scores else Outcome(error=error) for outcome in outcomes]
    return outcomes


class _Fold:
    def __init__(
        self, evaluation: Evaluation, path: Path, samples: Dataset, train: Indices, test: Indices
    ) -> None:
        self.param, self.scorer, self.clock = evaluation.param, evaluation.scorer, perf_counter()
        estimator = self.estimator = configured(evaluation.estimator, path.outer)
        model, self.n_samples = final_step(estimator)[1], len(samples.y)
        self.together = evaluation.score_final_step and scoring.is_plain(model)
        most = np.asarray(train).dtype.kind == "i" and 2 * len(train) > self.n_samples
        in_place = self.together and estimator is model and samples.is_large and most
        fitted = samples.weighted_to(train) if in_place else samples.take(train)
        self.parts = {"test": samples.take(samples.counting(test), in_place)}
        if evaluation.score_train:
            self.parts["train"] = samples.take(samples.counting(train), in_place)
        self.fit = fit_transformers(estimator, fitted.X, fitted.y, fitted.fit_params)
        self.wrappers = target_wrappers(estimator)
        if evaluation.score_final_step:
            self.parts = {k: replace(p, X=transform(estimator, p.X)) for k, p in self.parts.items()}
            self.estimator = on_original_scale(self.fit.model, self.wrappers)
        # An inverse transform may give NaN or infinity, which only scikit-learn's metrics report.
        finite = self.together and not self.wrappers
        if finite and (quick := scoring.quick_scorer(evaluation.metric, model)):
            self.scorer = replace(self.scorer, strict=quick)
        self.classes = evaluation.classes
        self.waiting: list[tuple[Outcome, LinearEstimator]] = []

    def walk(self, values: list[float], outcomes: list[Outcome]) -> None:
        order, model = strongest_first(self.param, values), self.fit.model
        try:
            with single_threaded_blas():  # for the scores too
                walker = Walker(self.fit, self.param)
                complaints = walker.walk([values[index] for index in order])
                for index, complaint in zip(order, complaints, strict=True):
                    outcome = outcomes[index]
                    outcome.remarks = walker.penalty.remarks
                    outcome.outside_graph = walker.weight_outside_graph()
                    scoring.add_missing_classes(model, self.classes)
                    outcome.complaint, outcome.fit_time = complaint, self._lap()
                    self.waiting.append((outcome, copy(model) if self.together else model))
                    if not self.together or self._entries_waiting > SCORING_ENTRIES:
                        self._score_waiting()
        except Exception:
            self._score_waiting()  # the fits before the failure count
            raise
        self._score_waiting()

    def _lap(self) -> float:
        started, self.clock = self.clock, perf_counter()
        return self.clock - started

    @property
    def _entries_waiting(self) -> int:
        model = self.fit.model
        return len(self.waiting) * (model.coef_.size + self.n_samples * np.size(model.intercept_))

    def _score_waiting(self) -> None:
        waiting, self.waiting = self.waiting, []
        if not waiting:
            return
        outcomes, models = zip(*waiting, strict=True)
        scores = {name: self._scores(list(models), part) for name, part in self.parts.items()}
        seconds = self._lap() / len(outcomes)
        for k, outcome in enumerate(outcomes):
            outcome.scores = {name: values[k] for name, values in scores.items()}
            outcome.score_time = seconds

    def _scores(self, models: list[LinearEstimator], part: Dataset) -> list[Any]:
        estimator, inputs = self.estimator, [part.X]
        if self.together:
            estimator = on_original_scale(scoring.taking_scores(models[0]), self.wrappers)
            inputs = scoring.path_scores(models, part.X, part.rows)
        return [self.scorer(estimator, X, part.y, part.score_params) for X in inputs]
