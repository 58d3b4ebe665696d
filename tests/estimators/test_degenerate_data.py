"""Data with nothing to learn from, or too little."""

import numpy as np
import pytest
import scipy.sparse as sp
from linear import N, P, assert_same_fit, every_model, every_solver, make_data, tight
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from pdsolvers import (
    GraphGuidedSVM,
    OverlappingGroupLasso,
    OverlappingGroupLassoClassifier,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
)

both_layouts = pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])


@every_model
@every_solver
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_zero_rows(model, solver, fit_intercept):
    X, y = make_data(model)
    X[::3] = 0
    fitted = tight(model, solver=solver, fit_intercept=fit_intercept).fit(sp.csr_matrix(X), y)
    assert_same_fit(fitted, tight(model, solver="newton", fit_intercept=fit_intercept).fit(X, y))


@every_solver
@both_layouts
@pytest.mark.parametrize("overlap", ["sum", "latent"])
@pytest.mark.parametrize("value", [0.0, 7.3])
def test_zero_or_constant_columns_and_groups_get_zero(value, overlap, layout, solver):
    X, y = make_data()
    X[:, 3:] = value
    model = tight(OverlappingGroupLassoClassifier(overlap=overlap, solver=solver))
    padded = tight(model, groups=[[0, 1], [1, 2], [3, 4]]).fit(layout(X), y)
    assert not padded.coef_[0, 3:].any()
    assert padded.active_groups_.tolist() == [0, 1]
    padded.coef_ = padded.coef_[:, :3]
    assert_same_fit(padded, tight(model, groups=[[0, 1], [1, 2]]).fit(X[:, :3], y))


@every_model
@every_solver
@both_layouts
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_all_zero_X(model, solver, layout, fit_intercept):
    _, y = make_data(model)
    fitted = tight(model, solver=solver, fit_intercept=fit_intercept, tol=1e-6)
    assert not fitted.fit(layout(np.zeros((N, P))), y).coef_.any()
    if hasattr(fitted, "predict_proba"):
        expected = y.mean() if fit_intercept else 0.5
        assert fitted.predict_proba(np.zeros((1, P)))[0, 1] == pytest.approx(expected, abs=1e-3)


@every_solver
@pytest.mark.parametrize("loss", ["squared_error", "absolute_error", "huber", "quantile"])
@pytest.mark.parametrize("alpha", [0.0, 0.1])
@pytest.mark.parametrize(("n", "value"), [(N, 0.0), (N, 1e6 / 3), (1, 2.5)])
def test_constant_y(n, value, alpha, loss, solver):
    X = make_data()[0][:n]
    model = OverlappingGroupLasso(alpha=alpha, loss=loss, solver=solver).fit(X, np.full(n, value))
    assert (model.intercept_, model.objective_) == (value, 0)
    assert not model.coef_.any()


@every_solver
@pytest.mark.parametrize("loss", ["log_loss", "hinge", "squared_hinge", "smooth_hinge"])
@pytest.mark.parametrize("n_classes", [2, 4])
def test_one_sample_per_class(n_classes, loss, solver):
    X, y = np.eye(n_classes), np.array(list("dcba"))[:n_classes]
    model = GraphGuidedSVM("chain", loss=loss, solver=solver, random_state=0).fit(X, y)
    assert_array_equal(model.predict(X), y)


@every_solver
@pytest.mark.parametrize("n_classes", [2, 3])
def test_separable_classes_without_a_penalty(n_classes, solver):
    X = np.random.default_rng(0).normal(size=(N, P))
    y = X[:, :n_classes].argmax(axis=1)
    with pytest.warns(ConvergenceWarning, match="separable"):
        model = PDLogisticRegression(C=np.inf, solver=solver, random_state=0).fit(X, y)
    assert model.n_iter_ <= 200
    assert np.isfinite(model.coef_).all()
    assert model.score(X, y) == 1


@every_solver
@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_separable_classes_bring_a_hinge_to_zero(loss, solver):
    X = np.random.default_rng(0).normal(size=(N, P))
    y = X[:, 0] > 0
    X[y, 0] += 0.5
    with pytest.warns(ConvergenceWarning, match="separable.* 6 of the 6 columns are free"):
        model = PDClassifier(loss, l2=0.0, solver=solver, random_state=0).fit(X, y)
    assert model.objective_ < 1e-12
    assert model.score(X, y) == 1


@every_solver
def test_an_exact_fit_with_duplicate_columns_and_no_penalty(solver):
    X = make_data()[0][:, [0, 1, 1, 2]]
    y = X @ [1.0, 2.0, 2.0, -1.0] + 5
    model = PDRegressor(l2=0.0, solver=solver, random_state=0).fit(X, y)
    assert_allclose(model.predict(X), y, atol=1e-5)
