"""BPD on the losses with a kink: its anchored steps in NumPy, and its fits against cvxpy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from reference import Case
from saddle_twins import KINKED, dense_design, dual_prox, elastic_net_prox, make_problem, start
from sklearn.base import clone
from sklearn.linear_model import QuantileRegressor

from pdsolvers import PDRegressor
from pdsolvers.solvers import BPD
from pdsolvers.solvers.papers.saddle import kinked


def raw_data(n, p, seed=0):
    """Return correlated, uncentred columns over six decades, and heavy-tailed targets."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 3 * rng.normal(size=(n, 1)) + 5
    return X * np.logspace(-1, 5, p), X @ rng.normal(size=p) + rng.standard_t(2, n)


def assert_optimal(model, X, y):
    optimum = clone(model).set_params(solver="newton", tol=1e-9).fit(X, y).objective_
    assert model.fit(X, y).objective_ == pytest.approx(optimum, rel=2e-6)


def twin(run, iterations):
    """Return the last T z of Halpern's iteration, and the squared lengths of T z - z."""
    problem, data, X, sigma = run.problem, run.data, dense_design(run.problem), run.sigma
    S, ridge, radii = data.weights, problem.ridge, np.append(problem.l1_radii, 0)
    steps = run.metric.steps(sigma, sigma, run.l1_dual[:, 0])[0]
    gram = X.T @ (S[:, None] * X)
    if run.metric.order:
        P = sigma * (gram + 1e-6 * np.diag(problem.column_scales)) + np.diag(steps)
    else:
        P = np.diag(1 / steps - ridge)
        assert np.linalg.eigvalsh(P - sigma * gram)[0] > 0

    def T(w, theta, u):
        slopes = X.T @ (S * theta)
        if run.metric.order:
            new = np.linalg.solve(P + np.diag(ridge), P @ w - slopes - u)
            u = np.clip(u + steps * (2 * new - w), -radii, radii)
        else:
            tau = 1 / np.diag(P)
            new = elastic_net_prox(problem, (w - tau * slopes)[:, None], tau)[:, 0]
        return new, (S > 0) * dual_prox(data.loss, data.y, theta, X @ (2 * new - w), sigma), u

    z = anchor = run.coef[:, 0].copy(), run.theta[:, 0].copy(), run.l1_dual[:, 0].copy()
    squares = []
    for k in range(1, iterations + 1):
        image = T(*z)
        w, theta, u = (new - old for new, old in zip(image, z, strict=True))
        square = w @ P @ w + S @ theta**2 / sigma - 2 * (S * theta) @ X @ w
        squares.append(square + (u[:-1] ** 2 / steps[:-1]).sum() - 2 * u @ w)
        z = [(k * (2 * t - old) + a) / (k + 1) for t, old, a in zip(image, z, anchor, strict=True)]
    return image, squares


@pytest.mark.parametrize("loss", KINKED)
@pytest.mark.parametrize("mu", [None, 1.0])
@pytest.mark.parametrize(("layout", "l2"), [(np.asarray, 0.05), (sp.csr_matrix, 0.0)])
def test_kernel_matches_twin(loss, mu, layout, l2):
    run = start(BPD(mu=mu, working_set=False), make_problem(loss, layout, l2=l2))
    assert bool(run.metric.order) == (mu is None)
    (coef, theta, _), squares = twin(run, 7)
    assert_allclose([run._iterate() for _ in range(7)], squares, rtol=1e-6)
    assert_allclose(run.point().coef[:, 0], coef, atol=1e-8)
    assert_allclose(run.point().theta[:, 0], theta, atol=1e-8)


@pytest.mark.parametrize("loss", KINKED)
@pytest.mark.parametrize(
    "options",
    [{}, {"working_set": False}, {"mu": 1.0}, {"period": 50}, {"step_scale": 1e4}],
    ids=str,
)
def test_every_variant_against_cvxpy(loss, options):
    case = Case(loss)
    model = case.fit(solver=BPD(**options))
    assert case.objective(model) == pytest.approx(case.optimum, rel=1e-6)


def test_raw_columns_against_a_linear_program():
    X, y = raw_data(1000, 10)
    model = PDRegressor("absolute_error", l1=0.2, l2=0, solver="bpd", max_iter=500).fit(X, y)
    exact = QuantileRegressor(alpha=0.1).fit(X, y)
    optimum = np.abs(exact.predict(X) - y).mean() + 0.2 * np.abs(exact.coef_).sum()
    assert model.objective_ == pytest.approx(optimum, rel=1e-6)
    assert_allclose(model.coef_ == 0, exact.coef_ == 0)
    assert not model.coef_.all()


def test_working_on_the_samples_near_the_kink_saves_passes():
    X, y = raw_data(20_000, 10)
    model = PDRegressor("absolute_error", l1=1e-3, l2=0, solver=BPD(working_set=False))
    whole = model.fit(X, y).n_iter_
    assert model.set_params(solver="bpd").fit(X, y).n_iter_ < whole / 3


def test_samples_that_were_left_out_by_mistake_return(monkeypatch):
    monkeypatch.setattr(kinked, "REACH", 0.0)
    monkeypatch.setattr(kinked, "FASTEST_SHRINKING", 100)
    assert_optimal(PDRegressor("quantile", l2=1e-3, solver="bpd"), *raw_data(1000, 5))


def test_the_dual_of_l1_keeps_up_when_l2_dominates():
    rng = np.random.default_rng(0)
    model = PDRegressor("absolute_error", l1=0.01, l2=0.01, solver="bpd", max_iter=200)
    assert_optimal(model, rng.normal(size=(40, 8)), 1e4 * rng.normal(size=40))


def test_the_full_metric_waits_until_it_has_been_paid_for():
    run = start(BPD(), make_problem("absolute_error", l2=0, n=400, p=200))
    orders = []
    for _ in range(300):
        run.step()
        orders.append(run.metric.order)
    assert (orders[10], orders[-1]) == (0, 201)
