"""Sparse factors, their count of the fill-in, and Newton where a factor is refused."""

import numpy as np
import pytest
import scipy.sparse as sp
from graph_problems import GRAPHS, draw_edges, draw_problem, incidence
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pdsolvers.graphs import grid_graph
from pdsolvers.problem import sparse_factor as factors
from pdsolvers.problem.sparse_factor import elimination_order, sparse_factor
from pdsolvers.solvers import Newton
from pdsolvers.solvers.newton import inverses, systems


def laplacian(edges, p):
    rows = incidence(edges, np.ones(len(edges)), p)
    return (rows.T @ rows + sp.identity(p)).tocsr()


@settings(max_examples=100)
@given(
    kinds=st.lists(st.sampled_from(GRAPHS), min_size=1, max_size=4),
    p=st.integers(5, 150),
    shape=st.sampled_from([(), (1,), (3,)]),
    seed=st.integers(0, 1000),
)
def test_against_a_dense_factor(kinds, p, shape, seed):
    rng = np.random.default_rng(seed)
    matrix = laplacian(np.vstack([draw_edges(kind, p, rng) for kind in kinds]), p)
    factor, dense, rhs = sparse_factor(matrix), matrix.toarray(), rng.normal(size=(p, *shape))
    assert sorted(factor.order) == list(range(p))
    assert_allclose(factor.solve(rhs), np.linalg.solve(dense, rhs), atol=1e-12)
    lower = np.linalg.cholesky(dense[np.ix_(factor.order, factor.order)])
    assert_allclose(factor.pivots, lower.diagonal() ** 2)
    assert factor.elimination.fill == np.count_nonzero(lower) - p


def test_the_order_saves_fill():
    rng, p = np.random.default_rng(0), 3600
    tree = np.column_stack([np.arange(1, p), rng.integers(np.arange(1, p))])
    assert sparse_factor(laplacian(tree, p)).elimination.fill == p - 1
    grid = laplacian(grid_graph((60, 60)), p)
    assert sparse_factor(grid).elimination.fill < 60 * p / 3


def test_a_factor_beyond_its_limits_is_refused(monkeypatch):
    matrix = laplacian(np.random.default_rng(0).integers(1500, size=(6000, 2)), 1500)
    work = sparse_factor(matrix).elimination.work
    assert sparse_factor(matrix, max_work=work)
    assert sparse_factor(matrix, max_work=work - 1) is None
    monkeypatch.setattr(factors, "FREE_FILL", 0)
    monkeypatch.setattr(factors, "FILL_PER_ENTRY", 3)
    assert sparse_factor(matrix) is None
    assert sorted(elimination_order(matrix)) == list(range(1500))


def test_a_long_factorisation_can_be_interrupted():
    def interrupt():
        raise KeyboardInterrupt

    matrix = laplacian(grid_graph((20, 20, 20)), 8000)
    with pytest.raises(KeyboardInterrupt):
        sparse_factor(matrix, elimination_order(matrix), check=interrupt)


@pytest.mark.parametrize("system", ["cg", "woodbury"])
@pytest.mark.parametrize("loss", ["squared_error", "hinge"])
def test_newton_converges_on_thinned_factors(system, loss, monkeypatch):
    results = []
    monkeypatch.setattr(systems, "FIRST_FACTOR_WORK", 50)
    monkeypatch.setattr(
        inverses, "sparse_factor", lambda *a: results.append(sparse_factor(*a)) or results[-1]
    )
    problem = draw_problem(loss, 0, graph="grid", layout="dense")
    problem.assert_certified(problem.fit(solver=Newton(system)))
    assert None in results
