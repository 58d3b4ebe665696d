"""Counts and rates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV

from pdsolvers import OverlappingGroupLasso, PathSearchCV, PDRegressor

rng = np.random.default_rng(0)
X, EXPOSURE = rng.normal(size=(200, 5)), rng.uniform(0.1, 3, 200)
COUNTS = rng.poisson(EXPOSURE * np.exp(X @ [0.5, -0.5, 0.2, 0, 0]))


@pytest.mark.parametrize("l2", [0.0, 0.1])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_rates_are_fitted_and_scored_as_by_scikit_learn(l2, fit_intercept):
    data = X, COUNTS / EXPOSURE, EXPOSURE
    model = PDRegressor("poisson", l2=l2, fit_intercept=fit_intercept, tol=1e-13).fit(*data)
    peer = PoissonRegressor(alpha=l2, fit_intercept=fit_intercept, tol=1e-12)
    peer.set_params(solver="newton-cholesky").fit(*data)
    assert_allclose(model.predict(X), peer.predict(X), rtol=1e-6)
    assert model.score(*data) == pytest.approx(peer.score(*data))
    assert model.score(X, COUNTS) == pytest.approx(peer.score(X, COUNTS))


@pytest.mark.parametrize("solver", ["auto", "newton", "bcd", "sdca"])
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e9])
def test_the_units_of_x_and_y_do_not_matter(solver, unit):
    scales = np.array([1e6, 1, 1e-4, 300, 1])
    model = PDRegressor("poisson", l2=0, solver=solver, tol=1e-10, random_state=0)
    expected = unit * model.fit(X, COUNTS).predict(X)
    raw = (X + 50) * scales
    assert_allclose(model.fit(raw, unit * COUNTS).predict(raw), expected, rtol=1e-3)


def test_an_outlying_row_does_not_overflow():
    far = np.vstack([X, 1e4 * np.ones(5), -1e4 * np.ones(5)])
    model = PDRegressor("poisson", l1=0.01, l2=0).fit(far, [*COUNTS, 1e6, 0])
    assert model.dual_gap_ <= 1e-6 * model.objective_ < np.inf


@pytest.mark.parametrize(
    ("y", "weights", "message"),
    [
        (COUNTS - 1, None, "y must not be negative"),
        (0 * COUNTS, None, "y must not be all zero"),
        (COUNTS, 1.0 * (COUNTS == 0), "y must not be all zero"),
        (np.column_stack([COUNTS, 0 * COUNTS]), None, "y must not be all zero"),
    ],
)
@pytest.mark.parametrize("make", [PDRegressor, OverlappingGroupLasso])
def test_bad_targets(make, y, weights, message):
    with pytest.raises(ValueError, match=message):
        make(loss="poisson").fit(X, y, weights)


def test_a_free_category_of_zeros_warns():
    category = (COUNTS == 0) & (np.arange(200) < 50)
    with pytest.warns(ConvergenceWarning, match="ever less for some zeros"):
        PDRegressor("poisson", l2=0).fit(np.column_stack([X, category]), COUNTS)


def test_predictions_follow_the_fit_and_not_a_later_setting():
    model = PDRegressor("poisson").fit(X, COUNTS)
    expected = np.exp(X @ model.coef_ + model.intercept_)
    assert_allclose(model.set_params(loss="huber").predict(X), expected)


@pytest.mark.parametrize("scoring", [None, "neg_mean_poisson_deviance", "r2"])
def test_a_search_scores_as_a_grid_search_does(scoring):
    model, strengths = PDRegressor("poisson", l1=1, l2=0, tol=1e-12), [1.0, 0.05, 1e-4]
    search = PathSearchCV(model, strengths=strengths, scoring=scoring).fit(X, COUNTS)
    grid = GridSearchCV(model, {"l1": strengths}, scoring=scoring).fit(X, COUNTS)
    scores = [each.cv_results_["mean_test_score"] for each in (search, grid)]
    assert_allclose(*scores, atol=1e-5)
