"""The active-set method against cvxpy, and the graph paths that it walks."""

import signal
import threading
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
from reference import LOSSES, Case
from sklearn.exceptions import ConvergenceWarning

from pdsolvers import GraphGuidedSVM, GraphPenalty, PDClassifier, PDRegressor, regularization_path
from pdsolvers.graphs import grid_graph
from pdsolvers.solvers import Newton
from pdsolvers.solvers.contraction import limits, near
from pdsolvers.solvers.contraction.partition import Partition
from pdsolvers.solvers.path import Path
from pdsolvers.solvers.progress import Stagnation


@pytest.fixture
def pricings(monkeypatch):
    """Record the partition of each pricing of the whole graph."""
    found, price = [], Partition.price

    def record(partition, *arguments, **options):
        found.append(partition)
        return price(partition, *arguments, **options)

    monkeypatch.setattr(Partition, "price", record)
    return found


@pytest.fixture
def methods(monkeypatch):
    """Return the method that finished each strength."""
    found, fit = [], Path._fit

    def record(path, problem):
        stop = fit(path, problem)
        found.append(stop.report.method)
        return stop

    monkeypatch.setattr(Path, "_fit", record)
    return found


def images(side=14, n=80, seed=0):
    rng = np.random.default_rng(seed)
    X, w = rng.normal(size=(n, side * side)), np.zeros((side, side))
    w[:5, :5], w[-5:, -5:] = 0.2, -0.2
    return X, X @ w.ravel() + 0.3 * rng.normal(size=n), grid_graph(w.shape)


def whole_objectives(model, X, y, strengths):
    model = model.set_params(solver=Newton(working_set=False), tol=1e-8)
    return [model.set_params(alpha=alpha).fit(X, y).objective_ for alpha in strengths]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("loss", LOSSES)
