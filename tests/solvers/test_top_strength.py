"""The strength at which a graph or an operator vanishes, against fits on both sides of it."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.base import clone

from pdsolvers import GraphPenalty, OperatorPenalty, PDClassifier, PDRegressor
from pdsolvers.graphs import grid_graph
from pdsolvers.model_selection.pipelines import FinalFit
from pdsolvers.model_selection.strengths import automatic_values
from pdsolvers.solvers.path import Path
from pdsolvers.solvers.top.bracket import PRECISION

N, P = 50, 16
SMOOTH = ["squared_error", "huber", "poisson", "targets", "log_loss", "softmax", "squared_hinge"]
KINKED = ["hinge", "one-vs-rest", "quantile"]
# Two grids and a chain; the last feature has no edge.
EDGES = np.vstack([grid_graph((2, 3)), 6 + grid_graph((2, 3)), [[12, 13], [13, 14]]])
WEIGHTS = np.linspace(0.5, 2, len(EDGES))
SIGNS = np.where(np.isin(np.arange(len(EDGES)), [0, len(EDGES) - 1]), -1, 1)  # one in a cycle
OPTIONS = {
    "plain": {},
    "no l2": {"l2": 0.0},
    "l1": {"l1": 0.02, "penalty_factor": np.arange(P) % 3},
    "strong l1": {"l1": 0.1},
    "no intercept": {"fit_intercept": False, "l2": 0.3, "penalty_factor": 1 + np.arange(P) % 3},
    "signs": {"bounds": (0, None), "l1": 0.01},
    "bounds": {"bounds": (-0.1 - np.arange(P) / 50, 0.05 + np.arange(P) / 50)},
}
SECOND = np.diff(np.eye(P), 2, axis=0)
OPERATORS = {
    "second differences": SECOND,
    "dependent rows": np.vstack([SECOND, np.diff(np.eye(P), 3, axis=0)]),
    "full column rank": np.vstack([SECOND, np.eye(P)]),
    "some features": SECOND[2:-2],
}


def make_case(loss, penalty, options):
    rng = np.random.default_rng(len(loss))
    X = rng.normal(size=(N, P))
    z = X @ rng.normal(0.2, 0.5, P) + 2 * rng.normal(size=N)
    three = np.digitize(z, [-1, 1])
    y = {"targets": np.c_[z, X[:, 0] - z], "poisson": rng.poisson(np.exp(z / 4))}.get(loss, z)
    y = {"softmax": three, "one-vs-rest": three, "log_loss": z > 0}.get(loss, y)
    y = z > 1.5 if loss.endswith("hinge") else y
    name = {"targets": "squared_error", "softmax": "log_loss", "one-vs-rest": "hinge"}.get(
        loss, loss
    )
    kind = PDClassifier if name.endswith(("hinge", "log_loss")) else PDRegressor
    return kind(name, penalty, **{"l2": 0.01} | options), X, y, rng.integers(0, 4, N)


def top_of(model, X, y, weights=None):
    return automatic_values(FinalFit(model, X, y, weights), "alpha", 1, None)[0]


def assert_is_threshold(top, matrix, model, X, y, weights):
    def largest_row(alpha):
        fitted = clone(model).set_params(alpha=alpha, tol=1e-11).fit(X, y, weights)
        return np.abs(matrix @ np.atleast_2d(fitted.coef_).T).max()

    assert largest_row(1.001 * top) < 1e-6 < largest_row(top / PRECISION / 1.001)


@pytest.fixture
def whole_fits(monkeypatch):
    """Record the strengths of the fits on all the features."""
    found, fit = [], Path._fit

    def record(path, problem):
        found.extend([problem.alpha] * (problem.p >= P))
        return fit(path, problem)

    monkeypatch.setattr(Path, "_fit", record)
    return found


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("loss", SMOOTH + KINKED)
def test_a_graph(loss, options, signed, whole_fits):
    signs = SIGNS if signed else np.ones(len(EDGES))
    penalty = GraphPenalty(EDGES, WEIGHTS * signs, quadratic=0.5 * signed)
    model, X, y, weights = make_case(loss, penalty, OPTIONS[options])
    top = top_of(model, sp.csr_matrix(X) if signed else X, y, weights)
    assert len(whole_fits) <= (0 if loss in SMOOTH else 8)
    matrix = np.eye(P)[EDGES[:, 0]] - signs[:, None] * np.eye(P)[EDGES[:, 1]]
    assert_is_threshold(top, matrix, model, X, y, weights)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize("loss", ["squared_error", "softmax", "hinge"])
def test_an_operator(loss, operator, options):
    matrix = OPERATORS[operator]
    model, X, y, weights = make_case(loss, OperatorPenalty(matrix), OPTIONS[options])
    assert_is_threshold(top_of(model, X, y, weights), matrix, model, X, y, weights)


def test_a_whole_class_on_the_margin_against_cvxpy(whole_fits):
    rng, edges = np.random.default_rng(0), grid_graph((4, 4))
    X, y = rng.normal(size=(N, P)), np.where(np.arange(N) < 12, 1, -1)
    top = top_of(PDClassifier("hinge", GraphPenalty(edges), l2=0.01), X, y)
    # The fused model is w = 0 and b = -1, which leaves the duals of the larger class open.
    duals, flows = cp.Variable(N), cp.Variable(len(edges))
    matrix = np.eye(P)[edges[:, 0]] - np.eye(P)[edges[:, 1]]
    balance = [matrix.T @ flows == (y * X.T) @ duals / N, y @ duals == 0]
    limits = [duals[y > 0] == 1, duals >= 0, duals <= 1]
    least = cp.Problem(cp.Minimize(cp.norm_inf(flows)), balance + limits).solve()
    assert least <= top <= PRECISION * least
    assert len(whole_fits) <= 8


@pytest.mark.parametrize(("n", "order", "copies"), [(400, 5, 1), (400, 5, 2), (20_000, 2, 1)])
def test_high_differences_against_exact_arithmetic(n, order, copies):
    y = np.sin(np.linspace(0, 6, n)) + 0.2 * np.random.default_rng(1).normal(size=n)
    matrix = sp.identity(n, format="csr")
    for _ in range(order):
        matrix = matrix[1:] - matrix[:-1]
    # D'u is the residual of the best polynomial, so u is its repeated running sum.
    left, basis = np.array([Fraction(each) for each in y.round(6)]), []
    for power in range(order):
        column = np.array([Fraction(i**power) for i in range(n)])
        basis.append(column - sum(other * (other @ column / (other @ other)) for other in basis))
        left = left - basis[-1] * (basis[-1] @ left / (basis[-1] @ basis[-1]))
    for _ in range(order):
        left = left.cumsum()
    least = float(np.abs(left).max()) / n / copies
    penalty = OperatorPenalty(sp.vstack([matrix] * copies))
    model = PDRegressor(penalty=penalty, l2=0, fit_intercept=False)
    assert least <= top_of(model, sp.identity(n, format="csr"), y.round(6)) <= PRECISION * least


def test_a_graph_that_never_divides():
    X = np.random.default_rng(0).normal(size=(N, P))
    for model, y in [
        (PDRegressor(penalty=GraphPenalty("chain")), np.ones(N)),
        (PDRegressor(penalty=GraphPenalty("chain"), l1=1e3), X[:, 0]),
        (PDClassifier("hinge", GraphPenalty("chain"), l1=1e3), X[:, 0] > 0),
    ]:
        assert 0 < top_of(model, X, y) < np.inf
