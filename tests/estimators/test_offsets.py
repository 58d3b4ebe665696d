"""`offset_column`: a column whose coefficient is exactly one."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from reference import LOSS_OPTIONS, LOSSES, REGRESSION, UNCOMPILED, Case, losses, minimum
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pdsolvers import (
    AutoSearchCV,
    GraphGuidedSVM,
    GraphPenalty,
    GroupPenalty,
    NuclearPenalty,
    OperatorPenalty,
    OverlappingGroupLasso,
    OverlappingGroupLassoClassifier,
    PathSearchCV,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
    regularization_path,
)
from pdsolvers.groups import by_variable

pytestmark = pytest.mark.filterwarnings("error")

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(rng.normal(size=(200, 5)), columns=["a", "b", "exposure", "c", "d"])
FRAME["exposure"] += 2
SCORES = FRAME.to_numpy() @ [0.5, 0.5, 1, -0.3, 0]
TARGETS = {"poisson": rng.poisson(np.exp(SCORES - 2)), "squared_error": rng.normal(SCORES)}
both_ways = pytest.mark.parametrize("loss", TARGETS)  # between bounds, and taken off y


@pytest.mark.parametrize("loss", sorted({*LOSSES, *UNCOMPILED} - {"softmax"}))
@pytest.mark.parametrize("penalty", [None, "chain", "singletons"])
@pytest.mark.parametrize(("convert", "intercept"), [(np.asarray, True), (sp.csr_matrix, False)])
def test_against_cvxpy(loss, penalty, convert, intercept):
    X, y, weights = Case(loss).data
    offsets, w, b = np.linspace(-0.5, 1.5, len(y)), cp.Variable((X.shape[1], 1)), cp.Variable()
    omega = {None: 0, "chain": cp.norm1(cp.diff(w)), "singletons": cp.norm1(w)}[penalty]
    mean = weights @ losses(loss, X @ w + intercept * b + offsets[:, None], y) / weights.sum()
    optimum = minimum(mean + 0.01 * cp.norm1(w) + 0.02 * omega, [])
    kind = PDRegressor if loss in REGRESSION + UNCOMPILED else PDClassifier
    penalty = {"chain": GraphPenalty("chain"), "singletons": GroupPenalty(None)}.get(penalty)
    model = kind(loss, penalty, 0.02 * bool(penalty), 0.01, 0, **LOSS_OPTIONS.get(loss, {}))
    model.set_params(offset_column=3, fit_intercept=intercept)
    model.fit(convert(np.insert(X, 3, offsets, axis=1)), y, weights)
    assert np.ravel(model.coef_)[3] == 1
    assert model.objective_ == pytest.approx(optimum, rel=2e-6)
    assert model.objective_ - model.dual_gap_ <= optimum * (1 + 1e-8)


def test_an_exposure_gives_the_model_of_the_weighted_rates():
    exposure, counts = np.exp(FRAME["exposure"]), TARGETS["poisson"]
    model = PDRegressor("poisson", l2=0, tol=1e-12)
    rates = clone(model).fit(FRAME.drop(columns="exposure"), counts / exposure, exposure)
    model.set_params(offset_column="exposure").fit(FRAME, counts)
    expected = exposure * rates.predict(FRAME.drop(columns="exposure"))
    assert_allclose(model.predict(FRAME), expected, rtol=1e-5)


@pytest.mark.parametrize("solver", ["auto", "spdc"])
def test_a_huge_offset_costs_a_regression_no_digits(solver):
    X, y = FRAME.to_numpy().copy(), TARGETS["squared_error"] - FRAME["exposure"].to_numpy()
    X[:, 2] = 1e8 * X[:, 2].round(1)
    model = PDRegressor(l2=0.1, solver=solver, tol=1e-10, random_state=0)
    plain = clone(model).fit(np.delete(X, 2, axis=1), np.c_[y, -y])
    model.set_params(offset_column=2).fit(X, np.c_[y, -y] + X[:, [2]])
    assert_allclose(model.coef_, np.insert(plain.coef_, 2, 1, axis=1), atol=1e-5)


@both_ways
def test_the_penalties_that_cover_all_columns_skip_it(loss):
    def fit(penalty):
        return PDRegressor(loss, penalty, offset_column="exposure").fit(FRAME, TARGETS[loss])

    assert fit(GraphPenalty("chain")).edges_.tolist() == [[0, 1], [1, 3], [3, 4]]
    assert 2 not in fit(GraphPenalty("glasso")).edges_
    assert fit(GroupPenalty(None)).group_names_.tolist() == [0, 1, 3, 4]
    assert fit(GroupPenalty(by_variable(["a", "b", "c", "d", "exposure"]))).group_norms_.shape == (
        4,
    )
    assert fit(NuclearPenalty((2, 2))).coef_[2] == 1


@both_ways
@pytest.mark.parametrize(
    ("options", "argument"),
    [
        ({"penalty": GraphPenalty([("a", "exposure")])}, "graph"),
        ({"penalty": [GraphPenalty("chain"), GroupPenalty([[1, 2]])]}, "groups"),
        ({"penalty": OperatorPenalty(np.diff(np.eye(5), axis=0))}, "D"),
        ({"penalty_factor": {"exposure": 2}}, "penalty_factor"),
        ({"bounds": ({"exposure": 0}, None)}, "bounds"),
    ],
)
def test_naming_it_in_a_penalty_is_an_error(loss, options, argument):
    with pytest.raises(ValueError, match=f"{argument} includes the column 'exposure'"):
        PDRegressor(loss, offset_column="exposure", **options).fit(FRAME, TARGETS[loss])


@both_ways
def test_limits_on_all_columns_leave_it_alone(loss):
    model = PDRegressor(loss, offset_column=2, bounds=(0, 0.1), penalty_factor=np.full(5, 3))
    assert_array_equal(model.fit(FRAME, TARGETS[loss]).coef_[:4], [0.1, 0.1, 1, 0])


@both_ways
@pytest.mark.parametrize("options", [{"l1": 1.0}, {"penalty": GroupPenalty([[0, 1], [3, 4]])}])
def test_a_path_begins_where_the_first_column_enters(loss, options):
    model = PDRegressor(loss, l2=0, offset_column=2, **options)
    top = regularization_path(model, FRAME, TARGETS[loss], strengths=1).strengths[0]
    path = regularization_path(model, FRAME, TARGETS[loss], strengths=[top, 0.99 * top])
    assert_array_equal(path.coefs[0], [0, 0, 1, 0, 0])
    assert np.count_nonzero(path.coefs[1]) > 1


@both_ways
def test_it_survives_the_folds(loss):
    model = PDRegressor(loss, l1=1.0, l2=0, offset_column="exposure", tol=1e-10)
    searches = [kind(model, {"l1": [1, 0.1, 0.01]}) for kind in (PathSearchCV, GridSearchCV)]
    scores = [each.fit(FRAME, TARGETS[loss]).cv_results_["mean_test_score"] for each in searches]
    assert_allclose(*scores, atol=1e-5)
    assert_allclose(
        AutoSearchCV(model).fit(FRAME, TARGETS[loss]).coef_[:3], [0.5, 0.5, 1], atol=0.2
    )


@pytest.mark.parametrize(
    "model",
    [
        PDLogisticRegression(),
        GraphGuidedSVM("chain"),
        OverlappingGroupLasso(),
        OverlappingGroupLassoClassifier(),
    ],
    ids=repr,
)
def test_every_linear_estimator_has_it(model):
    model = clone(model).set_params(offset_column="exposure")
    assert np.ravel(model.fit(FRAME, 1 * (TARGETS["poisson"] > 0)).coef_)[2] == 1


@both_ways
def test_it_may_be_the_only_column_or_lie_among_empty_ones(loss):
    alone = PDRegressor(loss, offset_column=0).fit(FRAME[["exposure"]], TARGETS[loss])
    X = sp.hstack([sp.csr_matrix((200, 200_000)), FRAME[["exposure"]].to_numpy()], "csr")
    wide = PDRegressor(loss, offset_column=200_000).fit(X, TARGETS[loss])
    assert_allclose(wide.predict(X), alone.predict(FRAME[["exposure"]]), rtol=1e-5)


def test_a_standardised_offset_warns():
    with pytest.warns(UserWarning, match="offset_column looks standardised"):
        make_pipeline(StandardScaler(), PDRegressor(offset_column=2)).fit(FRAME, SCORES)


@pytest.mark.parametrize(
    ("options", "classes", "error", "message"),
    [
        ({}, 3, ValueError, "offset_column has no effect on the softmax"),
        ({"solver": "lbfgs"}, 2, ValueError, "does not take offset_column with this loss"),
        ({"offset_column": "age"}, 2, ValueError, "offset_column has the unknown column name"),
        ({"offset_column": 5}, 2, ValueError, "offset_column has the feature index 5"),
        ({"offset_column": SCORES}, 2, TypeError, "offset_column must be the name or the position"),
    ],
)
def test_refusals(options, classes, error, message):
    with pytest.raises(error, match=message):
        PDLogisticRegression(**{"offset_column": 2} | options).fit(FRAME, np.arange(200) % classes)
