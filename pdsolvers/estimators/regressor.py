"""What the linear regressors predict."""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from pdsolvers._typing import Floats, MatrixLike
from pdsolvers.estimators import advice
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.estimators.dask_input import lazy_on_dask, with_predictions
from pdsolvers.estimators.idle import default_of
from pdsolvers.penalties.base import BoundPenalty
from pdsolvers.problem.losses.base import Loss
from pdsolvers.problem.losses.catalogue import LOSSES, make_loss
from pdsolvers.problem.training import TrainingSet


class LinearRegressor(RegressorMixin, LinearEstimator):
    epsilon: float
    quantile: float
    power: float = 1.5
    _fitted_power = 1.5
    _fitted_loss = "squared_error"  # for a pickle that lacks it: all its losses have this link

    def _loss(self) -> Loss:
        options = self.epsilon, self.quantile, self.power
        return make_loss(self.loss, *options, among=lambda loss: not loss.classifies)

    def _heavy_default(self, training: TrainingSet, penalty: BoundPenalty) -> str:
        if not self.l2 or self.l2 != default_of(type(self), "l2"):
            return ""
        problems = self._problems(training, penalty)
        w = np.atleast_2d(training.fitted_part(self.coef_)).T
        centred = self.intercept_ - training.target_offset + problems[0].data.design.offset @ w
        coefs = np.split(np.vstack([w, centred]), len(problems), axis=1)
        last_checks = np.diff(self.history_["output"], append=-1) != 0
        objectives = self.history_["objective"][last_checks] - [
            t.least_loss for t in training.terms
        ]
        for problem, coef, objective in zip(problems, coefs, objectives, strict=True):
            if remark := advice.heavy_default_l2(problem, np.ascontiguousarray(coef), objective):
                return remark
        return ""

    def _store_coefficients(self, coef: Floats, intercept: Floats, training: TrainingSet) -> None:
        self.coef_ = coef if len(coef) > 1 else coef[0]
        self.intercept_ = intercept if len(coef) > 1 else float(intercept[0])
        self._fitted_loss, self._fitted_power = self.loss, self.power

    @lazy_on_dask
    def predict(self, X: MatrixLike) -> Floats:
        """Return the predicted targets.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            ``X @ coef_.T + intercept_``; for a loss with a log link, its exponential.
        """
        return LOSSES[self._fitted_loss].predictions(self._linear_scores(X))

    def score(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
        """Return R^2, or for a loss with a log link the share of its deviance explained, D^2.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights.

        Returns
        -------
        score : float
            1 for a perfect fit and 0 for the mean of y; with several targets, their mean score.
        """
        loss = make_loss(self._fitted_loss, power=self._fitted_power)
        return loss.explained(*with_predictions(self, X, y, sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.target_tags.positive_only = any(
            loss.positive_targets for name, loss in LOSSES.items() if name == self.loss
        )
        return tags
