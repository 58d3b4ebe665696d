"""The gap where some directions bear no penalty, and the warnings where those fit y alone."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from free_problems import DESIGNS, KINDS, Free
from linear import make_data
from reference import LOSSES
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sparse_problems import assert_honest

from pdsolvers import (
    GraphPenalty,
    GroupPenalty,
    OperatorPenalty,
    OverlappingGroupLasso,
    OverlappingGroupLassoClassifier,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
)
from pdsolvers.factorized import FactorizedMatrix
from pdsolvers.problem import corrections


def bends(p):
    return OperatorPenalty(sp.diags([1.0, -2.0, 1.0], [0, 1, 2], (p - 2, p)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("loss", LOSSES)
def test_the_gap_is_finite_and_true(loss, kind):
    seed = LOSSES.index(loss) + 3 * KINDS.index(kind)
    case = Free(loss, kind, DESIGNS[seed % 4], seed=seed, fit_intercept=seed % 3 > 0)
    optimum, model = case.minimum(), case.fit()
    assert model.dual_gap_ <= 1e-6 * model.objective_
    assert_honest(optimum, model.objective_, model.dual_gap_)
    for solver, max_iter in ("newton", 1), ("newton", 4), ("sdca", 3), ("sdca", 40):
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = case.fit(solver=solver, max_iter=max_iter)
        assert model.dual_gap_ <= model.objective_
        assert_honest(optimum, model.objective_, model.dual_gap_)
        assert len(caught) == (model.dual_gap_ > 1e-6 * model.objective_)


@pytest.mark.parametrize("kind", ["none", "sum", "graph", "trend"])
@pytest.mark.parametrize("loss", ["softmax", "quantile"])
@pytest.mark.parametrize("layout", ["dask", "factorized", "fortran"])
def test_other_layouts(layout, loss, kind):
    case = Free(loss, kind)
    X, y, weights = case.data
    if layout == "dask":
        X = pytest.importorskip("dask.array").from_array(X, (40, -1))
    else:
        X = np.asfortranarray(X) if layout == "fortran" else FactorizedMatrix(X / 2, 2 * np.eye(9))
    model = case.estimator().fit(X, y, weights)
    assert model.dual_gap_ <= 1e-6 * model.objective_
    assert_honest(case.minimum(), model.objective_, model.dual_gap_)


def test_two_thousand_free_columns():
    rng = np.random.default_rng(0)
    X, y = sp.random(8000, 2000, 0.005, "csr", random_state=0), rng.normal(size=8000)
    model = PDRegressor(l2=0, random_state=0).fit(X, y)
    residuals = y - LinearRegression().fit(X, y).predict(X)
    assert model.objective_ - model.dual_gap_ <= np.mean(residuals**2) / 2
    assert model.dual_gap_ <= 1e-6 * model.objective_


@pytest.mark.parametrize(("loss", "stride"), [("squared_error", 2), ("huber", 1)])
def test_a_long_trend_filter_with_gaps_in_the_data_or_a_robust_loss(loss, stride):
    signal = np.sin(np.arange(5000) / 300) + np.random.default_rng(0).normal(size=5000)
    X = sp.identity(5000, format="csr")[::stride]
    model = PDRegressor(loss, bends(5000), alpha=0.01, l2=0).fit(X, signal[::stride])
    ridged = PDRegressor(loss, bends(5000), alpha=0.01, l2=1e-12).fit(X, signal[::stride])
    assert model.objective_ - model.dual_gap_ <= ridged.objective_
    assert model.dual_gap_ <= 1e-6 * model.objective_


def test_beyond_the_limit_the_bar_shows_the_residual(monkeypatch, capsys):
    monkeypatch.setattr(corrections, "MAX_EQUATIONS", 5)
    case = Free("log_loss", "none")
    model = case.fit(verbose=1)
    assert model.dual_gap_ == np.inf
    assert model.objective_ == pytest.approx(case.minimum(), rel=1e-6)
    assert "residual=" in capsys.readouterr().err


def test_columns_too_collinear_to_certify_warn():
    x = np.linspace(0, 1, 300)
    with pytest.warns(ConvergenceWarning, match="nearly collinear"):
        PDRegressor(l2=0).fit(x[:, None] ** np.arange(1, 16), np.sin(40 * x))


@pytest.mark.parametrize("solver", ["auto", "newton", "sdca"])
@pytest.mark.parametrize("loss", ["log_loss", "hinge", "squared_hinge"])
def test_one_free_column_separates_the_classes(loss, solver):
    X, y = [[0.3, -2], [-1, -1], [0.5, 1], [0.2, 2]], [0, 0, 1, 1]
    model = OverlappingGroupLassoClassifier([[0]], loss=loss, solver=solver, random_state=0)
    with pytest.warns(ConvergenceWarning, match="separable.* 1 of the 2 columns is free"):
        model.fit(X, y)
    assert model.predict(X).tolist() == y
    assert model.coef_[0, 0] == 0


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    ("penalty", "count"), [(GraphPenalty("chain"), "1 direction"), (bends(6), "at least 2")]
)
def test_a_fused_direction_separates_the_classes(penalty, count, n_classes):
    X = np.random.default_rng(0).normal(size=(60, 6))
    y = np.arange(60) % n_classes
    X += (3 * y - X.mean(axis=1))[:, None]
    with pytest.warns(ConvergenceWarning, match=f"separable.* leaves {count}"):
        assert PDClassifier(penalty=penalty, l2=0).fit(X, y).score(X, y) == 1


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_category_of_one_class(n_classes):
    X, y = make_data(n_classes=n_classes, n=200)
    rare = np.isin(np.arange(200), np.flatnonzero(y == 1)[:4])
    model = PDLogisticRegression(C=np.inf)
    with pytest.warns(ConvergenceWarning, match="Some samples are linearly separable"):
        model.fit(np.column_stack([X, rare]), y)
    rare[np.unique(y, return_index=True)[1]] = True
    assert np.abs(model.fit(np.column_stack([X, rare]), y).coef_).max() < 10


@pytest.mark.parametrize("loss", ["squared_error", "absolute_error", "huber"])
@pytest.mark.parametrize("copies", [1, 3])
def test_free_columns_interpolate(loss, copies):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(20, 40)).repeat(copies, axis=0), rng.normal(size=20).repeat(copies)
    with pytest.warns(ConvergenceWarning, match="interpolates y.* 30 of the 40 columns are free"):
        OverlappingGroupLasso([range(10)], loss=loss).fit(X, y)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("penalty", [GraphPenalty("chain"), bends(30), GroupPenalty([range(25)])])
def test_an_exact_fit_by_few_free_directions_is_no_fault(penalty):
    w = np.ones(30) * (np.arange(30) >= 25 if isinstance(penalty, GroupPenalty) else 1)
    X = np.random.default_rng(0).normal(size=(20, 30))
    model = PDRegressor(penalty=penalty, l2=0).fit(X, X @ w)
    np.testing.assert_allclose(model.coef_, w, atol=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_a_wide_fit_with_one_sided_bounds_is_certified_or_warns(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(15, 20)), rng.poisson(2, 15)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = PDRegressor("poisson", l2=0, bounds=(0, None)).fit(X, y)
    assert model.dual_gap_ <= model.objective_
    assert caught or model.dual_gap_ <= max(1e-6 * model.objective_, 1e-14)
    assert not any("collinear" in str(each.message) for each in caught)


@pytest.mark.parametrize("loss", ["log_loss", "hinge"])
@pytest.mark.parametrize("bounds", [(0, None), (-1, None), ([2, 0, -1], [np.inf, np.inf, 1])])
def test_classes_that_are_separable_within_the_bounds(bounds, loss):
    X = np.random.default_rng(0).normal(size=(60, 3))
    with pytest.warns(ConvergenceWarning, match="classes are linearly separable"):
        model = PDClassifier(loss, l2=0, bounds=bounds).fit(X, X[:, 0] + X[:, 1] > 0)
    assert (model.coef_ >= bounds[0]).all()


@pytest.mark.parametrize("bounds", [(-5, 5), (None, [0, np.inf, np.inf]), (None, 3)])
def test_bounds_that_block_the_separating_direction(bounds):
    X = np.random.default_rng(0).normal(size=(60, 3))
    model = PDLogisticRegression(C=np.inf, bounds=bounds).fit(X, X[:, 0] + X[:, 1] > 0)
    assert model.dual_gap_ <= 1e-6 * model.objective_


@pytest.mark.parametrize("loss", ["log_loss", "poisson"])
def test_a_category_of_zeros_runs_away_only_where_the_bounds_are_open(loss):
    X, y = make_data(n=200)
    X = np.column_stack([X, np.isin(np.arange(200), np.flatnonzero(y == 0)[:4])])
    model = (PDRegressor if loss == "poisson" else PDClassifier)(loss, l2=0)
    with pytest.warns(ConvergenceWarning, match="no minimum"):
        model.set_params(bounds=(None, 1)).fit(X, y)
    assert model.set_params(bounds=(-3, None)).fit(X, y).coef_.ravel()[-1] == -3


def test_beyond_the_limit_a_bounded_fit_has_no_gap_either(monkeypatch):
    monkeypatch.setattr(corrections, "MAX_EQUATIONS", 2)
    X, y = make_data()
    assert PDLogisticRegression(C=np.inf, bounds=(-50, None)).fit(X, y).dual_gap_ == np.inf


@pytest.mark.parametrize(
    ("loss", "cause"), [("squared_error", "Floating point"), ("huber", "Too few samples")]
)
def test_collinearity_is_not_blamed_where_there_is_none(loss, cause, monkeypatch):
    """The levels of a factor are exactly collinear with the intercept, which does no harm."""
    monkeypatch.setattr(corrections.LeastChange, "apply", lambda *_: None)
    rng = np.random.default_rng(0)
    X, y = np.c_[np.eye(4)[rng.integers(4, size=80)], rng.normal(size=80)], rng.normal(size=80)
    with pytest.warns(ConvergenceWarning, match=f"cannot be balanced there. {cause}"):
        PDRegressor(loss, l2=0, solver="newton").fit(X, y)
