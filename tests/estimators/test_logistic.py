"""PDLogisticRegression has the solution of scikit-learn's LogisticRegression."""

import inspect

import numpy as np
import pytest
from linear import N, make_data
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from pdsolvers import PDLogisticRegression

WEIGHTS = np.random.default_rng(1).uniform(0.2, 3, N)


def scikit_learn(C, l1_ratio, **options):
    options |= {"solver": "saga" if l1_ratio else "newton-cg", "tol": 1e-10, "max_iter": 100_000}
    if inspect.signature(LogisticRegression).parameters["l1_ratio"].default is None:  # before 1.8
        options["penalty"] = "elasticnet" if l1_ratio else "l2"
        l1_ratio = l1_ratio or None
    return LogisticRegression(C=C, l1_ratio=l1_ratio, random_state=0, **options)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(("C", "l1_ratio"), [(0.3, 0.0), (0.3, 1.0), (0.3, 0.6), (np.inf, 0.0)])
@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({}, None),
        ({"fit_intercept": False}, WEIGHTS),
        ({"class_weight": "balanced"}, None),
        ({"class_weight": {0: 2.5}}, WEIGHTS),
    ],
    ids=["plain", "weights", "balanced", "both weights"],
)
def test_same_solution(n_classes, C, l1_ratio, options, weights):
    X, y = make_data(n_classes=n_classes)
    expected = scikit_learn(C, l1_ratio, **options).fit(X, y, weights)
    for solver in "auto", "sdca", "newton":
        model = PDLogisticRegression(C, l1_ratio, solver=solver, tol=1e-12, random_state=0)
        model.set_params(**options).fit(X, y, weights)
        assert model.coef_.shape == expected.coef_.shape
        assert_allclose(model.coef_, expected.coef_, atol=1e-4)
        assert_allclose(model.intercept_, expected.intercept_, atol=1e-4)
        assert_allclose(model.predict_proba(X), expected.predict_proba(X), atol=1e-4)
        assert_array_equal(model.coef_ == 0, expected.coef_ == 0)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_objective_is_the_mean_loss_plus_the_scaled_penalty(n_classes):
    X, y = make_data(n_classes=n_classes)
    model = PDLogisticRegression(C=0.5, l1_ratio=0.25).fit(X, y, WEIGHTS)
    penalty = 0.25 * np.abs(model.coef_).sum() + 0.75 / 2 * (model.coef_**2).sum()
    loss = log_loss(y, model.predict_proba(X), sample_weight=WEIGHTS)
    assert model.objective_ == pytest.approx(loss + penalty / (0.5 * WEIGHTS.sum()), rel=1e-12)


def test_log_probabilities_stay_finite_far_from_the_data():
    X, y = make_data()
    model = PDLogisticRegression().fit(X, y)
    assert_allclose(model.predict_log_proba(X), np.log(model.predict_proba(X)))
    assert np.isfinite(model.predict_log_proba(1e6 * X)).all()
