"""Who votes, with what weight and in which units, against scikit-learn's neighbours and scaler."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.metrics import log_loss
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler

from pdsolvers import MultiTaskLMNN, TaskScorer

N = 30
Y, TASKS = np.arange(N) // 2 % 3, np.random.default_rng(0).permutation(N) % 3
TALL, WIDE = 4, 50
FORMS = np.asarray, sp.csr_matrix


def make_data(size, seed=0):
    """Training samples, and queries that lie outside their span if the data is wide."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(N, size)) * (rng.random((N, size)) < 0.9)
    X[:, 0] += 5 + Y + TASKS
    return X, X + rng.normal(size=X.shape)


def make(**options):
    # Weaker penalties would draw a class of wide data into one point, where neighbours tie.
    defaults = {"l2_shared": 1.0, "l2_task": 1.0, "n_rounds": 1, "unseen_tasks": "mean"}
    return MultiTaskLMNN(**defaults | options)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    size=st.sampled_from([TALL, WIDE]),
    form=st.sampled_from(FORMS),
    scale=st.sampled_from([True, False, "features"]),
    n_components=st.sampled_from([None, 2]),
    weights=st.sampled_from(["uniform", "distance"]),
    neighbors_from=st.sampled_from(["task", "all"]),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_votes_are_scikit_learns(seed, size, form, scale, n_components, weights, neighbors_from):
    X, new = make_data(size, seed)
    model = make(scale=scale, n_components=n_components).fit(form(X), Y, TASKS)
    model = pickle.loads(pickle.dumps(model))
    model.set_params(weights=weights, neighbors_from=neighbors_from)
    for task in 0, 2, 99:
        own = task == TASKS
        (voters,) = np.nonzero(own | (neighbors_from == "all" or task == 99))
        embedded, queries = (model.transform(form(rows), task) for rows in (X, new))
        peer = KNeighborsClassifier(3, weights=weights).fit(embedded[voters], Y[voters])
        shares = model.predict_proba(form(new), task)
        assert_allclose(shares[:, peer.classes_], peer.predict_proba(queries), atol=1e-6)
        assert_array_equal(model.predict(form(new), task), peer.predict(queries))
        distances, indices = model.kneighbors(form(new), tasks=task)
        assert_array_equal(indices, voters[peer.kneighbors(queries)[1]])
        gaps = new[:, None] - X[indices]
        squares = (gaps @ model.get_mahalanobis_matrix(task) * gaps).sum(axis=2)
        assert_allclose(distances**2, squares, atol=1e-9)
        assert_array_equal(model.kneighbors()[1][own], voters[peer.kneighbors()[1]][own[voters]])


@pytest.mark.parametrize("scale", [True, "features"])
@pytest.mark.parametrize("size", [TALL, WIDE])
def test_an_unseen_task_gets_the_mean_metric(size, scale):
    X, new = make_data(size)
    model = make(scale=scale, unseen_tasks="raise").fit(X, Y, TASKS)
    seen = model.predict_proba(new, TASKS)
    model.set_params(unseen_tasks="mean")
    assert model.task_metrics_.any()
    mean = model.shared_metric_ + model.task_metrics_.mean(axis=0)
    assert_allclose(model.get_mahalanobis_matrix("new"), mean, atol=1e-10)
    mixed = model.predict_proba(new, np.where(TASKS, TASKS, 99))
    assert_array_equal(mixed, np.where(TASKS[:, None], seen, model.predict_proba(new, 99)))


def test_a_low_rank_mean_metric_keeps_the_leading_components():
    X, _ = make_data(TALL)
    full, low = (make(n_components=rank).fit(X, Y, TASKS) for rank in (None, 2))
    centred = X - np.array([X[task == TASKS].mean(axis=0) for task in TASKS])
    spectra = [np.linalg.svd(model.transform(centred, 99))[1] for model in (full, low)]
    assert_allclose(spectra[0][:2], spectra[1])


@pytest.mark.parametrize("tasks", [None, "only"])
def test_one_task_has_nothing_to_pool(tasks):
    X, new = make_data(TALL)
    expected = make().fit(X, Y).predict_proba(new)
    model = make(neighbors_from="all").fit(X, Y, tasks)
    assert_array_equal(model.predict_proba(new), expected)
    assert_array_equal(model.predict_proba(new, "new"), expected)


def test_a_tiny_task_borrows_neighbours():
    X, new = make_data(TALL)
    model = make(neighbors_from="all").fit(X, Y, np.arange(N) == 0)
    assert sorted(model.kneighbors(new, N, tasks=True)[1][0]) == list(range(N))
    with pytest.raises(ValueError, match=f"only {N - 1} to offer"):
        model.kneighbors(n_neighbors=N)


