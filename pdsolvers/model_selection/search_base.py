"""What the two searches share: their folds, scores, results, refit and warnings."""

from abc import abstractmethod
from dataclasses import dataclass, field
from numbers import Integral, Real
from time import perf_counter
from typing import Any, Self
from warnings import warn

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import GridSearchCV
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.validation import check_is_fitted

from pdsolvers._derived import derived
from pdsolvers._typing import Floats, MatrixLike
from pdsolvers._validation.sparse import check_sparse_structure
from pdsolvers._validation.targets import find_classes, require_target
from pdsolvers.estimators.fitting import holding_remarks, offering
from pdsolvers.model_selection import advice, results, scoring
from pdsolvers.model_selection.callbacks import (
    CALLBACKS_REQUEST_METADATA,
    reaching,
    root_context,
    with_callbacks,
)
from pdsolvers.model_selection.candidates import Path, configured
from pdsolvers.model_selection.dataset import Dataset, Split
from pdsolvers.model_selection.folds import Evaluation, Outcome
from pdsolvers.model_selection.metric_walker import with_default_tasks
from pdsolvers.model_selection.odd_folds import usable_folds
from pdsolvers.model_selection.own_loss import negated_own_loss
from pdsolvers.model_selection.pipelines import (
    FINAL_ARGUMENTS,
    Params,
    coef_of_columns,
    final_step,
    fit_prefix,
    routing_enabled,
    sparse_penalty,
    to_final_step,
    with_final_step,
)
from pdsolvers.model_selection.walker import warn_about_path

# A refit may not set these, and they must not survive from an earlier one.
BEST = ("best_index_", "best_params_", "best_score_", "best_estimator_", "refit_time_")


@dataclass(frozen=True)
class Job:
    """The grid, data and folds to explore.

    `params` are the strengths, by the final step's names.
    """

    grid: Any
    params: list[str]
    evaluation: Evaluation
    samples: Dataset
    splits: list[Split]
    context: Any  # of the callbacks


@dataclass(frozen=True)
class Findings:
    """The candidates of a search, with a row of `table` for each and an outcome per fold.

    The paths vary the first of the job's `params`.
    """

    candidates: list[Params]
    paths: list[Path]
    table: list[list[Outcome]]
    start: Any = None  # a fold's model, for the refit to start from
    attributes: Params = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


