"""Warnings about parameters that do too much or nothing, and silence on ordinary fits."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from linear import GROUPS, NAMES, make_data
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_diabetes, make_regression
from sklearn.decomposition import PCA
from sklearn.ensemble import AdaBoostClassifier, BaggingClassifier, StackingClassifier
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pdsolvers import (
    GraphGuidedSVM,
    GraphPenalty,
    OverlappingGroupLasso,
    OverlappingGroupLassoClassifier,
    PathSearchCV,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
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
    with pytest.raises(ValueError, match="Bagging, AdaBoost or RFE strips the names"):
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
