"""Sample and class weights, and the unpenalised intercept."""

import numpy as np
import pytest
import scipy.sparse as sp
from linear import MODELS, N, assert_same_fit, every_model, every_solver, make_data, tight
from numpy.testing import assert_allclose
from reference import Case
from sklearn.base import is_classifier
from sklearn.model_selection import PredefinedSplit
from sklearn.utils.class_weight import compute_sample_weight

from pdsolvers import (
    OverlappingGroupLassoClassifier,
    PathSearchCV,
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
    quantile = 0.3 if loss == "quantile" else 0.5
    model = PDRegressor(loss, l1=0.02, l2=0.05, quantile=quantile, solver=solver)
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


def with_weightless_rows(case, target):
    """Three rows come first that are far from the others."""
    X, y, weights = case.data
    targets = np.concatenate([np.full((3, *y.shape[1:]), target), y])
    return np.r_[1e4 * X[:3], X], targets, np.r_[0, 0, 0, weights]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", ["dense", "sparse", "dask"])
@pytest.mark.parametrize("target", [np.nan, np.inf, None])
@pytest.mark.parametrize(
    "case",
    [Case("poisson"), Case("quantile"), Case("squared_error", "group", targets=2), Case("softmax")],
    ids=lambda case: case.loss,
)
def test_the_target_of_a_row_without_weight_may_be_missing(case, target, layout):
    X, y, weights = with_weightless_rows(case, target)
    if y.dtype == object and case.loss == "softmax":
        y[3:] = y[3:].astype(str)
    data, before = sp.csr_matrix(X) if layout == "sparse" else X, y.copy()
    if layout == "dask":
        data = pytest.importorskip("dask.array").from_array(X, (25, -1))
    model = case.estimator().fit(data, y, weights)
    assert model.objective_ == pytest.approx(case.optimum, rel=1e-6)
    assert model.score(data, y, weights) == pytest.approx(model.score(X[3:], y[3:], weights[3:]))
    assert repr(y) == repr(before)


@pytest.mark.parametrize("scoring", [None, "neg_mean_poisson_deviance"])
def test_a_search_ignores_such_rows(scoring):
    case, cv = Case("poisson"), np.arange(63) % 3
    X, y, weights = with_weightless_rows(case, np.nan)
    found, expected = (
        PathSearchCV(case.estimator(), scoring=scoring, strengths=4, cv=PredefinedSplit(cv[start:]))
        .fit(X[start:], y[start:], sample_weight=weights[start:])
        .cv_results_["mean_test_score"]
        for start in (0, 3)
    )
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_missing_target_with_weight_is_refused_with_the_cure():
    X, y, weights = with_weightless_rows(Case("poisson"), np.nan)
    with pytest.raises(ValueError, match=r"y contains NaN.*sample_weight of 0"):
        Case("poisson").estimator().fit(X, y, weights + 1)
