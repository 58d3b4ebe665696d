"""The six linear estimators and small data sets for them."""

import numpy as np
import pytest
from sklearn.base import clone, is_classifier

from pdsolvers import (
    GraphGuidedSVM,
    GraphPenalty,
    GroupPenalty,
    OverlappingGroupLasso,
    OverlappingGroupLassoClassifier,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
)

N, P = 60, 6
NAMES = list("abcdef")
GROUPS = [[0, 1, 2], [2, 3], [4, 5]]

MODELS = [
    PDLogisticRegression(l1_ratio=0.5),
    GraphGuidedSVM("chain", alpha=0.02, l2=0.02),
    OverlappingGroupLasso(GROUPS, alpha=0.1),
    OverlappingGroupLassoClassifier(GROUPS, alpha=0.03, overlap="latent"),
    PDClassifier("squared_hinge", GroupPenalty(GROUPS), l2=0.02),
    PDRegressor("huber", GraphPenalty("chain"), alpha=0.05, l1=0.02),
]

every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
every_solver = pytest.mark.parametrize("solver", ["auto", "sdca", "newton"])


def tight(model, **options):
    """A seeded copy, accurate enough for its coefficients to be compared."""
    return clone(model).set_params(**{"tol": 1e-12, "random_state": 0} | options)


def make_data(model=None, n_classes=2, seed=0, n=N):
    """Counts, which every dtype holds exactly, and a target of the kind that `model` needs."""
    rng = np.random.default_rng(seed)
    X = rng.poisson(1.0, (n, P)).astype(float)
    signal = X[:, :4] @ [1.0, 1.0, 0.8, -1.0] + 1.5 * rng.normal(size=n)
    if model is not None and not is_classifier(model):
        loss, means = getattr(model, "loss", ""), np.exp(signal / 3)
        return X, {"poisson": means.round(), "gamma": means, "tweedie": means}.get(loss, signal)
    return X, np.digitize(signal, np.quantile(signal, np.arange(1, n_classes) / n_classes + 0.05))


def assert_same_fit(actual, expected, atol=2e-5):
    np.testing.assert_allclose(actual.objective_, expected.objective_, rtol=1e-9, atol=1e-13)
    np.testing.assert_allclose(actual.coef_, expected.coef_, atol=atol)
    np.testing.assert_allclose(actual.intercept_, expected.intercept_, atol=5 * atol)


def assert_identical_fit(actual, expected):
    np.testing.assert_array_equal(actual.coef_, expected.coef_)
    np.testing.assert_array_equal(actual.intercept_, expected.intercept_)
    assert actual.n_iter_ == expected.n_iter_
