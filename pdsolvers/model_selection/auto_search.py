"""The search that needs no settings."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from math import inf, log10
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import is_classifier, is_regressor
from sklearn.model_selection import (
    GroupKFold,
    ParameterGrid,
    StratifiedGroupKFold,
    StratifiedKFold,
    check_cv,
)
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from pdsolvers._threads import threads
from pdsolvers._typing import MatrixLike
from pdsolvers._validation.scalars import check_real, check_verbose
from pdsolvers._validation.seeds import check_seed
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.model_selection import scoring
from pdsolvers.model_selection.candidates import configured, families, read_grid, variant
from pdsolvers.model_selection.collector import Collector
from pdsolvers.model_selection.curves import Yardstick
from pdsolvers.model_selection.exploration import Axis, Explorer
from pdsolvers.model_selection.folds import Fold
from pdsolvers.model_selection.held_back import holding_back
from pdsolvers.model_selection.own_loss import negated_own_loss, own_loss_name, varies_the_loss
from pdsolvers.model_selection.pipelines import Params, final_step, fit_transformers, shrinkage_key
from pdsolvers.model_selection.results import chooses_by_standard_error
from pdsolvers.model_selection.search_base import Findings, Job, StrengthSearch
from pdsolvers.model_selection.strengths import choose_tuned, find_top
from pdsolvers.model_selection.trials import FoldTrials
from pdsolvers.solvers.driver import progress_bar

# With the samples scaled, the strengths of a metric take effect well below this.
METRIC_TOP = 1.0


def _taking_tasks(name: str) -> Any:
    """Return GridSearchCV's method of this name, with the argument `tasks` for MultiTaskLMNN."""

    def is_available(search: "AutoSearchCV") -> bool:
        return bool(getattr(super(AutoSearchCV, search), name))

    def method(search: "AutoSearchCV", X: MatrixLike, tasks: Any = None) -> Any:
        if tasks is None:
            return getattr(super(AutoSearchCV, search), name)(X)
        check_is_fitted(search)
        return getattr(search.best_estimator_, name)(X, tasks=tasks)

    method.__name__ = name
    method.__doc__ = f"Call `{name}` of the best estimator, with the `tasks` if any are given."
    return available_if(is_available)(method)


