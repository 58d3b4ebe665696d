"""PathSearchCV gives GridSearchCV's results."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
from linear import GROUPS, MODELS, NAMES, N, every_model, make_data, tight
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning
from sklearn.metrics import accuracy_score, make_scorer, mean_squared_error
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MaxAbsScaler, StandardScaler

from pdsolvers import (
    GraphPenalty,
    GroupPenalty,
    OverlappingGroupLasso,
    PathSearchCV,
    PDLogisticRegression,
    PDRegressor,
    regularization_path,
)

LASSO = tight(OverlappingGroupLasso(GROUPS))
X, y = make_data(LASSO)
WEIGHTS = np.random.default_rng(0).uniform(0.1, 3, N)
ALPHAS = {"alpha": [0.03, 1.0, 0.2]}


def assert_same_search(actual, expected):
    assert set(vars(expected)) - set(vars(actual)) <= {n for n in vars(expected) if n[0] == "_"}
    assert list(actual.cv_results_) == list(expected.cv_results_)
    assert actual.cv_results_["params"] == expected.cv_results_["params"]
    for key, column in expected.cv_results_.items():
        if key.startswith("param_"):
            assert actual.cv_results_[key].tolist() == column.tolist()
        elif "test_" in key or "train_" in key:
            assert_allclose(actual.cv_results_[key], column, atol=1e-4, err_msg=key)
    for name in "best_index_", "best_params_", "multimetric_", "n_splits_":
        assert getattr(actual, name, None) == getattr(expected, name, None)


def both(estimator, grid, data=(X, y), params=None, **options):
    """Run the two searches, compare them and return them."""
    searches = [
        search(estimator, grid, **{"cv": 2} | options).fit(*data, **params or {})
        for search in (PathSearchCV, GridSearchCV)
    ]
    assert_same_search(*searches)
    return searches


@every_model
def test_same_results_for_each_estimator(model):
    X, y = make_data(model, n_classes=3)
    grid = {"C": [1.0, 0.1]} if hasattr(model, "C") else {"alpha": [0.01, 0.1]}
    path, plain = both(tight(model, tol=1e-10), grid, (sp.coo_matrix(X), y))
    assert is_classifier(path) == is_classifier(model)
    assert_array_equal(path.predict(X), plain.predict(X))
    assert path.score(X, y) == plain.score(X, y)
    assert hasattr(path, "predict_proba") == hasattr(model, "predict_proba")
    assert not path.best_estimator_.warm_start
    assert_array_equal(pickle.loads(pickle.dumps(path)).predict(X), path.predict(X))


def test_outer_grids():
    penalties = [GroupPenalty(GROUPS), GraphPenalty("chain")]
    grid = [{"penalty": penalties, **ALPHAS}, {"l1": np.array([0.1, 0.2]), "alpha": [0]}]
    both(tight(PDRegressor()), grid, return_train_score=True)


def test_each_outer_setting_gets_the_strengths_of_its_own_path():
    search = PathSearchCV(LASSO, {"overlap": ["sum", "latent"]}, strengths=3, cv=2).fit(X, y)
    grids = [
        {"overlap": [overlap], "alpha": regularization_path(model, X, y, strengths=3).strengths}
        for overlap in ("sum", "latent")
        for model in [tight(LASSO, overlap=overlap)]
    ]
    expected = GridSearchCV(LASSO, grids, cv=2).fit(X, y)
    assert search.cv_results_["params"] == expected.cv_results_["params"]
    assert search.best_params_ == expected.best_params_
    assert search.best_score_ == pytest.approx(expected.best_score_, abs=1e-4)
    assert len(pd.DataFrame(search.cv_results_)) == 6


def two_metrics(estimator, X, y):
    return {"r2": estimator.score(X, y), "size": -np.abs(estimator.coef_).sum()}


@pytest.mark.parametrize(
    ("scoring", "refit"),
    [
        ("neg_mean_absolute_error", False),
        (None, lambda results: 1),
        (["r2", "neg_mean_absolute_error"], "r2"),
        ({"a": "r2", "b": make_scorer(mean_squared_error)}, False),
        (two_metrics, "size"),
    ],
)
def test_scoring_and_refit(scoring, refit):
    path, plain = both(LASSO, ALPHAS, scoring=scoring, refit=refit)
    assert hasattr(path, "predict") == bool(refit)
    if refit:
        assert path.score(X, y) == plain.score(X, y)


@pytest.mark.parametrize("scoring", [None, lambda pipeline, X, y: pipeline.score(X[NAMES], y)])
def test_pipelines(scoring, tmp_path):
    inner = Pipeline([("skip", "passthrough"), ("model", tight(LASSO, groups=[NAMES[:3], NAMES]))])
    pipeline = Pipeline([("scale", StandardScaler()), ("inner", inner)], memory=str(tmp_path))
    scalers = [kind().set_output(transform="pandas") for kind in (StandardScaler, MaxAbsScaler)]
    grid = {"scale": scalers, "inner__model__alpha": [0.1, 0.01]}
    data = pd.DataFrame(X, columns=NAMES), pd.Series(y)
    params = {"inner__model__sample_weight": WEIGHTS}
    path, _ = both(pipeline, grid, data, params, scoring=scoring)
    assert path.path_param_ == "inner__model__alpha"
    assert path.feature_names_in_.tolist() == NAMES
    assert not hasattr(scalers[0], "scale_")


def test_transformers_are_fitted_once_per_fold():
    sizes = []

    class Counting(StandardScaler):
        def fit(self, X, y=None):
            sizes.append(len(X))
            return super().fit(X)

    PathSearchCV(make_pipeline(Counting(), LASSO), strengths=4, cv=2).fit(X, y)
    assert sizes == [N, N // 2, N // 2, N]  # the strengths, the folds, the refit


@pytest.mark.parametrize("wrap", [lambda model: model, make_pipeline], ids=["bare", "pipeline"])
def test_groups_split_and_weights_count_in_fit_and_score(wrap):
    groups = np.arange(N) % 3
    search = PathSearchCV(wrap(LASSO), strengths=[0.1], cv=GroupKFold(3))
    search.fit(X, y, groups=groups, sample_weight=WEIGHTS.tolist())
    model = tight(LASSO, alpha=0.1)
    scores = [
        model.fit(X[a], y[a], WEIGHTS[a]).score(X[b], y[b], WEIGHTS[b])
        for a, b in GroupKFold(3).split(X, y, groups)
    ]
    assert search.best_score_ == pytest.approx(np.mean(scores))
    assert_allclose(search.predict(X), model.fit(X, y, WEIGHTS).predict(X))


def test_weighted_accuracy_of_string_labels():
    X, y = make_data(n_classes=3)
    labels = pd.Series(np.array(list("abc"))[y], dtype="category")
    default, explicit = (
        PathSearchCV(tight(MODELS[0]), strengths=[0.1, 1.0], cv=2, scoring=scoring)
        for scoring in (None, make_scorer(accuracy_score))
    )
    data = {"X": X, "y": labels, "sample_weight": pd.Series(WEIGHTS)}
    assert_same_search(default.fit(**data), explicit.fit(**data))


def test_a_scorer_that_takes_no_weights_says_so():
    search = PathSearchCV(LASSO, ALPHAS, scoring=lambda model, X, y: model.score(X, y), cv=2)
    with pytest.warns(UserWarning, match="scores are not weighted"):
        search.fit(X, y, sample_weight=WEIGHTS)
    assert search.best_score_ > 0


def test_metadata_routing():
    with sklearn.config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight="scale_weight")
        model = tight(LASSO).set_fit_request(sample_weight="fit_weight")
        scorer = make_scorer(mean_squared_error).set_score_request(sample_weight="score_weight")
        params = {"scale_weight": WEIGHTS**2, "fit_weight": WEIGHTS, "score_weight": 1 / WEIGHTS}
        params["groups"] = np.arange(N) % 2
        pipeline = Pipeline([("scale", scaler), ("model", model)])
        grid = {"model__alpha": [0.3, 0.03]}
        both(pipeline, grid, params=params, scoring=scorer, cv=GroupKFold(2))


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_any_joblib_backend(backend):
    serial = PathSearchCV(LASSO, ALPHAS, cv=2).fit(X, y)
    with joblib.parallel_config(backend=backend):
        assert_same_search(PathSearchCV(LASSO, ALPHAS, cv=2, n_jobs=2).fit(X, y), serial)


def test_nested_cross_validation():
    search = PathSearchCV(OverlappingGroupLasso(), strengths=3, cv=2)
    assert cross_val_score(search, X, y, cv=2).min() > 0.2


def test_failures_score_error_score():
    grid = {"overlap": ["neither", "sum"], **ALPHAS}
    with pytest.warns(FitFailedWarning) as caught:
        both(LASSO, grid, error_score=-7.0)
    assert "6 of 12 fits failed" in str(caught[0].message)
    with pytest.warns(FitFailedWarning), pytest.warns(UserWarning, match="rank last"):
        assert PathSearchCV(LASSO, grid, cv=2).fit(X, y).best_params_["overlap"] == "sum"
    with pytest.raises(ValueError, match="overlap must be"):
        PathSearchCV(LASSO, grid, error_score="raise").fit(X, y)


def test_uncertified_fits_in_other_processes_warn_here():
    search = PathSearchCV(tight(MODELS[1], max_iter=1), strengths=[0.01], refit=False, n_jobs=2)
    with pytest.warns(ConvergenceWarning, match="5 of 5 fits did not converge"):
        search.fit(*make_data())


def test_a_second_fit_forgets_the_first():
    search = PathSearchCV(LASSO, ALPHAS, cv=2).fit(pd.DataFrame(X, columns=NAMES), y)
    search.set_params(refit=False).fit(X, y)
    assert not {"best_estimator_", "feature_names_in_"} & set(vars(search))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": make_pipeline(StandardScaler())}, "linear estimator of pdsolvers"),
        ({"estimator": PDLogisticRegression(), "param": "alpha"}, "param must be one of 'C'"),
        ({"estimator": OverlappingGroupLasso([[99]]), "strengths": [1]}, "out of range"),
        ({"param_grid": {"alpah": [1]}}, "Invalid parameter 'alpah'"),
        ({"param_grid": {"alpha": [-1]}}, "alpha must be >= 0"),
        ({"param_grid": {"alpha": 1}}, "needs to be a list"),
        ({"param_grid": []}, "param_grid has no candidates"),
        ({"scoring": ["r2", "explained_variance"]}, "refit must be one of"),
        ({"refit": lambda results: 99, "strengths": 1}, "refit must return a position"),
        ({"error_score": "ignore"}, "error_score must be"),
        ({"cv": KFold(N + 1)}, "n_splits=61"),
        ({"cv": []}, "cv gave no folds"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        PathSearchCV(**{"estimator": LASSO} | options).fit(X, y)


def test_a_corrupt_matrix_raises_before_it_is_split():
    matrix = sp.csc_matrix(X)
    matrix.indices[0] = 10**8
    with pytest.raises(ValueError, match="X is a corrupt"):
        PathSearchCV(LASSO).fit(matrix, y)


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_a_progress_bar_counts_the_paths(backend, capsys):
    model = PDRegressor(l1=1.0)
    with joblib.parallel_config(backend):
        PathSearchCV(model, strengths=3, cv=4, verbose=1, n_jobs=2).fit(*make_data(model))
    assert "4/4" in capsys.readouterr().err
