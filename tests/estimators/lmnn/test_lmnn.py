"""MultiTaskLMNN as its users meet it."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_breast_cancer, load_digits, load_wine, make_blobs
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    cross_val_predict,
    cross_val_score,
    train_test_split,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from pdsolvers import MultiTaskLMNN, TaskScorer
from pdsolvers.datasets import make_multitask_classification
from pdsolvers.solvers import DSPDC, SPDC, Newton

X, Y, CODES = make_multitask_classification(
    3, n_classes=3, n_per_class=20, n_features=6, random_state=0
)
TASKS = np.array(["a", "b", "c"])[CODES]
NEW = X + np.random.default_rng(0).standard_normal(X.shape)
FRAME = pd.DataFrame(X, columns=list("uvwxyz")).assign(site=TASKS)
FOLDS = KFold(2)
SMALL_SHARED = pytest.mark.filterwarnings("ignore:An unseen task gets the shared metric")


@pytest.fixture(scope="module")
def model():
    return MultiTaskLMNN().fit(X, Y, tasks=TASKS)


@pytest.mark.filterwarnings("ignore:The best metric is zero")
@parametrize_with_checks(
    [MultiTaskLMNN(), MultiTaskLMNN(scale="features", weights="distance", neighbors_from="all")]
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("n_components", [None, 2])
def test_neighbours_vote_within_the_task(n_components):
    model = MultiTaskLMNN(n_components=n_components).fit(X, Y, tasks=TASKS)
    distances, indices = model.kneighbors(NEW, tasks=TASKS)
    for task in model.tasks_:
        own = np.flatnonzero(task == TASKS)
        peer = KNeighborsClassifier(3).fit(model.transform(X[own], task), Y[own])
        queries = model.transform(NEW[own], task)
        assert_array_equal(model.predict(NEW, TASKS)[own], peer.predict(queries))
        shares = model.predict_proba(NEW, TASKS)[own][:, peer.classes_]
        assert_allclose(shares, peer.predict_proba(queries))
        assert_array_equal(indices[own], own[peer.kneighbors(queries)[1]])
        assert_array_equal(model.kneighbors()[1][own], own[peer.kneighbors()[1]])
        gaps = NEW[own, None] - X[indices[own]]
        metric = model.get_mahalanobis_matrix(task)
        assert_allclose(distances[own] ** 2, (gaps @ metric * gaps).sum(axis=2))


def test_a_task_adds_its_metric_to_the_shared_one(model):
    assert model.task_metrics_[1].any()
    total = model.shared_metric_ + model.task_metrics_[1]
    assert_allclose(model.get_mahalanobis_matrix("b"), total, atol=1e-12)


def test_full_rank_components_keep_every_distance(model):
    rotated = MultiTaskLMNN(n_components=6).fit(X, Y, TASKS)
    assert_allclose(*(m.get_mahalanobis_matrix("c") for m in (model, rotated)), atol=1e-10)


@SMALL_SHARED
def test_unseen_and_missing_tasks(model):
    embedded = model.transform(X, tasks="new")
    assert_allclose(embedded @ embedded.T, X @ model.shared_metric_ @ X.T, atol=1e-8)
    for method in (model.predict, model.predict_proba, model.kneighbors):
        with pytest.raises(ValueError, match=r"Unseen tasks \['new'\]"):
            method(X, tasks="new")
    for method in (model.predict, model.transform, model.kneighbors):
        with pytest.raises(ValueError, match="no task was given"):
            method(X)
    with pytest.raises(ValueError, match="no task was given"):
        model.get_mahalanobis_matrix()
    with pytest.raises(ValueError, match="fit was given no tasks"):
        MultiTaskLMNN().fit(X, Y).predict(X, tasks=TASKS)


@pytest.mark.parametrize("n_components", [None, 2])
@pytest.mark.parametrize("tasks", [TASKS, "a", None])
@SMALL_SHARED
def test_all_samples_vote_for_an_unseen_task(tasks, n_components):
    model = MultiTaskLMNN(n_components=n_components).fit(X, Y, tasks)
    model.set_params(unseen_tasks="shared")
    peer = KNeighborsClassifier(3).fit(X @ model.components_.T, Y)
    queries = NEW @ model.components_.T
    assert_allclose(model.predict_proba(NEW, "new"), peer.predict_proba(queries))
    assert model.score(NEW, Y, tasks="new") == peer.score(queries, Y)
    assert_allclose(model.kneighbors(NEW, 100, tasks="new"), peer.kneighbors(queries, 100))
    assert_allclose(model.get_mahalanobis_matrix("new"), model.components_.T @ model.components_)


@SMALL_SHARED
def test_unseen_tasks_leave_the_others_alone(model):
    sharing = MultiTaskLMNN(unseen_tasks="shared").fit(X, Y, TASKS)
    predicted = sharing.predict(NEW, np.where(CODES, TASKS, "new"))
    expected = np.where(CODES, model.predict(NEW, TASKS), sharing.predict(NEW, "new"))
    assert_array_equal(predicted, expected)
    with pytest.raises(ValueError, match="no task was given"):
        sharing.predict(NEW)
    del sharing._rows  # as in a pickle from before the option
    with pytest.raises(ValueError, match="Fit it again"):
        sharing.predict(NEW, "new")


@pytest.mark.parametrize(
    ("table", "column"),
    [
        (FRAME, "site"),
        (FRAME.astype({"site": "category"}), 6),
        (pl.DataFrame(FRAME.to_dict("list")), "site"),
        (FRAME.to_numpy(), -1),
        (FRAME.to_numpy().tolist(), -1),
        (np.column_stack([CODES, X]), 0),
        (sp.coo_matrix(np.column_stack([CODES, X])), 0),
    ],
)
def test_task_column_equals_the_argument(model, table, column):
    by_column = MultiTaskLMNN(task_column=column).fit(table, Y)
    assert_allclose(by_column.transform(table), model.transform(X, TASKS), atol=1e-8)
    assert_array_equal(by_column.predict(table), model.predict(X, TASKS))
    assert by_column.n_features_in_ == 7


def test_feature_names_and_frames():
    model = MultiTaskLMNN(task_column="site", n_components=2).set_output(transform="pandas")
    frame = FRAME.set_axis(FRAME.index + 5)
    embedded = model.fit_transform(frame, Y)
    assert list(embedded.columns) == ["multitasklmnn0", "multitasklmnn1"]
    assert embedded.index.equals(frame.index)
    with pytest.raises(ValueError, match="same order"):
        model.predict(FRAME.iloc[:, ::-1])


def fold_predictions(method="predict", y=Y):
    for train, test in FOLDS.split(X):
        scaler = StandardScaler().fit(X[train])
        fitted = MultiTaskLMNN().fit(scaler.transform(X[train]), y[train], TASKS[train])
        yield y[test], getattr(fitted, method)(scaler.transform(X[test]), TASKS[test])


def test_task_column_in_a_pipeline_under_cross_validation():
    scaler = make_column_transformer(
        (StandardScaler(), list("uvwxyz")), remainder="passthrough", verbose_feature_names_out=False
    ).set_output(transform="pandas")
    pipeline = make_pipeline(scaler, MultiTaskLMNN(task_column="site"))
    expected = np.concatenate([predicted for _, predicted in fold_predictions()])
    assert_array_equal(cross_val_predict(pipeline, FRAME, Y, cv=FOLDS), expected)


@pytest.mark.parametrize("scoring", [None, TaskScorer(), {"score": TaskScorer()}])
def test_routing_carries_tasks_through_a_search(scoring):
    expected = np.mean([np.mean(y == predicted) for y, predicted in fold_predictions()])
    pipeline = make_pipeline(StandardScaler(), MultiTaskLMNN())
    grid = {"multitasklmnn__n_neighbors": [3, 1]}
    search = GridSearchCV(pipeline, grid, scoring=scoring, cv=FOLDS, refit="score")
    with config_context(enable_metadata_routing=True):
        if scoring is None and sklearn.__version__.startswith("1.6."):
            # Its default scorer never asks a Pipeline what to route. The model must not guess.
            with pytest.raises(ValueError, match="no task was given"):
                search.set_params(error_score="raise").fit(X, Y, tasks=TASKS)
            search.set_params(estimator=MultiTaskLMNN(), param_grid={"n_neighbors": [3]})
            assert search.fit(X, Y, tasks=TASKS).best_score_ > 0.5
            return
        search.fit(X, Y, tasks=TASKS)
        assert search.best_estimator_.predict(X, tasks=TASKS).shape == Y.shape
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(expected)


@pytest.mark.parametrize(("function", "sign"), [(roc_auc_score, 1), (log_loss, -1)])
def test_scorer_on_probabilities(function, sign):
    y = Y % 2
    scorer = TaskScorer(function, response_method="predict_proba", greater_is_better=sign > 0)
    pipeline = make_pipeline(StandardScaler(), MultiTaskLMNN())
    with config_context(enable_metadata_routing=True):
        scores = cross_val_score(pipeline, X, y, scoring=scorer, cv=FOLDS, params={"tasks": TASKS})
    folds = fold_predictions("predict_proba", y)
    assert_allclose(scores, [sign * function(truth, shares[:, 1]) for truth, shares in folds])


def test_routing_reaches_a_transformer_step():
    pipeline = make_pipeline(MultiTaskLMNN(), KNeighborsClassifier(1))
    with config_context(enable_metadata_routing=True):
        assert pipeline.fit(X, Y, tasks=TASKS).score(X, Y, tasks=TASKS) == 1


def test_pickle_holds_plain_arrays(model):
    data = pickle.dumps(model)
    assert b"pdsolvers.metric" not in data
    assert_array_equal(pickle.loads(data).predict(NEW, TASKS), model.predict(NEW, TASKS))


@pytest.mark.parametrize("factor", [1e-100, 1e-3, 1000])
def test_the_unit_of_X_changes_nothing_even_among_ties(factor):
    rng = np.random.default_rng(0)
    grid, queries = rng.integers(4, size=(2, 150, 4))
    y = grid[:, 0] + rng.integers(2, size=150)
    expected = MultiTaskLMNN().fit(grid, y).predict_proba(queries)
    assert_array_equal(
        MultiTaskLMNN().fit(grid * factor, y).predict_proba(queries * factor), expected
    )


def with_noise_columns(data, count):
    """Columns that hide the classes from a Euclidean metric, and that a learned one can drop."""
    noise = np.random.default_rng(0).normal(size=(len(data), count))
    return np.hstack([data, noise * 2 * data.var(axis=0).sum() ** 0.5 / count**0.5])


@pytest.mark.parametrize("load", [load_wine, load_breast_cancer, load_digits])
def test_better_than_euclidean_neighbours(load):
    data, labels = load(return_X_y=True)
    data = with_noise_columns(StandardScaler().fit_transform(data), 4)
    train, test, y, truth = train_test_split(data, labels, stratify=labels, random_state=0)
    euclidean = KNeighborsClassifier(3).fit(train, y).score(test, truth)
    assert 1 - MultiTaskLMNN().fit(train, y).score(test, truth) < 0.7 * (1 - euclidean)


def test_sharing_beats_separate_metrics():
    data = make_multitask_classification(12, n_classes=4, n_per_class=12, random_state=0)
    train, test, y, truth, tasks, test_tasks = train_test_split(
        *data, train_size=0.4, random_state=0
    )
    together = MultiTaskLMNN().fit(train, y, tasks).score(test, truth, tasks=test_tasks)
    correct = 0
    for task in range(12):
        alone = MultiTaskLMNN().fit(train[tasks == task], y[tasks == task])
        correct += np.sum(alone.predict(test[test_tasks == task]) == truth[test_tasks == task])
    assert together > correct / len(truth) + 0.03


@pytest.mark.parametrize("solver", ["accelerated", "dspdc"])
def test_warm_start(solver):
    model = MultiTaskLMNN(
        solver=solver, l2_shared=0.01, l2_task=0.1, warm_start=True, random_state=0
    )
    cold, objective = model.fit(X, Y, TASKS).n_iter_, model.objective_
    assert model.fit(X, Y, TASKS).n_iter_ < cold / 2
    assert model.objective_ == pytest.approx(objective, rel=1e-4)
    renamed = np.where(TASKS == "a", "z", TASKS)
    model.set_params(n_rounds=1)
    expected = clone(model).fit(X, Y, renamed).objective_
    assert model.fit(X, Y, renamed).objective_ == pytest.approx(expected, rel=2e-4)
    assert model.fit(X[:, :2], Y).shared_metric_.shape == (2, 2)


def test_threads_and_seeds_are_reproducible(monkeypatch, model):
    monkeypatch.setattr("pdsolvers.metric.layout.WORK_PER_PIECE", 1)
    monkeypatch.setattr("pdsolvers.metric.neighbors.STRIP_ENTRIES", 1)
    assert_allclose(MultiTaskLMNN(n_jobs=2).fit(X, Y, TASKS).task_metrics_, model.task_metrics_)
    first, again, other = (
        MultiTaskLMNN(solver="dspdc", tol=0.5, random_state=seed).fit(X, Y).objective_
        for seed in (0, 0, 1)
    )
    assert first == again != other


@pytest.mark.parametrize("solver", ["accelerated", "dspdc", "spdc"])
def test_degenerate_data(solver):
    model = MultiTaskLMNN(solver=solver, l2_shared=0.01, l2_task=0.1, random_state=0)
    y, tasks = Y.copy(), TASKS.copy()
    y[tasks == "c"] = 50  # a task with one class
    y[:3], tasks[:4] = [51, 52, 52], ["a", "a", "a", "z"]  # tiny classes, and a task of one sample
    model.fit(X, y, tasks)
    assert not model.task_metrics_[2:].any()
    assert set(model.predict(NEW, "c")) == {50}
    assert set(model.predict(NEW, "z")) == {y[3]}
    with pytest.raises(ValueError, match="only 1 to offer"):
        model.kneighbors(NEW, tasks="z")

    assert model.fit(np.repeat(X[:9], 7, axis=0), np.repeat(Y[:9], 7)).score(X[:9], Y[:9]) == 1
    assert np.isfinite(model.fit(np.ones((8, 2)), np.arange(8) % 2).transform(X[:, :2])).all()
    for labels in (CODES, np.arange(len(X))):  # no impostors, and no targets
        model.fit(X, labels, TASKS)
        assert (model.n_triplets_, model.dual_gap_, model.solver_) == (0, 0, "none")
        assert_allclose(model.transform(X, TASKS), X)


def test_a_metric_of_zero_warns():
    with pytest.warns(UserWarning, match="best metric is zero"):
        MultiTaskLMNN(impostors="nearest").fit(np.arange(40.0)[:, None], np.arange(40) % 4)


def test_overlapping_classes_do_not_collapse_the_metric():
    data, y = make_blobs(1200, centers=30, cluster_std=2, random_state=0)
    euclidean = KNeighborsClassifier(3).fit(data[:600], y[:600]).score(data[600:], y[600:])
    data = with_noise_columns(data, 3)  # the mark to reach is that of the data without them
    assert MultiTaskLMNN().fit(data[:600], y[:600]).score(data[600:], y[600:]) > euclidean - 0.05


def test_memory_grows_with_neither_pairs_of_samples_nor_matrices_per_triplet():
    data, y, _ = make_multitask_classification(1, n_per_class=500, n_features=24, random_state=0)
    tracemalloc.start()
    MultiTaskLMNN(n_rounds=1, tol=0.1).fit(data, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(data) ** 2 / 5


def test_too_many_features_are_refused():
    with pytest.raises(ValueError, match=r"1000000 x 1000000 needs about .* GB.*Reduce the dim"):
        MultiTaskLMNN().fit(sp.eye(10**6, format="csr"), np.arange(10**6) % 2)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"n_neighbors": 0}, {}, "n_neighbors"),
        ({"n_targets": 1.5}, {}, "n_targets"),
        ({"l2_shared": 0}, {}, "l2_shared"),
        ({"unseen_tasks": "ignore"}, {}, "unseen_tasks"),
        ({"weights": "inverse"}, {}, "weights must be one of"),
        ({"neighbors_from": None}, {}, "neighbors_from must be one of"),
        ({"scale": "feature"}, {}, "scale must be True, False or 'features'"),
        ({"scale": np.ones(6)}, {}, "scale must be True, False or 'features'"),
        ({"scale": "features"}, {"X": X * [1, 1, 1e-200, 1, 1, 1]}, "feature 2 of X.*Rescale"),
        ({"scale": "features"}, {"X": X * [1, 1e200, 1, 1, 1, 1]}, "feature 1 of X.*Rescale"),
        ({"pull": np.nan}, {}, "pull"),
        ({"n_components": 7}, {}, "n_components=7"),
        ({"solver": "sdca"}, {}, "'accelerated'"),
        ({"solver": Newton()}, {}, "'accelerated'"),
        ({"solver": SPDC(dual_free=True)}, {}, "not dual-free"),
        ({"solver": SPDC(mu=1.0)}, {}, "option mu"),
        ({"solver": DSPDC(batch_size=0)}, {}, "batch_size"),
        ({"task_column": "site"}, {}, "no column names"),
        ({"task_column": "place"}, {"X": FRAME}, "not among"),
        ({"task_column": 6}, {}, "out of range"),
        ({"task_column": 0}, {"tasks": TASKS}, "not both"),
        ({}, {"tasks": TASKS[1:]}, "one id for each"),
        ({}, {"tasks": np.where(CODES, CODES, np.nan)}, "missing"),
        ({}, {"tasks": [None, *TASKS[1:]]}, "missing"),
        ({}, {"tasks": [np.nan, *TASKS[1:]]}, "missing"),
        ({}, {"tasks": pd.array([None, *TASKS[1:]], dtype="string")}, "missing"),
        ({}, {"X": X[:, :2] * 1e200}, "Rescale X"),
    ],
)
def test_bad_input_is_named_and_keeps_the_old_model(model, options, arguments, message):
    refitted = pickle.loads(pickle.dumps(model)).set_params(**options)
    with pytest.raises((TypeError, ValueError), match=message):
        refitted.fit(**{"X": X, "y": Y, **arguments})
    refitted.set_params(**model.get_params())
    assert_array_equal(refitted.predict(NEW, TASKS), model.predict(NEW, TASKS))
