"""Each reported gap of a linear problem against a dual written in NumPy, far from the optimum.

The columns and the targets are centred under the weights, so the package's coefficients are those
of the formulas here.
"""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import root
from scipy.special import expit, xlogy

from pdsolvers import GroupPenalty, PDClassifier, PDRegressor, regularization_path
from pdsolvers._threads import Workers
from pdsolvers.problem.batch_certificate import FreeColumns, check_batch
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.certificate import LinearCertifier
from pdsolvers.problem.losses.catalogue import make_loss
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.separable import Separable
from pdsolvers.problem.structures.groups import GroupStructure
from pdsolvers.problem.structures.rows import row_structure
from pdsolvers.problem.training import training_set
from pdsolvers.solvers.ridge import SharedRidge

N, P = 50, 6
_rng = np.random.default_rng(0)
S = _rng.dirichlet(np.full(N, 5.0))
X = _rng.normal(size=(N, P)) + 0.5 * _rng.normal(size=(N, 1))
X -= S @ X
TRUTH = np.array([1.0, 0.8, -0.7, 0.0, 0.0, 0.3])
_signal = X @ TRUTH + 0.8 * _rng.normal(size=N)
TARGETS = {"squared_error": _signal - S @ _signal, "log_loss": np.sign(_signal)}
GROUPS, RADII = [[0, 1], [2, 3, 4], [5]], np.array([1.0, 1.5, 0.7])
FACTORS = np.array([0.0, 1.0, 2.0, 1.0, 0.5, 1.0])  # the first column is free
W, INTERCEPT = 0.6 * TRUTH, 0.1

each_loss = pytest.mark.parametrize("loss", TARGETS)


def mean_loss(loss, w, intercept):
    y, z = TARGETS[loss], X @ w + intercept
    return S @ (np.logaddexp(0, -y * z) if loss == "log_loss" else (z - y) ** 2 / 2)


def mean_conjugate(loss, theta):
    """Return the mean of the conjugates, after checking that theta is feasible."""
    y = TARGETS[loss]
    assert abs(S @ theta) < 1e-14
    if loss == "squared_error":
        return S @ (y * theta + theta**2 / 2)
    p = -y * theta
    assert 0 <= p.min() <= p.max() <= 1
    return S @ (xlogy(p, p) + xlogy(1 - p, 1 - p))


def slopes_at(loss, w, intercept):
    y, z = TARGETS[loss], X @ w + intercept
    return -y * expit(-y * z) if loss == "log_loss" else z - y


def balanced(loss, theta, free=(), scalings=None):
    """Return theta, moved by its affine scaling to be orthogonal to the ones and `free` columns."""
    if scalings is None:
        size = np.abs(theta)
        scalings = size * (1 - size) if loss == "log_loss" else 1 + size
    columns = np.column_stack([np.ones(N), X[:, list(free)]])
    moves = scalings[:, None] * columns
    return theta - moves @ np.linalg.solve(columns.T * S @ moves, columns.T * S @ theta)


def balanced_slopes(loss, w, intercept):
    return balanced(loss, slopes_at(loss, w, intercept))


def nearly_best_where_free(loss, coef, error):
    """Return `coef` with its first entry and intercept at their best values plus `error`."""

    def gradient(free):
        theta = slopes_at(loss, np.append(free[0], coef[1:-1]), free[1])
        return [S @ (X[:, 0] * theta), S @ theta]

    first, intercept = root(gradient, [0.0, 0.0], tol=1e-12).x + error
    return np.concatenate([[first], coef[1:-1], [intercept]])


def group_norms(vector):
    return np.array([np.linalg.norm(vector[group]) for group in GROUPS])


def beyond(vector, radius):
    return (np.abs(vector) - radius).clip(0)


def data_term(loss, on_dask=False):
    y, chosen = TARGETS[loss], make_loss(loss)
    if not on_dask:
        return training_set(X, y, S, None, chosen, True, Workers()).terms[0]
    chunked = pytest.importorskip("dask.array").from_array(X, (20, -1))
    from pdsolvers.distributed.training import remote_training_set

    return remote_training_set(PDClassifier(), chunked, y, S, chosen, True, False).terms[0]


