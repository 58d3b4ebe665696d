"""A dual value proves no more than floating point allows, and a bounded fit starts sensibly."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hard_columns import HardColumns
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import entropy
from sklearn.exceptions import ConvergenceWarning

from pdsolvers import GraphPenalty, MultiTaskLMNN, PDRegressor, regularization_path
from pdsolvers._threads import Workers
from pdsolvers.metric.problem import BlockProblem
from pdsolvers.problem.batch_certificate import FreeColumns, check_batch
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.certificate import LinearCertifier
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.dual_bound import DualPoint
from pdsolvers.problem.losses.catalogue import make_loss
from pdsolvers.problem.lower_bound import DualValue, duality_gap
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.separable import Separable
from pdsolvers.problem.training import training_set

ABOVE_ZERO = ([0.3, -np.inf], None)


def readings(centre, spread):
    """Counts that follow the difference between two readings of one quantity."""
    rng = np.random.default_rng(3)
    X = centre + spread * rng.normal(size=(120, 1)) + rng.normal(size=(120, 2))
    return X, rng.poisson(np.exp(0.5 * (X[:, 0] - X[:, 1])))


def least_deviance(X, y, fit_intercept):
    """By BFGS on an orthogonal basis of the columns."""
    basis = np.linalg.qr(np.c_[X, np.ones((len(X), int(fit_intercept)))])[0] * len(X) ** 0.5
    constant = np.mean(y * np.log(y.clip(1)) - y)

    def objective(w):
        z = basis @ w
        return np.mean(np.exp(z) - y * z) + constant, basis.T @ (np.exp(z) - y) / len(y)

    return minimize(objective, np.zeros(basis.shape[1]), jac=True, tol=1e-10).fun


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from(["auto", "sdca", "rbpd"]), st.integers(1, 20))
def test_no_feasible_point_is_below_the_bound(seed, solver, max_iter):
    case = HardColumns(seed)
    data = (np.asarray, sp.csr_matrix)[seed % 2](case.X), case.y, case.weights
    full = case.estimator().fit(*data)
    assert full.dual_gap_ <= full.tol * full.objective_
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        tight = case.estimator(tol=1e-12).fit(*data)
        solver = solver if case.outputs == 1 or solver != "rbpd" else "newton"
        short = case.estimator(solver=solver, max_iter=max_iter).fit(*data)
    objectives = [case.objective_of(model) for model in (full, tight, short)]
    for model, objective in zip((full, tight, short), objectives, strict=True):
        assert model.objective_ == pytest.approx(objective, rel=1e-9)
        # NumPy's own objective has a rounding error.
        assert model.objective_ - model.dual_gap_ <= min(objectives) * (1 + 1e-12)
        assert model.objective_ - model.dual_gap_ <= case.objective(case.w)


@pytest.mark.parametrize("layout", ["dense", "sparse", "dask"])
@pytest.mark.parametrize(
    ("centre", "spread", "fit_intercept"),
    [(500, 10, False), (5000, 10, False), (0, 300, True), (0, 3000, True)],
)
def test_a_slack_bound_that_excludes_zero(centre, spread, fit_intercept, layout):
    X, y = readings(centre, spread)
    optimum = least_deviance(X, y, fit_intercept)
    if layout == "dask":
        X = pytest.importorskip("dask.array").from_array(X, (50, -1))
    model = PDRegressor("poisson", l2=0, bounds=ABOVE_ZERO, fit_intercept=fit_intercept)
    model.fit(sp.csr_matrix(X) if layout == "sparse" else X, y)
    assert model.objective_ - model.dual_gap_ <= optimum * (1 + 1e-10)
    assert model.objective_ == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("penalty", [None, GraphPenalty("chain")])
def test_paths_and_warm_starts_meet_such_a_bound(penalty):
    X, y = readings(0, 3000)
    model = PDRegressor("poisson", penalty, l1=1e-3, l2=0, warm_start=True)
    expected = model.fit(X, y).objective_
    model.fit(X, y[::-1]).set_params(bounds=ABOVE_ZERO)
    assert model.fit(X, y).objective_ == pytest.approx(expected, rel=2e-6)
    path = regularization_path(model, X, y, param="l1", strengths=[1e-1, 1e-2, 1e-3])
    assert path.objectives[-1] == pytest.approx(expected, rel=2e-6)


def test_bounds_that_force_an_overflow_warn():
    X, y = readings(5000, 10)
    with pytest.warns(ConvergenceWarning, match="overflows.*bounds"):
        model = PDRegressor("poisson", bounds=(1, None), fit_intercept=False).fit(X, y)
    assert model.objective_ == model.dual_gap_ == np.inf


def problem_of(X, y, loss, fit_intercept=False, **terms):
    training = training_set(X, y, None, None, make_loss(loss), fit_intercept, Workers())
    return Problem(training.terms[0], **terms)


@pytest.mark.parametrize("size", [1e3, 1e9, 1e15, 1e60])
def test_a_residual_is_charged_although_its_coefficient_is_zero(size):
    """These duals are declared balanced on the second column, and are far from it."""
    X, y = readings(500, 10)
    bounds = Bounds(np.array([[0.3], [-np.inf]]), np.full((2, 1), np.inf))
    problem = problem_of(X, y, "poisson", bounds=bounds)
    samples = problem.data.sample_dual(np.full((len(y), 1), size))
    point = DualPoint(problem, samples, None, np.array([[0.3], [0.0], [0.0]]))
    assert -np.inf < point.value(np.array([[False], [True]])).bound() <= least_deviance(X, y, False)


def test_a_later_objective_refutes_a_bound(monkeypatch):
    X, y = readings(0, 1)
    problem, coef = problem_of(X, y, "squared_error", l2=1.0), np.zeros((3, 1))
    certifier = LinearCertifier(problem)
    with monkeypatch.context() as patch:
        patch.setattr(DualPoint, "value", lambda _: DualValue(problem.objective(coef)))
        assert certifier.check(Point(coef), 1e-6).gap == 0
    best = np.linalg.solve(X.T @ X / len(y) + np.eye(2), X.T @ y / len(y))
    optimum = problem.objective(np.append(best, 0)[:, None])
    verdict = certifier.check(Point(np.append(best / 2, 0)[:, None]), 1e-6)
    assert verdict.objective - verdict.gap <= optimum < verdict.objective


def test_a_refuted_bound_does_not_replace_a_true_one(monkeypatch):
    X, y = readings(0, 1)
    certifier = LinearCertifier(problem_of(X, y, "squared_error", l2=1.0))
    point = Point(np.zeros((3, 1)))
    before = certifier.check(point, 1e-6)
    monkeypatch.setattr(DualPoint, "value", lambda _: DualValue(2 * before.objective))
    assert certifier.check(point, 1e-6).gap == before.gap < before.objective


def test_a_residual_is_charged_at_the_larger_of_two_points():
    value = DualValue(1.0, residual=0.01, norm=2.0)
    assert [value.bound(norm) for norm in (0.0, 10.0)] == pytest.approx([0.98, 0.9])


def bound_of_a_batch_at_zero(problem, free=None):
    arguments = np.array([[problem.l1, 0.0, 0.0]]), np.arange(1), np.zeros((1, 1))
    return check_batch(problem.data, Separable(problem), free, *arguments).dual_values[0]


def test_a_batch_is_charged_for_duals_that_miss_the_intercepts_constraint(monkeypatch):
    """Under this l1 the optimum is the constant model, whose loss is the labels' entropy."""
    problem = problem_of(readings(0, 1)[0], np.arange(120) % 4 > 0, "log_loss", True, l1=10.0)
    monkeypatch.setattr(DataTerm, "balanced", lambda _, theta: theta)
    assert 0 < bound_of_a_batch_at_zero(problem) <= entropy([0.25, 0.75])


