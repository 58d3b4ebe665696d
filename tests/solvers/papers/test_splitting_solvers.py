"""What asvrg_admm and rbpd owe a user, and the proximal maps that they share."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import Case
from sklearn.base import clone

from pdsolvers import GraphPenalty, PDClassifier, PDRegressor
from pdsolvers._kernels.penalties import Balls, Conjugate, Elementwise, GroupNorms, RowConjugate
from pdsolvers.datasets import make_graph_classification
from pdsolvers.solvers import RBPD

every_solver = pytest.mark.parametrize("solver", ["asvrg_admm", "rbpd"])
every_method = pytest.mark.parametrize(
    ("solver", "loss"),
    [
        ("asvrg_admm", "log_loss"),
        ("asvrg_admm", "squared_error"),
        ("rbpd", "hinge"),
        ("rbpd", "quantile"),
        ("rbpd", "log_loss"),
    ],
)


def assert_optimal(model, X, y, weights=None):
    exact = clone(model).set_params(solver="newton", tol=1e-10).fit(X, y, weights)
    assert model.fit(X, y, weights).objective_ == pytest.approx(exact.objective_, rel=2e-6)


@every_method
@pytest.mark.parametrize("penalty", ["graph", "group"])
def test_dense_and_sparse_give_newtons_zeros_and_fusions(solver, loss, penalty):
    case = Case(loss, penalty, l1=0.03)
    exact = case.fit(solver="newton", tol=1e-12).coef_
    for layout in np.asarray, sp.csr_matrix:
        coef = case.fit(layout, solver=solver, tol=1e-10).coef_
        assert_allclose(coef, exact, atol=1e-4)
        assert_array_equal(coef == 0, exact == 0)
        assert len(np.unique(np.abs(coef))) == len(np.unique(np.abs(exact)))


@every_method
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_weights_of_zero_and_ten_thousand(solver, loss, layout):
    case = Case(loss, "graph", l1=1e-4, l2=1e-4, alpha=1e-4)
    X, y, weights = case.data
    X[:5], weights[:5], weights[7] = 1e9 * X[:5], 0, 1e4
    assert_optimal(case.estimator(solver=solver), layout(X), y, weights)


@every_method
@pytest.mark.parametrize("l2", [0.0, 1e-3])
def test_unscaled_columns_converge_at_the_defaults(solver, loss, l2):
    case = Case(loss, "graph", l2=l2)
    X, y, _ = case.data
    assert_optimal(case.estimator(solver=solver), X * np.logspace(-2, 4, 8) + 100, y)


@every_solver
def test_warm_starts_save_epochs(solver):
    X, y, edges = make_graph_classification(200, 20, correlation=0.5, random_state=0)
    warm = PDClassifier(penalty=GraphPenalty(edges), solver=solver, warm_start=True, random_state=0)
    assert len(warm.fit(X, y).fit(X, y).history_) == 1
    epochs = np.zeros(2)
    for alpha in warm.alpha * 1.02 ** np.arange(1, 4):
        epochs += warm.set_params(alpha=alpha).fit(X, y).n_iter_, clone(warm).fit(X, y).n_iter_
    assert epochs[0] < 0.7 * epochs[1]


@every_solver
def test_X_is_not_copied(solver):
    X = np.random.default_rng(0).normal(size=(2000, 300))
    model = PDRegressor(l2=1.0, solver=solver, tol=0.1, random_state=0)
    tracemalloc.start()
    model.fit(X, X[:, 0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 4


def test_blocks_of_features_leave_a_centred_sparse_X_alone():
    X, y, _ = Case("hinge").data
    matrix = sp.csr_matrix(X + 5)
    assert_optimal(Case("hinge").estimator(solver=RBPD(blocks="features")), matrix, y)
    assert_array_equal(matrix.toarray(), X + 5)


@pytest.mark.parametrize("solver", ["asvrg_admm", "rbpd", RBPD(blocks="features")], ids=str)
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_degenerate_data(solver, fit_intercept, layout):
    model = PDRegressor("huber", l1=0.1, l2=0.0, solver=solver, fit_intercept=fit_intercept)
    model.set_params(random_state=0)
    X = np.arange(12.0).reshape(6, 2) % 5
    assert not model.fit(layout(0 * X), np.arange(6.0)).coef_.any()
    assert not model.fit(layout(X), np.zeros(6)).coef_.any()
    assert_optimal(model, layout(X[1:2]), [3.0])
    assert_optimal(model, layout(X.astype(np.float32)), np.arange(6.0))


@given(st.integers(0, 10_000))
def test_the_maps_of_the_conjugates_obey_moreaus_identity(seed):
    rng = np.random.default_rng(seed)
    v, steps, radii = 3 * rng.normal(size=6), 10 ** rng.uniform(-2, 2, 6), rng.uniform(0.1, 3, 6)
    table = np.array([0, 0, 0, -np.inf, np.inf])[:, None].repeat(6, axis=1)
    indptr = np.array([0, 2, 3, 6])
    norms = GroupNorms(Elementwise(table.copy()), indptr, np.arange(6), radii[:3])
    assert_allclose(Conjugate(norms)(v, steps), Balls(indptr, radii[:3])(v, steps), atol=1e-9)
    table[1], table[2] = 2 * radii[::-1], radii
    rows = RowConjugate(radii, radii[::-1].copy())
    assert_allclose(Conjugate(Elementwise(table))(v, steps), rows(v, steps), atol=1e-12)
