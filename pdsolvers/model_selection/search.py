"""Cross-validation along a path."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from numbers import Integral, Real
from time import perf_counter
from typing import Any, Self
from warnings import warn

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import GridSearchCV, check_cv
from sklearn.utils import Tags, get_tags, indexable
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.parallel import Parallel, delayed

from pdsolvers._derived import derived
from pdsolvers._typing import Floats, MatrixLike
from pdsolvers._validation.scalars import check_verbose
from pdsolvers._validation.sparse import check_sparse_structure
from pdsolvers._validation.targets import find_classes, require_target
from pdsolvers.estimators.fitting import holding_remarks
from pdsolvers.model_selection import advice, results, scoring
from pdsolvers.model_selection.callbacks import root_context, with_callbacks
from pdsolvers.model_selection.candidates import Path, configured, plan_paths, resolve_param
from pdsolvers.model_selection.folds import Dataset, Evaluation, Outcome, evaluate_path
from pdsolvers.model_selection.pipelines import (
    Params,
    final_step,
    fit_transformers,
    keeps_columns,
    routing_enabled,
    weights_to_final_step,
)
from pdsolvers.model_selection.strengths import automatic_values, check_values, is_count
from pdsolvers.model_selection.walker import warn_about_path
from pdsolvers.solvers.driver import progress_bar

# A refit may not set these, and they must not survive from an earlier one.
BEST = ("best_index_", "best_params_", "best_score_", "best_estimator_", "refit_time_")


class PathSearchCV(GridSearchCV):
    """A grid search that walks the strengths in each fold with warm starts.

    It takes the arguments of :class:`~sklearn.model_selection.GridSearchCV` and has its
    attributes and methods. Each fold's data are transformed and validated once per path.

    Parameters
    ----------
    estimator : estimator
        A linear estimator of pdsolvers, or a Pipeline or TransformedTargetRegressor that ends in
        one. They may be nested.
    param_grid : dict or list of dicts, default=None
        As in GridSearchCV. If it lists values of `param`, the path walks those; otherwise it
        walks `strengths`. Every combination of the other parameters gets a path of its own.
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

    def fit(self, X: MatrixLike, y: Any = None, **params: Any) -> Self:
        """Score every candidate in every fold, and refit the best.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The data.
        y : array-like of shape (n_samples,)
            The targets.
        **params : dict
            `groups` goes to the splitter. `sample_weight` weights the linear estimator's fit and
            the scores. In a Pipeline, ``step__name`` goes to that step's `fit`. With metadata
            routing enabled, the requests decide instead.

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

    @with_callbacks
    def _search(self, X: MatrixLike, y: Any, params: Params) -> tuple[list[Outcome], list[str]]:
        """Set the fitted attributes. Returns the outcomes, and what to tell the user."""
        grid = {} if self.param_grid is None else self.param_grid
        param, key = resolve_param(self.estimator, grid, self.param)
        scorer = scoring.public_scorer(self.estimator, self.scoring)
        self._deciding_metric(list(scoring.listed_metrics(self.scoring)))
        fit_params, score_params, split_params = self._route(params)
        X, y = indexable(X, y)
        samples = Dataset(X, y, fit_params, score_params)
        cv = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        splits = list(cv.split(X, y, **split_params))
        if not splits:
            raise ValueError("cv gave no folds. If it is an iterator, it may be exhausted.")

        root, seen = root_context(self, 1 + bool(self.refit)), {"X": X, "y": y}
        if params.get("sample_weight") is not None:
            seen["metadata"] = {"sample_weight": params["sample_weight"]}
        root.call_on_fit_task_begin(estimator=self, **seen)
        candidates, paths = plan_paths(grid, param, key, lambda o: self._values(o, param, samples))
        table = self._evaluate(param, samples, paths, splits, root)
        outcomes = [outcome for row in table for outcome in row]
        example = results.first_success(outcomes)
        cv_results = results.tabulate(candidates, table, example, self.error_score)
        metrics = results.metric_names(example)
        metric = self._deciding_metric(metrics)
        if metric:
            results.require_a_score(table, cv_results, metric)
        index = self._choose(cv_results, metric, bool(metrics), paths, param)
        best = {} if index is None else _describe_best(cv_results, metric, index)
        if self.refit:
            context = root.subcontext(task_name="refit-with-best-params")
            context.call_on_fit_task_begin(estimator=self, **seen)
            with holding_remarks() as of_best:
                best |= self._refit(best["best_params_"], samples)
            context.call_on_fit_task_end(estimator=self, **seen)
        else:
            of_best = {"isolated features": table[-1 if index is None else index][0].outside_graph}

        for name in (*BEST, "feature_names_in_"):
            self.__dict__.pop(name, None)
        self.__dict__.update(best)
        self.cv_results_, self.path_param_, self.n_splits_ = cv_results, key, len(splits)
        self.scorer_, self._fitted_scoring, self.multimetric_ = scorer, self.scoring, bool(metrics)
        root.call_on_fit_task_end(estimator=self, **seen)
        doubts = advice.doubts(self, metric, samples, paths, splits) if metric else []
        remarks = advice.about_models(self.estimator, param, paths, table, of_best)
        return outcomes, [*remarks.values(), *doubts]

    @derived
    def coef_(self) -> Floats:
        """The best model's, for ``SelectFromModel``, unless a Pipeline has changed the columns."""
        if not keeps_columns(self.best_estimator_):
            raise AttributeError(
                "coef_ is not that of the columns of X: the Pipeline changes them."
            )
        return final_step(self.best_estimator_)[1].coef_

    @derived
    def penalty(self) -> str:
        """It is "l1" if the best model is sparse: ``SelectFromModel`` then cuts at 1e-5."""
        if not final_step(self.best_estimator_)[1]._is_sparse():
            raise AttributeError("penalty exists only with an l1 term or groups.")
        return "l1"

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
            self.scorer_ = scoring.public_scorer(self.estimator, self._fitted_scoring)
        elif "scorer_" in state:  # format 1 stored the scorers
            self._fitted_scoring = self.scoring

    def _deciding_metric(self, metrics: list[str]) -> str:
        """Empty if none decides."""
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
        """The arguments of the estimator's fit, of the scorer and of the splitter."""
        if routing_enabled():
            routed = process_routing(self, "fit", **params)
            return dict(routed.estimator.fit), dict(routed.scorer.score), routed.splitter.split
        params = {name: value for name, value in params.items() if value is not None}
        split_params = {"groups": params.pop("groups", None)}
        weights = params.get("sample_weight", 1.0)
        score_params = {"sample_weight": weights} if np.ndim(weights) else {}
        return weights_to_final_step(self.estimator, params), score_params, split_params

    def _values(self, outer: Params, param: str, samples: Dataset) -> list[float]:
        if not is_count(self.strengths):
            return check_values(self.strengths, param)
        estimator = configured(self.estimator, outer)
        fit = fit_transformers(estimator, samples.X, samples.y, samples.fit_params)
        return automatic_values(fit, param, self.strengths, self.min_ratio)

    def _evaluation(self, param: str, y: Any) -> Evaluation:
        classes = find_classes(np.asarray(y).ravel()) if is_classifier(self.estimator) else None
        scorer = scoring.fold_scorer(
            self.estimator, self.scoring, classes, self.error_score == "raise"
        )
        metrics = scoring.listed_metrics(self.scoring).values() or [self.scoring]
        named = not any(map(callable, metrics)) and not routing_enabled()
        return Evaluation(
            self.estimator, param, self.scoring, scorer, classes, named, self.return_train_score
        )

    def _evaluate(
        self, param: str, samples: Dataset, paths: list[Path], splits: list[Any], root: Any
    ) -> list[list[Outcome]]:
        """A row per candidate, with an outcome per fold."""
        evaluation, tasks = self._evaluation(param, samples.y), list(product(paths, splits))
        search = root.subcontext(
            task_name="search", max_subtasks=len(tasks), sequential_subtasks=False
        )
        search.call_on_fit_task_begin(estimator=self)
        contexts = [
            search.subcontext(task_name="path-split-evaluation", task_id=k)
            for k in range(len(tasks))
        ]

        def begin() -> Iterator[Any]:
            for context, (path, split) in zip(contexts, tasks, strict=True):
                context.call_on_fit_task_begin(estimator=self)
                yield delayed(evaluate_path)(evaluation, path, samples, *split)

        # Threads share X. On a small X, the interpreter's part of the work would hold them up.
        options = {
            "prefer": "threads" if samples.is_large else None,
            "pre_dispatch": self.pre_dispatch,
        }
        verbose, parallel = check_verbose(self.verbose), Parallel(self.n_jobs, **options)
        with suppress(ValueError):  # some backends give their results only at the end
            parallel = Parallel(self.n_jobs, return_as="generator", **options)
        walks = parallel(begin())
        walks = progress_bar("paths", "paths", walks, len(tasks)) if verbose else walks
        table: list[list[Outcome]] = [[] for path in paths for _ in path.values]
        for (path, _), context, outcomes in zip(tasks, contexts, walks, strict=True):
            context.call_on_fit_task_end(estimator=self)
            for position, outcome in zip(path.positions, outcomes, strict=True):
                table[position].append(outcome)
        search.call_on_fit_task_end(estimator=self)
        return table

    def _choose(
        self, cv_results: Params, metric: str, multimetric: bool, paths: list[Path], param: str
    ) -> int | None:
        """The position of the best candidate, if anything decides."""
        if callable(self.refit):
            index = self.refit(cv_results)
            if not (isinstance(index, Integral) and 0 <= int(index) < len(cv_results["params"])):
                raise ValueError(f"refit must return a position in cv_results_, got {index!r}.")
            return int(index)
        if results.chooses_by_standard_error(self.refit, multimetric):
            return results.within_one_standard_error(cv_results, metric, paths, param)
        return results.top_candidate(cv_results, metric) if metric else None

    def _refit(self, params: Params, samples: Dataset) -> Params:
        started, estimator = perf_counter(), configured(self.estimator, params)
        estimator.fit(samples.X, samples.y, **samples.fit_params)
        best = {"best_estimator_": estimator, "refit_time_": perf_counter() - started}
        if hasattr(estimator, "feature_names_in_"):
            best["feature_names_in_"] = estimator.feature_names_in_
        return best


def _describe_best(cv_results: Params, metric: str, index: int) -> Params:
    score = {"best_score_": float(cv_results[f"mean_test_{metric}"][index])} if metric else {}
    return score | {"best_index_": index, "best_params_": cv_results["params"][index]}
