"""Targets with too many labels, and sparse data with far more columns than entries."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_classifier

from pdsolvers import (
    GraphGuidedSVM,
    GraphPenalty,
    OperatorPenalty,
    OverlappingGroupLasso,
    OverlappingGroupLassoClassifier,
    PathSearchCV,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
    regularization_path,
)


@pytest.mark.parametrize(
    "model",
    [
        PDLogisticRegression(),
        GraphGuidedSVM(),
        PathSearchCV(PDClassifier(), cv=[(np.arange(9), [9])]),
    ],
    ids=type,
)
def test_a_label_for_each_sample_is_a_regression_target(model):
    with pytest.raises(ValueError, match=r"30000 distinct labels.* regression"):
        model.fit(np.ones((30_000, 2)), np.arange(30_000))


def models(stride):
    """On features that lie `stride` apart, of which the fourth is empty."""
    at = stride * np.arange(12)
    edges, groups = np.column_stack([at[:-1], at[1:]]), [at[:5], at[4:9], at[8:]]
    bends = np.diff(np.eye(12), 2, axis=0)
    rows, columns = np.nonzero(bends)
    operator = sp.csr_matrix((bends[rows, columns], (rows, at[columns])), (10, 12 * stride))
    return [
        PDLogisticRegression(l1_ratio=0.5),
        GraphGuidedSVM(edges, alpha=0.02, l2=0.01),
        OverlappingGroupLasso(alpha=0.05),
        OverlappingGroupLassoClassifier(groups, overlap="latent"),
        PDRegressor(penalty=OperatorPenalty(operator), l2=0.01),
        PDRegressor(penalty=GraphPenalty("glasso"), l2=0.01),
    ]


def data(model, stride):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 12)) * (rng.random((60, 1)) < 0.5) * (np.arange(12) != 3)
    X[:, 6] += X[:, 5]
    y, X = X[:, :5].sum(axis=1) + rng.normal(size=60), sp.csr_matrix(X)
    wide = sp.csr_matrix((X.data, stride * X.indices, X.indptr), (60, 12 * stride))
    return wide, np.digitize(y, [-1, 1]) if is_classifier(model) else y


@pytest.mark.parametrize("index", range(6))
@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_the_model_of_the_nonempty_columns(index, layout):
    stride = 10_000
    narrow, wide = (clone(models(each)[index]).set_params(tol=1e-12) for each in (1, stride))
    (small, y), X = data(narrow, 1), data(wide, stride)[0].asformat(layout)
    narrow.fit(small, y), wide.fit(X, y)
    assert wide.n_features_in_ == wide.coef_.shape[-1] == 12 * stride
    assert_allclose(wide.coef_[..., ::stride], narrow.coef_, atol=1e-4)
    assert np.count_nonzero(wide.coef_) == np.count_nonzero(wide.coef_[..., ::stride])
    assert_allclose(wide.predict(X), narrow.predict(small), atol=1e-4)
    if hasattr(narrow, "edges_"):
        assert_array_equal(wide.edges_, stride * narrow.edges_)
    if index == 2:
        assert_array_equal(wide.active_groups_, stride * narrow.active_groups_)
        assert_allclose(wide.group_norms_[wide.group_names_], np.abs(wide.coef_))
    paths = [regularization_path(*each, y, strengths=3) for each in ((narrow, small), (wide, X))]
    assert_allclose(paths[1].objectives, paths[0].objectives, rtol=1e-3)


@pytest.mark.parametrize("index", [0, 1, 3, 4])
def test_nothing_but_the_coefficients_grows_with_the_columns(index):
    model = models(2**20)[index]
    X, y = data(model, 2**20)
    tracemalloc.start()
    try:
        model.fit(X, y).predict(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < model.coef_.nbytes + X.shape[1] / 4
