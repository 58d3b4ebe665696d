"""Sample and class weights, and the unpenalised intercept."""

import numpy as np
import pytest
from linear import MODELS, N, assert_same_fit, every_model, every_solver, make_data, tight
from numpy.testing import assert_allclose
from sklearn.base import is_classifier
from sklearn.utils.class_weight import compute_sample_weight

from pdsolvers import (
    OverlappingGroupLassoClassifier,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
)

CLASSIFIERS = list(filter(is_classifier, MODELS))


@every_model
@every_solver
@pytest.mark.parametrize("heaviest", [3, 10_000])
def test_integer_weights_equal_repeated_rows(model, solver, heaviest):
    X, y = make_data(model)
    weights = np.arange(N) % 4
    weights[7] = heaviest
    repeated = tight(model, solver="newton").fit(X.repeat(weights, 0), y.repeat(weights))
    assert_same_fit(tight(model, solver=solver).fit(X, y, weights), repeated, atol=1e-4)


@every_model
@every_solver
def test_a_sample_of_weight_zero_is_absent(model, solver):
    X, y = make_data(model)
    expected = tight(model).fit(X[5:], y[5:])
    X[:5], y[:5] = 1e12, 10**12  # for a classifier, a class of their own
    assert_same_fit(tight(model, solver=solver).fit(X, y, np.arange(N) >= 5), expected)


@every_solver
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_only_the_ratios_of_weights_matter(scale, solver):
    X, y = make_data()
    model, weights = MODELS[4], np.linspace(1, 2, N)
    scaled = tight(model, solver=solver).fit(X, y, scale * weights)
    assert_same_fit(scaled, tight(model).fit(X, y, weights))


@pytest.mark.parametrize("model", CLASSIFIERS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("n_classes", [2, 3])
def test_balanced_class_weights(model, n_classes):
    X, y = make_data(n_classes=n_classes)
    counts = 1 + np.arange(N) % 3
    X_long, y_long = X.repeat(counts, 0), y.repeat(counts)
    expected = tight(model).fit(X_long, y_long, compute_sample_weight("balanced", y_long))
    for data in (X_long, y_long), (X, y, counts):
        fitted = tight(model, class_weight="balanced").fit(*data)
        assert_allclose(fitted.objective_, expected.objective_, rtol=1e-9)
        assert_allclose(fitted.coef_, expected.coef_, atol=2e-5)


@every_solver
@pytest.mark.parametrize(
    "model",
    [
        PDLogisticRegression(C=1e-12),
        PDLogisticRegression(C=1e-12, l1_ratio=1.0),
        PDClassifier(l2=1e10),
        OverlappingGroupLassoClassifier(alpha=1e10),
        OverlappingGroupLassoClassifier(alpha=1e10, overlap="latent"),
    ],
    ids=repr,
)
def test_a_huge_penalty_leaves_the_log_odds(model, solver):
    X = make_data()[0] + 100
    model = tight(model, solver=solver, tol=1e-6)
    assert model.fit(X, np.arange(N) < 6).intercept_ == pytest.approx(np.log(10 / 90), abs=1e-5)
    model.fit(X, np.repeat([0, 1, 2], [48, 9, 3]))
    assert_allclose(model.predict_proba(X[:1]), [[0.8, 0.15, 0.05]], atol=1e-5)


@every_solver
@pytest.mark.parametrize("loss", ["squared_error", "absolute_error", "huber", "quantile"])
def test_a_shift_of_y_moves_only_the_intercept(loss, solver):
    X, y = make_data(PDRegressor(), n=61)
    model = PDRegressor(loss, l1=0.02, l2=0.05, quantile=0.3, solver=solver)
    shifted = tight(model).fit(X, y + 1000)
    shifted.intercept_ -= 1000
    assert_same_fit(shifted, tight(model).fit(X, y))


@every_model
@every_solver
def test_a_shift_of_X_moves_only_the_intercept(model, solver):
    X, y = make_data(model)
    shifted = tight(model, solver=solver).fit(X + 1000, y)
    shifted.intercept_ += 1000 * shifted.coef_.sum()
    assert_same_fit(shifted, tight(model).fit(X, y))
