"""Fits where NumPy's default integer has 32 bits, as on Windows with NumPy 1."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp
from linear import make_data
from reference import PENALTIES, Case
from sparse_problems import Sparse

from pdsolvers import (
    GraphPenalty,
    MultiTaskLMNN,
    OperatorPenalty,
    PDClassifier,
    PDRegressor,
    regularization_path,
)
from pdsolvers.graphs import grid_graph
from pdsolvers.solvers import DSPDC, Newton
from pdsolvers.solvers.registry import SOLVERS


def _is_wide(value):
    return np.asarray(value).dtype == np.int64 and not isinstance(value, int | list | tuple)


class NarrowNumPy:
    """Integer results are narrow unless their dtype is given, or an argument is wide already."""

    def __getattr__(self, name):
        function = getattr(np, name)
        if name not in ("arange", "full", "array", "asarray", "cumsum", "repeat", "tile"):
            return function

        def narrow(*arguments, **options):
            result = function(*arguments, **options)
            typed = "dtype" in options or any(each is np.int64 for each in arguments)
            source = arguments[1] if name == "full" else arguments[0]
            if typed or result.dtype != np.int64 or (name != "arange" and _is_wide(source)):
                return result
            return result.astype(np.int32)

        return narrow


@pytest.fixture(autouse=True)
def narrow_integers(monkeypatch):
    for name, module in list(sys.modules.items()):
        if name.startswith("pdsolvers") and getattr(module, "np", None) is np:
            monkeypatch.setattr(module, "np", NarrowNumPy())


def assert_certified(model):
    assert np.all(model.dual_gap_ <= model.tol * model.objective_)


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize(
    "solver",
    [*SOLVERS, Newton("woodbury"), Newton("cg"), DSPDC(batch_size=4, n_coordinates=2)],
    ids=str,
)
def test_every_solver(solver, convert):
    for loss in "softmax", "hinge", "squared_error":
        for penalty in PENALTIES:
            try:
                assert_certified(Case(loss, penalty).fit(convert, solver=solver, tol=1e-2))
            except ValueError as error:
                if "'auto'" not in str(error):  # a refusal names the solvers that would do
                    raise


@pytest.mark.parametrize("penalty", ["lasso", "groups", "latent", "sum with l1"])
@pytest.mark.parametrize("loss", ["log_loss", "softmax", "absolute_error"])
@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, sp.csc_matrix])
def test_wide_fits_and_paths(convert, loss, penalty):
    case = Sparse(loss, penalty, n=20, p=450)
    assert_certified(case.fit(0.05, convert))
    path = regularization_path(
        case.estimator(), convert(case.data[0]), case.data[1], strengths=[0.1, 0.08, 0.06]
    )
    assert (path.dual_gaps <= 1e-6 * path.objectives).all()


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize(("loss", "l1"), [("log_loss", 0.01), ("hinge", 0.0)])
def test_contraction(loss, l1, convert):
    rng, edges = np.random.default_rng(0), grid_graph((24, 24))
    X = rng.normal(size=(40, 576))
    penalty = GraphPenalty(edges, rng.choice([1, -1], len(edges), p=[0.98, 0.02]))
    model = PDClassifier(loss, penalty, 0.03, l1, 0)
    assert_certified(model.fit(convert(X), np.digitize(X[:, :100].sum(axis=1), [-4, 4])))


@pytest.mark.parametrize("loss", ["squared_error", "huber"])
@pytest.mark.parametrize(
    "penalty",
    [
        GraphPenalty("chain"),
        GraphPenalty(grid_graph((20, 20))),
        GraphPenalty("glasso"),
        OperatorPenalty(np.diff(np.eye(400), 2, axis=0)),
    ],
    ids=["chain", "grid", "glasso", "trend"],
)
def test_denoising(penalty, loss):
    y = np.random.default_rng(0).normal(size=400).cumsum()
    assert_certified(PDRegressor(loss, penalty, l2=1e-6).fit(sp.identity(400, format="csr"), y))


@pytest.mark.parametrize("solver", ["accelerated", "dspdc", "spdc"])
def test_metric_learning(solver):
    (X, y), tasks = make_data(), np.arange(60) % 2
    model = MultiTaskLMNN(tol=0.1, solver=solver).fit(X, y, tasks=tasks)
    assert model.score(X, y, tasks=tasks) > 0.6
