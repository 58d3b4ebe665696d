"""Cross-validation along a path."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed

from pdsolvers._threads import Cancellation
from pdsolvers._validation.scalars import check_verbose
from pdsolvers.model_selection import range_advice, results, scoring
from pdsolvers.model_selection.candidates import (
    Path,
    configured,
    families,
    plan_paths,
    resolve_param,
)
from pdsolvers.model_selection.curves import Yardstick
from pdsolvers.model_selection.dataset import Dataset
from pdsolvers.model_selection.folds import Fold, Outcome, evaluate_path
from pdsolvers.model_selection.pipelines import Params, final_step, fit_transformers, shrinkage_key
from pdsolvers.model_selection.search_base import Findings, Job, StrengthSearch
from pdsolvers.model_selection.strengths import (
    automatic_values,
    check_values,
    is_count,
    strength_names,
)
from pdsolvers.solvers.driver import progress_bar


class PathSearchCV(StrengthSearch):
    """A grid search that walks the strengths in each fold with warm starts.

    It takes the arguments of :class:`~sklearn.model_selection.GridSearchCV` and has its
    attributes and methods. Each fold's data are transformed and validated once per path.

    Parameters
    ----------
    estimator : estimator
        A linear estimator of pdsolvers, or a Pipeline, TransformedTargetRegressor or
        :class:`Relaxed` around one. They may be nested.
    param_grid : dict or list of dicts, default=None
        As in GridSearchCV. If it lists values of `param`, the path walks those; otherwise it
        walks `strengths`. Every combination of the other parameters gets a path of its own,
        except that the values of `shrinkage` share one.
    param : {"alpha", "l1", "l2", "C"}, default=None
        The parameter of the linear estimator that a path varies; the default is that of
        :func:`regularization_path`.
    strengths : int or array-like, default=30
        The values of `param`, or how many to choose as :func:`regularization_path` does. They
        are chosen on all of the data, so that the folds share them, and separately for each path.
    min_ratio : float, default=None
        The ratio of the weakest chosen strength to the strongest. By default 1e-3, or 1e-6 for
        an l2 penalty.
    scoring : str, callable, list, tuple or dict, default=None
        One or several metrics; by default the estimator's `score`.
    n_jobs : int, default=None
        How many paths to run at once, on the active joblib backend. By default that is threads
        for a large array or sparse matrix, and otherwise processes.
    refit : bool, str or callable, default=True
        Whether to fit the best candidate on all of the data. With several metrics, the name of
        the one that decides. A callable maps `cv_results_` to `best_index_`. "1se", for a single
        metric, takes as the best the strongest penalty whose mean score is within one standard
        error of the highest, on the path that has the highest.
    cv : int, splitter or iterable, default=None
        The folds; by default five, stratified for a classifier.
    verbose : int, default=0
        If positive, show a progress bar that counts the paths.
    pre_dispatch : int or str, default="2*n_jobs"
        How many paths to queue at once.
    error_score : float or "raise", default=nan
        The score of a metric that fails, of a fit that fails, and of the fits after that one on
        its path. If no candidate has a score, or the strengths cannot be chosen, it is an error.
    return_train_score : bool, default=False
        Whether to score the training folds too.

    Attributes
    ----------
    cv_results_ : dict of arrays
        An entry per candidate, with GridSearchCV's keys. Ties go to the earlier candidate,
        which among chosen strengths is the stronger.
    path_param_ : str
        The parameter that the paths vary, as `best_params_` names it.
    best_estimator_ : estimator
        The best candidate, fitted on all of the data. Only with `refit`.
    coef_ : ndarray
        Its linear estimator's coefficients, unless a Pipeline changes the columns.
    best_params_ : dict
        The best candidate's parameters.
    best_score_ : float
        Its mean score, unless `refit` is a callable.
    best_index_ : int
        Its position in `cv_results_`.
    scorer_ : callable or dict
        The scorer, or one per metric.
    n_splits_ : int
        The number of folds.
    refit_time_ : float
        The seconds that the refit took.
    multimetric_ : bool
        Whether there are several metrics.

    See Also
    --------
    AutoSearchCV : Needs no settings, and finds the range itself.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from pdsolvers import OverlappingGroupLassoClassifier, PathSearchCV
    >>> X, y = load_iris(return_X_y=True)
    >>> model = OverlappingGroupLassoClassifier(["sepal", "sepal", "petal", "petal"])
    >>> search = PathSearchCV(model, strengths=8, cv=3).fit(X, y)
    >>> search.best_score_ > 0.95
    True
    """

    def __init__(
        self,
        estimator: Any,
        param_grid: Any = None,
        *,
        param: str | None = None,
        strengths: Any = 30,
        min_ratio: float | None = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        error_score: Any = np.nan,
        return_train_score: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            param_grid,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.param = param
        self.strengths = strengths
        self.min_ratio = min_ratio

    def _tuned(self, grid: Any, params: Params) -> list[str]:
        return [resolve_param(self.estimator, grid, self.param)]

    def _splitter(self, y: Any, split_params: Params) -> Any:
        return check_cv(self.cv, y, classifier=is_classifier(self.estimator))

    def _explore(self, job: Job) -> Findings:
        (param,), prefix = job.params, final_step(self.estimator)[0]
        candidates, paths = plan_paths(
            job.grid,
            param,
            prefix + param,
            lambda outer: self._values(outer, param, job.samples),
            shrinkage_key(self.estimator),
        )
        cancellation = Cancellation()
        try:
            return Findings(candidates, paths, self._evaluate(job, paths, cancellation))
        finally:
            cancellation.set()  # joblib cannot stop a thread

    def _values(self, outer: Params, param: str, samples: Dataset) -> list[float]:
        if not is_count(self.strengths):
            return check_values(self.strengths, param)
        estimator = configured(self.estimator, outer)
        fit = fit_transformers(estimator, samples.X, samples.y, samples.fit_params)
        return automatic_values(fit, param, self.strengths, self.min_ratio)

    def _evaluate(
        self, job: Job, paths: list[Path], cancellation: Cancellation
    ) -> list[list[Outcome]]:
        """Return a row per candidate, with an outcome per fold."""
        outers, values = [path.outer for path in paths], [tuple(path.values) for path in paths]
        walked = families(outers, shrinkage_key(self.estimator), values)
        tasks = list(product(walked, job.splits))
        search = job.context.subcontext(
            task_name="search", max_subtasks=len(tasks), sequential_subtasks=False
        )
        search.call_on_fit_task_begin(estimator=self)
        contexts = [
            search.subcontext(task_name="path-split-evaluation", task_id=k)
            for k in range(len(tasks))
        ]
        takes_callbacks = hasattr(self.estimator, "set_callbacks")

        def begin() -> Iterator[Any]:
            for context, ((members, shrinkages), split) in zip(contexts, tasks, strict=True):
                context.call_on_fit_task_begin(estimator=self)
                path, handed = paths[members[0]], context if takes_callbacks else None
                fold = Fold(job.evaluation, path.outer, job.samples, split, handed)
                fold.shrinkages, examine = shrinkages, split is job.splits[0]
                yield delayed(evaluate_path)(fold, job.params[0], path, examine, cancellation)

        # Threads share X. On a small X, the interpreter's part of the work would hold them up.
        options = {
            "prefer": "threads" if job.samples.is_large else None,
            "pre_dispatch": self.pre_dispatch,
        }
        verbose, parallel = check_verbose(self.verbose), Parallel(self.n_jobs, **options)
        with suppress(ValueError):  # some backends give their results only at the end
            parallel = Parallel(self.n_jobs, return_as="generator", **options)
        walks = parallel(begin())
        walks = progress_bar("paths", "paths", walks, len(tasks)) if verbose else walks
        table: list[list[Outcome]] = [[] for path in paths for _ in path.values]
        for ((members, _), _), context, outcomes in zip(tasks, contexts, walks, strict=True):
            context.call_on_fit_task_end(estimator=self)
            positions = [position for k in members for position in paths[k].positions]
            for position, outcome in zip(positions, outcomes, strict=True):
                table[position].append(outcome)
        search.call_on_fit_task_end(estimator=self)
        return table

    def _doubts_about_range(self, job: Job, findings: Findings, metric: str) -> list[str]:
        scores = results.fold_scores(self.cv_results_, metric)
        top, paths = results.top_candidate(self.cv_results_, metric), findings.paths
        path = next(each for each in paths if top in each.positions)
        yardstick = Yardstick.of(scoring.listed_metrics(self.scoring).get(metric, self.scoring))
        restrained = any(findings.table[k][0].restrained for k in path.positions)
        chosen = is_count(self.strengths) and not path.listed
        prefix, model = final_step(self.estimator)
        keys = [prefix + name for name in strength_names(model) if prefix + name in path.outer]
        return [
            range_advice.about_path(path, self.path_param_, scores, yardstick, restrained, chosen),
            *(range_advice.about_listed_strength(k, path, paths, scores, yardstick) for k in keys),
        ]
