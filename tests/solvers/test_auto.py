"""solver="auto" on hard data, its working sets, its threads and its memory."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference import LOSSES, REGRESSION
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from pdsolvers import (
    GraphGuidedSVM,
    GraphPenalty,
    GroupPenalty,
    OperatorPenalty,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
)
from pdsolvers._threads import thread_count
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.solvers import SDCA, Newton


def penalty_of(kind, p):
    windows = [range(start, min(start + 5, p)) for start in range(0, p - 2, 3)]
    return {
        "none": None,
        "graph": GraphPenalty("chain"),
        "sum": GroupPenalty(windows),
        "latent": GroupPenalty(windows, overlap="latent"),
    }[kind]


def make_problem(loss, n, p, rng, positives=0.5, **options):
    X = rng.normal(size=(n, p))
    y = X[:, :6] @ rng.normal(size=6) + rng.normal(size=n)
    if loss in REGRESSION:
        y = rng.poisson(np.exp(y / y.std())) if loss == "poisson" else y
        return PDRegressor(loss, random_state=0, **options), X, y
    y = np.digitize(y, np.quantile(y, [0.3, 0.7] if loss == "softmax" else [1 - positives]))
    return PDClassifier(loss.replace("softmax", "log_loss"), random_state=0, **options), X, y


@settings(max_examples=120)
@example(loss="softmax", kind="graph", hardship="scales", strength=1e-5, shares=(0, 1), seed=0)
@example(
    loss="softmax", kind="graph", hardship="scales and means", strength=1e-5, shares=(0, 1), seed=65
)
@example(
    loss="softmax", kind="graph", hardship="scales and means", strength=1e-5, shares=(0, 1), seed=87
)
@example(loss="softmax", kind="graph", hardship="scales", strength=1e-8, shares=(0, 0), seed=3)
@given(
    loss=st.sampled_from(LOSSES),
    kind=st.sampled_from(["none", "graph", "sum", "latent"]),
    hardship=st.sampled_from(["scales", "means", "scales and means", "rare", "wide"]),
    strength=st.sampled_from([1e-8, 1e-5, 1e-2, 1.0, 1e4]),
    shares=st.sampled_from([(1, 0), (0, 1), (1, 1)]),
    seed=st.integers(0, 100),
)
def test_defaults_certify_hard_problems(loss, kind, hardship, strength, shares, seed):
    rng = np.random.default_rng(seed)
    n, p = (20, 120) if hardship == "wide" else (400, 11)
    strengths = {
        "alpha": strength * (kind != "none"),
        "l1": strength * shares[0],
        "l2": strength * shares[1],
    }
    positives = 0.01 if hardship == "rare" else 0.5
    model, X, y = make_problem(loss, n, p, rng, positives, penalty=penalty_of(kind, p), **strengths)
    X *= np.logspace(-3, 6, p)[rng.permutation(p)] if "scales" in hardship else 1
    X += 1000 * ("means" in hardship)
    model.fit(X, y)
    assert model.dual_gap_ <= max(1e-6 * model.objective_, 1e-13 * max(y.var(), 1))


@pytest.mark.parametrize("method", [Newton, SDCA])
@pytest.mark.parametrize("kind", ["none", "sum", "latent"])
@pytest.mark.parametrize("loss", ["squared_error", "softmax"])
@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
def test_a_working_set_changes_only_the_speed(method, kind, loss, convert, monkeypatch):
    options = {"penalty": penalty_of(kind, 600), "alpha": 0.03, "l1": 0.06, "l2": 0.0, "tol": 1e-8}
    options["alpha"] *= kind != "none"
    model, X, y = make_problem(loss, 30, 600, np.random.default_rng(0), **options)
    whole = clone(model).set_params(solver=Newton(working_set=False)).fit(X, y)
    sizes, take_columns = [], MatrixDesign.take_columns
    monkeypatch.setattr(
        MatrixDesign, "take_columns", lambda d, c: sizes.append(c) or take_columns(d, c)
    )
    model.set_params(solver=method()).fit(convert(X), y)
    assert sizes
    assert model.objective_ == pytest.approx(whole.objective_, rel=2e-8)
    assert ((model.coef_ == 0) == (whole.coef_ == 0)).all()


def test_history_shows_a_handover_from_sdca_to_newton():
    rng = np.random.default_rng(0)
    model, X, y = make_problem("absolute_error", 600, 500, rng, l2=1e-9)
    methods = model.fit(X, y).history_["solver"].tolist()
    assert (methods[0], methods[-1], model.solver_) == ("sdca", "newton", "newton")


@pytest.mark.parametrize("solver", ["newton", "sdca"])
def test_an_operator_of_full_rank_has_a_gap(solver):
    model, X, y = make_problem("huber", 50, 8, np.random.default_rng(0), l2=0.0, solver=solver)
    lasso = clone(model).set_params(l1=0.1, penalty=GraphPenalty("chain"), alpha=0.1).fit(X, y)
    stacked = OperatorPenalty(np.vstack([np.eye(8), np.diff(np.eye(8), axis=0)]))
    model.set_params(penalty=stacked, alpha=0.1).fit(X, y)
    assert model.objective_ - model.dual_gap_ <= lasso.objective_
    assert model.dual_gap_ <= 1e-6 * model.objective_
    assert ((model.coef_ == 0) == (lasso.coef_ == 0)).all()


@pytest.mark.parametrize(("loss", "n_classes"), [("log_loss", 2), ("log_loss", 3), ("hinge", 3)])
def test_two_threads_give_the_same_optimum(loss, n_classes):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30_000, 24))
    y = (X[:, :n_classes] + rng.normal(size=(len(X), n_classes))).argmax(axis=1)
    one, two = (GraphGuidedSVM("chain", loss=loss, n_jobs=k).fit(X, y) for k in (1, 2))
    assert two.objective_ == pytest.approx(one.objective_, rel=1e-6)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_a_joblib_worker_keeps_to_its_share_of_the_cores(backend, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    counts = Parallel(2, backend=backend)(delayed(thread_count)(-1) for _ in range(2))
    assert sum(counts) <= max(thread_count(-1), 2)
    assert thread_count(3) == 3


def test_joblibs_threads_do_not_each_take_the_share_of_their_process(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    assert Parallel(2, backend="threading")(delayed(thread_count)(4) for _ in range(2)) == [1, 1]


@pytest.mark.parametrize("solver", ["auto", "sdca"])
@pytest.mark.parametrize("layout", ["float64", "float32", "sparse"])
def test_X_is_not_copied(solver, layout):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 200))
    y = X[:, 0] + rng.normal(size=len(X)) > 0
    X = sp.csr_matrix(X * (X > 0.5)) if layout == "sparse" else X.astype(layout)
    size = X.data.nbytes + X.indices.nbytes if layout == "sparse" else X.nbytes
    tracemalloc.start()
    PDLogisticRegression(solver=solver, tol=1e-3).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size / 2