def test_certified_and_honest_when_cut_short(loss, seed):
    problem = draw_problem(loss, seed)
    finished = problem.fit(solver="active_set")
    problem.assert_certified(finished)
    assert set(finished.history_["solver"]) == {"active_set"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model = problem.fit(solver="active_set", max_iter=1)
    problem.assert_honest(model)
    assert len(caught) == (model.dual_gap_ > model.tol * model.objective_)


@pytest.mark.parametrize("negative", [0, 0.25])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_graph_as_the_only_penalty(loss, negative):
    problem = draw_problem(loss, 0, n=90, graph="grid", negative=negative, l1=0.0, l2=0.0)
    problem.assert_certified(problem.fit(solver="active_set"))


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("loss", ["squared_error", "hinge", "log_loss", "softmax"])
def test_factors_and_bounds(loss, convert):
    case = Case(loss, "graph", factors=True, bounded="mixed")
    model = case.fit(convert, solver="active_set")
    assert model.objective_ == pytest.approx(case.optimum, rel=1.1e-6)
    assert model.objective_ - model.dual_gap_ <= case.optimum * (1 + 1e-8)


@given(
    loss=st.sampled_from(["hinge", "absolute_error", "quantile", "log_loss"]),
    l2=st.sampled_from([0.0, 1e-3]),
    seed=st.integers(0, 1000),
)
def test_ties_do_not_make_it_cycle(loss, l2, seed):
    """Ties come from repeated rows, binary or constant columns, equal edges and whole targets."""
    problem = draw_problem(loss, seed, p=40, n=40, graph="grid", layout="dense", l1=0.01, l2=l2)
    X, rows = 1.0 * (problem.X > 0), np.arange(80) % 40
    X[:, :8], X[:, -8:] = 0, 1
    ones = np.ones(len(problem.edges))
    tied = replace(
        problem, X=X[rows], y=problem.y[rows].round(), sample_weight=np.ones(80), weights=ones
    )
    model = tied.fit(solver="active_set")
    tied.assert_certified(model)
    assert model.n_iter_ < 30


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("loss", ["log_loss", "softmax", "hinge", "squared_error"])
def test_zeros_and_fusions_are_those_of_newton(loss, seed):
    problem = draw_problem(loss, seed, l1=0.01, l2=1e-3)
    own, whole = (
        np.atleast_2d(problem.fit(solver=solver, tol=1e-11).coef_).T
        for solver in ("active_set", Newton(working_set=False))
    )
    jumps = incidence(problem.edges, problem.weights, len(whole))
    assert_array_equal(own == 0, whole == 0)
    assert_array_equal(jumps @ own == 0, jumps @ whole == 0)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("loss", LOSSES)
def test_warm_starts_in_both_directions(loss, seed):
    problem = draw_problem(loss, seed)
    model = problem.estimator(solver="active_set", warm_start=True)
    for factor in 1, 0.5, 20:
        changed = replace(problem, alpha=factor * problem.alpha)
        changed.assert_certified(changed.fit(model.set_params(alpha=changed.alpha)))


@pytest.mark.parametrize("loss", ["squared_error", "hinge", "softmax"])
def test_a_tolerance_of_zero_ends(loss):
    problem = draw_problem(loss, 0, layout="unscaled")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = problem.fit(solver="active_set", tol=0.0)
    problem.assert_honest(model)
    assert model.n_iter_ < 100
    assert model.dual_gap_ < 1e-10 * model.objective_


@pytest.mark.parametrize("solver", ["auto", "newton", "active_set"])
@pytest.mark.parametrize("loss", ["quantile", "hinge", "squared_error"])
def test_one_hot_columns_that_cancel_when_fused(loss, solver):
    problem = draw_problem(loss, 0, p=600, n=90, graph="chain", negative=0, l1=0.0, l2=0.0)
    levels = np.argsort(np.argsort(problem.y + np.sin(np.arange(90)))) * 6
    problem = replace(problem, X=np.eye(600)[levels], fit_intercept=True)
    data, weights = (problem.X, problem.y), problem.sample_weight
    model = problem.estimator(solver=solver)
    path = regularization_path(model, *data, strengths=4, sample_weight=weights)
    assert np.abs(path.coefs).max() < 100
    problem = replace(problem, alpha=path.strengths[1])
    problem.assert_certified(problem.fit(solver=solver))


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("spare", [False, True])
def test_samples_far_from_the_margin_are_left_out_until_they_matter(
    loss, convert, spare, monkeypatch
):
    X, scores, edges = images(side=10, n=900)
    X, y = (X + 3 * np.outer(scores, scores @ X) / 900), scores > 0
    model = PDClassifier(loss, GraphPenalty(edges), alpha=1e-3, l2=1e-4, solver="active_set")
    rounds, check = [], near.NearSamples.check

    def record(samples, atoms):
        check(samples, atoms)
        rounds.append((len(y[samples.rows]), samples.missed))

    monkeypatch.setattr(near.NearSamples, "check", record)
    monkeypatch.setattr(near, "SPARE_SHARE", near.SPARE_SHARE * spare)
    objective = model.fit(convert(X), y).objective_
    assert objective == pytest.approx(whole_objectives(model, X, y, [1e-3])[0], rel=1e-6)
    assert rounds[-1][0] < 450
    assert rounds[-1][1] == 0
    assert spare or any(missed for _, missed in rounds)


@pytest.mark.parametrize("loss", ["poisson", "hinge", "softmax"])
def test_auto_turns_to_it_if_newton_stalls(loss, monkeypatch):
    monkeypatch.setattr(Stagnation, "stalled", True)
    problem = draw_problem(loss, 0, p=16, layout="dense", l2=0.0, l1=0.01)
    model = problem.fit()
    problem.assert_certified(model)
    assert (model.history_["solver"][0], model.solver_) == ("newton", "active_set")


def test_by_name_it_needs_a_graph():
    X, y, _ = images()
    with pytest.raises(ValueError, match=r"does not take a model without a graph.*newton"):
        PDRegressor(l1=0.1, solver="active_set").fit(X, y)


def test_by_name_it_warns_when_the_sets_outgrow_their_limit(monkeypatch):
    monkeypatch.setattr("pdsolvers.solvers.contraction.solver.largest_order", lambda _: 20)
    X, y, edges = images()
    model = PDRegressor(penalty=GraphPenalty(edges), alpha=1e-4, solver="active_set")
    with pytest.warns(ConvergenceWarning, match="room for 20 fused sets.*solver='auto'"):
        model.fit(X, y)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize(
    ("loss", "classes"), [("hinge", 2), ("hinge", 3), ("log_loss", 2), ("log_loss", 3)]
)
def test_auto_walks_a_path_with_one_partition_for_each_problem(
    loss, classes, n_jobs, pricings, methods
):
    X, y, edges = images()
    y = np.digitize(y, np.quantile(y, np.arange(1, classes) / classes))
    model = PDClassifier(loss, GraphPenalty(edges), l2=1e-3, n_jobs=n_jobs)
    strengths = np.geomspace(0.1, 0.005, 12)
    path = regularization_path(model, X, y, strengths=strengths)
    problems = classes if (loss, classes) == ("hinge", 3) else 1
    assert set(methods[problems:]) == {"active_set"}
    assert len(set(pricings)) == problems
    assert len(pricings) < 6 * problems * len(strengths)
    assert (path.dual_gaps <= 1e-6 * path.objectives).all()
    assert_allclose(path.objectives, whole_objectives(model, X, y, strengths), rtol=1.1e-6)


@pytest.mark.parametrize("loss", ["squared_error", "absolute_error"])
def test_other_methods_take_over_as_the_sets_grow(loss, methods, monkeypatch):
    monkeypatch.setattr(limits, "CHEAP_STEP", 5e4)
    X, y, edges = images(26, 100)
    model = PDRegressor(loss, GraphPenalty(edges), l2=1e-2)
    strengths = np.geomspace(0.3, 1e-5, 12)
    path = regularization_path(model, X, y, strengths=strengths)
    assert methods[1] == "active_set" != methods[-1]
    assert_allclose(path.objectives, whole_objectives(model, X, y, strengths), rtol=1.1e-6)


@pytest.mark.parametrize(("alpha", "first"), [(0.05, "active_set"), (1e-5, "sdca")])
def test_a_strong_l2_gives_sdca_the_first_turn_only_if_the_sets_will_be_many(alpha, first):
    X, y, edges = images(side=30, n=1000)
    model = PDClassifier("log_loss", GraphPenalty(edges), alpha=alpha, l2=0.1).fit(X, y > 0)
    assert model.history_["solver"][0] == first


@pytest.mark.parametrize("loss", ["squared_error", "absolute_error"])
@pytest.mark.parametrize(("alpha", "method"), [(0.1, "active_set"), (1e-5, "newton")])
def test_tall_data_go_to_newton_only_if_the_penalty_is_weak(loss, alpha, method):
    X, y, edges = images(14, 12_000)
    model = PDRegressor(loss, GraphPenalty(edges), alpha=alpha).fit(X, y)
    assert set(model.history_["solver"]) == {method}
    assert model.objective_ == pytest.approx(whole_objectives(model, X, y, [alpha])[0], rel=1.1e-6)


def test_warm_fits_on_tall_data_change_their_method_and_back(methods):
    X, y, edges = images(14, 12_000)
    model, strengths = PDRegressor(penalty=GraphPenalty(edges), warm_start=True), [0.1, 1e-5, 0.2]
    objectives = [model.set_params(alpha=alpha).fit(X, y).objective_ for alpha in strengths]
    assert methods == ["active_set", "newton", "active_set"]
    assert_allclose(objectives, whole_objectives(model, X, y, strengths), rtol=1.1e-6)


def test_on_tall_data_the_sets_are_limited_by_their_memory(monkeypatch):
    X, y, edges = images(14, 30_000)
    monkeypatch.setattr(limits, "FREE_BYTES", 0)
    model = PDRegressor(penalty=GraphPenalty(edges), alpha=0.01)
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.history_["solver"][0] == "active_set"
    assert peak < 1.5 * X.nbytes


def test_separated_classes_need_only_a_check_for_each_strength(pricings):
    X, y, edges = images()
    model, strengths = GraphGuidedSVM(edges, l1=0, l2=0), np.geomspace(1e-3, 1e-5, 10)
    model.set_params(alpha=strengths[0], solver="active_set").fit(X, y > 0)
    alone = len(pricings)
    path = regularization_path(model, X, y > 0, strengths=strengths)
    assert len(pricings) <= 2 * alone + 2
    assert (path.dual_gaps <= 1e-6 * path.objectives).all()
    assert_allclose(path.objectives / strengths, model.objective_ / strengths[0], rtol=2e-6)


def test_the_memory_of_a_path_is_below_that_of_X():
    X, y, edges = images(100, 300)
    model = PDRegressor(penalty=GraphPenalty(edges), l1=0.02)
    tracemalloc.start()
    regularization_path(model, X, y, strengths=np.geomspace(0.2, 0.02, 6))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes


def test_ctrl_c_ends_a_long_fit():
    X, y, edges = images(60, 1000)
    model = PDRegressor("absolute_error", GraphPenalty(edges), alpha=1e-5, solver="active_set")
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, y)
    timer.join()