def groups_of(alpha):
    return GroupStructure(P, np.array([0, 2, 5, 6]), np.arange(P), alpha * RADII)


def check(problem, w=W, tol=1e-6, **duals):
    certifier = LinearCertifier(problem)
    point = Point(np.append(w, INTERCEPT)[:, None], snapped=True, **duals)
    return certifier.check(point, tol), certifier


def assert_gap(objective, gap, primal, dual):
    assert 0 < dual < 0.999 * primal, "the point must be far, and its gap not that to zero"
    assert objective == pytest.approx(primal, rel=1e-12)
    assert gap == pytest.approx(primal - dual, rel=1e-9)


@each_loss
@pytest.mark.parametrize("on_dask", [False, True])
@pytest.mark.parametrize("l2", [0, 0.3])
def test_a_fit_with_l1(loss, l2, on_dask):
    verdict, _ = check(Problem(data_term(loss, on_dask), l1=0.03, l2=l2))
    theta = balanced_slopes(loss, W, INTERCEPT)
    gradient = X.T * S @ theta
    if l2:
        dual = -mean_conjugate(loss, theta) - (beyond(gradient, 0.03) ** 2).sum() / (2 * l2)
    else:
        dual = -mean_conjugate(loss, theta * 0.03 / np.abs(gradient).max())
    primal = mean_loss(loss, W, INTERCEPT) + 0.03 * np.abs(W).sum() + l2 / 2 * W @ W
    assert_gap(verdict.objective, verdict.gap, primal, dual)


@each_loss
def test_a_fit_with_bounds(loss):
    lower, upper = np.full(P, -0.1), np.full(P, 0.2)
    w, bounds = W.clip(lower, upper), Bounds(lower[:, None], upper[:, None])
    verdict, _ = check(Problem(data_term(loss), l1=0.01, l2=0.1, bounds=bounds), w)
    theta, v = balanced_slopes(loss, w, INTERCEPT), cp.Variable(P)
    inner = cp.Minimize(X.T * S @ theta @ v + 0.01 * cp.norm1(v) + 0.05 * cp.sum_squares(v))
    accuracy = {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-13}
    least = cp.Problem(inner, [v >= lower, v <= upper]).solve(cp.CLARABEL, **accuracy)
    primal = mean_loss(loss, w, INTERCEPT) + 0.01 * np.abs(w).sum() + 0.05 * w @ w
    assert_gap(verdict.objective, verdict.gap, primal, least - mean_conjugate(loss, theta))


@each_loss
def test_a_fit_with_groups(loss):
    verdict, _ = check(Problem(data_term(loss), structure=groups_of(0.03)))
    theta = balanced_slopes(loss, W, INTERCEPT)
    largest = (group_norms(X.T * S @ theta) / (0.03 * RADII)).max()
    primal = mean_loss(loss, W, INTERCEPT) + 0.03 * RADII @ group_norms(W)
    assert_gap(verdict.objective, verdict.gap, primal, -mean_conjugate(loss, theta / largest))


@each_loss
@pytest.mark.parametrize("quadratic", [0, 0.5])
def test_a_fit_with_a_graph_and_a_solvers_duals(loss, quadratic):
    D = np.diff(np.eye(P), axis=0)
    graph = row_structure("graph", sp.csr_matrix(D), np.full(P - 1, 0.02), quadratic)
    theta, u = 0.6 * balanced_slopes(loss, W, 0.0), 0.03 * np.sign(D @ W)
    problem = Problem(data_term(loss), l2=0.3, structure=graph)
    verdict, _ = check(problem, theta=theta[:, None], structure_dual=u)
    u = u if quadratic else u.clip(-0.02, 0.02)
    dual = -mean_conjugate(loss, theta) - ((X.T * S @ theta + D.T @ u) ** 2).sum() / 0.6
    dual -= (beyond(u, 0.02) ** 2).sum() / (4 * 0.02 * quadratic) if quadratic else 0
    penalty = 0.02 * (np.abs(D @ W) + quadratic * (D @ W) ** 2).sum() + 0.15 * W @ W
    assert_gap(verdict.objective, verdict.gap, mean_loss(loss, W, INTERCEPT) + penalty, dual)


