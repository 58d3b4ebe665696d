"""Block coordinate descent: its sweeps against a twin, its fits and paths against cvxpy."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.special import expit, softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sparse_problems import DESIGNS, LOSSES, ORACLE_ERROR, SEPARABLE, Sparse, assert_honest

from pdsolvers import (
    GraphPenalty,
    GroupPenalty,
    PDLogisticRegression,
    PDRegressor,
    regularization_path,
)
from pdsolvers._threads import Workers
from pdsolvers.solvers import plan
from pdsolvers.solvers.bcd.columns import plain_samples
from pdsolvers.solvers.bcd.state import State
from pdsolvers.solvers.bcd.stretch import Outlook


def twin_sweep(problem, penalty, w):
    """Take one step in each block, with the whole Hessian written out."""
    data, K = problem.data, problem.n_outputs
    X = data.design.gather(np.arange(data.design.n))
    cells = np.eye(penalty.n_cells)[:, penalty.cells]
    z = X @ (cells @ w).reshape(-1, K)
    if K > 1:
        chances = softmax(z, axis=1)
        slopes = chances - np.eye(K)[data.y.astype(int)]
        bends = chances[:, :, None] * (np.eye(K) - chances[:, None, :])
    elif data.loss.name == "log_loss":
        slopes, bends = expit(z) - (data.y[:, None] > 0), (expit(z) * expit(-z))[:, :, None]
    else:
        slopes, bends = z - data.y[:, None], np.ones((len(z), 1, 1))
    ridge = problem.ridge.repeat(K)
    hessian = np.einsum("i,ia,ib,ikl->akbl", data.weights, X, X, bends).reshape(len(ridge), -1)
    hessian = cells.T @ (hessian + np.diag(ridge)) @ cells
    gradient = cells.T @ ((X.T @ (data.weights[:, None] * slopes)).ravel() + ridge * (cells @ w))
    w, l1 = w.copy(), np.append(problem.l1_radii, 0)[penalty.cells // K]
    blocks = np.split(np.arange(len(w)), penalty.indptr[1:-1])
    for block, radius in zip(blocks, penalty.radii, strict=True):
        metric, old = hessian.diagonal()[block], w[block]
        target = metric * old - gradient[block]
        target -= target.clip(-l1[block], l1[block])
        step = group_prox(target, metric, radius) - old
        assumed, actual = metric @ step**2, step @ hessian[np.ix_(block, block)] @ step
        gain = radius * np.linalg.norm(old) + l1[block] @ np.abs(old) - gradient[block] @ step
        vanishes = not (old + step).any() and gain >= actual / 2
        if len(block) > 1 and actual > assumed and not vanishes:
            step *= assumed / actual
        w[block] += step
        gradient += hessian[:, block] @ step
    return w


def group_prox(target, metric, radius):
    if np.linalg.norm(target) <= radius:
        return 0 * target
    if not radius:
        return target / metric
    norm = brentq(lambda t: np.linalg.norm(target / (metric * t + radius)) - 1, 0, 1e6, xtol=1e-15)
    return target / (metric + radius / norm)


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("penalty", SEPARABLE)
@pytest.mark.parametrize("loss", LOSSES)
def test_a_sweep_is_that_of_the_twin(loss, penalty, convert):
    case = Sparse(loss, penalty, "correlated")
    (X, y, weights), model = case.data, case.estimator(0.05)
    training = model._training_set(convert(X * (np.abs(X) > 0.3)), y, weights, Workers())
    problem = model._problems(training, model._bind_penalty(training))[0]
    state = State(problem, problem.cold_start(), plain_samples(problem.data))
    rng, strengths = np.random.default_rng(0), state.penalty.strengths(problem)
    state.w[:] = 0.1 * rng.normal(size=len(state.w)) * (rng.random(len(state.w)) < 0.6)
    expected = twin_sweep(problem, state.penalty, state.w)
    state.choose(np.full(len(state.penalty.radii), 2.0), problem.l1, keep=True)
    state.solve(np.array([strengths]), np.zeros((1, 3)), True, tol=0, max_iter=0)
    state.descent.sweep_once(strengths)
    assert_allclose(state.w, expected, atol=1e-9)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("penalty", SEPARABLE)
@pytest.mark.parametrize("loss", LOSSES)
def test_a_fit_is_certified_and_honest_when_cut_short(loss, penalty, design):
    seed = DESIGNS.index(design) + SEPARABLE.index(penalty)
    case = Sparse(loss, penalty, design, *[(40, 12), (16, 36)][seed % 2], seed, seed % 3 > 0)
    optimum, convert = case.minimum(0.02), sp.csr_matrix if seed % 4 == 1 else np.asarray
    model = case.fit(0.02, convert, solver="bcd")
    assert model.solver_ == "bcd"
    assert model.dual_gap_ <= 1e-6 * model.objective_
    assert_honest(optimum, model.objective_, model.dual_gap_)
    for max_iter in 1, 3:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            model = case.fit(0.02, convert, solver="bcd", max_iter=max_iter)
        assert_honest(optimum, model.objective_, model.dual_gap_)
        assert len(caught) == (model.dual_gap_ > model.tol * model.objective_)


@pytest.mark.usefixtures("no_single_fits")
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("penalty", SEPARABLE)
@pytest.mark.parametrize("loss", LOSSES)
def test_each_point_of_a_path_is_that_of_cvxpy(loss, penalty, design):
    seed = DESIGNS.index(design) + SEPARABLE.index(penalty)
    case = Sparse(loss, penalty, design, *[(14, 32), (60, 12)][seed % 2], seed, seed % 3 > 0)
    (X, y, weights), strengths = case.data, np.geomspace(0.5, 0.002, 25)
    X = sp.csr_matrix(X) if seed % 4 == 2 else X
    model = case.estimator(solver="bcd")
    path = regularization_path(model, X, y, strengths=strengths, sample_weight=weights)
    assert (path.dual_gaps <= 1e-6 * path.objectives).all()
    for k in 8, 24:
        assert_honest(case.minimum(strengths[k]), path.objectives[k], path.dual_gaps[k])
    own = case.minimum(strengths[-1], path.coefs[-1], path.intercepts[-1])
    assert path.objectives[-1] == pytest.approx(own, rel=ORACLE_ERROR)


@settings(max_examples=60)
@given(
    loss=st.sampled_from(LOSSES),
    penalty=st.sampled_from(SEPARABLE),
    design=st.sampled_from(DESIGNS),
    n=st.integers(12, 80),
    p=st.integers(8, 120),
    seed=st.integers(0, 10**6),
)
def test_strengths_in_any_order_give_the_cold_fits(loss, penalty, design, n, p, seed):
    case, rng = Sparse(loss, penalty, design, n, p, seed), np.random.default_rng(seed)
    (X, y, weights), strengths = case.data, rng.choice(10 ** rng.uniform(-2.5, 0.5, 5), 6)
    path = regularization_path(case.estimator(), X, y, strengths=strengths, sample_weight=weights)
    for value, objective, gap in zip(strengths, path.objectives, path.dual_gaps, strict=True):
        cold = case.fit(value, solver="newton")
        assert gap <= 1e-6 * objective
        assert objective - gap <= cold.objective_ * (1 + 1e-12)
        assert cold.objective_ - cold.dual_gap_ <= objective * (1 + 1e-12)


@pytest.mark.usefixtures("no_single_fits")
@pytest.mark.parametrize("design", ["plain", "correlated"])
def test_a_wide_lasso_down_to_saturation(design):
    case = Sparse("squared_error", "lasso", design, n=40, p=1500)
    (X, y, _), model = case.data, case.estimator()
    path = regularization_path(model, X, y, strengths=60, min_ratio=1e-5)
    assert np.count_nonzero(path.coefs[-1]) == len(X) - 1
    for l1, w, b in zip(path.strengths, path.coefs, path.intercepts, strict=True):
        correlations = X.T @ (y - X @ w - b) / len(y)
        assert np.abs(correlations).max() <= l1 * (1 + 1e-6)
        assert_allclose(correlations[w != 0], l1 * np.sign(w[w != 0]), rtol=1e-6)


@pytest.mark.usefixtures("no_single_fits")
@pytest.mark.parametrize("penalty", ["groups", "latent"])
@pytest.mark.parametrize("loss", ["squared_error", "log_loss"])
def test_groups_with_more_variables_than_samples(loss, penalty):
    case = Sparse(loss, penalty, "plain", n=60, p=2000)
    X, y, weights = case.data
    path = regularization_path(case.estimator(), X, y, sample_weight=weights, min_ratio=0.01)
    cold = case.fit(path.strengths[-1], solver="newton", tol=1e-10)
    assert np.count_nonzero(cold.coef_) > len(X)
    assert_allclose(path.coefs[-1], cold.coef_, atol=1e-5)
    assert_allclose(path.group_norms[-1], cold.group_norms_, atol=1e-5)
    assert_array_equal(path.group_norms[-1] > 0, cold.group_norms_ > 0)


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
def test_a_softmax_of_many_classes_meets_the_optimality_conditions(convert):
    rng = np.random.default_rng(0)
    X = rng.normal(1, 1, (900, 500)) * (rng.random((900, 500)) < 0.3 / np.sqrt(np.arange(1, 501)))
    y = (X @ rng.normal(size=(500, 8)) + rng.gumbel(size=(900, 8))).argmax(axis=1)
    model = PDLogisticRegression(C=3, l1_ratio=1, solver="bcd", tol=1e-12).fit(convert(X), y)
    pulls, w = 3 * (np.eye(8)[y] - model.predict_proba(X)).T @ X, model.coef_
    assert np.count_nonzero(w) > 500
    assert np.abs(pulls).max() <= 1 + 1e-5
    assert_allclose(pulls[w != 0], np.sign(w[w != 0]), atol=1e-5)


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("K", [2, 6])
def test_the_sketch_has_the_curvature_of_the_hessian_on_a_part_of_the_scores(K, convert):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 12)) * (rng.random((4000, 12)) < 0.7)
    y = (4 * X @ rng.normal(size=(12, K)) + rng.gumbel(size=(4000, K))).argmax(axis=1)
    model = PDLogisticRegression(l1_ratio=1)
    training = model._training_set(convert(X), y, rng.integers(0, 3, 4000), Workers())
    problem = model._problems(training, model._bind_penalty(training))[0]
    state = State(problem, problem.cold_start(), plain_samples(problem.data))
    state.growth = np.inf
    state.choose(np.full(len(state.penalty.radii), 2.0), problem.l1, keep=True)
    state.solve(np.array([state.penalty.strengths(problem)]), np.zeros((1, 3)), True, 1e-4, 30)

    def scores(values):
        coef = np.bincount(state.penalty.cells[state.variables], values, state.penalty.n_cells)
        z = problem.data.design.multiply(coef.reshape(13, -1))
        return np.column_stack([0 * z, z]) if K == 2 else z

    chances = softmax(scores(state.w[state.variables]), axis=1)
    for direction in rng.normal(size=(5, len(state.variables))):
        change = scores(direction)
        change -= (chances * change).sum(axis=1, keepdims=True)
        share, curvature = state.descent.sketch_once(direction)
        assert share < 0.45
        assert curvature == pytest.approx(problem.data.weights @ (chances * change**2).sum(1), 0.03)


def test_a_lasso_path_foresees_the_dual_norms_of_orthogonal_columns():
    strengths, pulls = np.array([[8.0, 0, 0], [4, 0, 0], [2, 0, 0]]), np.array([0.1, 0.6, 1.5])
    outlook = Outlook(strengths[:1], pulls[None] / 8)
    assert_allclose(outlook.up_to(strengths[1]), pulls / 8)
    outlook.record(strengths[1:], pulls / strengths[1:, :1], 1)
    assert_allclose(outlook.up_to(np.array([0.5, 0, 0])), pulls / 0.5)
    assert_allclose(outlook.up_to(strengths[0]), pulls / 2)


@pytest.mark.usefixtures("no_single_fits")
@pytest.mark.parametrize("design", DESIGNS)
def test_ridge_paths_are_those_of_scikit_learn(design):
    X, y, weights = Sparse("squared_error", "lasso", design, n=200, p=15).data
    options = {"strengths": 12, "min_ratio": 1e-4, "sample_weight": weights}
    path = regularization_path(PDRegressor(tol=1e-12), X, y, **options)
    for l2, coef in zip(path.strengths, path.coefs, strict=True):
        assert_allclose(coef, Ridge(l2 * weights.sum()).fit(X, y, weights).coef_, atol=1e-5)
    path = regularization_path(PDLogisticRegression(tol=1e-12), X, y > 2, **options)
    for C, coef in zip(path.strengths, path.coefs, strict=True):
        peer = LogisticRegression(C=C, solver="newton-cholesky", tol=1e-12)
        assert_allclose(coef, peer.fit(X, y > 2, weights).coef_, atol=1e-4)


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
def test_unsorted_columns_of_which_some_hold_only_ones(loss, fit_intercept):
    case = Sparse(loss, "lasso", "one-hot", n=60, p=30, fit_intercept=fit_intercept)
    X, y, weights = case.data
    X[::2, ::3] *= 2.5
    upturned = sp.csc_matrix(X[::-1])
    given = sp.csc_matrix((upturned.data, 59 - upturned.indices, upturned.indptr), X.shape)
    rows = given.indices.copy()
    model = case.estimator(0.005, solver="bcd").fit(given, y, weights)
    assert_honest(case.minimum(0.005), model.objective_, model.dual_gap_)
    assert_array_equal(given.indices, rows)


def test_a_path_goes_on_past_the_end_of_its_state():
    case = Sparse("squared_error", "lasso", n=50, p=10)
    X, y, _ = case.data
    path = regularization_path(case.estimator(), X, y, strengths=[0.1, 0.0, 0.01])
    least_squares = np.linalg.lstsq(X - X.mean(axis=0), y, rcond=None)[0]
    assert_allclose(path.coefs[1], least_squares, atol=1e-5)


def test_a_path_that_is_cut_short_warns():
    case = Sparse("log_loss", "groups", "correlated", n=40, p=200)
    X, y, _ = case.data
    with pytest.warns(ConvergenceWarning, match="2 of 2 fits did not converge"):
        path = regularization_path(case.estimator(max_iter=1), X, y, strengths=[1e-3, 1e-5])
    assert (path.dual_gaps > 1e-6 * path.objectives).all()


@pytest.mark.parametrize("penalty", SEPARABLE)
def test_a_warm_refit_stops_at_once_and_tol_can_be_tight(penalty):
    case = Sparse("log_loss", penalty, n=40, p=60)
    model = case.fit(0.02, solver="bcd", warm_start=True, tol=1e-12)
    assert model.dual_gap_ <= 1e-12 * model.objective_
    cold_rounds = model.n_iter_
    assert model.fit(*case.data).history_["n_iter"].tolist() == [0]
    assert model.set_params(**{case.param: 0.0199}).fit(*case.data).n_iter_ < cold_rounds


@pytest.mark.parametrize("loss", LOSSES)
def test_without_a_penalty_it_has_a_gap(loss):
    case = Sparse(loss, "lasso", n=200, p=8)
    model = case.fit(0.0, solver="bcd")
    assert model.dual_gap_ <= 1e-6 * model.objective_
    assert_honest(case.minimum(0.0), model.objective_, model.dual_gap_)


def test_auto_hands_over_if_the_columns_do_not_fit(monkeypatch):
    case = Sparse("squared_error", "lasso", n=40, p=3000)
    roomy = case.fit(0.05)
    monkeypatch.setattr(plan, "column_budget", lambda design: 0)
    cramped = case.fit(0.05)
    assert roomy.solver_ == "bcd" != cramped.solver_
    assert cramped.objective_ == pytest.approx(roomy.objective_, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "huber"}, "the huber loss"),
        ({"penalty": GraphPenalty("chain")}, "graph penalties"),
        ({"penalty": GroupPenalty([[0, 1], [1, 2]])}, "overlap='sum'"),
        ({"penalty": GroupPenalty([[0, 1], [1, 2]], overlap="latent"), "l1": 0.1}, "l1 with"),
    ],
)
def test_what_it_refuses(options, message):
    X, y, _ = Sparse("squared_error", "lasso").data
    with pytest.raises(ValueError, match=f"{message}.*'newton'"):
        PDRegressor(solver="bcd", **options).fit(X, y)
    with pytest.raises(ValueError, match=f"{message}.*'newton'"):
        regularization_path(PDRegressor(solver="bcd", **options), X, y, strengths=[0.1])


def test_a_long_walk_looks_for_ctrl_c():
    case, workers = Sparse("squared_error", "lasso", "correlated", n=400, p=1500), Workers()
    model = case.estimator(1e-3)
    training = model._training_set(*case.data, workers)
    problem = model._problems(training, model._bind_penalty(training))[0]
    state = State(problem, problem.cold_start(), plain_samples(problem.data))
    state.growth = np.inf
    state.choose(np.full(len(state.w), 2.0), problem.l1, keep=True)
    state.columns.load(state.features)
    workers.cancelled.set()
    with pytest.raises(KeyboardInterrupt) as caught:
        state.solve(np.array([state.penalty.strengths(problem)]), np.zeros((1, 3)), True, 0, 100)
    assert any(str(entry.path).endswith("compiled.pyx") for entry in caught.traceback)
