"""Every loss and penalty, under each solver that declares it."""

import warnings
import zlib

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import LOSSES, ORACLE_ERROR, PENALTIES, UNCOMPILED, Case, assert_honest
from sklearn.exceptions import ConvergenceWarning

from pdsolvers.problem.losses.catalogue import every_loss
from pdsolvers.solvers.registry import SOLVERS

COMBINATIONS = [
    (solver, loss, penalty)
    for loss in LOSSES + UNCOMPILED
    for penalty in PENALTIES
    for solver, make in SOLVERS.items()
    if not make().capabilities.objection(every_loss()[loss], (penalty,) if penalty else (), "dense")
    and (penalty or solver != "active_set")
    and solver != "lbfgs"  # it takes no l1 term; see test_lbfgs
]
every_combination = pytest.mark.parametrize(("solver", "loss", "penalty"), COMBINATIONS)


def seed_of(*problem):
    """Each problem has a shape, scales and a structure of its own, and half of them are wide."""
    return zlib.crc32(repr(problem).encode())


@every_combination
@pytest.mark.parametrize(("l2", "convert"), [(0.02, np.asarray), (0.0, sp.csr_matrix)])
def test_certified_optimum(solver, loss, penalty, l2, convert):
    case = Case(loss, penalty, l2=l2, seed=seed_of(loss, penalty, l2))
    model = case.fit(convert, solver=solver, max_iter=100_000)
    assert_honest(case, model)
    assert model.dual_gap_ <= 1e-6 * model.objective_
    assert solver in ("auto", model.solver_)


@settings(max_examples=120)
@given(
    st.builds(
        Case,
        loss=st.sampled_from(LOSSES + UNCOMPILED),
        penalty=st.sampled_from(PENALTIES),
        l1=st.sampled_from([1e-3, 0.03]),
        l2=st.sampled_from([0.0, 1e-4, 0.1]),
        alpha=st.sampled_from([1e-3, 0.03, 1.0]),
        fit_intercept=st.booleans(),
        seed=st.integers(1, 10**6),
        decades=st.sampled_from([0, 1, 2]),
    ),
    st.sampled_from([np.asarray, np.asfortranarray, sp.csr_matrix]),
)
def test_the_default_solver_on_drawn_problems(case, convert):
    model = case.fit(convert)
    assert case.objective(model) == pytest.approx(case.optimum, rel=2e-6)
    assert model.objective_ - model.dual_gap_ <= case.optimum * (1 + 10 * ORACLE_ERROR)


@every_combination
def test_gap_is_honest_when_cut_short(solver, loss, penalty):
    for l2, max_iter in [(0.02, 1), (0.02, 4), (0.0, 2), (0.0, 9)]:
        case = Case(loss, penalty, l2=l2, seed=seed_of(loss, penalty, l2))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            warnings.filterwarnings(
                "ignore", "The groups .* are identical"
            )  # as random ones may be
            model = case.fit(solver=solver, max_iter=max_iter)
        assert model.objective_ - model.dual_gap_ <= case.optimum * (1 + ORACLE_ERROR)
        assert model.objective_ >= case.optimum * (1 - ORACLE_ERROR)
        assert len(caught) == (model.dual_gap_ > model.tol * model.objective_)
        assert 1 <= model.n_iter_ <= max_iter


@pytest.mark.parametrize("solver", ["sdca", "newton"])
@pytest.mark.parametrize("penalty", [kind for kind in PENALTIES if kind != "graph"])
@pytest.mark.parametrize("loss", ["log_loss", "softmax", "hinge", "huber"])
def test_free_directions_have_a_gap(solver, loss, penalty):
    case = Case(loss, penalty, l1=0.0, l2=0.0, fit_intercept=loss != "huber")
    model = case.fit(solver=solver, max_iter=100_000)
    assert_honest(case, model)
    assert model.dual_gap_ <= 1e-6 * model.objective_


@pytest.mark.parametrize(("solver", "loss"), [c[:2] for c in COMBINATIONS if c[2] == "graph"])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_graph_alone_has_a_gap(solver, loss, fit_intercept):
    case = Case(loss, "graph", l1=0.0, l2=0.0, fit_intercept=fit_intercept)
    model = case.fit(solver=solver, max_iter=100_000)
    assert_honest(case, model)
    assert model.dual_gap_ <= 1e-6 * model.objective_
    for max_iter in 1, 3, 10:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            assert_honest(case, case.fit(solver=solver, max_iter=max_iter))
