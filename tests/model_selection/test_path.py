"""regularization_path, and the strength at which it starts."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from linear import GROUPS, MODELS, NAMES, N, P, every_model, make_data, tight
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, lasso_path
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pdsolvers import (
    GraphGuidedSVM,
    GraphPenalty,
    GroupPenalty,
    OperatorPenalty,
    OverlappingGroupLasso,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
    regularization_path,
)

TREND = np.diff(np.eye(P), 2, axis=0)


@every_model
def test_each_point_is_the_cold_fit(model):
    X, y = make_data(model, n_classes=3)
    weights = np.linspace(0.5, 2, N)
    model = tight(model, tol=1e-10)
    path = regularization_path(model, sp.csr_matrix(X), y, strengths=3, sample_weight=weights)
    assert not hasattr(model, "coef_")
    for index, value in enumerate(path.strengths):
        cold = tight(model, **{path.param: value}).fit(X, y, weights)
        assert_allclose(path.objectives[index], cold.objective_, rtol=1e-9)
        assert_allclose(path.coefs[index], cold.coef_, atol=1e-3)
        assert path.intercepts[index].shape == np.shape(cold.intercept_)
    assert (path.dual_gaps <= 1e-10 * path.objectives).all()


@pytest.mark.parametrize("model", [OverlappingGroupLasso(), PDRegressor(l1=1.0, l2=0.0)], ids=repr)
def test_the_lasso_path_is_that_of_scikit_learn(model):
    X, y = make_data(model)
    path = regularization_path(tight(model), X, y, strengths=5, min_ratio=0.01)
    X, y = X - X.mean(axis=0), y - y.mean()
    assert_allclose(path.strengths, np.abs(X.T @ y).max() / N * np.logspace(0, -2, 5), rtol=2e-3)
    assert_allclose(path.coefs.T, lasso_path(X, y, alphas=path.strengths, tol=1e-12)[1], atol=1e-5)


def all_of(coef):
    return coef


def differences(coef):
    return np.diff(coef)


@pytest.mark.parametrize(
    ("model", "n_classes", "structure"),
    [
        (PDLogisticRegression(l1_ratio=0.5), 2, all_of),
        (PDLogisticRegression(l1_ratio=1.0, class_weight={0: 3}), 3, all_of),
        (PDClassifier("hinge", l1=1.0, class_weight="balanced"), 2, all_of),
        (PDRegressor("quantile", l1=1.0, quantile=0.2), 2, all_of),
        (OverlappingGroupLasso(GROUPS, l1=0.1), 2, all_of),
        (OverlappingGroupLasso(GROUPS, overlap="latent", loss="huber"), 2, all_of),
        (OverlappingGroupLasso([[1, 2], [2, 3]]), 2, lambda coef: coef[1:4]),
        (PDClassifier("squared_hinge", GroupPenalty(GROUPS)), 3, all_of),
        (GraphGuidedSVM("chain"), 2, differences),
        (PDClassifier(penalty=GraphPenalty("chain", quadratic=1.0)), 3, differences),
        (PDRegressor(penalty=OperatorPenalty(TREND)), 2, lambda coef: (TREND @ coef).round(4)),
    ],
    ids=lambda value: " ".join(repr(value).split())[:50] if hasattr(value, "fit") else "",
)
def test_the_path_starts_where_the_structure_vanishes(model, n_classes, structure):
    X, y = make_data(model, n_classes)
    path = regularization_path(tight(model, tol=1e-9), X, y, strengths=2, min_ratio=0.97)
    assert not structure(path.coefs[0]).any()
    assert structure(path.coefs[1]).any()


@pytest.mark.parametrize(
    "model", [PDLogisticRegression(), GraphGuidedSVM(), PDRegressor()], ids=repr
)
def test_a_ridge_path_runs_from_near_the_null_model_to_near_no_penalty(model):
    X, y = make_data(model)
    path = regularization_path(model, X, y, strengths=4)
    assert path.param == ("C" if hasattr(model, "C") else "l2")
    ends = [1e-9, 1e9] if path.param == "C" else [1e9, 1e-9]
    null, free = regularization_path(model, X, y, strengths=ends).objectives
    assert 0.9 * null <= path.objectives[0] < null
    assert path.objectives[-1] == pytest.approx(free, rel=0.01)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (OverlappingGroupLasso(), np.ones(N)),
        (PDRegressor(), np.ones(N)),
        (OverlappingGroupLasso(l1=1e3), np.arange(N)),
        (OverlappingGroupLasso([], l1=1e3), np.arange(N)),
    ],
)
def test_a_structure_that_never_appears(model, y):
    path = regularization_path(model, make_data()[0], y, strengths=3)
    assert (np.diff(path.strengths) < 0).all()
    assert not path.coefs.any()


def test_listed_strengths_keep_their_order():
    X, y = make_data(MODELS[2])
    path = regularization_path(tight(MODELS[2]), X, y, param="l1", strengths=[0.1, 100, 0, 0.1])
    assert path.strengths.tolist() == [0.1, 100, 0, 0.1]
    assert path.objectives[2] < path.objectives[0] < path.objectives[1]
    assert path.objectives[3] == pytest.approx(path.objectives[0])


def test_a_pipeline_and_its_names():
    X, y = make_data(MODELS[2])
    model = tight(OverlappingGroupLasso({"x": ["a", "b"], "y": ["c", "d", "e", "f"]}))
    pipeline = make_pipeline(StandardScaler(), model).set_output(transform="pandas")
    frame = pd.DataFrame(X, columns=NAMES)
    path = regularization_path(pipeline, frame, y, strengths=[model.alpha])
    assert_allclose(path.group_norms, [pipeline.fit(frame, y)[-1].group_norms_])
    assert_array_equal(path.feature_names, NAMES)
    assert path.group_names.tolist() == ["x", "y"]
    assert path.classes is None


@pytest.mark.parametrize("solver", ["sdca", "newton"])
def test_a_path_takes_fewer_iterations_than_cold_fits(solver):
    X, y = make_data(n=300)
    model = tight(MODELS[4], solver=solver, tol=1e-6)
    path = regularization_path(model, X, y, strengths=20, min_ratio=0.01)
    cold = [model.set_params(alpha=alpha).fit(X, y).n_iter_ for alpha in path.strengths]
    assert path.n_iters.sum() < 0.8 * sum(cold)


def test_one_warning_for_a_whole_path():
    with pytest.warns(ConvergenceWarning, match="3 of 3 fits .* At alpha=0.03") as caught:
        regularization_path(
            tight(MODELS[1], max_iter=1), *make_data(), strengths=[0.01, 0.03, 0.02]
        )
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": Lasso()}, "linear estimator of pdsolvers"),
        ({"param": "C"}, "param must be one of 'alpha', 'l1', 'l2'"),
        ({"strengths": 0}, "strengths must be >= 1"),
        ({"strengths": 0.1}, "strengths must be a count or a list"),
        ({"strengths": []}, "strengths must be a count or a list"),
        ({"strengths": [1, -1]}, "alpha must be >= 0"),
        ({"min_ratio": 2}, "min_ratio must be > 0 and < 1"),
    ],
)
def test_bad_arguments(options, message):
    X, y = make_data()
    with pytest.raises((TypeError, ValueError), match=message):
        regularization_path(**{"estimator": MODELS[2], "X": X, "y": y} | options)


@pytest.mark.parametrize("where", ["argument", "estimator", "nowhere"])
def test_a_progress_bar_counts_the_strengths(where, capsys):
    model = PDRegressor(l1=1.0, verbose=where == "estimator")
    regularization_path(model, *make_data(model), strengths=7, verbose=where == "argument")
    shown = capsys.readouterr().err
    assert ("7/7" in shown) == (where != "nowhere")
    assert "iterations" not in shown
