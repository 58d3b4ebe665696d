"""The solvers for a diagonal X: "direct" on graphs, and "interior_point" on banded operators."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from graph_problems import GRAPHS, ORACLE_ERROR, GraphProblem, draw_edges
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import minimum
from sklearn.exceptions import ConvergenceWarning

from pdsolvers import GraphPenalty, GroupPenalty, OperatorPenalty, PDRegressor
from pdsolvers._kernels.graphs import chain_prox

DESIGNS = ("identity", "dense", "weighted", "binned")


def draw_data(design, p, rng):
    """Return X, y and weights. "binned" repeats features, and has empty rows and columns."""
    X, weights = sp.identity(p, format="csr"), np.ones(p)
    if design == "weighted":
        X = sp.diags(rng.choice([-1, 1], p) * rng.uniform(0.5, 2, p))
        weights = rng.uniform(0.1, 2, p)
    elif design == "binned":
        X = sp.vstack([X[rng.integers(p, size=2 * p)], sp.csr_matrix((2, p))])
        weights = 1.0 * rng.integers(3, size=2 * p + 2)
    y = X @ np.repeat([2.0, 0, -1, 3], p // 4 + 1)[:p] + 0.5 * rng.normal(size=X.shape[0])
    return X.toarray() if design == "dense" else X.tocsr(), y, weights


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize(("l1", "l2"), [(0.0, 0.0), (0.004, 0.0), (0.0, 1e-3), (0.004, 1e-3)])
@pytest.mark.parametrize(("negative", "fit_intercept"), [(0, False), (0, True), (0.2, True)])
def test_direct_against_cvxpy(design, graph, l1, l2, negative, fit_intercept):
    rng, p = np.random.default_rng(0), 40
    edges = draw_edges(graph, p, rng)
    weights = rng.choice([0, 0.5, 1, 2], len(edges)) * np.where(
        rng.random(len(edges)) < negative, -1, 1
    )
    data = draw_data(design, p, rng)
    problem = GraphProblem("squared_error", *data, edges, weights, 0.01, l1, l2, 0.0, fit_intercept)
    model = problem.fit(tol=1e-10)
    problem.assert_certified(model)
    assert model.solver_ == "direct"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        problem.assert_honest(problem.fit(max_iter=1))


@settings(max_examples=200)
@given(size=st.integers(1, 40), scale=st.sampled_from([0, 0.01, 1, 100]), seed=st.integers(0, 1000))
def test_chain_prox_meet_the_conditions_of_optimality(size, scale, seed):
    rng = np.random.default_rng(seed)
    excess, masses = rng.normal(size=size).round(seed % 3), rng.uniform(0.1, 3, size)
    capacities = np.append(scale * rng.integers(3, size=size - 1), 0.0)
    w = chain_prox(excess, masses, capacities)
    flows, jumps = np.cumsum(excess - masses * w), -np.diff(w, append=w[-1])
    assert (np.abs(flows) <= capacities + 1e-10).all()
    assert_allclose(flows * jumps, capacities * np.abs(jumps), atol=1e-9)


@pytest.mark.parametrize("alpha", [1e-12, 1e-5, 1e6])
def test_a_long_chain_and_its_reversal_agree(alpha):
    p = 50_000
    X, y, _ = draw_data("identity", p, np.random.default_rng(0))
    forwards, backwards = (
        PDRegressor(penalty=GraphPenalty(graph), alpha=alpha, l2=0.0, tol=1e-8).fit(X, y)
        for graph in ("chain", np.column_stack([np.arange(1, p), np.arange(p - 1)]))
    )
    assert forwards.dual_gap_ <= 1e-8 * forwards.objective_
    assert_allclose(forwards.predict(X), backwards.predict(X), atol=1e-9)


def differences(p, order):
    matrix = sp.identity(p, format="csr")
    for _ in range(order):
        matrix = matrix[1:] - matrix[:-1]
    return matrix


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(("l1", "l2"), [(0.0, 0.0), (0.004, 0.0), (0.0, 1e-3)])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_interior_point_against_cvxpy(design, order, l1, l2, fit_intercept):
    rng, p = np.random.default_rng(order), 50
    X, y, weights = draw_data(design, p, rng)
    D = (sp.diags(rng.uniform(0.5, 2, p - order)) @ differences(p, order)).tocsr()
    D = D[rng.permutation(p - order)]
    w, b = cp.Variable(p), cp.Variable() if fit_intercept else 0
    objective = weights / weights.sum() @ cp.square(X @ w + b - y) / 2 + 0.02 * cp.norm1(D @ w)
    optimum = minimum(objective + l1 * cp.norm1(w) + l2 / 2 * cp.sum_squares(w), [])

    model = PDRegressor(penalty=OperatorPenalty(D), alpha=0.02, l1=l1, l2=l2, tol=1e-9)
    model.set_params(solver="interior_point", fit_intercept=fit_intercept).fit(X, y, weights)
    assert model.objective_ == pytest.approx(optimum, rel=ORACLE_ERROR)
    if l1 and design != "binned":  # where the solution is unique
        assert ((model.coef_ == 0) == (np.abs(w.value) < 1e-7)).all()
    with pytest.warns(ConvergenceWarning):
        model.set_params(max_iter=3).fit(X, y, weights)
    assert model.objective_ - model.dual_gap_ <= optimum * (1 + ORACLE_ERROR)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_auto_filters_a_long_trend_with_a_gap(fit_intercept):
    p = 20_000
    trend = np.abs(np.linspace(-1, 2, p))
    X, y = sp.identity(p, format="csr"), trend + 0.3 * np.random.default_rng(0).normal(size=p)
    model = PDRegressor(penalty=OperatorPenalty(differences(p, 2)), alpha=1.0, l2=0.0)
    model.set_params(fit_intercept=fit_intercept).fit(X, y)
    assert model.solver_ == "interior_point"
    assert model.dual_gap_ <= 1e-6 * model.objective_
    assert np.abs(model.predict(X) - trend).max() < 0.05


@pytest.mark.parametrize(
    ("changes", "X", "message"),
    [
        ({"loss": "huber"}, np.eye(12), "the huber loss"),
        ({"penalty": GroupPenalty([[0, 1]])}, np.eye(12), "any penalty but"),
        ({"penalty": GraphPenalty("chain", quadratic=1.0)}, np.eye(12), "quadratic term"),
        ({}, np.eye(12) + np.eye(12, k=-11), "more than one nonzero in a row"),
        ({}, sp.csr_matrix(np.tri(12)), "more than one nonzero in a row"),
    ],
)
def test_what_direct_refuses(changes, X, message):
    model = PDRegressor(penalty=GraphPenalty("chain"), solver="direct").set_params(**changes)
    with pytest.raises(ValueError, match=f"solver='direct' does not take .*{message}.*'newton'"):
        model.fit(X, np.arange(12.0))


@pytest.mark.parametrize("alpha", [1e-5, 3e-3, 1.0])
@pytest.mark.parametrize("solver", ["interior_point", "auto"])
def test_second_differences_on_a_shuffled_surface_with_holes(solver, alpha):
    rng, side = np.random.default_rng(0), 20
    along, identity = differences(side, 2), sp.identity(side)
    cells = rng.permutation(side**2)
    D = sp.vstack([sp.kron(along, identity), sp.kron(identity, along)], format="csr")[:, cells]
    y = np.abs(cells // side - 8) + np.sin(cells % side / 3) + rng.normal(size=side**2)
    weights, w = 1.0 * (rng.random(side**2) < 0.7), cp.Variable(side**2)
    loss = weights / weights.sum() @ cp.square(w - y) / 2
    optimum = minimum(loss + alpha * cp.norm1(D @ w), [])
    model = PDRegressor(penalty=OperatorPenalty(D), alpha=alpha, l2=0, solver=solver, tol=1e-8)
    model.fit(sp.identity(side**2, format="csr"), y, weights)
    assert model.dual_gap_ <= 1e-8 * model.objective_
    assert model.objective_ == pytest.approx(optimum, rel=2e-8)
