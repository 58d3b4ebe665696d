"""sdca_admm and asvrg_admm inside working sets and contraction, against cvxpy."""

import pickle

import numpy as np
import pytest
from graph_problems import draw_problem
from reference import Case
from sklearn.base import clone
from sparse_problems import Sparse, assert_honest

from pdsolvers.solvers import ASVRGADMM, SDCAADMM
from pdsolvers.solvers.contraction import limits
from pdsolvers.solvers.reductions.base import ReducedRun

both = pytest.mark.parametrize("solver", [SDCAADMM, ASVRGADMM])


@pytest.fixture
def sizes(monkeypatch):
    """Record the number of columns of each problem that a reduction starts the method on."""
    found, enter = [], ReducedRun.enter

    def record(run, small):
        found.append(small.problem.p)
        enter(run, small)

    monkeypatch.setattr(ReducedRun, "enter", record)
    return found


@both
@pytest.mark.parametrize(
    ("loss", "penalty"),
    [("squared_error", "sum with l1"), ("log_loss", "sum"), ("softmax", "lasso")],
)
def test_a_working_set_finds_the_optimum_by_the_named_method(solver, loss, penalty, sizes):
    case = Sparse(loss, penalty, n=20, p=450)
    model = case.fit(0.03, solver=solver.name)
    assert_honest(case.minimum(0.03), model.objective_, model.dual_gap_)
    assert model.dual_gap_ <= model.tol * model.objective_
    assert set(model.history_["solver"]) == {solver.name}
    assert 0 < max(sizes) < case.p / 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("solver", "loss"),
    [
        (SDCAADMM(), "hinge"),
        (SDCAADMM(), "log_loss"),
        (SDCAADMM(batch_size=5), "squared_error"),
        (ASVRGADMM(), "log_loss"),
        (ASVRGADMM(), "smooth_hinge"),
    ],
    ids=str,
)
def test_contraction_finds_the_optimum_by_the_named_method(solver, loss, seed, sizes, monkeypatch):
    """The small problems of a contraction have an l1 and an l2 for each column."""
    monkeypatch.setattr(limits, "FEWEST_IF_TALL", 0)
    monkeypatch.setattr(limits, "LARGEST_SHARE", 4)
    problem = draw_problem(loss, seed, l1=0.01, l2=1e-3, layout="dense")
    model = problem.fit(solver=solver)
    problem.assert_certified(model)
    assert set(model.history_["solver"]) == {solver.name}
    assert 0 < sizes[-1] < problem.X.shape[1]


@both
def test_without_a_working_set_the_whole_problem_gives_the_same_model(solver, sizes):
    case = Sparse("squared_error", "elastic net", n=20, p=450)
    whole = case.fit(0.1, solver=solver(working_set=False), tol=1e-10)
    assert not sizes
    reduced = case.fit(0.1, solver=solver(), tol=1e-10)
    assert sizes
    np.testing.assert_allclose(reduced.coef_, whole.coef_, atol=1e-4)


@both
def test_the_option_is_checked(solver):
    with pytest.raises(TypeError, match="working_set must be"):
        Case("huber").fit(solver=solver(working_set="no"))


@both
def test_a_solver_that_was_pickled_without_the_option_has_the_default(solver):
    old = solver()
    del old.working_set
    assert clone(pickle.loads(pickle.dumps(old))).working_set is True
