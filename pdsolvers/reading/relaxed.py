"""The relaxed lasso, for any penalty."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

from sklearn.base import clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from pdsolvers._derived import derived
from pdsolvers._typing import Floats, MatrixLike
from pdsolvers.estimators.base import PENALTY_ATTRIBUTES
from pdsolvers.estimators.fitting import tell
from pdsolvers.model_selection.pipelines import (
    Refitting,
    check_shrinkage,
    coef_of_columns,
    final_step,
    fit_transformers,
    linear_step,
    routing_enabled,
    shrinkage_key,
    sparse_penalty,
    to_final_step,
    with_final_step,
)
from pdsolvers.model_selection.strengths import choose_param
from pdsolvers.model_selection.walker import Walker
from pdsolvers.solvers.driver import warn_if_uncertified

OF_INPUTS = ("classes_", "n_features_in_", "feature_names_in_")
OF_THE_REFIT = (
    *("intercept_", "objective_", "dual_gap_", "n_iter_", "solver_", "history_", "regions_"),
    *("event_times_", "log_baseline_hazard_", *PENALTY_ATTRIBUTES),
)


def _delegated(name: str) -> Any:
    """Return the method that calls the refit's of this name, and exists if that does."""

    def exists(relaxed: "Relaxed") -> bool:
        return bool(getattr(getattr(relaxed, "refitted_", relaxed.estimator), name))

    def method(relaxed: "Relaxed", X: MatrixLike, *args: Any, **params: Any) -> Any:
        check_is_fitted(relaxed)
        return getattr(relaxed.refitted_, name)(X, *args, **params)

    method.__name__, method.__doc__ = name, f"Call `{name}` of the refit."
    return available_if(exists)(method)


class Relaxed(Refitting):
    """Fit an estimator, and then refit the structure that it found with less shrinkage.

    The refit holds the zeros at zero and the fused coefficients equal. It also keeps an operator's
    zero rows, and the row and column spaces of a matrix under the trace norm. It has the same
    loss, l2 and bounds, and `shrinkage` times l1 and alpha. Each of the two fits is certified or
    warns. Read more in :doc:`/reading`.

    Parameters
    ----------
    estimator : estimator
        A linear estimator of pdsolvers with an l1 term or a structured penalty, or a Pipeline or
        TransformedTargetRegressor that ends in one. The refit always has ``solver="auto"``.
    shrinkage : float, default=0.0
        From 0, which leaves the effects unshrunk, to 1, which is the first fit.

    Attributes
    ----------
    estimator_ : estimator
        The first fit.
    refitted_ : estimator
        A copy of it that has the refit's coefficients, and makes the predictions.
    coef_ : ndarray
        Those coefficients, unless a Pipeline in `estimator` changes the columns.
    intercept_, objective_, dual_gap_, n_iter_ : float or ndarray
        The refit's. So are the other fitted attributes of the linear estimator, such as `regions_`
        and `active_groups_`; only `active_rows_` and `rank_` are always the first fit's.

    See Also
    --------
    AutoSearchCV : Tunes the strength for each listed `shrinkage`, on the same first fits.

    Examples
    --------
    >>> import numpy as np
    >>> from pdsolvers import GraphPenalty, PDRegressor, Relaxed
    >>> fused = PDRegressor(penalty=GraphPenalty("chain"), alpha=0.1, l2=0.0, fit_intercept=False)
    >>> model = Relaxed(fused).fit(np.eye(4), [1.0, 1.2, 3.0, 3.2])
    >>> model.estimator_.coef_.round(3), model.coef_.round(3)
    (array([1.3, 1.3, 2.9, 2.9]), array([1.1, 1.1, 3.1, 3.1]))
    """

    def __init__(self, estimator: Any, *, shrinkage: float = 0.0) -> None:
        self.estimator = estimator
        self.shrinkage = shrinkage

    def fit(self, X: MatrixLike, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Fit the estimator, and refit its structure.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The training data, which must be in memory.
        y : array-like of shape (n_samples,)
            The targets, in any form that the estimator takes.
        sample_weight : array-like of shape (n_samples,), default=None
            The weights of the samples in both fits.
        **params : dict
            For a Pipeline, ``step__name`` goes to that step's `fit`.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        shrinkage = check_shrinkage(self.shrinkage)
        estimator = clone(self.estimator, safe=False)
        param = choose_param(None, [linear_step(estimator, "Relaxed")])
        shrinkage_key(Relaxed(estimator))  # refuses a second one inside
        params = self._routed("fit", params, sample_weight)
        fit = fit_transformers(estimator, X, y, to_final_step(estimator, params))
        walker = Walker(replace(fit, shrinkage=shrinkage), param, lasting=False)
        walker.fit(getattr(fit.model, param))
        ((refit, stops),) = walker.refits([shrinkage])
        with walker.working():
            remarks = fit.model._remarks(walker.training, walker.penalty)
        self.estimator_, self.refitted_ = estimator, with_final_step(estimator, refit)
        pairs = zip(stops, walker.stops, strict=True)
        for own in walker.stops, [stop for stop, first in pairs if stop is not first]:
            warn_if_uncertified([stop.report for stop in own], parts=walker.training.term_names)
        tell(remarks)
        return self

    def _routed(self, method: str, params: dict[str, Any], sample_weight: Any) -> dict[str, Any]:
        params = params if sample_weight is None else params | {"sample_weight": sample_weight}
        if not routing_enabled():
            return params
        return dict(process_routing(self, method, **params).estimator[method])

    predict = _delegated("predict")
    predict_proba = _delegated("predict_proba")
    predict_log_proba = _delegated("predict_log_proba")
    decision_function = _delegated("decision_function")
    predict_survival_function = _delegated("predict_survival_function")

    def score(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
        """Return the estimator's own score of the refit.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,)
            Their targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights.

        Returns
        -------
        score : float
            The accuracy, R^2, D^2 or concordance.
        """
        check_is_fitted(self)
        return self.refitted_.score(X, y, **self._routed("score", {}, sample_weight))

    @derived
    def coef_(self) -> Floats:
        """The refit's coefficients, unless a Pipeline has changed the columns."""
        return coef_of_columns(self.refitted_)

    @derived
    def penalty(self) -> str:
        """The string "l1" if the model is sparse, which makes ``SelectFromModel`` cut at 1e-5."""
        return sparse_penalty(self.refitted_)

    def get_metadata_routing(self) -> MetadataRouter:
        """Route the arguments of `fit` and `score` to the estimator."""
        mapping = MethodMapping().add(caller="fit", callee="fit")
        mapping.add(caller="score", callee="score")
        return MetadataRouter(owner="Relaxed").add(estimator=self.estimator, method_mapping=mapping)

    def __sklearn_tags__(self) -> Tags:
        return replace(get_tags(self.estimator), transformer_tags=None)


def _attribute(name: str, owner: Callable[[Any], Any]) -> derived:
    return derived(lambda relaxed: getattr(owner(relaxed.refitted_), name))


for _name in OF_INPUTS:
    setattr(Relaxed, _name, _attribute(_name, lambda refitted: refitted))
for _name in OF_THE_REFIT:
    setattr(Relaxed, _name, _attribute(_name, lambda refitted: final_step(refitted)[1]))
