"""What spdc, bpd and rbpd do on wide data: working sets, contraction, and the dual of l2."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from reference import Case
from saddle_twins import dense_design, make_problem, start
from sklearn.base import clone
from sklearn.linear_model import Lasso, Ridge

from pdsolvers import GraphPenalty, PDClassifier, PDRegressor
from pdsolvers._kernels.methods import CallbackGradient
from pdsolvers.problem.problem import Problem
from pdsolvers.solvers import BPD, RBPD, SPDC
from pdsolvers.solvers.contraction.reduction import Contraction

every_method = pytest.mark.parametrize("method", [SPDC, BPD, RBPD])


def wide_data(n=40, p=500):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    return X, X[:, :5].sum(axis=1) + 0.3 * rng.normal(size=n)


def assert_optimal(model, X, y):
    optimum = clone(model).set_params(solver="newton", tol=1e-9).fit(X, y).objective_
    assert model.fit(X, y).objective_ == pytest.approx(optimum, rel=2e-6)


def record_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(args) or original(*args))
    return calls


@every_method
@pytest.mark.parametrize("working_set", [False, True])
def test_a_wide_lasso(method, working_set, monkeypatch):
    X, y = wide_data()
    copies = record_calls(monkeypatch, Problem, "take_columns")
    solver = method(working_set=working_set)
    model = PDRegressor(l1=0.3, l2=0, solver=solver, tol=1e-9, random_state=0).fit(X, y)
    expected = Lasso(0.3, tol=1e-12, max_iter=10**5).fit(X, y).coef_
    assert_allclose(model.coef_, expected, atol=1e-4)
    assert_allclose(model.coef_ == 0, expected == 0)
    assert set(model.history_["solver"]) == {solver.name}
    assert bool(copies) == working_set


@pytest.mark.parametrize(
    ("solver", "loss"),
    [
        ("bpd", "hinge"),
        ("rbpd", "hinge"),
        (RBPD(blocks="features"), "smooth_hinge"),
        ("df_spdc", "log_loss"),
        ("df_bpd", "squared_hinge"),
    ],
    ids=str,
)
def test_other_losses_in_a_working_set(solver, loss):
    X, y = wide_data()
    model = PDClassifier(loss, l1=0.1, l2=0.05, solver=solver, random_state=0)
    assert_optimal(model, sp.csr_matrix(X), y > 0)


@pytest.mark.parametrize("l1", [0.0, 0.05])
def test_rbpd_in_a_contraction(l1, monkeypatch):
    rounds = record_calls(monkeypatch, Contraction, "reduce")
    model = PDRegressor(penalty=GraphPenalty("chain"), alpha=1, l1=l1, l2=0.01, solver="rbpd")
    assert_optimal(model.set_params(random_state=0), *wide_data(p=600))
    assert rounds


@every_method
def test_the_option_is_checked_and_has_a_default_in_old_pickles(method):
    with pytest.raises(TypeError, match="working_set"):
        Case("huber").fit(solver=method(working_set="yes"))
    old = method()
    del old.working_set
    assert pickle.loads(pickle.dumps(old)).get_params() == method().get_params()


@pytest.mark.parametrize(("solver", "passes"), [("spdc", 60), ("bpd", 400), ("rbpd", 60)])
def test_a_wide_ridge_does_not_wait_for_l2(solver, passes):
    X, y = wide_data()
    X *= np.logspace(-0.5, 0.5, 500)
    model = PDRegressor(l2=1e-3, solver=solver, max_iter=passes, random_state=0).fit(X, y)
    assert_allclose(model.coef_, Ridge(1e-3 * 40).fit(X, y).coef_, atol=1e-4)


@pytest.mark.parametrize("loss", ["hinge", "log_loss"])
@pytest.mark.parametrize(("layout", "n_blocks"), [(np.asarray, None), (sp.csr_matrix, 5)])
def test_the_smooth_duals_gradient_against_its_matrix(loss, layout, n_blocks):
    solver = RBPD(blocks="smooth_dual", n_blocks=n_blocks, restart=False)
    run, twin = (start(solver, make_problem(loss, layout, l1=0)) for _ in range(2))
    X = dense_design(run.problem)[run.samples, :-1]
    twin.iteration.saddle.h = CallbackGradient(len(X), lambda v: X @ (X.T @ v) / 0.05)
    for _ in range(5):
        run.step()
        twin.step()
    assert_allclose(run.iteration.x, twin.iteration.x, atol=1e-10)
    assert_allclose(run.point().coef[:-1, 0], -X.T @ twin.iteration.x / 0.05, atol=1e-8)


@pytest.mark.parametrize("loss", ["hinge", "quantile", "softmax", "poisson"])
@pytest.mark.parametrize(("layout", "intercept"), [(np.asarray, True), (sp.csr_matrix, False)])
def test_the_smooth_dual_against_cvxpy(loss, layout, intercept):
    case = Case(loss, l1=0.0, fit_intercept=intercept)
    model = case.fit(layout, solver=RBPD(blocks="smooth_dual"))
    assert case.objective(model) == pytest.approx(case.optimum, rel=1e-6)


@pytest.mark.parametrize(
    ("case", "schedule"),
    [
        (Case("huber"), "convex"),
        (Case("huber", l1=0.0, l2=0.0), "convex"),
        (Case("huber", l1=0.0, factors=True), "convex"),
        (Case("huber", "graph", l1=0.0), "convex"),
        (Case("huber", l1=0.0), "strongly_convex"),
    ],
)
def test_what_the_smooth_dual_refuses(case, schedule):
    with pytest.raises(ValueError, match="'smooth_dual' needs"):
        case.fit(solver=RBPD(schedule, blocks="smooth_dual"))


@pytest.mark.parametrize("loss", ["hinge", "smooth_hinge"])
def test_rbpd_saves_epochs_on_the_samples_that_rest(loss):
    X, y = wide_data(2000, 30)
    model = PDClassifier(loss, l2=1e-3, solver=RBPD(working_set=False), random_state=0)
    whole = model.fit(X, y > 0).n_iter_
    assert_optimal(model.set_params(solver="rbpd"), X, y > 0)
    assert model.n_iter_ < 0.7 * whole


def test_rbpd_leaves_a_dual_that_is_harder_than_it_looks():
    X, y = wide_data(20, 100)
    X[10:] = X[:10]  # with other targets, whose duals then have far to go
    model = PDRegressor("absolute_error", l2=1e-5, solver="rbpd", max_iter=3000, random_state=0)
    assert_optimal(model, X, y)
