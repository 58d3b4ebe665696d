"""`penalty_factor` and `bounds`, as users give them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear import NAMES, P, assert_same_fit, every_model, make_data, tight
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear
from sklearn.linear_model import ElasticNet, Lasso

from pdsolvers import PDRegressor, regularization_path
from pdsolvers.solvers.path import Path

X, y = make_data(PDRegressor())
FRAME = pd.DataFrame(X, columns=NAMES)


def test_nonnegative_coefficients_are_those_of_scikit_learn():
    model = tight(PDRegressor(l1=0.05, l2=0.05, bounds=(0, None))).fit(X, y)
    peer = ElasticNet(0.1, l1_ratio=0.5, positive=True, tol=1e-14).fit(X, y)
    assert_allclose(model.coef_, peer.coef_, atol=1e-6)
    assert_array_equal(model.coef_ == 0, peer.coef_ == 0)


@given(st.integers(0, 10**6), st.sampled_from(["auto", "newton", "sdca", "bcd"]))
def test_bounded_least_squares_is_that_of_scipy(seed, solver):
    rng = np.random.default_rng(seed)
    lower, upper = np.sort(rng.normal(size=(2, P)), axis=0)
    lower[rng.random(P) < 0.3], upper[rng.random(P) < 0.3] = -np.inf, np.inf
    model = PDRegressor(l2=0, fit_intercept=False, bounds=(lower, upper), solver=solver)
    coef, peer = tight(model).fit(X, y).coef_, lsq_linear(X, y, (lower, upper), "bvls")
    assert_allclose(coef, peer.x, atol=1e-5)
    assert_array_equal(1 * (coef == upper) - (coef == lower), peer.active_mask)


def test_the_adaptive_lasso_is_a_lasso_on_rescaled_columns():
    first = np.abs(Lasso(0.2).fit(X, y).coef_)
    assert 0 < np.count_nonzero(first) < P
    with np.errstate(divide="ignore"):
        model = tight(PDRegressor(l1=0.2, l2=0, penalty_factor=1 / first)).fit(X, y)
    assert_allclose(model.coef_, first * Lasso(0.2, tol=1e-14).fit(X * first, y).coef_, atol=1e-6)


def test_a_path_starts_with_the_free_covariates_alone():
    model = tight(PDRegressor(l1=1, l2=0, penalty_factor={"e": 0}))
    first, second = regularization_path(model, FRAME, y, strengths=2, min_ratio=0.95).coefs
    assert_allclose(first, np.polyfit(X[:, 4], y, 1)[0] * np.eye(P)[4], rtol=1e-5)
    assert np.count_nonzero(second) > 1


@pytest.mark.parametrize("loss", ["squared_error", "poisson"])
def test_free_covariates_cost_a_path_one_single_fit(loss, monkeypatch):
    fits, fit = [], Path._fit
    monkeypatch.setattr(Path, "_fit", lambda self, one: fits.append(one.l1) or fit(self, one))
    model = PDRegressor(loss, l1=1, l2=0, penalty_factor={0: 0, 4: 0})
    regularization_path(model, *make_data(model), strengths=np.geomspace(1, 1e-3, 20))
    assert fits == [1]


def test_a_nonnegative_path_starts_where_a_positive_coefficient_enters():
    model = PDRegressor(l1=1, l2=0, bounds=(0, None))
    path = regularization_path(model, X, y - 5 * X[:, 3], strengths=2, min_ratio=0.95)
    assert path.coefs.any(axis=1).tolist() == [False, True]


@every_model
def test_names_and_arrays_give_the_same_fit(model):
    target = make_data(model)[1]
    model = (
        tight(model, l2=0.01) if hasattr(model, "groups") else model
    )  # for the factors to act on
    named = {"penalty_factor": {"b": 0, "f": np.inf}, "bounds": (pd.Series({"d": 0}), {"a": 0.1})}
    lower, upper = np.full(P, -np.inf), np.full(P, np.inf)
    lower[3], upper[0] = 0, 0.1
    arrays = {"penalty_factor": np.array([1, 0, 1, 1, 1, np.inf]), "bounds": (lower, upper)}
    fitted = tight(model, **named).fit(FRAME, target)
    assert_same_fit(fitted, tight(model, **arrays).fit(X, target))
    assert fitted.coef_.ravel()[[0, 3, 5]].tolist() == [0.1, 0, 0]
    assert arrays["penalty_factor"][5] == upper[5] == np.inf


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        np.array,
        pl.Series,
        lambda values: pytest.importorskip("pyarrow").array(values),
        lambda values: dict(zip(NAMES, values, strict=True)),
        lambda values: pd.Series(values, NAMES, dtype="Float64")[::-1],
    ],
    ids=["list", "tuple", "objects", "polars", "Arrow", "dict", "nullable"],
)
def test_none_among_bounds_is_no_limit(convert):
    lower, upper = [1.5, None, None, 0.0, None, None], [None, 0.25, None, None, None, None]
    model = PDRegressor(l2=0, fit_intercept=False, bounds=(convert(lower), convert(upper)))
    limits = np.full((2, P), np.inf) * [[-1], [1]]
    limits[0, [0, 3]], limits[1, 1] = [1.5, 0], 0.25
    peer = lsq_linear(X, y, tuple(limits), "bvls")
    assert_allclose(tight(model).fit(FRAME, y).coef_, peer.x, atol=1e-5)


@every_model
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty_factor": {"c": -1}}, "penalty_factor must not be negative.*'c'"),
        ({"penalty_factor": {"z": 1}}, "penalty_factor has the unknown column name 'z'"),
        ({"penalty_factor": [1, 2]}, "penalty_factor must be .* each of the 6 features"),
        ({"penalty_factor": [np.nan] * P}, "penalty_factor contains NaN"),
        ({"penalty_factor": "adaptive"}, "penalty_factor"),
        ({"bounds": 0}, r"bounds must be None or a pair \(lower, upper\)"),
        ({"bounds": ({"b": 2}, 1)}, "bounds must not have the lower above the upper.*'b'"),
        ({"bounds": (None, {"z": 1})}, r"bounds \(upper\) has the unknown column name"),
        ({"bounds": ([0, 0], None)}, r"bounds \(lower\) must be .* each of the 6 features"),
        ({"bounds": ([np.nan] * P, None)}, "contains NaN. For no limit, write None or -inf"),
        ({"bounds": ([[0] * P], None)}, r"bounds \(lower\) must be .* got the shape \(1, 6\)"),
        ({"bounds": (pd.Series([0, 0]), None)}, r"bounds \(lower\) must be .* each of the 6"),
        ({"penalty_factor": [None] * P}, "penalty_factor contains NaN or None"),
        ({"bounds": (np.inf, None)}, "bounds must leave room"),
        ({"bounds": (1, 2), "penalty_factor": {"a": np.inf}}, "which bounds exclude"),
    ],
)
def test_bad_values_name_the_argument(model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tight(model, **options).fit(FRAME, make_data(model)[1])
