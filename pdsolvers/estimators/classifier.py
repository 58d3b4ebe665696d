"""What the linear classifiers predict."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.metaestimators import available_if

from pdsolvers._typing import Floats, MatrixLike
from pdsolvers.estimators.base import LinearEstimator
from pdsolvers.estimators.dask_input import lazy_on_dask, scoring_dask
from pdsolvers.problem.losses.base import Loss
from pdsolvers.problem.losses.catalogue import LOSSES, make_loss
from pdsolvers.problem.training import TrainingSet


def _has_probabilities(estimator: "LinearClassifier") -> bool:
    if not any(loss.curved for name, loss in LOSSES.items() if name == estimator.loss):
        raise AttributeError(f"Probabilities need loss='log_loss', not {estimator.loss!r}.")
    return True


class LinearClassifier(ClassifierMixin, LinearEstimator):
    class_weight: Any

    score = scoring_dask(ClassifierMixin.score, accuracy_score)

    def _loss(self) -> Loss:
        return make_loss(self.loss, among=lambda loss: loss.classifies)

    def _store_coefficients(self, coef: Floats, intercept: Floats, training: TrainingSet) -> None:
        assert training.classes is not None
        self.coef_, self.intercept_, self.classes_ = coef, intercept, training.classes

    @lazy_on_dask
    def decision_function(self, X: MatrixLike) -> Floats:
        """Return the linear scores.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, a positive score stands for ``classes_[1]``.
        """
        return self._linear_scores(X)

    @lazy_on_dask
    def predict(self, X: MatrixLike) -> NDArray[Any]:
        """Return the class with the highest score.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            Labels from `classes_`.
        """
        winners = _class_scores(self._linear_scores(X)).argmax(axis=1)
        return self.classes_[winners]

    @available_if(_has_probabilities)
    @lazy_on_dask
    def predict_proba(self, X: MatrixLike) -> Floats:
        """Return the probability of each class. Only for the log loss.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        return softmax(_class_scores(self._linear_scores(X)), axis=1)

    @available_if(_has_probabilities)
    @lazy_on_dask
    def predict_log_proba(self, X: MatrixLike) -> Floats:
        """Return the logarithm of each class's probability. Only for the log loss.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        log_probabilities : ndarray of shape (n_samples, n_classes)
            In the order of `classes_`; finite even where the probability underflows.
        """
        return log_softmax(_class_scores(self._linear_scores(X)), axis=1)


def _class_scores(scores: Floats) -> Floats:
    return scores if scores.ndim == 2 else np.column_stack([np.zeros(len(scores)), scores])
