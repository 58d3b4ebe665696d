"""A fit within the span of wide data, against cvxpy and against a fit in all dimensions."""

import pickle
import tracemalloc
from unittest.mock import patch

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils import estimator_html_repr

from pdsolvers import MultiTaskLMNN
from pdsolvers.metric.span import Differences

N, D = 18, 30
Y, TASKS = np.arange(N) % 2, np.arange(N) % 3
MATRICES = "shared_metric_", "task_metrics_", "components_", "task_components_"
KINDS = "plain", "offset", "duplicates", "near duplicates", "few columns"


def make_data(kind, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((N, D)) * (rng.random((N, D)) < 0.6)
    if kind == "offset":
        X[:, :3] += 1e5
    elif kind == "few columns":
        X[:, 6:] = np.arange(D - 6) % 2
    elif kind != "plain":
        X[-2:] = X[:2] + (kind == "near duplicates") * 1e-6 * X[2:4]
    return X, X + rng.standard_normal((N, D))


def make(**options):
    defaults = {"l2_shared": 0.01, "l2_task": 0.1, "tol": 1e-11, "n_rounds": 1, "n_targets": 2}
    return MultiTaskLMNN(**defaults | options, unseen_tasks="shared")


def fit_without_span(model, *data):
    with patch("pdsolvers.metric.span.NARROW_SHARE", 0):
        return model.fit(*data)


@pytest.mark.parametrize("n_components", [None, 2])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("kind", KINDS)
def test_the_span_changes_no_answer(kind, form, n_components):
    X, new = make_data(kind)
    model = make(n_components=n_components).fit(form(X), Y, TASKS)
    full = fit_without_span(make(n_components=n_components), X, Y, TASKS)
    assert "components_" in set(vars(full)) - set(vars(model))
    model = pickle.loads(pickle.dumps(model))
    assert model.objective_ == pytest.approx(full.objective_, rel=1e-8)
    for name in MATRICES:
        assert_allclose(getattr(model, name), getattr(full, name), atol=1e-5, err_msg=name)
    assert_array_equal(model.get_feature_names_out(), full.get_feature_names_out())
    for task in (1, "unseen"):
        assert_allclose(*(m.get_mahalanobis_matrix(task) for m in (model, full)), atol=1e-5)
        linear_map = model.task_components_[1] if task == 1 else model.components_
        assert_allclose(model.transform(form(new), task), new @ linear_map.T, atol=1e-7)
        distances = model.kneighbors(form(new), tasks=task)[0]
        assert_allclose(distances, full.kneighbors(new, tasks=task)[0], atol=1e-4)
    assert_allclose(model.kneighbors(form(X), 1, tasks=TASKS)[0], 0, atol=1e-9)


def test_cvxpy_finds_nothing_better_outside_the_span():
    X, y = make_data("plain")[0][:6, :10], Y[:6]
    model = make(n_impostors=3, scale=False, tol=1e-9).fit(X, y)
    metric = cp.Variable((10, 10), PSD=True)
    triplets = [(u, v, w) for u, v, w in np.ndindex(6, 6, 6) if u != v and y[u] == y[v] != y[w]]
    u, *others = np.transpose(triplets)
    near, far = (cp.sum(cp.multiply((X[u] - X[v]) @ metric, X[u] - X[v]), axis=1) for v in others)
    total = cp.sum(model.pull * near + cp.huber(cp.pos(1 - far + near)) / 2) / len(u)
    total += model.l2_shared / 2 * cp.sum_squares(metric - np.eye(10))
    optimum = cp.Problem(cp.Minimize(total)).solve(cp.CLARABEL, use_quad_obj=False)
    assert model.objective_ == pytest.approx(optimum, rel=1e-5)
    metric.value = model.shared_metric_
    assert total.value == pytest.approx(model.objective_, rel=1e-9)


@given(st.integers(0, 10**6), st.sampled_from(KINDS), st.booleans(), st.integers(1, 22))
def test_the_basis_is_orthonormal_and_holds_the_samples(seed, kind, sparse, least):
    X = make_data(kind, seed)[0]
    span = Differences(sp.csr_array(X) if sparse else X, least).span()
    coordinates = span.locate(X)
    basis = span.lift(np.eye(coordinates.shape[1]))
    assert least <= len(basis) <= max(N, least)
    assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-8)
    assert_allclose(coordinates @ basis + span.origin, X, atol=1e-8, rtol=1e-12)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_warm_start_moves_between_spans(form):
    X = make_data("plain")[0]
    model = make(warm_start=True, tol=1e-6)
    cold = fit_without_span(model, X, Y, TASKS).n_iter_
    objective = model.objective_
    assert model.fit(form(X), Y, TASKS).n_iter_ == model.fit(X, Y, TASKS).n_iter_ == 1 < cold
    assert fit_without_span(model, X, Y, TASKS).n_iter_ == 1
    assert model.objective_ == pytest.approx(objective, rel=1e-9)
    other = make_data("plain", 1)[0][:12], Y[:12], TASKS[:12]
    assert model.fit(*other).objective_ == pytest.approx(make().fit(*other).objective_, rel=1e-5)
    assert_allclose(model.shared_metric_, make().fit(*other).shared_metric_, atol=0.01)


def test_sparse_data_stays_sparse():
    n, size = 100, 10**6
    rng = np.random.default_rng(0)
    y = np.arange(n) % 2
    columns = np.column_stack([rng.integers(2, size, size=(n, 1000)), y])
    values = np.column_stack([rng.random((n, 1000)), np.full(n, 5.0)])
    X = sp.csr_array((values.ravel(), columns.ravel(), 1001 * np.arange(n + 1)), (n, size))
    tracemalloc.start()
    model = MultiTaskLMNN().fit(X[:80], y[:80])
    assert model.score(X[80:], y[80:]) == 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * size / 15
    assert_array_equal(X.indices, columns.ravel())
    assert "scale_" in dir(model)
    assert "MultiTaskLMNN" in estimator_html_repr(model)
    with pytest.raises(MemoryError, match=r"\(1000000, 1000000\) needs about .* GB"):
        _ = model.shared_metric_
    assert model.set_params(n_components=2).fit_transform(X, y).shape == (n, 2)


def test_the_matrices_exist_only_after_a_fit():
    assert not any(hasattr(MultiTaskLMNN(), name) for name in MATRICES)
