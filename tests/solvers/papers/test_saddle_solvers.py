"""What spdc, bpd and sdca_admm owe a user, beyond following their papers."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from reference import Case
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from pdsolvers import PDClassifier, PDLogisticRegression, PDRegressor
from pdsolvers.datasets import (
    make_correlated_classification,
    make_correlated_regression,
    make_grid_classification,
)
from pdsolvers.solvers import BPD, SDCAADMM, SPDC
from pdsolvers.solvers.common.balancing import Window

every_solver = pytest.mark.parametrize("solver", ["spdc", "df_spdc", "bpd", "df_bpd", "sdca_admm"])


def assert_optimal(model, X, y, weights=None):
    """Check that the fit is certified, since it did not warn, and equals Newton's optimum."""
    optimum = clone(model).set_params(solver="newton", tol=1e-10).fit(X, y, weights).objective_
    assert model.fit(X, y, weights).objective_ == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("method", [SPDC, BPD])
@pytest.mark.parametrize("dual_free", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"rule": "robust"},
        {"rule": "simple"},
        {"mu": 0.1},
        {"adaptive": False},
        {"adaptive": False, "mu": 0, "step_scale": 0.25},
    ],
    ids=str,
)
def test_every_variant_finds_the_optimum(method, dual_free, options):
    case = Case("log_loss")
    model = case.fit(solver=method(dual_free=dual_free, **options))
    assert case.objective(model) == pytest.approx(case.optimum, rel=1e-6)


@every_solver
@pytest.mark.parametrize("loss", ["softmax", "huber"])
def test_dense_and_sparse_agree(solver, loss):
    dense, sparse = (
        Case(loss).fit(layout, solver=solver, tol=1e-12) for layout in (np.asarray, sp.csr_matrix)
    )
    assert_allclose(sparse.coef_, dense.coef_, atol=1e-5)
    assert ((sparse.coef_ == 0) == (dense.coef_ == 0)).all()


@every_solver
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("loss", ["log_loss", "squared_error"])
def test_weights_of_zero_and_ten_thousand(solver, layout, loss):
    X, y, weights = Case(loss).data
    X[:5], weights[:5], weights[7] = 1e9 * X[:5], 0, 1e4
    model = Case(loss, l1=1e-4, l2=1e-4).estimator(solver=solver)
    assert_optimal(model, layout(X), y, weights)


@every_solver
@pytest.mark.parametrize("l2", [0.0, 1e-3])
def test_unscaled_columns_cost_few_more_passes(solver, l2):
    X, y = make_correlated_classification(300, 12, correlation_length=1, random_state=0)
    model = PDClassifier(l2=l2, solver=solver, random_state=0)
    plain = model.fit(X, y).n_iter_
    assert_optimal(model, X * np.logspace(-2, 4, 12) + 100, y)
    assert model.n_iter_ < 5 * plain


@every_solver
def test_warm_starts(solver):
    X, y = make_correlated_classification(300, 30, correlation_length=2, random_state=0)
    warm = PDLogisticRegression(30, 0.5, solver=solver, warm_start=True, random_state=0).fit(X, y)
    assert len(warm.fit(X, y).history_) == 1
    passes = np.zeros(2)
    for C in 31, 32, 33, 34:
        passes += warm.set_params(C=C).fit(X, y).n_iter_, clone(warm).fit(X, y).n_iter_
    assert passes[0] < 0.7 * passes[1]


@pytest.mark.parametrize("method", [SPDC, BPD])
@pytest.mark.parametrize("rule", ["secant", "robust"])
def test_adaptation_finds_the_convexity_in_the_data(method, rule):
    X, y = make_correlated_regression(200, 50, random_state=0)
    model = PDRegressor(l2=1e-4 / 200, fit_intercept=False, random_state=0)
    adaptive = model.set_params(solver=method(dual_free=True, rule=rule)).fit(X, y).n_iter_
    assert adaptive < model.set_params(solver=method(False, True, mu=0)).fit(X, y).n_iter_ / 3


