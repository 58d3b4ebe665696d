"""L-BFGS on the principal axes, and the softmax problems that `auto` gives it."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import Case, assert_honest
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from pdsolvers import PDClassifier, PDLogisticRegression, regularization_path
from pdsolvers.solvers.lbfgs import axes, run

pytestmark = pytest.mark.filterwarnings("error")

PIXELS, DIGITS = load_digits(return_X_y=True)


def classes(n, p, count, seed=0):
    rng = np.random.default_rng(seed)
    y = np.arange(n) % count
    return (rng.normal(size=(n, p)) + 0.4 * rng.normal(size=(count, p))[y]).cumsum(axis=1), y


@settings(max_examples=40)
@given(
    st.builds(
        Case,
        loss=st.sampled_from(["log_loss", "softmax", "poisson"]),
        l1=st.just(0.0),
        l2=st.sampled_from([1e-4, 0.02, 10.0]),
        fit_intercept=st.booleans(),
        seed=st.integers(0, 1000),
    ),
    st.sampled_from([np.asarray, np.asfortranarray, sp.csr_matrix]),
)
def test_it_agrees_with_cvxpy_and_is_honest_when_cut_short(case, convert):
    model = case.fit(convert, solver="lbfgs")
    assert_honest(case, model)
    assert model.solver_ == "lbfgs"
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        assert_honest(case, case.fit(convert, solver="lbfgs", max_iter=2))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_single_precision_does_not_limit_its_accuracy(n_jobs):
    model = PDLogisticRegression(solver="lbfgs", tol=1e-13, n_jobs=n_jobs).fit(PIXELS, DIGITS)
    peer = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(PIXELS, DIGITS)
    assert_allclose(model.coef_, peer.coef_, atol=1e-6)


HARDSHIPS = {
    "tiny": lambda X: 1e-60 * X,
    "mixed scales": lambda X: X * np.logspace(-6, 4, X.shape[1]),
    "large means": lambda X: X + 1e6,
    "repeated and constant columns": lambda X: np.c_[X, X, np.ones(len(X))],
    "zeros": np.zeros_like,
    "wide": lambda X: np.tanh(X @ np.random.default_rng(0).normal(size=(X.shape[1], 300))),
    "float32": lambda X: X.astype(np.float32),
}


@pytest.mark.parametrize("hardship", HARDSHIPS)
def test_hard_columns_and_weightless_rows(hardship):
    X, y = classes(200, 12, 4)
    X, weights = HARDSHIPS[hardship](X), np.arange(200) % 3
    fits = [
        PDClassifier("log_loss", l2=1e-3, solver=solver).fit(X, y, sample_weight=weights)
        for solver in ("lbfgs", "newton")
    ]
    assert fits[0].objective_ == pytest.approx(fits[1].objective_, rel=2e-6)


@pytest.mark.parametrize("intercept", [True, False])
def test_the_first_preconditioner_is_diagonal_about_the_mean_of_each_class(intercept, monkeypatch):
    calls, build = [], run.diagonal_inverse
    monkeypatch.setattr(
        run, "diagonal_inverse", lambda *given: calls.append(given) or build(*given)
    )
    monkeypatch.setattr(run, "block_cost", lambda *_: np.inf)
    PDLogisticRegression(solver="lbfgs", fit_intercept=intercept).fit(*classes(300, 12, 4))
    rotated, curvatures, ridge = calls[1]
    size, gradients = 12 + intercept, np.random.default_rng(0).normal(size=(1, 13, 4))
    solved, columns = build(*calls[1])(gradients)[0], rotated.columns[:, :size].astype(float)
    for k, weights in enumerate(curvatures.T):
        mean = np.average(columns, axis=0, weights=weights)
        hessian = np.diag(weights @ (columns - mean) ** 2 + ridge[:size, 0])
        hessian += weights.sum() * np.outer(mean, mean)
        assert_allclose(hessian @ solved[:size, k], gradients[0, :size, k], atol=1e-4)
    assert intercept or not solved[-1].any()


def test_blocks_cut_the_steps_on_nearly_separable_classes(monkeypatch):
    model = PDLogisticRegression(C=30, solver="lbfgs", tol=1e-10)
    steps = model.fit(PIXELS, DIGITS).history_["n_iter"][-1]
    monkeypatch.setattr(run, "block_cost", lambda *_: np.inf)
    assert model.fit(PIXELS, DIGITS).history_["n_iter"][-1] > 2 * steps


def test_auto_gives_it_many_dense_classes_and_a_path_rotates_once(monkeypatch):
    X, y = classes(1500, 150, 20)
    assert PDLogisticRegression().fit(X, y).solver_ == "lbfgs"
    made, make = [], axes.PrincipalAxes.__init__
    monkeypatch.setattr(axes.PrincipalAxes, "__init__", lambda *a: made.append(make(*a)))
    path = regularization_path(PDLogisticRegression(), X, y, strengths=[0.01, 0.1, 1])
    assert len(made) == 1
    single = PDLogisticRegression().fit(X, y)
    assert_allclose(path.coefs[-1], single.coef_, atol=1e-2 * abs(single.coef_).max())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"loss": "hinge"}, "the hinge loss"),
        ({"l1": 0.1}, "any penalty but l2 alone"),
        ({"l2": 0}, "any penalty but l2 alone"),
        ({"bounds": (0, None)}, "bounds"),
    ],
)
def test_it_refuses_the_rest(options, cause):
    with pytest.raises(ValueError, match=f"does not take {cause}.*newton"):
        PDClassifier(**{"loss": "log_loss", "solver": "lbfgs"} | options).fit(*classes(30, 3, 3))


def test_it_refuses_data_that_its_copy_would_blow_up():
    X = sp.random(500, 50_000, 0.001, "csr", random_state=0)
    with pytest.raises(ValueError, match="too large"):
        PDLogisticRegression(solver="lbfgs").fit(X, np.arange(500) % 3)