class AutoSearchCV(StrengthSearch):
    """A cross-validated search that finds the range of the strengths itself.

    All folds walk from the strongest useful penalty to weaker ones, with warm starts, until the
    mean score has clearly passed its peak or stopped changing. The search then looks more closely
    beside the best. It has the attributes and methods of :class:`PathSearchCV`. Read more in
    :doc:`/tuning`.

    Parameters
    ----------
    estimator : estimator
        A linear estimator of pdsolvers or :class:`MultiTaskLMNN`, or a Pipeline or
        TransformedTargetRegressor that ends in one. A linear one may be :class:`Relaxed`.
    param_grid : dict or list of dicts, default=None
        Values of other parameters, as in GridSearchCV. The strengths are tuned for each setting.
        The values of `shrinkage` share their first fits, and only the best and 1 are refined.
    params : str or list of str, default=None
        The strengths to tune together: of "alpha", "l1", "l2" and "C", or of "l2_shared",
        "l2_task" and "pull". By default, the one that :func:`regularization_path` varies; for
        MultiTaskLMNN, "l2_shared" and, with tasks, "l2_task" unless each task has its own.
    scoring : str, callable, list, tuple or dict, default=None
        One or several metrics. By default, minus the estimator's own loss on the held-out
        samples, and for MultiTaskLMNN minus the Brier score of the votes. If `param_grid` changes
        that loss, it is the accuracy or R2.
    cv : int, splitter or iterable, default=None
        The folds. A number, by default five, gives shuffled folds, which are stratified for a
        classifier and keep together the `groups` that `fit` is given.
    refit : bool, str or callable, default=True
        Whether to fit the best candidate on all of the data. With several metrics, the name of
        the one that guides and decides; otherwise the first guides. A callable maps `cv_results_`
        to `best_index_`. "1se" takes the strongest penalty whose mean score is within one
        standard error of the highest; of several strengths, it raises the first.
    n_jobs : int, default=None
        How many folds to fit at once, in threads.
    random_state : int, RandomState or Generator, default=None
        Seeds the shuffling of the folds. None is a fixed seed.
    verbose : int, default=0
        If positive, show a progress bar that counts the candidates, and print `held_back_by_`.
    error_score : float or "raise", default=nan
        The score of a fit or a metric that fails. If no candidate has a score, it is an error.

    Attributes
    ----------
    best_estimator_ : estimator
        The best candidate, fitted on all of the data. Only with `refit`.
    best_params_ : dict
        Its parameters.
    best_score_ : float
        Its mean score by `scoring_`, unless `refit` is a callable.
    best_index_ : int
        Its position in `cv_results_`.
    coef_ : ndarray
        Its linear estimator's coefficients, unless a Pipeline changes the columns.
    cv_results_ : dict of arrays
        An entry per candidate, with GridSearchCV's keys. Stronger penalties come first, and win
        ties.
    scoring_ : str, callable, list, tuple or dict
        What has scored the candidates: `scoring`, or a name such as "neg_log_loss" or "neg_hinge".
        With ``scoring=None``, the method `score` is still the estimator's accuracy or R2.
    scorer_ : callable or dict
        The scorer of the candidates, or one per metric.
    tuned_params_ : list of str
        The strengths that were tuned, as `best_params_` names them.
    path_param_ : str
        The first of them.
    held_back_by_ : dict
        For each strength that was left at its default, and at which a trial has clearly beaten the
        best candidate, "weaker" or "stronger". Add it to `params`.
    n_splits_ : int
        The number of folds.
    refit_time_ : float
        The seconds that the refit took.
    multimetric_ : bool
        Whether there are several metrics.

    See Also
    --------
    PathSearchCV : Tries every one of a list of strengths.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from pdsolvers import AutoSearchCV, PDLogisticRegression
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> search = AutoSearchCV(PDLogisticRegression()).fit(X, y)
    >>> search.scoring_, round(search.best_score_, 1)
    ('neg_log_loss', -0.1)
    >>> search.score(X, y) > 0.96
    True
    """

    def __init__(
        self,
        estimator: Any,
        param_grid: Any = None,
        *,
        params: Any = None,
        scoring: Any = None,
        cv: Any = None,
        refit: Any = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        error_score: Any = np.nan,
    ) -> None:
        self.estimator, self.param_grid, self.params = estimator, param_grid, params
        self.scoring, self.cv, self.refit, self.n_jobs = scoring, cv, refit, n_jobs
        self.random_state, self.verbose, self.error_score = random_state, verbose, error_score

    predict = _taking_tasks("predict")
    predict_proba = _taking_tasks("predict_proba")
    transform = _taking_tasks("transform")

    def _tuned(self, grid: Any, params: Params) -> list[str]:
        has_tasks = any(name.rpartition("__")[2] == "tasks" for name in params)
        prefix = final_step(self.estimator)[0]
        return choose_tuned(self.params, prefix, *read_grid(self.estimator, grid), has_tasks)

    def _metric(self, grid: Any) -> Any:
        if self.scoring is not None:
            return self.scoring
        if varies_the_loss(self.estimator, grid):
            if is_classifier(self.estimator):
                return "accuracy"
            return "r2" if is_regressor(self.estimator) else None  # a survival model's own score
        return negated_own_loss

    def _fitted_metric(self) -> Any:
        own = self._fitted_scoring is None and str(self.scoring_).startswith("neg_")
        return negated_own_loss if own else self.scoring_

    def _splitter(self, y: Any, split_params: Params) -> Any:
        seed = 0 if self.random_state is None else check_seed(self.random_state)
        cv = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        if not (self.cv is None or isinstance(self.cv, Integral)):
            return cv
        model = final_step(self.estimator)[1]
        strata = None if is_classifier(model) else model._strata(y)  # check_cv knows classes
        kind = type(cv) if strata is None else StratifiedKFold
        if split_params.get("groups") is not None:
            kind = StratifiedGroupKFold if kind is StratifiedKFold else GroupKFold
        cv = kind(cv.n_splits, shuffle=True, random_state=seed)
        return cv if strata is None else _ByStrata(cv, strata)

    def _explore(self, job: Job) -> Findings:
        verbose, prefix = check_verbose(self.verbose), final_step(self.estimator)[0]
        settings, results = list(ParameterGrid(job.grid)), Collector(prefix, job.params)
        walked = families(settings, shrinkage_key(self.estimator))
        metrics = scoring.listed_metrics(self.scoring)
        guide = self.refit if isinstance(self.refit, str) else next(iter(metrics), "")
        search = job.context.subcontext(task_name="search", max_subtasks=len(walked))
        search.call_on_fit_task_begin(estimator=self)
        with ExitStack() as stack:
            workers = stack.enter_context(threads(self.n_jobs))
            bar = stack.enter_context(progress_bar("search", "candidates")) if verbose else None
            update = bar.update if bar is not None else lambda count: None

            def trials_on(folds: list[Fold]) -> FoldTrials:
                return FoldTrials(folds, job.params, guide, workers, update)

            for members, shrinkages in walked:
                family = [settings[k] for k in members]
                for found in self._tune(job, family, shrinkages, trials_on, search):
                    results.add(*found)
        search.call_on_fit_task_end(estimator=self)
        for name, way in results.held_back.items() if verbose else ():
            advice = f"The default {name} holds the model back: a {way} one scores clearly better."
            print(advice, "Add it to params.", file=sys.stderr)
        metric = job.evaluation.metric
        if metric is negated_own_loss:
            metric = own_loss_name(variant(self.estimator, settings[0]))
        return results.findings(metric)

    def _tune(
        self,
        job: Job,
        family: list[Params],
        shrinkages: list[float],
        trials_on: Callable[[list[Fold]], FoldTrials],
        search: Any,
    ) -> Iterator[tuple[Params, Explorer, FoldTrials, dict[str, str]]]:
        """Tune the strengths at each of some settings, which differ only in their `shrinkages`."""
        count = len(job.splits)
        setting = search.subcontext(
            task_name="setting", max_subtasks=count, sequential_subtasks=False
        )
        setting.call_on_fit_task_begin(estimator=self)
        contexts = [
            setting.subcontext(task_name="split-evaluation", task_id=k) for k in range(count)
        ]
        pairs = zip(job.splits, contexts, strict=True)
        folds = [Fold(job.evaluation, family[0], job.samples, *pair) for pair in pairs]
        for context in contexts:
            context.call_on_fit_task_begin(estimator=self)
        estimator = configured(self.estimator, family[0])
        prefix, model = final_step(estimator)
        linear, metrics = isinstance(model, LinearEstimator), scoring.listed_metrics(self.scoring)
        smooth = linear and model._loss().smooth
        # The settings without a refit, whose score would jump wherever the structure changes.
        plain = [k for k, each in enumerate(shrinkages) if each == 1]
        plain = plain if shrinkage_key(estimator) else [0]
        if linear:
            axes = _linear_axes(estimator, job)
        else:
            axes = [Axis(_logarithm(model, name), log10(METRIC_TOP)) for name in job.params]

        def turn_to(k: int) -> None:
            for fold in folds:
                fold.shrinkages, fold.remembers = shrinkages[k : k + 1], len(family) > 1
            for trials in tried[:k] + tried[k + 1 :]:
                trials.last = None  # the folds are about to leave that point

        def leader() -> int:
            return int(np.argmax([trials.best_mean for trials in tried]))

        tried, explorers = [trials_on(folds) for _ in family], []
        metric = metrics.get(tried[0].metric, job.evaluation.metric)
        for k, trials in enumerate(tried):
            turn_to(k)
            yardstick = Yardstick.of(metric, smooth and k in plain)
            explorers.append(Explorer(trials, axes, yardstick))
            (explorers[k].walk_first_axis if linear else explorers[k].walk_both_ways)()
        # The plain model is refined too, so that listing more shrinkages never gives a worse one.
        for k in sorted({leader(), *plain}) if linear else ():
            turn_to(k)
            explorers[k].finish_path()
        turn_to(best := leader())
        explorer, trials = explorers[best], tried[best]
        if chooses_by_standard_error(self.refit, bool(metrics)):
            explorer.refine_one_standard_error()
        held_back = holding_back(explorer, trials, [key.removeprefix(prefix) for key in family[0]])
        for k, outer in enumerate(family):
            yield outer, explorers[k], tried[k], held_back if k == best else {}
        for fold, context in zip(folds, contexts, strict=True):
            fold.release()
            context.call_on_fit_task_end(estimator=self)
        setting.call_on_fit_task_end(estimator=self)


@dataclass(frozen=True)
class _ByStrata:
    """A splitter that sees `strata` in place of y."""

    cv: Any
    strata: Any

    def split(self, X: Any, y: Any, **params: Any) -> Any:
        return self.cv.split(X, self.strata, **params)


def _logarithm(model: Any, name: str) -> float:
    value = check_real(getattr(model, name), name)
    return log10(value) if value else -inf


def _linear_axes(estimator: Any, job: Job) -> list[Axis]:
    """Return the axes.

    The first strength starts at its top, and the others at their given values.
    """
    fit = fit_transformers(estimator, job.samples.X, job.samples.y, job.samples.fit_params)
    strength, final = find_top(fit, job.params[0])
    axes = [Axis(log10(strength), log10(strength), final)]
    for name in job.params[1:]:
        # Without the structure, the top of l1 has a formula, and is only higher.
        strength, final = find_top(fit, name, alpha=0.0)
        axes.append(Axis(_logarithm(fit.model, name), log10(strength), final))
    return axes
