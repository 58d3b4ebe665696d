"""The gamma and Tweedie losses. test_against_cvxpy has them with every penalty."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import BOUNDS, SUMS, UNCOMPILED, Case
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import TweedieRegressor
from sklearn.metrics import mean_tweedie_deviance
from sklearn.model_selection import GridSearchCV

from pdsolvers import AutoSearchCV, GraphPenalty, PathSearchCV, PDRegressor, regularization_path
from pdsolvers.problem.losses.catalogue import make_loss

# Random groups may be identical, and the claims are mostly noise.
pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:The groups .* are identical", "ignore:No candidate scores better"
)

rng = np.random.default_rng(0)
X, WEIGHTS = rng.normal(size=(300, 6)), rng.uniform(0.5, 2, 300)
COSTS = 500 * rng.gamma(2, np.exp(X @ [0.5, -0.5, 0.2, 0, 0, 0]))
CLAIMS = COSTS * (rng.random(300) < 0.3)


@pytest.mark.parametrize("power", [1, 1.01, 1.5, 1.99, 2])
@pytest.mark.parametrize("l2", [0, 0.1])
def test_against_scikit_learn(power, l2):
    data = X, COSTS if power == 2 else CLAIMS, WEIGHTS
    model = PDRegressor("tweedie", power=power, l2=l2, tol=1e-12).fit(*data)
    peer = TweedieRegressor(power=power, alpha=l2, link="log", solver="newton-cholesky", tol=1e-12)
    assert_allclose(model.predict(X), peer.fit(*data).predict(X), rtol=1e-5)
    assert model.score(*data) == pytest.approx(peer.score(*data), rel=1e-5)
    deviance = mean_tweedie_deviance(data[1], peer.predict(X), sample_weight=WEIGHTS, power=power)
    assert model.objective_ == pytest.approx((deviance + l2 * peer.coef_ @ peer.coef_) / 2)
    assert 0 <= model.dual_gap_ <= 1e-12 * model.objective_


@given(st.sampled_from([1.001, 1.3, 1.5, 1.999, 2]), st.integers(-8, 8), st.integers(0, 1000))
def test_the_conjugate_is_attained_at_the_slopes(power, decades, seed):
    rng, loss = np.random.default_rng(seed), make_loss("tweedie", power=power)
    y = 10.0**decades * rng.gamma(1, size=50) * ((rng.random(50) < 0.7) | (power == 2))
    z, weights = np.log(10.0**decades) + rng.normal(0, 4, (50, 1)), np.full(50, 0.02)
    theta = loss.slopes(y, z)
    assert_allclose(loss.link(y, theta), z, atol=1e-7)
    value, product = loss.value(y, weights, z), weights @ (theta * z)[:, 0]
    assert loss.conjugate(y, weights, theta) == pytest.approx(product - value, 1e-9, 1e-9 * value)


@pytest.mark.parametrize("seed", range(30))
def test_factors_bounds_sums_and_targets_against_cvxpy(seed):
    rng = np.random.default_rng(seed)
    penalty, bounded = (
        [*each][rng.integers(len(each))] for each in ((None, "group", *SUMS), BOUNDS)
    )
    options = {"factors": seed % 3 == 0, "bounded": bounded, "targets": 1 + seed % 4 // 3}
    case = Case(
        UNCOMPILED[seed % 2], penalty, l2=0.01 * (seed % 5 < 2), seed=2 * seed + 2, **options
    )
    model = case.fit(sp.csr_matrix if seed % 3 else np.asarray)
    assert case.objective(model) == pytest.approx(case.optimum, rel=2e-6)
    assert model.objective_ - model.dual_gap_ <= case.optimum * (1 + 1e-8)


@pytest.mark.parametrize(
    "options", [{"l1": 1.0, "l2": 0}, {"l2": 1.0}, {"penalty": GraphPenalty("chain"), "l2": 0}]
)
def test_a_path_has_the_single_fits(options):
    model = PDRegressor("tweedie", **options)
    path = regularization_path(model, X, CLAIMS, strengths=8, sample_weight=WEIGHTS)
    for strength, objective in zip(path.strengths, path.objectives, strict=True):
        single = clone(model).set_params(solver="newton", **{path.param: strength})
        assert single.fit(X, CLAIMS, WEIGHTS).objective_ == pytest.approx(objective, rel=2e-6)


def test_the_searches_score_by_the_deviance():
    model, grid = PDRegressor("tweedie", l1=1, l2=0, power=1.2, tol=1e-10), {"l1": [30, 3, 0.3]}
    ours, peer = (kind(model, grid).fit(X, CLAIMS) for kind in (PathSearchCV, GridSearchCV))
    assert_allclose(*(each.cv_results_["mean_test_score"] for each in (ours, peer)), atol=1e-5)
    train, test = np.arange(200), np.arange(200, 300)
    search = AutoSearchCV(model, cv=[(train, test)]).fit(X, CLAIMS)
    predicted = (
        model.set_params(**search.best_params_).fit(X[train], CLAIMS[train]).predict(X[test])
    )
    deviance = mean_tweedie_deviance(CLAIMS[test], predicted, power=1.2)
    assert search.best_score_ == pytest.approx(-deviance / 2, rel=1e-5)


def test_the_score_keeps_the_fitted_power():
    model = PDRegressor("tweedie", power=1.2).fit(X, CLAIMS)
    score = model.score(X, CLAIMS)
    assert pickle.loads(pickle.dumps(model.set_params(power=1.9))).score(X, CLAIMS) == score


def test_a_weightless_row_may_overflow():
    far = np.vstack([X, [1e5, 0, 0, 0, 0, 0], [-1e5, 0, 0, 0, 0, 0]])
    for options in {"l1": 0.01, "solver": "bcd"}, {"solver": "newton"}:
        model = PDRegressor("gamma", **options)
        padded = clone(model).fit(far, [*COSTS, np.nan, 0], [*WEIGHTS, 0, 0])
        assert padded.objective_ == pytest.approx(model.fit(X, COSTS, WEIGHTS).objective_)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"loss": "gamma"}, CLAIMS, "loss='gamma', y must be positive.*'tweedie'"),
        ({"loss": "tweedie", "power": 2}, CLAIMS, "power=2, y must be positive"),
        ({"loss": "tweedie"}, -CLAIMS, "loss='tweedie', y must not be negative"),
        ({"loss": "tweedie"}, 0 * CLAIMS, "y must not be all zero"),
        ({"loss": "tweedie", "power": 0.5}, CLAIMS, "power must be >= 1 and <= 2"),
        ({"loss": "gamma", "solver": "sdca"}, COSTS, "no compiled kernel.*'auto', 'newton', 'bcd'"),
    ],
)
def test_refusals(options, y, message):
    with pytest.raises(ValueError, match=message):
        PDRegressor(**options).fit(X, y)


def test_a_power_that_is_ignored_warns():
    with pytest.warns(UserWarning, match="power=1.2 has no effect.*loss='tweedie'"):
        PDRegressor("gamma", power=1.2).fit(X, COSTS)


def test_a_category_of_zeros_has_no_minimum():
    category = (CLAIMS == 0) & (np.arange(300) < 40)
    with pytest.warns(ConvergenceWarning, match="A category of zeros"):
        PDRegressor("tweedie", l2=0).fit(np.column_stack([X, category]), CLAIMS)