@pytest.mark.parametrize("neighbors_from", ["task", "all"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [TALL, WIDE])
def test_samples_at_the_distance_zero_vote_alone_and_equally(size, form, neighbors_from):
    X = make_data(size)[0]
    twice = form(np.vstack([X, X[:5]])), np.r_[Y, (Y[:5] + 1) % 3], np.r_[TASKS, TASKS[:5]]
    model = make(weights="distance", neighbors_from=neighbors_from, scale="features").fit(*twice)
    expected = np.eye(3)[Y]
    expected[:5] = (expected[:5] + np.roll(expected[:5], 1, axis=1)) / 2
    assert_array_equal(model.predict_proba(form(X), TASKS), expected)
    assert_array_equal(model.predict_proba(form(X[:1]), TASKS[0]), expected[:1])


def test_all_distances_zero_give_a_plain_vote():
    model = MultiTaskLMNN(weights="distance").fit(np.ones((6, 2)), [0, 1, 1, 0, 0, 0])
    assert_allclose(model.predict_proba(np.ones((1, 2))), [[1 / 3, 2 / 3]])


def test_scores_follow_the_options():
    X, new = make_data(TALL)
    model = make(weights="distance", neighbors_from="all").fit(X, Y, TASKS)
    peer = KNeighborsClassifier(3, weights="distance").fit(model.transform(X, 1), Y)
    queries, weight = model.transform(new, 1), np.arange(N)
    assert model.score(new, Y, weight, tasks=1) == peer.score(queries, Y, weight)
    scorer = TaskScorer(log_loss, response_method="predict_proba")
    assert scorer(model, new, Y, tasks=1) == pytest.approx(log_loss(Y, peer.predict_proba(queries)))


@pytest.mark.parametrize("n_components", [None, 2])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [TALL + 2, WIDE])
def test_scaled_features_are_a_standard_scaler(size, form, n_components):
    units = np.geomspace(1e-8, 1e8, size)
    X, new = (rows * units for rows in make_data(size))
    X[:, 1], X[:, 2], new[:, 1:3] = 0.1, 0, 1
    scaler, given = StandardScaler(with_mean=False).fit(X), form(X.copy())
    plain = make(n_components=n_components, tol=1e-10).fit(scaler.transform(X), Y, TASKS)
    model = clone(plain).set_params(scale="features").fit(given, Y, TASKS)
    assert_array_equal(sp.csr_matrix(given).toarray(), X)
    assert model.objective_ == pytest.approx(plain.objective_, rel=1e-8)
    assert_allclose(model.scale_, plain.scale_ * scaler.scale_)
    both = np.outer(scaler.scale_, scaler.scale_)
    assert_allclose(model.shared_metric_ * both, plain.shared_metric_, atol=1e-5)
    assert_allclose(model.task_metrics_ * both, plain.task_metrics_, atol=1e-5)
    assert_allclose(model.components_ * scaler.scale_, plain.components_, atol=1e-4)
    assert_allclose(model.transform(form(new), 1), new @ model.task_components_[1].T, atol=1e-8)
    assert_array_equal(model.predict(form(new), TASKS), plain.predict(scaler.transform(new), TASKS))


def test_repeated_sparse_entries_are_scaled_as_their_sum():
    X = sp.csr_matrix(make_data(TALL)[0])
    halves = sp.csr_matrix((np.repeat(X.data / 2, 2), np.repeat(X.indices, 2), 2 * X.indptr))
    assert_allclose(*(make(scale="features").fit(form, Y).scale_ for form in (halves, X)))
    assert halves.nnz == 2 * X.nnz


def test_scaled_features_lower_the_error_on_wine():
    assert (
        cross_val_score(MultiTaskLMNN(scale="features"), *load_wine(return_X_y=True)).mean() > 0.96
    )


@pytest.mark.parametrize("size", [TALL, WIDE])
def test_scale_takes_effect_at_the_next_fit(size):
    X, new = make_data(size)
    model = make(scale="features", warm_start=True, tol=1e-8).fit(X, Y, TASKS)
    cold, before = model.n_iter_, model.transform(new, TASKS)
    assert model.fit(X * 2.0 ** np.arange(size), Y, TASKS).n_iter_ == 1 < cold
    model.fit(X, Y, TASKS).set_params(scale=True)
    assert_allclose(model.transform(new, TASKS), before, atol=1e-6)
    fresh = clone(model).fit(X, Y, TASKS)
    assert_allclose(model.fit(X, Y, TASKS).shared_metric_, fresh.shared_metric_, atol=1e-3)
    assert model.scale_ == fresh.scale_
