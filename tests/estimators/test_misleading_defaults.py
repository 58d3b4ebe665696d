"""Warnings about parameters that do too much or nothing, and silence on ordinary fits."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
from linear import GROUPS, NAMES, P, assert_identical_fit, make_data
from remarks import every_way, on_a_short_range
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_diabetes, make_regression
from sklearn.decomposition import PCA
from sklearn.ensemble import AdaBoostClassifier, BaggingClassifier, StackingClassifier
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pdsolvers import (
    GraphGuidedSVM,
    GraphPenalty,
    GroupPenalty,
    OverlappingGroupLasso,
    OverlappingGroupLassoClassifier,
    PathSearchCV,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
    graphs,
    regularization_path,
)

pytestmark = pytest.mark.filterwarnings("error")


def prices(unit):
    rng = np.random.default_rng(0)
    X = np.column_stack(
        [rng.normal(1500, 400, 500), rng.integers(1, 6, 500), rng.random(500) < 0.3]
    )
    return X, unit * (X @ [100, 20_000, 50_000] + rng.normal(scale=20_000, size=500))


@pytest.mark.parametrize("unit", [1, 100, 1e6])
@pytest.mark.parametrize("loss", ["quantile", "absolute_error", "huber"])
def test_the_default_l2_on_prices(loss, unit):
    X, y = prices(unit)
    with pytest.warns(UserWarning, match="default l2=0.0001 .* Set l2=0") as caught:
        shrunk = PDRegressor(loss).fit(X, y).score(X, y)
    assert caught[0].filename == __file__
    assert PDRegressor(loss, l2=0).fit(X, y).score(X, y) > shrunk + 0.1
    PDRegressor(loss, l2=2e-4).fit(X, y)


def test_the_default_l2_on_a_long_signal():
    X, y = sp.identity(10_000, format="csr"), np.full(10_000, 10.0)
    model = PDRegressor(penalty=GraphPenalty("chain"), fit_intercept=False)
    with pytest.warns(UserWarning, match="default l2"):
        np.testing.assert_allclose(model.fit(X, y).coef_, 5)
    with pytest.warns(UserWarning, match="default l2"):
        regularization_path(model, X, y, strengths=[0.1, 0.01])
    np.testing.assert_allclose(model.set_params(l2=0).fit(X, y).coef_, 10)


@pytest.mark.parametrize("loss", ["squared_error", "quantile", "huber"])
@pytest.mark.parametrize("shape", [(200, 10), (40, 300), (500, 1)])
@pytest.mark.parametrize("noise", [0, 1, 100])
def test_the_default_l2_on_ordinary_data(loss, shape, noise):
    X, y = make_regression(*shape, noise=100 * noise, random_state=0)
    PDRegressor(loss).fit(X, y / y.std())
    PDRegressor(loss, GraphPenalty("chain"), l1=0.01).fit(X, y / y.std())


def test_the_default_l2_on_the_diabetes_data():
    for scaled in False, True:
        assert PDRegressor().fit(*load_diabetes(return_X_y=True, scaled=scaled)).coef_.all()


@pytest.mark.parametrize(
    ("kind", "argument"),
    [(PDRegressor, "penalty"), (PDClassifier, "penalty"), (GraphGuidedSVM, "graph")],
)
def test_an_alpha_with_nothing_to_multiply(kind, argument):
    X, y = make_data(kind())
    message = f"alpha=0.5 has no effect.* {argument} is None.* set l1"
    with pytest.warns(UserWarning, match=message):
        changed = kind(alpha=0.5, random_state=0).fit(X, y)
    for quiet in kind(random_state=0), kind(alpha=0, random_state=0):
        np.testing.assert_array_equal(quiet.fit(X, y).coef_, changed.coef_)
    with pytest.warns(UserWarning, match=message):
        regularization_path(kind(), X, y, param="alpha", strengths=[0.5])
    with pytest.warns(UserWarning, match=message):
        PathSearchCV(kind(), {"alpha": [kind().alpha, 0.5], "l2": [0.1]}, cv=2).fit(X, y)


@every_way
@pytest.mark.parametrize(
    ("model", "argument", "message"),
    [
        (OverlappingGroupLasso(GROUPS), {"penalty_factor": {0: 0}}, "factor.*use group_weights"),
        (OverlappingGroupLassoClassifier(), {"penalty_factor": 2}, "factor.*use group_weights"),
        (GraphGuidedSVM("chain", l2=0), {"penalty_factor": [3] * P}, "factor.*use edge_weights"),
        (
            PDRegressor(penalty=[GroupPenalty(None), GraphPenalty("chain")], l2=0),
            {"penalty_factor": {0: 0}},
            "factor.*use its weights",
        ),
        (PDRegressor("huber", l2=0.1), {"quantile": 0.9}, "quantile=0.9 .* Set loss='quantile'"),
        (OverlappingGroupLasso(loss="quantile"), {"epsilon": 1}, "epsilon=1 .* Set loss='huber'"),
    ],
)
def test_an_argument_without_effect(model, argument, message, way):
    X, y = make_data(model)
    changed = clone(model).set_params(**argument)
    way.warns_once(changed, X, y, message)
    with pytest.warns(UserWarning, match="no effect"):
        assert_identical_fit(changed.fit(X, y), clone(model).fit(X, y))


@every_way
@pytest.mark.parametrize(
    "model",
    [
        OverlappingGroupLasso(l2=0.1, penalty_factor={0: 0}),
        OverlappingGroupLasso(penalty_factor={0: np.inf, 1: 1}),
        PDLogisticRegression(penalty_factor={0: 0}),
        PDRegressor("quantile", quantile=0.9, l2=0.1),
        PDRegressor("huber", epsilon=0.5, l2=0.1),
        OverlappingGroupLasso([[0, 1], [0, 1, 2], [], [], [0, 1]], group_weights=[1, 1, 1, 1, 0]),
    ],
)
def test_arguments_in_use(model, way):
    assert way.messages(model, *make_data(model)) == []


def test_an_argument_that_only_some_candidates_use():
    X, y = make_data(PDRegressor())
    grid = {"loss": ["squared_error", "quantile"], "l2": [0.1]}
    search = PathSearchCV(PDRegressor(quantile=0.9), grid).fit(X, y)
    assert search.best_params_["loss"] == "squared_error"
    regularization_path(PDRegressor(l1=1, l2=0, penalty_factor={0: 0}), X, y, strengths=[1, 0])
    with pytest.warns(UserWarning, match="quantile=0.9 has no effect") as caught:
        PathSearchCV(PDRegressor(), {"quantile": [0.5, 0.9], "l2": [0.1]}).fit(X, y)
    assert len(caught) == 1


@every_way
def test_identical_pathways(way):
    groups = {"first": [0, 1], "other": [1, 2, 3, 4, 5], "second": [1, 0, 0]}
    model = OverlappingGroupLasso(groups, overlap="latent")
    way.warns_once(model, *make_data(model), "'first' and 'second' are identical")


def wide_data(signal):
    """Features 0 to 19 move together. The labels follow those in `signal`."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 150))
    X[:, :20] += 3 * rng.normal(size=(40, 1))
    return X, X[:, signal].sum(axis=1) > 0