@each_loss
@pytest.mark.parametrize("on_dask", [False, True])
def test_a_fit_with_a_free_column(loss, on_dask):
    w = nearly_best_where_free(loss, np.append(W, 0), 0.1)[:-1]
    problem = Problem(data_term(loss, on_dask), l1=0.03, l1_factors=FACTORS)
    verdict, _ = check(problem, w, tol=0.01)  # on Dask, a tighter one would put off the balancing
    theta = balanced(loss, balanced_slopes(loss, w, INTERCEPT), free=[0])
    largest = (np.abs(X.T * S @ theta)[1:] / (0.03 * FACTORS[1:])).max()
    primal = mean_loss(loss, w, INTERCEPT) + 0.03 * FACTORS @ np.abs(w)
    assert_gap(verdict.objective, verdict.gap, primal, -mean_conjugate(loss, theta / largest))


def test_a_fit_joins_its_best_objective_with_its_best_bound():
    loss, problem = "squared_error", Problem(data_term("squared_error"), l2=0.3)
    theta = 0.5 * balanced_slopes(loss, W, 0.0)
    first, certifier = check(problem, 0.5 * W, theta=theta[:, None])
    coef = np.append(W, 0.0)[:, None]
    second = certifier.check(Point(coef, 0.1 * theta[:, None]), 1e-6)
    third = certifier.check(Point(3 * coef, 0.2 * theta[:, None]), 1e-6)
    dual = -mean_conjugate(loss, theta) - ((X.T * S @ theta) ** 2).sum() / 0.6
    assert second.objective < first.objective
    assert_gap(third.objective, third.gap, mean_loss(loss, W, 0.0) + 0.15 * W @ W, dual)


def batch_values(loss, w, intercept, l1, l2, alpha, factors=None, upper=np.inf):
    """Return the primal and the dual objective of `batch_certificate.py`."""
    radii = l1 * (np.ones(P) if factors is None else factors)
    free = np.flatnonzero(radii == 0) if factors is not None and not l2 else ()
    plain = len(free) and loss == "squared_error"
    theta = balanced(loss, slopes_at(loss, w, intercept), free, np.ones(N) if plain else None)
    gradient = X.T * S @ theta
    v = np.where((radii == 0) & (not alpha), -gradient / (l2 or np.inf), w)
    multipliers = np.where(w >= upper, (-gradient - l2 * v - radii).clip(0), 0)
    slopes = gradient + l2 * v + multipliers
    if alpha:
        norms = group_norms(beyond(slopes, radii)) / (alpha * RADII)
    else:
        norms = np.abs(slopes[radii > 0]) / radii[radii > 0]
    scale = 1 / norms.max(initial=1)
    dual = -mean_conjugate(loss, scale * theta) - scale**2 * l2 / 2 * v @ v
    penalty = radii @ np.abs(w) + l2 / 2 * w @ w + alpha * RADII @ group_norms(w)
    return mean_loss(loss, w, intercept) + penalty, dual - scale * multipliers @ w


BATCHES = {
    "lasso": ((0.03, 0, 0), {}),
    "elastic net": ((0.03, 0.1, 0), {}),
    "ridge": ((0, 0.3, 0), {}),
    "sparse groups": ((0.01, 0.05, 0.03), {}),
    "free column": ((0.03, 0, 0), {"factors": FACTORS}),
    "column with l2 alone": ((0.03, 0.3, 0), {"factors": FACTORS}),
    "upper bound": ((0.03, 0.1, 0), {"upper": 0.2}),
}


