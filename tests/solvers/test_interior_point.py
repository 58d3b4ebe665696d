"""The interior-point method on any X, and as the rival of working sets. See also test_denoising."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import Case
from scipy.optimize import linprog
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from words import word_rows

from pdsolvers import GraphPenalty, PDClassifier, PDRegressor, regularization_path
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.structures.envelope import PenaltyHessian
from pdsolvers.solvers import costs
from pdsolvers.solvers.interior_point import normal_equations
from pdsolvers.solvers.interior_point.normal_equations import NormalEquations


def documents(n=900, p=2500, seed=0):
    """Return rare and common words, and noisy targets."""
    rng = np.random.default_rng(seed)
    X = word_rows(n, p, rng)
    return X, X @ rng.normal(size=p) + rng.normal(size=n)


def median_lasso_optimum(X, y, l1):
    """Return the optimum by HiGHS, from the dual linear program."""
    n = len(y)
    limits = {"A_ub": sp.vstack([X.T, -X.T]), "b_ub": np.full(2 * X.shape[1], l1 * n)}
    return -linprog(y, **limits, A_eq=np.ones((1, n)), b_eq=[0], bounds=(-1, 1)).fun / n


@settings(max_examples=60)
@given(
    st.builds(
        Case,
        loss=st.sampled_from(["hinge", "squared_hinge", "absolute_error", "quantile", "huber"]),
        penalty=st.sampled_from([None, "graph", "operator"]),
        l1=st.sampled_from([1e-3, 0.03]),
        l2=st.sampled_from([0.0, 1e-4, 0.1]),
        alpha=st.sampled_from([1e-3, 0.03, 1.0]),
        fit_intercept=st.booleans(),
        seed=st.integers(1, 10**6),
        decades=st.sampled_from([0, 1, 2]),
    ),
    st.sampled_from([np.asarray, sp.csr_matrix]),
)
def test_drawn_problems_against_cvxpy(case, convert):
    model = case.fit(convert, solver="interior_point")
    assert case.objective(model) == pytest.approx(case.optimum, rel=2e-6)
    assert model.n_iter_ < 40


@pytest.mark.parametrize("convert", [sp.csr_matrix, sp.csr_matrix.toarray])
@pytest.mark.parametrize("frequent", [False, True])
def test_a_block_and_its_schur_complement_solve_the_whole_system(convert, frequent, monkeypatch):
    X, rng = documents(400, 1500)[0], np.random.default_rng(0)
    curvatures, rhs = rng.exponential(size=400), rng.normal(size=(1501, 1))
    free = np.arange(1501)[:, None] < 170 if frequent else rng.random((1501, 1)) < 0.1
    diagonal = np.where(free, 1e-6, 10.0)
    design, columns = MatrixDesign(convert(X), True), np.c_[X.toarray(), np.ones(400)]
    matrix = (columns.T * curvatures) @ columns + np.diagflat(diagonal)
    equations = NormalEquations(design, curvatures, PenaltyHessian(diagonal))
    assert 50 < len(equations.columns) < 200
    assert (equations.outside is not design) == (frequent and design.sparse)
    assert_allclose((matrix @ equations.solve(rhs) - rhs)[equations.block], 0, atol=1e-7)
    monkeypatch.setattr(normal_equations, "SCHUR_ACCURACY", 1e-24)
    assert_allclose(matrix @ equations.solve(rhs), rhs, atol=1e-7)


@pytest.mark.parametrize("solver", ["interior_point", "auto"])
def test_many_nonzeros_against_highs(solver):
    X, y = documents()
    model = PDRegressor("absolute_error", l1=2e-4, l2=0, solver=solver).fit(X, y)
    assert model.solver_ == "interior_point"
    assert model.objective_ == pytest.approx(median_lasso_optimum(X, y, 2e-4), rel=1e-6)
    assert 400 < np.count_nonzero(model.coef_) < len(y)


def test_few_nonzeros_stay_on_working_sets_and_are_the_same():
    X, y = documents()
    model = PDRegressor("absolute_error", l1=3e-3, l2=0, tol=1e-9).fit(X, y)
    assert "interior_point" not in model.history_["solver"]
    named = clone(model).set_params(solver="interior_point").fit(X, y)
    assert model.coef_.any()
    assert_array_equal(named.coef_ != 0, model.coef_ != 0)


def test_a_path_changes_over_as_its_nonzeros_grow():
    X, y = documents(500, 2100)
    strengths = np.geomspace(5e-3, 2e-4, 5)
    model = PDRegressor("absolute_error", l1=1.0, l2=0)
    path = regularization_path(model, X, y, param="l1", strengths=strengths)
    assert_allclose(path.objectives, [median_lasso_optimum(X, y, l1) for l1 in strengths], 1e-6)


def test_weights_count_as_repeats_and_may_be_zero_or_tiny():
    X, y = documents(120, 300)
    counts = np.random.default_rng(0).integers(3, size=120)
    model = PDClassifier("hinge", l1=2e-3, l2=0, solver="interior_point", tol=1e-9)
    rows = np.arange(120).repeat(counts)
    repeated = clone(model).fit(X[rows], y[rows] > 0)
    for least in 0.0, 1e-30, 1e-300:
        model.fit(X, y > 0, sample_weight=np.maximum(counts, least))
        assert model.objective_ == pytest.approx(repeated.objective_, rel=1e-8)


def test_without_memory_for_the_nonzeros_auto_goes_on_and_the_name_warns(monkeypatch):
    monkeypatch.setattr(costs, "copy_budget", lambda design: 8 * 60**2)
    X, y = documents(300, 700)
    model = PDRegressor("absolute_error", l1=4e-4, l2=0).fit(X, y)
    assert "interior_point" in model.history_["solver"][:-1]
    assert model.objective_ == pytest.approx(median_lasso_optimum(X, y, 4e-4), rel=1e-6)
    with pytest.warns(ConvergenceWarning, match="room for 60 nonzero"):
        model.set_params(solver="interior_point").fit(X, y)


def test_it_holds_one_square_matrix_at_a_time():
    X, y = documents(1500, 4000)
    model = PDRegressor("absolute_error", l1=1e-4, l2=0, solver="interior_point")
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 8 * np.count_nonzero(model.coef_) ** 2


@pytest.mark.parametrize("options", [{}, {"l1": 0.1, "penalty": GraphPenalty("chain")}])
def test_it_refuses_a_factor_of_all_features_that_would_not_fit(options):
    X, y = documents(50, 5000)
    with pytest.raises(ValueError, match=r"does not take over 4096 features.*'newton'"):
        PDRegressor("absolute_error", solver="interior_point", **options).fit(X, y)
