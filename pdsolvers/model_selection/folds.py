"""One fold of a search: its data are prepared once, and then fitted and scored at any strengths."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdsolvers._blas import single_threaded_blas
from pdsolvers._threads import Cancellation, watching
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.model_selection import scoring
from pdsolvers.model_selection.callbacks import reaching
from pdsolvers.model_selection.candidates import Path, configured
from pdsolvers.model_selection.dataset import Dataset, Split
from pdsolvers.model_selection.metric_walker import MetricWalker, with_default_tasks
from pdsolvers.model_selection.odd_folds import complete_class_weight, with_fittable_targets
from pdsolvers.model_selection.own_loss import negated_own_loss
from pdsolvers.model_selection.pipelines import (
    Params,
    final_step,
    fit_transformers,
    on_original_scale,
    target_wrappers,
    transform,
    with_final_step,
)
from pdsolvers.model_selection.restraint import has_wanted_columns
from pdsolvers.model_selection.walker import Walker, strongest_first
from pdsolvers.penalties.features import Remarks
from pdsolvers.solvers.stretch import Stop

# The models that are scored together have this many coefficients and scores at most.
SCORING_ENTRIES = 2**20


@dataclass(frozen=True)
class Evaluation:
    """The estimator and the scorer, which are the same for all paths and folds."""

    estimator: Any
    metric: Any  # `scoring`, as the user gave it, or `negated_own_loss`
    scorer: scoring.Scorer
    classes: NDArray[Any] | None  # of all samples
    score_final_step: bool  # the scorer needs only predictions, so X is transformed once
    score_train: bool


@dataclass
class Outcome:
    """The scores, times and warnings of one candidate in one fold."""

    scores: dict[str, Any] = field(default_factory=dict)  # "test" and "train"; see `Scorer`
    fit_time: float = 0.0
    score_time: float = 0.0
    complaint: str = ""
    remarks: Remarks = field(default_factory=dict)  # about the arguments, whatever the strength
    about_coefficients: Remarks = field(default_factory=dict)
    restrained: bool = False  # see `has_wanted_columns`; only some outcomes are asked
    error: Exception | None = None


class Fold:
    """One split of the samples, with the state of its path between two calls of `walk`.

    `context` is that of the callbacks. The `shrinkages`, if any, take the place of a `Relaxed`
    estimator's own. A fold that `remembers` its first fits can be walked again with others.
    """

    def __init__(
        self, evaluation: Evaluation, outer: Params, samples: Dataset, split: Split, context: Any
    ) -> None:
        self.evaluation, self.outer, self.samples = evaluation, outer, samples
        self.split, self.context = split, context
        self.walker: Walker | MetricWalker | None = None
        self.shrinkages: list[float] = []
        self.remembers = False
        self.waiting: list[tuple[Outcome, Any]] = []

    def walk(
        self, param: str, values: list[float], others: Params, models: list[Any] | None = None
    ) -> list[Outcome]:
        """Return an outcome for each value of `param`, with the `others` of the model's strengths.

        They repeat for each of the `shrinkages`. An error ends the walk, and the next one starts
        afresh. `models` collects the fitted ones.
        """
        count, self.clock = len(values) * max(len(self.shrinkages), 1), perf_counter()
        outcomes = [Outcome() for _ in range(count)]
        try:
            with single_threaded_blas():  # for the scores too
                try:
                    for model in self._fits(param, values, others, outcomes):
                        if models is not None:
                            models.append(model)
                finally:
                    self._score_waiting()  # the fits before a failure count
        except Exception as error:
            if self.evaluation.scorer.raise_errors:
                raise
            self.release()
            return [outcome if outcome.scores else Outcome(error=error) for outcome in outcomes]
        return outcomes

    def release(self) -> None:
        """Free the copies of the data, and the path's state."""
        self.walker, self.parts = None, dict[str, Dataset]()

    def is_restrained(self, param: str, *tests: Callable[[Stop, str, float], bool]) -> bool:
        """Tell whether one of these tests from `restraint` holds for the last fit."""
        walker = self.walker
        if not (isinstance(walker, Walker) and walker.training.terms[0].design.in_memory):
            return False
        with walker.working():
            loss = self.held_out_loss(walker.model) / len(walker.stops)
            return any(test(stop, param, loss) for test in tests for stop in walker.stops)

    def held_out_loss(self, model: LinearEstimator) -> float:
        """Return the own loss of a model that this fold has fitted."""
        part = self.parts["test"]
        X = part.X if self.evaluation.score_final_step else transform(self.estimator, part.X)
        if scoring.is_plain(model):
            model, (X,) = scoring.taking_scores(model), scoring.path_scores([model], X, part.rows)
        weights = part.score_params.get("sample_weight")
        return -negated_own_loss(on_original_scale(model, self.wrappers), X, part.y, weights)

    def _prepare(self, param: str, strengths: Params) -> Walker | MetricWalker:
        evaluation, (train, test) = self.evaluation, self.split
        estimator = self.estimator = configured(evaluation.estimator, self.outer)
        samples = with_fittable_targets(estimator, self.samples, train)
        model, self.n_samples = final_step(estimator)[1].set_params(**strengths), len(samples.y)
        complete_class_weight(model, evaluation.classes)
        self.together = evaluation.score_final_step and scoring.is_plain(model)
        most = 2 * len(train) > self.n_samples
        in_place = self.together and estimator is model and samples.is_large and most
        fitted = samples.weighted_to(train) if in_place else samples.take(train)
        self.parts = {"test": samples.take(samples.counting(test), in_place)}
        if evaluation.score_train:
            self.parts["train"] = samples.take(samples.counting(train), in_place)
        with reaching(self.context, estimator):
            fit = fit_transformers(estimator, fitted.X, fitted.y, fitted.fit_params)
        self.wrappers, self.scorer = target_wrappers(estimator), evaluation.scorer
        if evaluation.score_final_step:
            self.parts = {k: replace(p, X=transform(estimator, p.X)) for k, p in self.parts.items()}
        # An inverse transform may give NaN or infinity, which only scikit-learn's metrics report.
        finite = self.together and not self.wrappers
        if finite and (quick := scoring.quick_scorer(evaluation.metric, model)):
            self.scorer = replace(self.scorer, strict=quick)
        if not isinstance(model, LinearEstimator):
            return MetricWalker(fit)
        walker = Walker(fit, param)
        walker.solved = {} if self.remembers else None
        return walker

    def _fits(
        self, param: str, values: list[float], others: Params, outcomes: list[Outcome]
    ) -> Iterator[Any]:
        order = strongest_first(param, values)
        walker = self.walker = self.walker or self._prepare(param, others | {param: max(values)})
        walker.turn(param, others)
        for index, complaint in zip(order, walker.walk([values[k] for k in order]), strict=True):
            found = self._last_models(walker)
            about = walker.about_coefficients() if isinstance(walker, Walker) else {}
            seconds = self._lap() / len(found)
            for outcome, (model, doubt) in zip(outcomes[index :: len(values)], found, strict=True):
                if isinstance(walker, Walker):
                    outcome.remarks, outcome.about_coefficients = walker.penalty.remarks, about
                    if self.evaluation.metric is not negated_own_loss:
                        scoring.add_missing_classes(model, self.evaluation.classes)
                outcome.complaint, outcome.fit_time = complaint or doubt, seconds
                self.waiting.append((outcome, model))
                if not self.together or self._entries_waiting > SCORING_ENTRIES:
                    self._score_waiting()
                yield model

    def _last_models(self, walker: Walker | MetricWalker) -> list[tuple[Any, str]]:
        """Return the last fit, or else its refits, each with why it is not certified."""
        if not isinstance(walker, Walker) or walker.shrinkage is None:
            return [(copy(walker.model), "") for _ in self.shrinkages or [1]]
        found = walker.refits(self.shrinkages or [walker.shrinkage], described=not self.together)
        return [(model, walker.complaint(stops)) for model, stops in found]

    def _lap(self) -> float:
        started, self.clock = self.clock, perf_counter()
        return self.clock - started

    @property
    def _entries_waiting(self) -> int:
        model = self.waiting[0][1]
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

    def _scores(self, models: list[Any], part: Dataset) -> list[Any]:
        model, inputs, params = models[0], [part.X], dict(part.score_params)
        if self.together:
            model = scoring.taking_scores(model)
            inputs = scoring.path_scores(models, part.X, part.rows)
        elif isinstance(self.walker, MetricWalker):
            model, params = with_default_tasks(model, params)
        if self.evaluation.score_final_step:
            estimator = on_original_scale(model, self.wrappers)
        else:
            estimator = with_final_step(self.estimator, model)
        return [self.scorer(estimator, X, part.y, params) for X in inputs]


def evaluate_path(
    fold: Fold, param: str, path: Path, examine: bool, cancellation: Cancellation
) -> list[Outcome]:
    """Walk a path in a fold, as joblib's task.

    It may `examine` whether the weakest fit is restrained.
    """
    with watching(cancellation):
        outcomes = fold.walk(param, path.values, {})
        if examine:
            restrained = fold.is_restrained(param, has_wanted_columns)
            for weakest in outcomes[strongest_first(param, path.values)[-1] :: len(path.values)]:
                weakest.restrained = restrained
    fold.release()
    return outcomes
