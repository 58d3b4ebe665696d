"""Stability selection by complementary pairs of half-samples."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from math import floor, sqrt
from typing import Any, Self

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from pdsolvers._threads import Cancellation, threads, watching
from pdsolvers._typing import Indices, Mask, MatrixLike
from pdsolvers._validation.scalars import check_integer, check_real, check_verbose
from pdsolvers._validation.seeds import check_seed
from pdsolvers._validation.sparse import check_sparse_structure
from pdsolvers._validation.targets import require_target, weighted_rows
from pdsolvers.estimators.fitting import tell
from pdsolvers.estimators.idle import idle_arguments
from pdsolvers.model_selection.dataset import Dataset
from pdsolvers.model_selection.odd_folds import complete_class_weight
from pdsolvers.model_selection.pipelines import (
    FinalFit,
    Params,
    fit_prefix,
    fit_transformers,
    keeps_columns,
    linear_step,
    routing_enabled,
    to_final_step,
    transformers,
)
from pdsolvers.model_selection.strengths import SPARSE_RATIO
from pdsolvers.model_selection.top import param_value, top_strength
from pdsolvers.model_selection.walker import Walker, warn_about_path
from pdsolvers.reading.fitted import Fitted
from pdsolvers.reading.halves import Halves
from pdsolvers.reading.units import Units, unit_kind, units_of
from pdsolvers.solvers.driver import progress_bar

# A path falls by the first factor at a time. A step on which too many units enter is halved until
# its ends are as close as the second, and units that still enter together are all left out.
PATH_STEP, TIED = 0.85, 0.999
ABOVE_TOP = 2.0  # a multiple of the top strength, at which only unpenalised units are active


class StabilitySelection(SelectorMixin, MetaEstimatorMixin, BaseEstimator):
    """Select the groups, features or edges that most halves of the data agree on.

    Each half walks the estimator's path until `max_selected` units have entered. The unit is the
    group if there are groups, else the feature if there is an l1 term, else the edge of a graph or
    the row of an operator, which enters when it is no longer zero. Read more in :doc:`/reading`.

    Parameters
    ----------
    estimator : estimator
        A linear estimator of pdsolvers, or a Pipeline that ends in one and keeps the columns. The
        path varies the strength that selects the units, so any positive value of it will do.
    max_selected : int, default=None
        The most units that a half may select. By default the largest number that keeps
        `expected_false_` at one or less, but at least one.
    threshold : float, default=0.75
        The share of the halves that must select a unit. It must be above one half.
    n_pairs : int, default=50
        How often the samples are split into two halves.
    n_jobs : int, default=None
        How many halves to fit at once, in threads.
    random_state : int, RandomState or Generator, default=None
        Seeds the halves. None is a fixed seed.
    verbose : int, default=0
        If positive, show a progress bar that counts the halves.

    Attributes
    ----------
    unit_ : {"group", "feature", "edge", "row"}
        What has been counted.
    group_names_ : ndarray of shape (n_units,)
        The units' names. An edge is named by its two features, and a row by its position.
    group_frequencies_ : ndarray of shape (n_units,)
        The share of the halves that have selected each unit.
    selected_ : ndarray
        The names of the units whose frequency reaches `threshold`.
    frequencies_ : ndarray of shape (n_features,)
        The share of the halves in which each feature has been nonzero; for edges and rows, in
        which it has been part of a selected one.
    support_ : ndarray of bool of shape (n_features,)
        The features that `transform` keeps: those whose frequency reaches `threshold`, and that
        are in a selected unit or unpenalised.
    max_selected_ : int
        The limit q that the halves had.
    expected_false_ : float
        The bound ``q**2 / ((2 * threshold - 1) * p)`` on the expected number of selected units
        that are noise. p counts the units that can enter, which unpenalised ones cannot.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray
        Their names, if X has them.

    See Also
    --------
    pdsolvers.plot.selection_frequencies : Draws the result.

    Examples
    --------
    >>> import numpy as np
    >>> from pdsolvers import PDRegressor, StabilitySelection
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(100, 50))
    >>> y = X[:, 3] - X[:, 7] + rng.normal(size=100)
    >>> selector = StabilitySelection(PDRegressor(l1=0.1), n_pairs=10).fit(X, y)
    >>> selector.selected_.tolist(), selector.max_selected_, selector.expected_false_
    (['x3', 'x7'], 5, 1.0)
    """

    def __init__(
        self,
        estimator: Any,
        *,
        max_selected: int | None = None,
        threshold: float = 0.75,
        n_pairs: int = 50,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.estimator, self.max_selected, self.threshold = estimator, max_selected, threshold
        self.n_pairs, self.n_jobs = n_pairs, n_jobs
        self.random_state, self.verbose = random_state, verbose

    def fit(self, X: MatrixLike, y: Any, groups: Any = None, **params: Any) -> Self:
        """Walk the path on each half, and count the units that enter.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The data.
        y : array-like of shape (n_samples,)
            The targets. The halves are stratified by class, event, or whether a count is zero.
        groups : array-like of shape (n_samples,), default=None
            Labels of samples that must stay in the same half, such as a patient's.
        **params : dict
            `sample_weight` weights the linear estimator's fits. In a Pipeline, ``step__name``
            goes to that step's `fit`.

        Returns
        -------
        self : object
            The fitted selector.
        """
        threshold, n_pairs = self._checked_threshold(), check_integer(self.n_pairs, "n_pairs")
        most = self.max_selected
        most = None if most is None else check_integer(most, "max_selected")
        rng = np.random.default_rng(check_seed(self.random_state or 0))
        estimator = clone(self.estimator, safe=False)
        kind = unit_kind(linear_step(estimator, "StabilitySelection"))
        require_target(y)
        check_sparse_structure(X, "X")
        samples = Dataset.read(X, y, self._fit_params(params), {})
        study = _Study.of(self.estimator, kind, samples)
        count = max(int(study.candidates.sum()), 1)
        most = min(most or max(floor(sqrt((2 * threshold - 1) * count) + 1e-9), 1), count)
        halves = list(_halves(study.whole.model, samples, groups, estimator).draw(n_pairs, rng))
        found = self._select(study, halves, most)

        units, model = study.units, study.whole.model
        self.unit_, self.group_names_, self.max_selected_ = kind, units.names.copy(), most
        self.group_frequencies_ = np.mean([each.units for each in found], axis=0)
        self.frequencies_ = np.mean([each.features for each in found], axis=0)
        self.expected_false_ = most**2 / ((2 * threshold - 1) * count)
        self._fitted_threshold, stable = threshold, self.group_frequencies_ >= threshold
        self.selected_ = self.group_names_[stable]
        vouched = units.features_of(stable) | study.unpenalised
        self.support_ = vouched & (self.frequencies_ >= threshold)
        self.n_features_in_ = model.n_features_in_
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(study.estimator, "feature_names_in_"):
            self.feature_names_in_ = study.estimator.feature_names_in_
        complaints = [complaint for each in found for complaint in each.complaints]
        warn_about_path([study.whole.complaint(study.whole.stops), *complaints])
        tell(study.whole.penalty.remarks | idle_arguments([model]))
        return self

    def _checked_threshold(self) -> float:
        threshold = check_real(self.threshold, "threshold", high=1)
        if threshold <= 0.5:
            raise ValueError(f"threshold must be above 0.5 for the bound to hold, got {threshold}.")
        return threshold

    def _fit_params(self, params: Params) -> Params:
        params = {name: value for name, value in params.items() if value is not None}
        if routing_enabled():
            return dict(process_routing(self, "fit", **params).estimator.fit)
        return to_final_step(self.estimator, params)

    def _select(self, study: "_Study", halves: list[Indices], most: int) -> list["_Selection"]:
        verbose, config = check_verbose(self.verbose), get_config()
        with ExitStack() as stack:
            workers = stack.enter_context(threads(self.n_jobs))
            cancellation = workers.cancelled
            assert isinstance(cancellation, Cancellation)
            bar = progress_bar("halves", "halves", total=len(halves)) if verbose else None
            update = stack.enter_context(bar).update if bar is not None else lambda: None

            def select(rows: Indices) -> _Selection:
                with config_context(**config), watching(cancellation):
                    selection = study.select(rows, most)
                update()
                return selection

            return workers.map(select, halves)

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return self.support_

    def get_metadata_routing(self) -> MetadataRouter:
        """Route the arguments of `fit` to the estimator. `groups` is its own."""
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner="StabilitySelection").add_self_request(self)
        return router.add(estimator=self.estimator, method_mapping=mapping)

    def __sklearn_tags__(self) -> Tags:
        tags, own = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.target_tags, tags.input_tags.sparse = replace(own.target_tags), own.input_tags.sparse
        return tags


def _halves(model: Any, samples: Dataset, groups: Any, estimator: Any) -> Halves:
    count = len(samples.y)
    if groups is not None and np.shape(groups)[:1] != (count,):
        raise ValueError(f"groups must have a label for each of the {count} samples.")
    params = samples.fit_params
    weights = params.get(fit_prefix(estimator) + "sample_weight", params.get("sample_weight"))
    weighted = weighted_rows(weights)
    rows = np.arange(count) if weighted is None else np.flatnonzero(weighted)
    strata = model._strata(samples.y)
    if strata is None and model._loss().positive_targets:  # a half needs some of the rare counts
        strata = np.asarray(samples.y, np.float64).reshape(count, -1).sum(axis=1) > 0
    return Halves(rows, strata, groups, 1 + is_classifier(model))


@dataclass(frozen=True)
class _Selection:
    """What has entered the path of one half, and why any of its fits is not certified."""

    units: Mask
    features: Mask
    complaints: list[str]


@dataclass(frozen=True)
class _Study:
    """What all the halves share. `estimator` and `whole` have been fitted on all the samples."""

    estimator: Any
    samples: Dataset
    whole: Walker
    units: Units
    candidates: Mask  # the units that can enter
    unpenalised: Mask  # of the features

    @classmethod
    def of(cls, given: Any, kind: str, samples: Dataset) -> "_Study":
        estimator, fit = _prepared(given, samples)
        param = "alpha" if kind != "feature" else "C" if "C" in vars(fit.model) else "l1"
        whole = Walker(fit, param, lasting=False)
        if not _keeps_columns(estimator, fit.model):
            raise ValueError(
                "estimator is a Pipeline that changes the columns, so its selection is not one "
                "of the columns of X. Make StabilitySelection the last step of that Pipeline."
            )
        whole.fit(param_value(param, ABOVE_TOP * _top(whole)))
        units = units_of(kind, Fitted(fit.model, tuple(transformers(estimator))))
        training, bounds = whole.training, whole.penalty.bounds
        with whole.working():
            movable = training.terms[0].mean_squares[:-1] > 0
        if bounds is not None:
            movable &= (bounds.lower < bounds.upper)[:, 0]
        columns = np.zeros(fit.model.n_features_in_)
        columns[slice(None) if training.columns is None else training.columns] = movable
        candidates = (units.members @ columns > 0) & ~units.active(fit.model)
        return cls(estimator, samples, whole, units, candidates, units.features(fit.model))

    def select(self, rows: Indices, most: int) -> _Selection:
        """Return what enters the path of these samples, up to `most` of the candidates."""
        whole, units = self.whole, self.units
        fit = _prepared(self.estimator, self.samples.take(rows))[1]
        complete_class_weight(fit.model, whole.training.classes)
        shared = whole.penalty if whole.training.columns is None else None
        walker = Walker(fit, whole.param, penalty=shared)
        entered, features, complaints = units.active(whole.model), self.unpenalised, []
        top = _top(walker)
        strong, weak = top, None  # the last strength with few enough units, and one with too many
        while (entered & self.candidates).sum() < most and strong > SPARSE_RATIO * top:
            if weak is not None and weak > TIED * strong:
                break
            strength = PATH_STEP * strong if weak is None else sqrt(strong * weak)
            complaints.append(walker.fit(param_value(whole.param, strength)))
            now = entered | units.active(fit.model)
            if (now & self.candidates).sum() > most:
                weak = strength
            else:
                strong, entered, features = strength, now, features | units.features(fit.model)
        return _Selection(entered, features, complaints)


def _prepared(given: Any, samples: Dataset) -> tuple[Any, FinalFit]:
    """Return a clone whose transformers are fitted, and the fit of its linear estimator."""
    estimator = clone(given)
    fit = fit_transformers(estimator, samples.X, samples.y, samples.fit_params)
    fit.model.verbose, fit.model.n_jobs = 0, None
    return estimator, replace(fit, shrinkage=None)


def _keeps_columns(estimator: Any, model: Any) -> bool:
    """Tell whether the steps keep the columns. One that cannot name them must keep their number."""
    try:
        return keeps_columns(estimator)
    except AttributeError:
        return bool(estimator.n_features_in_ == model.n_features_in_)


def _top(walker: Walker) -> float:
    setattr(walker.model, walker.param, 1.0)
    return top_strength(walker)[0]