@every_way
@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
def test_weight_on_features_without_an_edge(way, convert):
    X, y = wide_data(slice(20, 30))
    model = GraphGuidedSVM(graphs.grid_graph(20), l2=0.1)
    way.warns_once(model, convert(X), y, "130 of the 150 features have no edge.* Set l1 > 0")


def test_the_share_of_the_isolated_features_is_reported():
    X, y = wide_data(slice(20, 30))
    model = PDRegressor(penalty=[GraphPenalty(graphs.grid_graph(20)), GroupPenalty([[20]])], l2=1)
    with pytest.warns(UserWarning, match="129 of the 150") as caught:
        squares = model.fit(X, y).coef_ ** 2
    assert f"{squares[21:].sum() / squares.sum():.1%}" in str(caught[0].message)


@pytest.mark.parametrize(
    ("model", "signal"),
    [
        (GraphGuidedSVM(), slice(20, 30)),
        (GraphGuidedSVM([]), slice(20, 30)),
        (GraphGuidedSVM("chain"), slice(20, 30)),
        (GraphGuidedSVM(graphs.grid_graph(20), l1=0.01), slice(20, 30)),
        (GraphGuidedSVM(graphs.grid_graph(145), alpha=1), slice(145, 150)),
        (GraphGuidedSVM(graphs.grid_graph(20), l2=5), slice(20)),
        (PDClassifier(penalty=[GraphPenalty([[0, 1]]), GroupPenalty(None)]), slice(20, 30)),
    ],
    ids=["none", "empty", "chain", "l1", "few covariates", "signal in the graph", "groups"],
)
def test_wide_fits_that_do_not_rest_on_isolated_features(model, signal):
    assert clone(model).fit(*wide_data(signal)).coef_.any()