@pytest.mark.parametrize("method", [SPDC, BPD])
@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("step_scale", [4, 1e4])
@pytest.mark.parametrize("loss", ["squared_error", "log_loss"])
def test_the_guard_recovers_from_steps_that_diverge(method, adaptive, step_scale, loss):
    case = Case(loss)
    model = case.fit(solver=method(adaptive, step_scale=step_scale))
    assert case.objective(model) == pytest.approx(case.optimum, rel=1e-6)


@pytest.mark.parametrize("turn", [0.0, 0.5])
def test_a_window_restarts_a_circle_and_leaves_a_line(turn):
    state = [np.ones((1, 1)), np.zeros((1, 1))]
    window = Window(state, 25, np.ones(1), np.ones(1))
    for t in range(1, 26):
        state[0][:], state[1][:] = np.cos(turn * t), np.sin(turn * t) if turn else t
        assert window.record() == (t == 25)
    assert window.restart_if_circling() == bool(turn)
    assert_allclose(np.ravel(state), [0, 0] if turn else [1, 25], atol=0.01)


@every_solver
def test_X_is_not_copied(solver):
    X = np.random.default_rng(0).normal(size=(2000, 300))
    model = PDRegressor(l2=1.0, solver=solver, tol=0.1, random_state=0)
    tracemalloc.start()
    model.fit(X, X[:, 0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 4


@every_solver
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_all_zero_data(solver, fit_intercept):
    model = PDRegressor(l1=0.1, l2=0.0, solver=solver, fit_intercept=fit_intercept)
    assert not model.fit(np.zeros((6, 2)), np.arange(6.0)).coef_.any()


@pytest.mark.parametrize(
    ("solver", "error", "message"),
    [
        (SPDC(rule="fast"), ValueError, "rule must be one of"),
        (SPDC(adaptive="yes"), TypeError, "adaptive"),
        (SPDC(period=0), ValueError, "period"),
        (SPDC(mu=0), ValueError, "set adaptive=False"),
        (BPD(False, mu=0), ValueError, "needs l2 > 0"),
        (BPD(mu=np.nan), ValueError, "mu"),
        (BPD(step_scale=0), ValueError, "step_scale"),
        (SDCAADMM(batch_size=0), ValueError, "batch_size"),
        (SDCAADMM(batch_size=2.5), TypeError, "batch_size"),
        (SDCAADMM(rho=-1), ValueError, "rho"),
    ],
)
def test_bad_options(solver, error, message):
    with pytest.raises(error, match=message):
        Case("huber", l2=0.0).fit(solver=solver)


def test_options_can_be_searched_and_pickled():
    X, y, _ = Case("log_loss").data
    search = GridSearchCV(PDClassifier(solver=SDCAADMM()), {"solver__batch_size": [1, 8]}, cv=2)
    assert pickle.loads(pickle.dumps(search.fit(X, y))).best_estimator_.solver_ == "sdca_admm"


def test_correlated_data_have_the_papers_covariance():
    X, y = make_correlated_regression(20_000, 5, random_state=0)
    distances = np.abs(np.subtract.outer(range(5), range(5)))
    assert_allclose(np.corrcoef(X.T), 2.0 ** (-distances / 2), atol=0.02)
    assert np.linalg.norm(X, axis=1).max() == pytest.approx(1)
    assert y.shape == (20_000,)


def test_grid_labels_depend_on_the_first_column_alone():
    X, y, groups = make_grid_classification(4000, side=4, random_state=0)
    assert [list(groups[0]), list(groups[4])] == [[0, 1, 2, 3], [0, 4, 8, 12]]
    correlations = np.abs(y @ X) / len(y)
    assert correlations[groups[4]].max() > 0.3
    assert np.delete(correlations, groups[4]).max() < 0.06


@pytest.mark.parametrize(
    "make", [make_correlated_regression, make_correlated_classification, make_grid_classification]
)
def test_generators_are_seeded_and_check_their_arguments(make):
    assert_allclose(make(5, random_state=1)[1], make(5, random_state=1)[1])
    with pytest.raises(ValueError, match="n_samples"):
        make(0)
    with pytest.raises(ValueError, match="noise"):
        make(5, noise=-1)
