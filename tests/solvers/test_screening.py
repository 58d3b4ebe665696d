"""Sums of overlapping group norms on wide data, where whole groups are dropped."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sparse_problems import Sparse

from pdsolvers import regularization_path
from pdsolvers._kernels.penalties import share_out
from pdsolvers.solvers import Newton
from pdsolvers.solvers.reductions.screening import GroupScreening


def test_a_group_with_slack_relieves_a_tight_one():
    # Evenly shared, the middle feature takes the first group out of its ball.
    indptr, indices = np.array([0, 2, 4], np.int64), np.array([0, 1, 1, 2], np.int64)
    excess, radii, weights = np.array([0.9, 1.0, 0.1]), np.ones(2), np.ones(2)
    arguments = indptr, indices, radii, np.arange(2, dtype=np.int64), excess**2, weights, 1.0
    assert share_out(*arguments, 1)[0][0] > 1
    dual_norms, inverse = share_out(*arguments, 20)
    duals = (weights.repeat(2) * (excess * inverse)[indices]).reshape(2, 2)
    assert_allclose(np.bincount(indices, duals.ravel()), excess)
    assert_allclose(np.linalg.norm(duals, axis=1), dual_norms)
    assert dual_norms.max() <= 1


@pytest.mark.parametrize("penalty", ["sum", "sum with l1"])
@pytest.mark.parametrize("loss", ["squared_error", "absolute_error", "log_loss", "softmax"])
def test_the_optimum_of_cvxpy_without_the_whole_problem(loss, penalty, monkeypatch):
    case, sizes = Sparse(loss, penalty, n=20, p=450), []
    reduce = GroupScreening.reduce

    def recording(self, exhausted):
        reduced = reduce(self, exhausted)
        sizes.append(reduced.problem.p)
        return reduced

    monkeypatch.setattr(GroupScreening, "reduce", recording)
    optimum = case.minimum(0.03)
    for max_iter in 2, 6, 1000:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore" if max_iter < 1000 else "error", ConvergenceWarning)
            model = case.fit(0.03, max_iter=max_iter)
        assert model.objective_ - model.dual_gap_ <= optimum * (1 + 2e-8)
    assert model.objective_ == pytest.approx(optimum, rel=1.1e-6)
    assert 0 < np.count_nonzero(model.coef_.reshape(-1, case.p)[0]) <= max(sizes) < case.p / 2


@pytest.mark.parametrize("design", ["plain", "duplicates"])
def test_a_path_gives_the_cold_fits_on_the_whole_problem(design):
    case = Sparse("log_loss", "sum", design, n=30, p=600)
    X, y, weights = case.data
    strengths = np.geomspace(0.2, 0.005, 12)
    path = regularization_path(case.estimator(), X, y, strengths=strengths, sample_weight=weights)
    cold = [case.fit(value, solver=Newton(working_set=False)).objective_ for value in strengths]
    assert_allclose(path.objectives, cold, rtol=1e-6)
