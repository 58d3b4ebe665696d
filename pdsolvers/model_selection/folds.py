"""The task that joblib runs: one path, in one fold."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any
from warnings import warn

import numpy as np
from sklearn.utils import _safe_indexing  # public, despite its name

from pdsolvers._typing import Indices, MatrixLike
from pdsolvers.estimators.base import LinearClassifier
from pdsolvers.model_selection.candidates import Path, configured
from pdsolvers.model_selection.pipelines import Params, fit_transformers, routing_enabled, transform
from pdsolvers.model_selection.walker import strongest_first, walking


@dataclass(frozen=True)
class Samples:
    X: MatrixLike
    y: Any
    fit_params: Params
    score_params: Params

    def take(self, rows: Indices) -> "Samples":
        def per_sample(params: Params) -> Params:
            return {
                name: _safe_indexing(value, rows) if _length(value) == _length(self.y) else value
                for name, value in params.items()
            }

        X, y = _safe_indexing(self.X, rows), _safe_indexing(self.y, rows)
        return Samples(X, y, per_sample(self.fit_params), per_sample(self.score_params))


def _length(value: Any) -> int | None:
    if hasattr(value, "shape"):
        return value.shape[0] if value.shape else None
    return len(value) if isinstance(value, list | tuple) else None


@dataclass(frozen=True)
class Evaluation:
    """What is the same for all paths and folds."""

    estimator: Any
    param: str
    scoring: Any  # as the user gave it
    scorer: Any
    score_final_step: bool  # the scorer needs only predictions, so X is transformed once
    score_train: bool
    raise_errors: bool


@dataclass
class Outcome:
    """One candidate in one fold."""

    scores: dict[str, Any] = field(default_factory=dict)  # "test" and "train": a number or a dict
    fit_time: float = 0.0
    score_time: float = 0.0
    complaint: str = ""
    error: Exception | None = None


def evaluate_path(
    evaluation: Evaluation, path: Path, samples: Samples, train: Indices, test: Indices
) -> list[Outcome]:
    """An outcome for each of the path's values. An error ends the path in this fold."""
    outcomes = [Outcome() for _ in path.values]
    estimator = configured(evaluation.estimator, path.outer)
    fitted = samples.take(train)
    parts = {"test": samples.take(test)} | ({"train": fitted} if evaluation.score_train else {})
    scorer, clock = evaluation.scorer, perf_counter()
    try:
        fit = fit_transformers(estimator, fitted.X, fitted.y, fitted.fit_params)
        if evaluation.score_final_step:
            parts = {name: replace(p, X=transform(estimator, p.X)) for name, p in parts.items()}
            estimator = fit.model
            scorer = _accuracy if _means_accuracy(evaluation.scoring, fit.model) else scorer
        with walking(fit, evaluation.param) as walker:
            for index in strongest_first(evaluation.param, path.values):
                complaint = walker.fit(path.values[index])
                solved = perf_counter()
                scores = {name: _score(scorer, estimator, p) for name, p in parts.items()}
                scored = perf_counter()
                outcomes[index] = Outcome(scores, solved - clock, scored - solved, complaint)
                clock = scored
    except Exception as error:
        if evaluation.raise_errors:
            raise
        return [outcome if outcome.scores else Outcome(error=error) for outcome in outcomes]
    return outcomes


def _means_accuracy(scoring: Any, model: Any) -> bool:
    inherited = type(model).score is LinearClassifier.score
    return isinstance(model, LinearClassifier) and inherited and scoring in (None, "accuracy")


def _accuracy(model: Any, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
    """accuracy_score checks the labels at each call, which can take a quarter of a path's time."""
    hits = np.asarray(model.predict(X)) == np.asarray(y).ravel()
    return float(np.average(hits, weights=sample_weight))


def _score(scorer: Any, estimator: Any, samples: Samples) -> Any:
    try:
        score = scorer(estimator, samples.X, samples.y, **samples.score_params)
    except TypeError as error:
        if routing_enabled() or "unexpected keyword argument 'sample_weight'" not in str(error):
            raise
        warn(
            f"The scores are not weighted, since scoring takes no sample_weight: {error}",
            stacklevel=2,
        )
        score = scorer(estimator, samples.X, samples.y)
    return {k: float(v) for k, v in score.items()} if isinstance(score, Mapping) else float(score)