def test_a_batch_proves_nothing_by_duals_that_miss_a_free_columns_constraint(monkeypatch):
    """The gradient on the two free columns is small, and yet they fit y exactly."""
    first, y, other = np.random.default_rng(0).normal(size=(3, 120))
    X = np.column_stack([first, first + 0.01 * y, other])
    problem = problem_of(X, y, "squared_error", l1=10.0, l1_factors=np.array([0.0, 0.0, 1.0]))
    monkeypatch.setattr(FreeColumns, "balanced", lambda _, theta: theta)
    assert bound_of_a_batch_at_zero(problem, FreeColumns(problem)) <= 0


def test_a_path_refuses_a_bound_above_its_objective(monkeypatch):
    X, y = readings(0, 1)
    norms = Separable.dual_norms
    # The duals are no longer shrunk into their ball.
    monkeypatch.setattr(Separable, "dual_norms", lambda *args: [0 * each for each in norms(*args)])
    problem = problem_of(X, y, "squared_error", l1=0.1)
    arguments = np.array([[0.1, 0.0, 0.0]]), np.arange(2), np.array([[0.1, -0.1]])
    batch = check_batch(problem.data, Separable(problem), None, *arguments)
    assert batch.dual_values[0] > batch.objectives[0] == batch.gaps[0]


def test_a_metric_refuses_a_bound_above_its_objective(monkeypatch):
    X, y = np.random.default_rng(0).normal(size=(40, 3)), np.arange(40) % 2
    monkeypatch.setattr(BlockProblem, "dual_objective", lambda *_: 1e6)
    with pytest.warns(ConvergenceWarning):
        model = MultiTaskLMNN(max_iter=5).fit(X, y)
    assert model.dual_gap_ == model.objective_


def test_only_rounding_is_forgiven():
    bounds = np.array([-1, 0.5, 1 + 1e-15, 1 + 1e-12, np.nan])
    assert duality_gap(1.0, bounds, 1e-14).tolist() == [1, 0.5, 0, 1, 1]
