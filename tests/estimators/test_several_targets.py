"""A y with a column for each target."""

import numpy as np
import pytest
import scipy.sparse as sp
from linear import GROUPS, N, P, make_data, tight
from numpy.testing import assert_allclose
from reference import Case
from sklearn.linear_model import MultiTaskElasticNet
from sklearn.model_selection import GridSearchCV

from pdsolvers import (
    GraphPenalty,
    OverlappingGroupLasso,
    PathSearchCV,
    PDRegressor,
    regularization_path,
)

X, rng = make_data()[0], np.random.default_rng(1)
Y = X[:, :3] @ rng.normal(size=(3, 4)) + rng.normal(size=(N, 4)) + [0, 10, -5, 100]


@pytest.mark.parametrize("ratio", [1.0, 0.5])
@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
def test_groups_of_one_feature_are_the_multi_task_elastic_net(ratio, convert):
    model = tight(OverlappingGroupLasso(alpha=0.6 * ratio, l2=0.6 * (1 - ratio)))
    peer = MultiTaskElasticNet(0.6, l1_ratio=ratio, tol=1e-14).fit(X, Y)
    assert_allclose(model.fit(convert(X), Y).coef_, peer.coef_, atol=1e-5)
    assert_allclose(model.predict(convert(X)), peer.predict(X), atol=1e-4)
    assert model.score(X, Y) == pytest.approx(peer.score(X, Y))
    assert model.active_groups_.tolist() == np.flatnonzero(peer.coef_[0]).tolist() != [*range(P)]


@pytest.mark.parametrize("loss", ["squared_error", "quantile"])
def test_without_groups_each_target_is_fitted_as_if_alone(loss):
    model = PDRegressor(loss, GraphPenalty("chain"), l1=0.05, l2=0.01)
    joint, alone = tight(model).fit(X, Y), [tight(model).fit(X, y) for y in Y.T]
    assert_allclose(joint.coef_, [each.coef_ for each in alone], atol=1e-4)
    assert joint.objective_ == pytest.approx(sum(each.objective_ for each in alone))
    assert joint.regions_.shape == (4, P)


def test_a_path_starts_where_the_last_group_vanishes():
    path = regularization_path(OverlappingGroupLasso(GROUPS), X, Y, strengths=2, min_ratio=0.95)
    assert path.coefs.shape == (2, 4, P)
    assert path.coefs.any(axis=(1, 2)).tolist() == [False, True]


@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
def test_a_search_scores_as_a_grid_search_does(scoring):
    model, strengths = tight(OverlappingGroupLasso()), [3.0, 0.2, 1e-4]
    search = PathSearchCV(model, strengths=strengths, scoring=scoring).fit(X, Y)
    grid = GridSearchCV(model, {"alpha": strengths}, scoring=scoring).fit(X, Y)
    scores = [each.cv_results_["mean_test_score"] for each in (search, grid)]
    assert_allclose(*scores, atol=1e-5)
    assert search.predict(X).shape == Y.shape


def test_a_warm_start_survives_a_change_in_the_number_of_targets():
    model = tight(OverlappingGroupLasso(GROUPS, alpha=0.1, warm_start=True))
    for y in Y, Y[:, :2], Y[:, 0], Y:
        assert model.fit(X, y).objective_ == pytest.approx(tight(model).fit(X, y).objective_)


def test_a_bad_column_is_an_error():
    with pytest.raises(ValueError, match="y contains NaN"):
        PDRegressor().fit(X, np.where(Y[3, 2] == Y, np.nan, Y))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("loss", ["squared_error", "poisson"])
def test_a_single_column_of_targets_is_a_vector_without_a_warning(loss):
    X, y, _ = Case(loss).data
    column, vector = (PDRegressor(loss).fit(X, each) for each in (y[:, None], y))
    np.testing.assert_array_equal(column.coef_, vector.coef_, strict=True)
    assert column.predict(X).shape == y.shape
    assert column.score(X, y[:, None]) == vector.score(X, y)
    PathSearchCV(column, strengths=[0.1]).fit(X, y[:, None])