class StrengthSearch(GridSearchCV):
    """The base of both searches. A subclass says which strengths it tunes, and explores them."""

    return_train_score = False

    @abstractmethod
    def _tuned(self, grid: Any, params: Params) -> list[str]:
        """Check the grid, and return the names of the strengths. `params` are those of `fit`."""

    @abstractmethod
    def _splitter(self, y: Any, split_params: Params) -> Any: ...

    @abstractmethod
    def _explore(self, job: Job) -> Findings: ...

    def _metric(self, grid: Any) -> Any:
        """Return what scores the candidates, in a form that `scoring` takes."""
        return self.scoring

    def _doubts_about_range(self, job: Job, findings: Findings, metric: str) -> list[str]:
        return []

    def fit(self, X: MatrixLike, y: Any = None, **params: Any) -> Self:
        """Score the candidates in every fold, and refit the best.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The data.
        y : array-like of shape (n_samples,)
            The targets.
        **params : dict
            `groups` goes to the splitter. `sample_weight` weights the linear estimator's fit and
            the scores, and `tasks` likewise reaches MultiTaskLMNN. In a Pipeline, ``step__name``
            goes to that step's `fit`. With metadata routing enabled, the requests decide instead.

        Returns
        -------
        self : object
            The fitted search.
        """
        require_target(y)
        check_sparse_structure(X, "X")
        if not (isinstance(self.error_score, Real) or self.error_score == "raise"):
            raise ValueError(f"error_score must be a number or 'raise', got {self.error_score!r}.")
        outcomes, remarks = self._search(X, y, params)
        results.warn_about_failures(outcomes, self.cv_results_, self.error_score)
        warn_about_path([outcome.complaint for outcome in outcomes])
        for remark in filter(None, remarks):
            warn(remark, stacklevel=2)
        return self

    def score(self, X: MatrixLike, y: Any = None, **params: Any) -> float:
        """Score the best estimator by `scoring`, or if that is None by its own `score`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,)
            Their targets.
        **params : dict
            `sample_weight`, and `tasks` for MultiTaskLMNN; or what metadata routing requests.

        Returns
        -------
        score : float
            With several metrics, that of the one which `refit` names.
        """
        if not self.refit:
            raise AttributeError("score needs a best estimator, and refit is False.")
        check_is_fitted(self)
        estimator = self.best_estimator_
        if routing_enabled():
            params = dict(process_routing(self, "score", **params).scorer.score)
        elif unknown := sorted(set(params) - set(FINAL_ARGUMENTS)):
            raise ValueError(f"score takes no argument {unknown[0]!r} without metadata routing.")
        else:
            params = {name: value for name, value in params.items() if value is not None}
            model, params = with_default_tasks(final_step(estimator)[1], params)
            estimator = with_final_step(estimator, model)
        scorer = self.scorer_
        if self._fitted_scoring is None:
            scorer = scoring.public_scorer(estimator, None)
        if isinstance(scorer, dict):
            return scorer[self.refit](estimator, X, y, **params)
        score = scorer(estimator, X, y, **params)
        return score[self.refit] if self.multimetric_ else score

    @with_callbacks
    def _search(self, X: MatrixLike, y: Any, params: Params) -> tuple[list[Outcome], list[str]]:
        """Set the fitted attributes. Returns the outcomes, and what to tell the user."""
        grid = {} if self.param_grid is None else self.param_grid
        tuned, given = self._tuned(grid, params), self._metric(grid)
        scorer, listed = scoring.public_scorer(self.estimator, given), scoring.listed_metrics(given)
        decider = listed.get(self._deciding_metric(list(listed)), given)
        fit_params, score_params, split_params = self._route(params)
        samples = Dataset.read(X, y, fit_params, score_params)
        cv = self._splitter(samples.y, split_params)
        splits = samples.splits(cv.split(samples.X, samples.y, **split_params))
        strict = self.error_score == "raise"
        used, about_folds = usable_folds(self.estimator, decider, samples, splits, strict)

        root, seen = root_context(self, 1 + bool(self.refit)), {"X": X, "y": y}
        refused = routing_enabled() and CALLBACKS_REQUEST_METADATA
        if params.get("sample_weight") is not None and not refused:
            seen["metadata"] = {"sample_weight": params["sample_weight"]}
        root.call_on_fit_task_begin(estimator=self, **seen)
        evaluation = self._evaluation(given, samples.y)
        job = Job(grid, tuned, evaluation, samples, [splits[k] for k in used], root)
        findings = self._explore(job)
        table, paths = findings.table, findings.paths
        outcomes = [outcome for row in table for outcome in row]
        example = results.first_success(outcomes)
        folds = used, len(splits)
        cv_results = results.tabulate(findings.candidates, table, folds, example, self.error_score)
        metrics = results.metric_names(example)
        metric = self._deciding_metric(metrics)
        if metric:
            results.require_a_score(table, used, cv_results, metric)
        index = self._choose(cv_results, metric, bool(metrics), paths, tuned[0])
        best = {} if index is None else _describe_best(cv_results, metric, index)
        if self.refit:
            context = root.subcontext(task_name="refit-with-best-params")
            context.call_on_fit_task_begin(estimator=self, **seen)
            with holding_remarks() as of_best, offering(findings.start):
                best |= self._refit(best["best_params_"], samples, context)
            context.call_on_fit_task_end(estimator=self, **seen)
        else:
            of_best = table[-1 if index is None else index][0].about_coefficients

        for name in (*BEST, "feature_names_in_"):
            self.__dict__.pop(name, None)
        self.__dict__.update(best | findings.attributes)
        self.cv_results_, self.n_splits_ = cv_results, len(splits)
        self.path_param_ = final_step(self.estimator)[0] + tuned[0]
        self.scorer_, self._fitted_scoring, self.multimetric_ = scorer, self.scoring, bool(metrics)
        root.call_on_fit_task_end(estimator=self, **seen)
        remarks = [*advice.about_models(self.estimator, tuned[0], paths, table, of_best).values()]
        remarks += [about_folds, *advice.about_arguments(self, samples), *findings.remarks]
        if metric:
            remarks += advice.about_scores(self, metric, evaluation, samples, job.splits)
            remarks += self._doubts_about_range(job, findings, metric)
        return outcomes, remarks

    @derived
    def coef_(self) -> Floats:
        """The best model's coefficients, unless a Pipeline has changed the columns."""
        return coef_of_columns(self.best_estimator_)

    @derived
    def penalty(self) -> str:
        """The string "l1" for a sparse model, which makes ``SelectFromModel`` cut at 1e-5."""
        return sparse_penalty(self.best_estimator_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = get_tags(self.estimator).target_tags.multi_output
        return tags

    def __getstate__(self) -> Params:
        # The scorers' classes are private to scikit-learn, so they are made anew from their names.
        return {name: value for name, value in super().__getstate__().items() if name != "scorer_"}

    def __setstate__(self, state: Params) -> None:
        super().__setstate__(state)
        if "_fitted_scoring" in state:
            self.scorer_ = scoring.public_scorer(self.estimator, self._fitted_metric())
        elif "scorer_" in state:  # format 1 stored the scorers
            self._fitted_scoring = self.scoring

    def _fitted_metric(self) -> Any:
        """Return what `_metric` was in the last fit."""
        return self._fitted_scoring

    def _deciding_metric(self, metrics: list[str]) -> str:
        """Return the name of the metric that chooses the best candidate, or an empty string."""
        if callable(self.refit):
            return ""
        if not metrics:
            return "score"
        if self.refit and self.refit not in metrics:
            hint = " The one-standard-error rule needs a single metric, given alone."
            raise ValueError(
                f"With several metrics, refit must be one of {metrics}, a callable or False; "
                f"got {self.refit!r}.{hint if self.refit == '1se' else ''}"
            )
        return self.refit or ""

    def _route(self, params: Params) -> tuple[Params, Params, Params]:
        """Return the arguments of the estimator's fit, of the scorer and of the splitter."""
        if routing_enabled():
            routed = process_routing(self, "fit", **params)
            return dict(routed.estimator.fit), dict(routed.scorer.score), routed.splitter.split
        params = {name: value for name, value in params.items() if value is not None}
        split_params = {"groups": params.pop("groups", None)}
        fit_params = to_final_step(self.estimator, params)
        scored = params | {"tasks": fit_params.get(fit_prefix(self.estimator) + "tasks", 0)}
        score_params = {
            name: scored[name] for name in FINAL_ARGUMENTS if np.ndim(scored.get(name, 0))
        }
        return fit_params, score_params, split_params

    def _evaluation(self, metric: Any, y: Any) -> Evaluation:
        classes = find_classes(np.asarray(y).ravel()) if is_classifier(self.estimator) else None
        scorer = scoring.fold_scorer(self.estimator, metric, classes, self.error_score == "raise")
        metrics = scoring.listed_metrics(metric).values() or [metric]
        named = metric is negated_own_loss or not any(map(callable, metrics))
        on_final_step = named and not routing_enabled()
        return Evaluation(
            self.estimator, metric, scorer, classes, on_final_step, self.return_train_score
        )

    def _choose(
        self, cv_results: Params, metric: str, multimetric: bool, paths: list[Path], param: str
    ) -> int | None:
        """Return the position of the best candidate, if anything decides."""
        if callable(self.refit):
            index = self.refit(cv_results)
            if not (isinstance(index, Integral) and 0 <= int(index) < len(cv_results["params"])):
                raise ValueError(f"refit must return a position in cv_results_, got {index!r}.")
            return int(index)
        if results.chooses_by_standard_error(self.refit, multimetric):
            return results.within_one_standard_error(cv_results, metric, paths, param)
        return results.top_candidate(cv_results, metric) if metric else None

    def _refit(self, params: Params, samples: Dataset, context: Any) -> Params:
        started, estimator = perf_counter(), configured(self.estimator, params)
        with reaching(context, estimator):
            estimator.fit(samples.X, samples.y, **samples.fit_params)
        best = {"best_estimator_": estimator, "refit_time_": perf_counter() - started}
        if hasattr(estimator, "feature_names_in_"):
            best["feature_names_in_"] = estimator.feature_names_in_
        return best


def _describe_best(cv_results: Params, metric: str, index: int) -> Params:
    score = {"best_score_": float(cv_results[f"mean_test_{metric}"][index])} if metric else {}
    return score | {"best_index_": index, "best_params_": cv_results["params"][index]}