@each_loss
@pytest.mark.parametrize("name", BATCHES)
def test_a_batch(loss, name):
    (l1, l2, alpha), options = BATCHES[name]
    upper = options.get("upper", np.inf)
    bounds = Bounds(np.full((P, 1), -np.inf), np.full((P, 1), upper)) if upper < np.inf else None
    structure = groups_of(1.0) if alpha else None
    problem = Problem(data_term(loss), l1, l2, structure, options.get("factors"), None, bounds)
    penalty, free = Separable(problem), None if problem.has_dual_bound else FreeColumns(problem)
    strengths = np.outer([1.5, 1], [l1, l2, alpha])
    coefs = np.array([np.append((share * W).clip(max=upper), INTERCEPT) for share in (0.7, 1)])
    if free:  # the batch's one damped step balances the duals only near there
        coefs = np.array([nearly_best_where_free(loss, coef, 1e-6) for coef in coefs])
    blocks = np.arange(len(penalty.sizes))
    batch = check_batch(problem.data, penalty, free, strengths, blocks, coefs[:, penalty.cells])
    for objective, gap, coef, own in zip(
        batch.objectives, batch.gaps, coefs, strengths, strict=True
    ):
        assert_gap(objective, gap, *batch_values(loss, coef[:-1], coef[-1], *own, **options))


def estimator(loss, penalty=None, **options):
    return (PDClassifier if loss == "log_loss" else PDRegressor)(loss, penalty, **options)


@each_loss
def test_a_path_reports_the_gaps_of_its_batches(loss, no_single_fits):
    strengths, penalty = np.geomspace(0.1, 0.005, 6), GroupPenalty(GROUPS, weights=RADII)
    model = estimator(loss, penalty, l1=0.01, l2=0, solver="bcd", tol=0.5)
    path = regularization_path(
        model, X, TARGETS[loss], param="alpha", strengths=strengths, sample_weight=S
    )
    fits = zip(path.coefs.reshape(-1, P), path.intercepts.ravel(), strengths, strict=True)
    primals, duals = np.array([batch_values(loss, w, b, 0.01, 0, a) for w, b, a in fits]).T
    assert (primals - duals > 1e-3 * primals).any()
    np.testing.assert_allclose(path.objectives, primals, rtol=1e-12)
    np.testing.assert_allclose(path.dual_gaps, primals - duals, rtol=1e-8, atol=1e-13)


@pytest.mark.parametrize("solver", ["auto", "sdca", "newton"])
def test_the_gaps_of_other_paths_cover_their_distance_from_the_optimum(solver):
    groups, strengths = [[0, 1, 2], [2, 3], [3, 4, 5]], [0.3, 0.1, 0.03]
    penalty, y = GroupPenalty(groups, weights=np.ones(3)), TARGETS["squared_error"]
    model = PDRegressor("squared_error", penalty, l2=0.01, solver=solver, tol=0.3, random_state=0)
    path = regularization_path(model, X, y, param="alpha", strengths=strengths, sample_weight=S)
    w, optima = cp.Variable(P), []
    smooth = S @ (X @ w - y) ** 2 / 2 + 0.005 * cp.sum_squares(w)
    for alpha in strengths:
        objective = smooth + alpha * sum(cp.norm(w[group]) for group in groups)
        optima.append(cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL))
    excess = path.objectives - optima
    assert excess.max() > 1e-5
    assert (path.dual_gaps >= excess - 1e-7).all()


@pytest.mark.parametrize("n", [N, P - 1], ids=["tall", "wide"])
def test_the_shared_step_of_a_ridge(n, monkeypatch):
    solve = SharedRidge._solve
    monkeypatch.setattr(SharedRidge, "_solve", lambda *args: 0.9 * solve(*args) + 0.01)
    rows, Y, s = X[:n], np.column_stack(list(TARGETS.values()))[:n], S[:n] / S[:n].sum()
    model = PDRegressor(l2=0.5, tol=1.0).fit(rows, Y, s)
    residuals = model.predict(rows) - Y
    primal = (s @ residuals**2).sum() / 2 + 0.25 * (model.coef_**2).sum()
    theta = residuals - s @ residuals
    dual = -(s @ (Y * theta + theta**2 / 2)).sum() - ((rows.T * s @ theta) ** 2).sum()
    assert_gap(model.objective_, model.dual_gap_, primal, dual)
