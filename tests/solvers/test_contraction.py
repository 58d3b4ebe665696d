"""Contraction against cvxpy, and when `auto` uses it."""

import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from graph_problems import draw_problem, incidence
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import LOSSES
from sklearn.exceptions import ConvergenceWarning

from pdsolvers import GraphPenalty, OperatorPenalty, PathSearchCV, PDRegressor, regularization_path
from pdsolvers.graphs import grid_graph
from pdsolvers.problem.designs.matrix import centred_design
from pdsolvers.solvers import Newton, auto, plan
from pdsolvers.solvers.contraction import limits
from pdsolvers.solvers.contraction.reduction import Contraction


@pytest.fixture
def sizes(monkeypatch):
    """Record the columns of each small problem, or None where the whole one took over.

    The active-set method, which would go first, is turned off.
    """
    monkeypatch.setattr(auto, "active_set_pays", lambda _: False)
    found, reduce = [], Contraction.reduce

    def record(self, exhausted):
        reduced = reduce(self, exhausted)
        found.append(None if reduced.problem is self.problem else reduced.problem.p)
        return reduced

    monkeypatch.setattr(Contraction, "reduce", record)
    return found


@pytest.fixture
def always(monkeypatch, sizes):
    """Contract problems of any size, to the end."""
    monkeypatch.setattr(limits, "FEWEST_IF_TALL", 0)
    monkeypatch.setattr(limits, "LARGEST_SHARE", 4)
    monkeypatch.setattr(plan, "_well_conditioned", lambda _: False)
    yield
    assert sizes
    assert None not in sizes


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("loss", LOSSES)
def test_certified_and_honest_when_cut_short(loss, seed):
    problem = draw_problem(loss, seed)
    finished = problem.fit()
    problem.assert_certified(finished)
    for max_iter in {1, 3, finished.n_iter_ // 2 + 1, max(finished.n_iter_ - 2, 1)}:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            model = problem.fit(max_iter=max_iter)
        problem.assert_honest(model)
        assert len(caught) == (model.dual_gap_ > model.tol * model.objective_)


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("negative", [0, 0.25])
@pytest.mark.parametrize("graph", ["grid", "chain"])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_graph_as_the_only_penalty(loss, graph, negative):
    problem = draw_problem(loss, 0, n=90, graph=graph, negative=negative, l1=0.0, l2=0.0)
    problem.assert_certified(problem.fit())


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("loss", ["log_loss", "hinge", "huber", "quantile"])
@pytest.mark.parametrize("solver", ["sdca", "newton"])
def test_a_named_solver_runs_on_the_small_problems(solver, loss, seed):
    problem = draw_problem(loss, seed, l2=1e-3)
    model = problem.fit(solver=solver, max_iter=100_000)
    problem.assert_certified(model)
    assert set(model.history_["solver"]) == {solver}


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("system", ["cholesky", "cg"])
def test_each_system_takes_a_partition_per_class(system):
    problem = draw_problem("softmax", 0)
    problem.assert_certified(problem.fit(solver=Newton(system)))


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("loss", ["log_loss", "softmax", "hinge", "squared_error"])
def test_zeros_and_fusions_are_those_of_the_whole_problem(loss, seed):
    problem = draw_problem(loss, seed, l1=0.01, l2=1e-3)
    contracted, whole = (
        np.atleast_2d(problem.fit(solver=Newton(working_set=flag), tol=1e-12).coef_).T
        for flag in (True, False)
    )
    jumps = incidence(problem.edges, problem.weights, len(whole))
    assert_array_equal(contracted == 0, whole == 0)
    assert_array_equal(jumps @ contracted == 0, jumps @ whole == 0)


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("loss", LOSSES)
def test_warm_starts_in_both_directions(loss, seed):
    problem = draw_problem(loss, seed)
    model = problem.estimator(warm_start=True)
    for factor in 1, 0.5, 20:
        changed = replace(problem, alpha=factor * problem.alpha)
        changed.assert_certified(changed.fit(model.set_params(alpha=changed.alpha)))
    assert changed.fit(model).history_["n_iter"].tolist() == [0]


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_one_against_the_rest(n_jobs):
    problem = replace(draw_problem("softmax", 1, classes=3), loss="hinge")
    model = problem.fit(n_jobs=n_jobs)
    optima = [replace(problem, y=1 * (problem.y == k)).optimum for k in range(3)]
    assert_allclose(model.objective_, optima, rtol=1.1e-6)


@pytest.mark.usefixtures("always")
def test_an_operator_of_scaled_differences_and_picks_is_a_graph():
    problem = draw_problem("huber", 0, l1=0.01, quadratic=0.0, negative=0.25)
    p = problem.X.shape[1]
    edges = sp.diags(-problem.alpha * problem.weights) @ incidence(
        problem.edges, problem.weights, p
    )
    operator = OperatorPenalty(sp.vstack([edges, 0.01 * sp.identity(p)]))
    problem.assert_certified(problem.fit(penalty=operator, alpha=1.0, l1=0.0))


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("loss", ["squared_error", "hinge", "softmax"])
def test_a_tolerance_of_zero_ends(loss):
    problem = draw_problem(loss, 0, layout="unscaled")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = problem.fit(tol=0.0)
    problem.assert_honest(model)
    assert model.n_iter_ < 2000
    assert model.dual_gap_ < 1e-10 * model.objective_


@pytest.mark.parametrize("loss", ["squared_error", "hinge", "softmax"])
def test_auto_contracts_a_wide_problem(loss, sizes):
    problem = draw_problem(loss, 0, p=700, n=40, graph="grid", layout="dense", l1=0.01, l2=1e-3)
    problem.assert_certified(problem.fit())
    assert sizes
    assert None not in sizes


def test_the_whole_problem_takes_over_where_little_fuses(sizes):
    options = {"graph": "grid", "layout": "dense", "alpha": 1e-6, "l1": 0.0, "l2": 1e-2}
    problem = draw_problem("squared_error", 0, p=700, **options)
    model = problem.estimator(warm_start=True)
    problem.assert_certified(problem.fit(model))
    assert sizes[-1] is None
    sizes.clear()
    problem.fit(model.set_params(alpha=5e-7))
    assert not sizes
    stronger = replace(problem, alpha=0.1)
    stronger.assert_certified(stronger.fit(model.set_params(alpha=0.1)))
    assert sizes[-1] < 100


def volumes(side, n):
    rng = np.random.default_rng(0)
    X, w = rng.normal(size=(n, side**3)), np.zeros((side,) * 3)
    w[:4, :4, :4], w[-4:, -4:, -4:] = 0.2, -0.2
    model = PDRegressor(penalty=GraphPenalty(grid_graph(w.shape)), alpha=0.02, l1=0.02, l2=0.0)
    return model.set_params(random_state=0), X, X @ w.ravel() + 0.3 * rng.normal(size=n)


def test_a_path_carries_its_partition(sizes):
    model, X, y = volumes(10, 80)
    strengths = np.geomspace(0.1, 0.02, 12)
    path = regularization_path(model, X, y, strengths=strengths)
    rounds = len(sizes)
    cold = [model.set_params(alpha=alpha).fit(X, y).objective_ for alpha in strengths]
    assert_allclose(path.objectives, cold, rtol=1.1e-6)
    assert rounds < (len(sizes) - rounds) / 2


def test_a_search_contracts(sizes):
    model, X, y = volumes(10, 150)
    assert PathSearchCV(model, strengths=5, cv=2).fit(X, y).best_score_ > 0.5
    assert None not in sizes


def test_memory_is_far_below_that_of_X():
    model, X, y = volumes(24, 400)
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2


@given(
    convert=st.sampled_from([np.asarray, sp.csr_matrix]),
    dtype=st.sampled_from([np.float32, np.float64]),
    density=st.sampled_from([0.02, 0.5]),
    n=st.integers(1, 30),
    width=st.integers(1, 12),
    seed=st.integers(0, 1000),
)
def test_merged_columns_are_signed_sums(convert, dtype, density, n, width, seed):
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(n, 24)) * (rng.random((n, 24)) < density)).astype(dtype)
    X[:, 5] = 7 + rng.normal(size=n)
    design = centred_design(convert(X), np.full(n, 1 / n), True)[0]
    columns, signs = rng.integers(-1, width, 8).repeat(3), rng.choice([-1.0, 1], 12).repeat(2)
    expected = (X - design.offset) @ (signs[:, None] * (columns[:, None] == np.arange(width)))
    merged = design.merge_columns(columns, signs, width).gather(np.arange(n))
    assert_allclose(merged[:, :-1], expected, atol=1e-12)
