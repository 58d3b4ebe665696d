"""`regions_` and `active_rows_`."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from reference import losses, minimum

from pdsolvers import GraphGuidedSVM, GraphPenalty, GroupPenalty, OperatorPenalty, PDRegressor


def denoiser(penalty, alpha, loss="squared_error"):
    return PDRegressor(loss, penalty, alpha, l2=0, fit_intercept=False)


def bends(n):
    return sp.diags([1.0, -2.0, 1.0], [0, 1, 2], (n - 2, n), "csr")


def noisy_lines(n):
    rng = np.random.default_rng(0)
    return np.interp(np.arange(n), np.linspace(0, n, 6), rng.normal(size=6)) + rng.normal(0, 0.3, n)


def test_regions_are_connected_and_follow_negative_edges():
    graph = GraphPenalty([[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]], [1, 1, 1, -1, 0])
    model = denoiser(graph, 0.1).fit(np.eye(6), [1.0, 1.1, 9.0, 1.0, -1.1, -1.0])
    assert model.regions_.tolist() == [0, 0, 1, 2, 2, 3]


def test_each_class_has_regions_of_its_own():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(90, 9))
    model = GraphGuidedSVM("chain", alpha=0.05).fit(X, X.reshape(90, 3, 3).sum(axis=2).argmax(1))
    assert_array_equal(np.diff(model.regions_), np.diff(model.coef_) != 0)
    assert 0 < model.regions_.max() < 8


def test_the_attributes_go_with_their_penalty():
    model = denoiser(GraphPenalty("chain"), 0.1)
    assert not hasattr(model, "regions_")
    assert not hasattr(model.fit(np.eye(3), [1, 2, 9]), "active_rows_")
    model.set_params(penalty=OperatorPenalty(bends(3))).fit(np.eye(3), [1, 2, 9])
    assert model.active_rows_.tolist() == [0]
    assert not hasattr(model, "regions_")
    assert model.set_params(alpha=100).fit(np.eye(3), [1, 2, 9]).active_rows_.tolist() == []
    assert model.set_params(alpha=0, l2=0.1).fit(np.eye(3), [1, 2, 9]).active_rows_.tolist() == [0]


@pytest.mark.parametrize(("n", "loss"), [(1000, "squared_error"), (150, "poisson")])
def test_the_active_rows_are_the_knots_of_cvxpy(n, loss):
    y, w, D = np.exp(noisy_lines(n)), cp.Variable((n, 1)), bends(n)
    minimum(cp.sum(losses(loss, w, y)) + 0.02 * n * cp.norm1(D @ w), [])
    knots = np.flatnonzero(np.abs(D @ w.value) > 1e-7)
    model = denoiser(OperatorPenalty(D), 0.02, loss).fit(sp.identity(n, format="csr"), y)
    assert_array_equal(model.active_rows_, knots)
    assert 0 < len(knots) < np.count_nonzero(D @ model.coef_) / 3


def test_the_knots_of_a_long_signal_do_not_depend_on_tol():
    n = 20_000
    model, data = denoiser(OperatorPenalty(bends(n)), 0.2), (sp.identity(n).tocsr(), noisy_lines(n))
    knots = model.fit(*data).active_rows_
    assert_array_equal(model.set_params(tol=1e-10).fit(*data).active_rows_, knots)
    assert 4 <= len(knots) < 40


def test_a_sum_lists_the_rows_of_its_operators_in_turn():
    y, padded = [0.0, 0, 0, 5, 5, 5], sp.vstack([sp.csr_matrix((1, 6)), bends(6)])
    penalties = [GroupPenalty([[0, 1]]), GraphPenalty("chain"), OperatorPenalty(1e-3 * padded)]
    model = denoiser([*penalties, OperatorPenalty(np.eye(6))], 0.05).fit(np.eye(6), y)
    assert model.active_rows_.tolist() == [2, 3, 8, 9, 10]
    assert model.regions_.tolist() == [0, 0, 0, 1, 1, 1]
    assert model.active_groups_.tolist() == []
