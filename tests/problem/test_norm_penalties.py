"""The trace norm, grouped rows of an operator, and a norm that is written in NumPy alone."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from reference import LOSS_OPTIONS, REGRESSION, UNCOMPILED, Case, losses, minimum
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from pdsolvers import (
    AutoSearchCV,
    GraphPenalty,
    GroupPenalty,
    NuclearPenalty,
    OperatorPenalty,
    PathSearchCV,
    PDClassifier,
    PDRegressor,
    regularization_path,
)
from pdsolvers.graphs import grid_gradient, grid_graph
from pdsolvers.penalties.base import BoundPenalty, Penalty
from pdsolvers.problem.structures.norm import NormStructure
from pdsolvers.problem.structures.nuclear import NuclearStructure
from pdsolvers.solvers import Newton

pytestmark = pytest.mark.filterwarnings("error", "ignore:The default l2")


class Frobenius(NormStructure):
    def norm(self, values):
        return np.linalg.norm(values)

    dual_norm = norm

    def prox(self, values, step):
        return values * (1 - step / max(self.norm(values), step, 1e-300))


class Roughness(Penalty):
    """The Euclidean norm of all first differences."""

    _spans_classes = True

    def _bind(self, features, weights_name):
        matrix = sp.csr_matrix(np.diff(np.eye(features.count), axis=0))
        return BoundPenalty(lambda alpha: Frobenius(matrix, alpha), lambda _: {})


D, CELLS = grid_gradient((2, 4))
OVERLAPPING = [[0, 1, 2], [2, 3], [5, 6, 7, 8]]


def by_rows(groups):
    return lambda w: sum(cp.sum(cp.norm(D[rows] @ w, axis=0)) for rows in groups if len(rows))


PENALTIES = {
    "nuclear": (NuclearPenalty(), cp.normNuc),
    "reshaped": (
        NuclearPenalty((2, 4)),
        lambda w: sum(
            cp.normNuc(cp.reshape(w[:, k], (2, 4), order="C")) for k in range(w.shape[1])
        ),
    ),
    "variation": (OperatorPenalty(D, groups=CELLS), by_rows(CELLS)),
    "overlapping": (OperatorPenalty(D, groups=OVERLAPPING), by_rows([*OVERLAPPING, [4], [9]])),
    "roughness": (Roughness(), lambda w: cp.norm(cp.diff(w), "fro")),
    "chain": (GraphPenalty("chain"), lambda w: cp.sum(cp.abs(cp.diff(w)))),
    "group": (GroupPenalty([[0, 1, 2]], 1.0), lambda w: cp.norm(w[:3], "fro")),
}
NAMES = [
    *list(PENALTIES)[:5],
    "nuclear + chain",
    "nuclear + group",
    "variation + chain",
    "variation + reshaped",
    "roughness + variation",
]


@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize("loss", ["squared_error", "quantile", "tweedie", "softmax", "hinge"])
@pytest.mark.parametrize(("l1", "l2"), [(0, 0), (0.01, 0), (0, 0.01)])
def test_against_cvxpy_also_when_cut_short(names, loss, l1, l2):
    regression, members = loss in REGRESSION + UNCOMPILED, names.split(" + ")
    X, y, weights = Case(loss, targets=2 if regression else 1).data
    K = 2 if regression else 3 if loss == "softmax" else 1
    w, b = cp.Variable((8, K)), cp.Variable((1, K))
    objective = weights @ losses(loss, X @ w + np.ones((len(X), 1)) @ b, y) / weights.sum()
    objective += 0.04 * sum(PENALTIES[name][1](w) for name in members)
    objective += l1 * cp.sum(cp.abs(w)) + l2 / 2 * cp.sum_squares(w)
    optimum = minimum(objective, [])
    kind, penalty = PDRegressor if regression else PDClassifier, [PENALTIES[m][0] for m in members]
    model = kind(loss.replace("softmax", "log_loss"), penalty, 0.04, l1, l2, random_state=0)
    model.set_params(**LOSS_OPTIONS.get(loss, {}))
    compiled = names in ("variation", "overlapping") and loss != "tweedie"
    for solver in ["auto", Newton("cg"), *["sdca"] * compiled]:
        model.set_params(solver=solver, max_iter=100_000).fit(
            sp.csr_matrix(X) if l1 else X, y, weights
        )
        w.value, b.value = np.atleast_2d(model.coef_).T, model.intercept_.reshape(1, K)
        assert model.objective_ == pytest.approx(objective.value, rel=1e-9)
        assert model.objective_ == pytest.approx(optimum, rel=2e-6)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            short = clone(model).set_params(max_iter=3).fit(X, y, weights)
        assert max(m.objective_ - m.dual_gap_ for m in (model, short)) <= optimum * (1 + 1e-7)


def low_rank(n=150, p=30, targets=12, rank=3):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    return X, rng.normal(X @ rng.normal(size=(p, rank)) @ rng.normal(size=(rank, targets)))


@pytest.mark.parametrize("shape", [(5, 3), (3, 5), (4, 4)])
def test_the_jacobian_of_the_spectral_projection_and_its_resolvent(shape):
    structure = NuclearStructure(sp.identity(shape[0], format="csr"), 1.5, None)
    values, change = np.random.default_rng(0).normal(size=(2, *shape))
    exact, numerical = structure.projection(values), NormStructure.projection(structure, values)
    assert_allclose(exact.point, numerical.point, atol=1e-12)
    assert_allclose(exact.jacobian(change), numerical.jacobian(change), atol=1e-7)
    assert_allclose(exact.resolvent(0.1 * change + exact.jacobian(change), 0.1), change)


def test_the_trace_norm_shrinks_the_singular_values_of_an_orthogonal_design():
    Y = np.random.default_rng(0).normal(size=(20, 9))
    model = PDRegressor(penalty=NuclearPenalty(), alpha=0.2, l2=0, fit_intercept=False, tol=1e-12)
    U, values, Vt = np.linalg.svd(Y, full_matrices=False)
    assert_allclose(model.fit(np.eye(20), Y).coef_.T, U * (values - 4).clip(0) @ Vt, atol=1e-6)
    assert 0 < model.rank_ == np.count_nonzero(values > 4) == np.linalg.matrix_rank(model.coef_) < 9


@pytest.mark.parametrize("decades", [0, 2])
def test_the_rank_is_exact_on_larger_and_unscaled_problems(decades):
    X, Y = low_rank(400, 120, 40)
    model = PDRegressor(penalty=NuclearPenalty(), alpha=3 * 10 ** (decades / 2))
    model.fit(X * np.logspace(-decades / 2, decades / 2, 120), Y)
    assert model.rank_ == np.linalg.matrix_rank(model.coef_) == 3


def test_a_path_of_the_trace_norm_begins_at_rank_zero_and_the_searches_walk_it():
    (X, Y), model = low_rank(), PDRegressor(penalty=NuclearPenalty(), l2=0, tol=1e-9)
    path = regularization_path(model, X, Y, strengths=6)
    top = np.linalg.norm(X.T @ (Y - Y.mean(axis=0)) / len(X), 2)
    assert path.strengths[0] == pytest.approx(top, rel=2e-3)
    assert path.ranks.tolist() == [np.linalg.matrix_rank(coef) for coef in path.coefs]
    assert path.ranks[0] == 0 < path.ranks[1]
    searches = [
        kind(model, {"alpha": [3, 0.3, 0.01]}, cv=3) for kind in (PathSearchCV, GridSearchCV)
    ]
    assert_allclose(*(s.fit(X, Y).cv_results_["mean_test_score"] for s in searches), atol=1e-5)
    assert 3 <= AutoSearchCV(model).fit(X, Y).best_estimator_.rank_ < 12


def test_the_trace_norm_joins_the_classes_of_a_hinge():
    X, y, weights = Case("softmax").data
    w, b = cp.Variable((8, 3)), cp.Variable((1, 3))
    labels = (y[:, None] == np.arange(3)).astype(int)
    mean = weights @ losses("hinge", X @ w + np.ones((len(X), 1)) @ b, labels) / weights.sum()
    model = PDClassifier("hinge", NuclearPenalty(), alpha=0.1, l2=0).fit(X, y, weights)
    assert model.objective_ == pytest.approx(minimum(mean + 0.1 * cp.normNuc(w), []), rel=2e-6)
    assert model.rank_ == np.linalg.matrix_rank(model.coef_) < 3


def test_a_gradient_has_the_grids_edges_in_a_group_for_each_cell():
    mask, image = np.random.default_rng(0).random((2, 4, 3, 5))
    D, groups = grid_gradient(image.shape)
    steps = [np.diff(image, axis=k, append=image.take([-1], k)) for k in range(3)]
    lengths = [np.linalg.norm((D @ image.ravel())[rows]) for rows in groups]
    assert_allclose(lengths, np.linalg.norm(steps, axis=0).ravel())
    D, groups = grid_gradient(image.shape, mask < 0.7)
    assert D.shape[1] == len(groups) == np.count_nonzero(mask < 0.7)
    assert sorted(D.indices.reshape(-1, 2).tolist()) == sorted(
        grid_graph(image.shape, mask < 0.7).tolist()
    )


@pytest.mark.parametrize("solver", ["newton", "sdca"])
def test_flat_parts_of_an_image_are_exactly_flat(solver):
    D, groups = grid_gradient((12, 12))
    image = np.kron(np.eye(2), np.ones((6, 6))).ravel()
    y = image + 0.05 * np.random.default_rng(0).normal(size=144)
    model = PDRegressor(penalty=OperatorPenalty(D, groups=groups), alpha=2e-3, l2=0, solver=solver)
    model.set_params(fit_intercept=False, tol=1e-8, random_state=0).fit(sp.identity(144), y)
    assert len(np.unique(model.coef_)) < 50
    assert set(model.active_rows_) <= set(np.flatnonzero(D @ model.coef_))
    assert set(np.flatnonzero(D @ image)) <= set(model.active_rows_)


def test_groups_of_one_row_are_the_plain_operator_and_labels_are_lists():
    X, y, _ = Case("squared_error").data
    model = PDRegressor(alpha=0.1, tol=1e-12)

    def coef(groups):
        return model.set_params(penalty=OperatorPenalty(D, groups=groups)).fit(X, y).coef_

    assert_allclose(coef([]), coef(None), atol=1e-6)
    assert_array_equal(coef(list("aabbccddee")), coef(np.arange(10).reshape(5, 2)))


@pytest.mark.parametrize("name", ["variation", "roughness"])
def test_a_path_begins_at_a_flat_model(name):
    X, y, _ = Case("squared_error").data
    path = regularization_path(PDRegressor(penalty=PENALTIES[name][0]), X, y, strengths=10)
    assert np.ptp(path.coefs[0]) < 1e-4 < 1e-2 < np.ptp(path.coefs[1])


@pytest.mark.parametrize(
    ("penalty", "solver", "message"),
    [
        (NuclearPenalty((3, 3)), "auto", r"shape=\(3, 3\) has 9 entries, but X has 8"),
        (NuclearPenalty(8), "auto", "shape must be None or a pair"),
        (NuclearPenalty(), "sdca", "does not take nuclear penalties.*'auto', 'newton'.$"),
        (Roughness(), "bcd", "does not take norm penalties"),
        (OperatorPenalty(D, groups=CELLS), "spdc", "does not take grouped operator"),
        (OperatorPenalty(D, groups=[[0, 10]]), "auto", "groups has the row 10, but D has 10"),
        (OperatorPenalty(D, groups=[[0.5]]), "auto", "positions of rows of D"),
        (OperatorPenalty(D, groups=[0, 1]), "auto", "a label for each of the 10 rows"),
    ],
)
def test_refusals(penalty, solver, message):
    with pytest.raises(ValueError, match=message):
        PDRegressor(penalty=penalty, solver=solver).fit(*Case("squared_error").data)
