"""Paths that keep a working set for Newton or SDCA: kinked losses, and sums of group norms."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning
from sparse_problems import DESIGNS, Sparse, assert_honest

from pdsolvers import regularization_path
from pdsolvers.problem.problem import Problem
from pdsolvers.solvers import Newton

MODELS = [
    ("squared_error", "sum"),
    ("log_loss", "sum with l1"),
    ("softmax", "sum"),
    ("softmax", "latent"),
    ("absolute_error", "lasso"),
    ("absolute_error", "sum"),
    ("absolute_error", "latent with l2"),
]


@pytest.mark.usefixtures("no_single_fits")
@pytest.mark.parametrize("design", ["plain", "duplicates", "one-hot"])
@pytest.mark.parametrize(("loss", "penalty"), MODELS)
def test_the_points_are_those_of_cvxpy(loss, penalty, design):
    seed = DESIGNS.index(design)
    case, strengths = Sparse(loss, penalty, design, 20, 450, seed), np.geomspace(0.3, 0.01, 12)
    X, y, weights = case.data
    X = sp.csr_matrix(X) if design == "one-hot" else X
    path = regularization_path(case.estimator(), X, y, strengths=strengths, sample_weight=weights)
    assert (path.dual_gaps <= 1e-6 * path.objectives).all()
    for k in 6, 11:
        assert_honest(case.minimum(strengths[k]), path.objectives[k], path.dual_gaps[k])
    own = case.minimum(strengths[-1], path.coefs[-1], path.intercepts[-1])
    assert path.objectives[-1] == pytest.approx(own, rel=1e-6 if "latent" in penalty else 1e-10)


@settings(max_examples=15)
@given(
    model=st.sampled_from(MODELS),
    design=st.sampled_from(DESIGNS),
    n=st.integers(15, 40),
    seed=st.integers(0, 10**6),
)
def test_strengths_in_any_order_give_the_cold_fits_on_the_whole_problem(model, design, n, seed):
    case, rng = Sparse(*model, design, n, 420, seed), np.random.default_rng(seed)
    (X, y, weights), strengths = case.data, rng.choice(10 ** rng.uniform(-2, 0, 4), 4)
    path = regularization_path(case.estimator(), X, y, strengths=strengths, sample_weight=weights)
    for value, objective, gap in zip(strengths, path.objectives, path.dual_gaps, strict=True):
        cold = case.fit(value, solver=Newton(working_set=False))
        assert gap <= 1e-6 * objective
        assert objective - gap <= cold.objective_ * (1 + 1e-12)
        assert cold.objective_ - cold.dual_gap_ <= objective * (1 + 1e-12)


def test_the_columns_outlive_a_strength(monkeypatch):
    case, copies, take = Sparse("log_loss", "sum", n=30, p=900), [], Problem.take_columns
    monkeypatch.setattr(Problem, "take_columns", lambda *args: copies.append(1) or take(*args))
    regularization_path(case.estimator(), *case.data[:2], strengths=np.geomspace(0.05, 0.02, 40))
    assert 0 < len(copies) < 10


def test_a_path_that_is_cut_short_warns_and_keeps_true_gaps():
    case, strengths = Sparse("log_loss", "sum", n=20, p=450), [0.03, 0.02]
    X, y, weights = case.data
    with pytest.warns(ConvergenceWarning, match="2 of 2 fits did not converge"):
        path = regularization_path(
            case.estimator(max_iter=2), X, y, strengths=strengths, sample_weight=weights
        )
    for value, objective, gap in zip(strengths, path.objectives, path.dual_gaps, strict=True):
        assert_honest(case.minimum(value), objective, gap)