@pytest.mark.parametrize("solver", ["auto", "sdca"])
def test_only_auto_has_a_fixed_seed(solver):
    X = sp.random(400, 5000, 0.01, "csr", random_state=0)
    y, model = np.arange(400) % 2, PDLogisticRegression(solver=solver)
    first, second = (clone(model).fit(X, y) for _ in range(2))
    assert first.solver_ == "sdca"
    assert np.array_equal(first.coef_, second.coef_) == (solver == "auto")
    paths = [regularization_path(model, X, y, strengths=[1, 2]).coefs for _ in range(2)]
    assert np.array_equal(*paths) == (solver == "auto")


def test_a_small_l2_approaches_the_solution_of_least_norm():
    X, y = wide_data(slice(20, 30))
    expected = LinearRegression().fit(X, y).coef_
    np.testing.assert_allclose(PDRegressor(l2=1e-6, tol=1e-9).fit(X, y).coef_, expected, atol=1e-5)


def uneven_effects():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 8))
    return X, X[:, :4] @ [8, 1, 1, 1] + 0.3 * rng.normal(size=400)


@pytest.mark.parametrize(
    "model",
    [
        PDLogisticRegression(C=0.3, l1_ratio=1),
        GraphGuidedSVM(l1=0.01),
        OverlappingGroupLassoClassifier(),
    ],
    ids=repr,
)
def test_select_from_model_keeps_every_nonzero(model):
    X, y = uneven_effects()
    selector = SelectFromModel(model).fit(X, y > 0)
    assert selector.get_support()[:4].all()
    np.testing.assert_array_equal(selector.get_support(), selector.estimator_.coef_[0] != 0)


def test_select_from_model_drops_a_tiny_coefficient_unless_told_not_to():
    X, y = uneven_effects()
    X, model = X[:, :2] * [1, 1e6], OverlappingGroupLasso()
    assert SelectFromModel(model).fit(X, y).get_support().tolist() == [True, False]
    assert SelectFromModel(model, threshold=1e-300).fit(X, y).get_support().all()


def test_select_from_model_needs_a_threshold_for_the_general_estimators():
    selector = SelectFromModel(PDRegressor(l1=0.1, l2=0), threshold=1e-12).fit(*uneven_effects())
    assert selector.get_support(indices=True).tolist() == [0, 1, 2, 3]


def test_a_subclass_may_still_have_a_penalty_of_its_own():
    class Adapter(PDLogisticRegression):
        def __init__(self, penalty="l2"):
            super().__init__()
            self.penalty = penalty

    assert Adapter().fit(*make_data()).penalty == "l2"
    assert not hasattr(PDLogisticRegression(), "penalty")


@pytest.mark.parametrize("steps", [None, [StandardScaler(), "passthrough"]])
@on_a_short_range
def test_select_from_model_takes_a_search(steps):
    (X, y), model = uneven_effects(), PDRegressor(l1=1, l2=0)
    search = PathSearchCV(make_pipeline(*steps, model) if steps else model, strengths=[0.2, 0.1])
    assert not hasattr(search, "coef_")
    np.testing.assert_array_equal(SelectFromModel(search).fit_transform(X, y), X[:, :4])
    np.testing.assert_array_equal(
        SelectFromModel(search.fit(X, y), prefit=True).transform(X), X[:, :4]
    )


def test_a_search_has_no_coefficients_for_columns_that_a_step_has_mixed():
    search = PathSearchCV(make_pipeline(PCA(), OverlappingGroupLasso()), strengths=[0.1])
    with pytest.raises(AttributeError, match="Pipeline changes them"):
        search.fit(*uneven_effects()).coef_  # noqa: B018


NAMED = OverlappingGroupLassoClassifier([[NAMES[j] for j in group] for group in GROUPS])


@pytest.mark.parametrize("wrapper", [BaggingClassifier, AdaBoostClassifier, RFE])
def test_wrappers_that_strip_the_names(wrapper):
    X, y = make_data()
    message = "Bagging, AdaBoost or RFE strips the names"
    if wrapper is RFE and tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 10):
        message = "X lacks 1 of its 6 names"  # it keeps the names, until it drops a column
    with pytest.raises(ValueError, match=message):
        wrapper(NAMED).fit(pd.DataFrame(X, columns=NAMES), y)


@pytest.mark.parametrize(
    "wrapper",
    [
        SelectFromModel,
        OneVsRestClassifier,
        CalibratedClassifierCV,
        lambda m: StackingClassifier([("m", m)]),
    ],
)
def test_wrappers_that_keep_the_names(wrapper):
    X, y = make_data()
    assert wrapper(NAMED).fit(pd.DataFrame(X, columns=NAMES), y).feature_names_in_.tolist() == NAMES
