"""Ridge regressions that share one Gram matrix among their targets and strengths."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from pdsolvers import PDRegressor, regularization_path
from pdsolvers.solvers import ridge
from pdsolvers.solvers.path import Path

pytestmark = pytest.mark.filterwarnings("error")


def problem(n, p, targets, seed=0):
    """Return data whose first column has no zeros, so that a sparse X is centred there."""
    rng = np.random.default_rng(seed)
    X = rng.normal(1, 1, (n, p)) * (rng.random((n, p)) < 0.5)
    X[:, 0] = 100 + rng.normal(size=n)
    return X, X @ rng.normal(size=(p, targets)) + rng.normal(size=(n, targets))


@settings(max_examples=60)
@given(
    shape=st.sampled_from([(60, 8, 3), (20, 50, 3), (20, 50, 1), (30, 25, 40)]),
    convert=st.sampled_from([np.asarray, np.asfortranarray, sp.csr_matrix]),
    fit_intercept=st.booleans(),
    l2=st.sampled_from([1e-3, 1.0]),
    seed=st.integers(0, 100),
)
def test_it_agrees_with_scikit_learn_without_a_fit_per_target(
    shape, convert, fit_intercept, l2, seed
):
    (X, Y), weights = problem(*shape, seed), np.arange(shape[0]) % 3
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(Path, "_fit")
        model = PDRegressor(l2=l2, fit_intercept=fit_intercept).fit(convert(X), Y, weights)
    peer = Ridge(l2 * weights.sum(), fit_intercept=fit_intercept, solver="svd").fit(X, Y, weights)
    assert_allclose(model.predict(X).ravel(), peer.predict(X).ravel(), rtol=1e-6, atol=1e-6)
    errors = (peer.predict(X).reshape(Y.shape) - Y) ** 2
    optimum = (np.average(errors.sum(axis=1), weights=weights) + l2 * (peer.coef_**2).sum()) / 2
    assert model.objective_ == pytest.approx(optimum, rel=1e-8)
    assert model.dual_gap_ <= 1e-6 * model.objective_


def test_a_path_forms_the_matrix_once(monkeypatch):
    made, make = [], ridge.SharedRidge.__init__
    monkeypatch.setattr(ridge.SharedRidge, "__init__", lambda *args: made.append(make(*args)))
    X, Y = problem(20, 50, 2)
    path = regularization_path(PDRegressor(), X, Y, param="l2", strengths=[1, 0.1, 0.01])
    assert len(made) == 1
    assert_allclose(path.coefs[-1], Ridge(0.01 * 20).fit(X, Y).coef_, atol=1e-8)


@pytest.mark.parametrize("spoil", [lambda solved: 1.1 * solved, lambda solved: None])
def test_a_step_that_falls_short_is_finished_target_by_target(spoil, monkeypatch):
    solve = ridge.SharedRidge._solve
    monkeypatch.setattr(ridge.SharedRidge, "_solve", lambda *args: spoil(solve(*args)))
    X, Y = problem(60, 8, 3)
    assert_allclose(PDRegressor(l2=0.1).fit(X, Y).coef_, Ridge(6).fit(X, Y).coef_, atol=1e-3)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_gap_of_a_poor_step_is_that_of_its_residuals(fit_intercept, monkeypatch):
    solve = ridge.SharedRidge._solve
    monkeypatch.setattr(ridge.SharedRidge, "_solve", lambda *args: 1.0001 * solve(*args))
    X, Y = problem(60, 8, 3)
    model = PDRegressor(l2=0.1, fit_intercept=fit_intercept, tol=1e6).fit(X, Y)
    theta = model.predict(X) - Y
    primal = (theta**2).sum() / 120 + 0.05 * (model.coef_**2).sum()
    theta -= fit_intercept * theta.mean(axis=0)
    dual = (
        -(Y * theta + theta**2 / 2).sum(axis=0) / 60 - ((X.T @ theta / 60) ** 2).sum(axis=0) / 0.2
    )
    assert model.objective_ == pytest.approx(primal, rel=1e-12)
    assert model.dual_gap_ == pytest.approx(primal - dual.clip(0).sum(), rel=1e-5)
