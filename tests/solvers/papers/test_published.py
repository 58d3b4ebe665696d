"""`as_published` and the papers' constants, as a user meets them."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import Case
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from pdsolvers import GraphPenalty, MultiTaskLMNN, PDClassifier, PDRegressor, minimize_matrix_risk
from pdsolvers._kernels.methods import random_subsets
from pdsolvers.constrained import L1, SquaredL2, minimize
from pdsolvers.datasets import (
    make_factorized_classification,
    make_matrix_classification,
    make_multitask_classification,
)
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.solvers import ASVRGADMM, BPD, DSPDC, RBPD, SDCAADMM, SPDC
from pdsolvers.solvers.common.norms import squared_spectral_norm
from pdsolvers.solvers.papers.rbpd.iteration import Iteration

# Without its faster schedule, RBPD does not reach the default tolerance.
PUBLISHED = [
    SDCAADMM.as_published(batch_size=10),
    ASVRGADMM.as_published(batch_size=2),
    SPDC.as_published(),
    SPDC.as_published(dual_free=True),
    BPD.as_published(),
    DSPDC.as_published(),
    RBPD.as_published(schedule="strongly_convex"),
]
every_solver = pytest.mark.parametrize("solver", PUBLISHED, ids=lambda solver: solver.name)
RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 5))
Y = X @ [1, -1, 0, 0, 0.5] + RNG.normal(size=40)


@every_solver
@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
def test_the_optimum_of_cvxpy_is_certified(solver, convert):
    structured = "graph" in solver.capabilities.penalties
    case = Case("log_loss", "graph" if structured else None, l2=0.1, bounded="nonnegative")
    model = case.fit(convert, solver=solver)
    assert model.solver_ == solver.name
    assert case.objective(model) == pytest.approx(case.optimum, rel=1e-6)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        short = case.fit(convert, solver=solver, max_iter=3)
    assert short.objective_ - short.dual_gap_ <= case.optimum * (1 + 1e-9)


@every_solver
def test_it_survives_cloning_pickling_searching_and_a_warm_start(solver):
    model = PDRegressor(l2=0.5, solver=solver, tol=1e-4, warm_start=True, random_state=0)
    weights = np.arange(40) % 3
    twin = pickle.loads(pickle.dumps(clone(model))).fit(X, Y, weights)
    assert_array_equal(twin.coef_, model.fit(X, Y, weights).coef_)
    assert "published=True" in repr(twin.solver)
    assert len(model.fit(X, Y, weights).history_) == 1
    cold = clone(model).set_params(l2=0.51).fit(X, Y, weights)
    model.set_params(l2=0.51).fit(X, Y, weights)
    assert model.history_["gap"][0] < cold.history_["gap"][0] / 10
    grid = {"solver__published": [False, True]}
    scores = GridSearchCV(model, grid, cv=2, error_score="raise").fit(X, Y).cv_results_
    assert_allclose(*scores["mean_test_score"], atol=0.02)


@every_solver
def test_dense_and_sparse_data_have_the_same_iterates(solver):
    """Only the defaults centre the columns that have no zeros."""
    shifted = np.where(X > -1, X + 2, 0)
    model = PDRegressor(l2=0.1, solver=solver, max_iter=5, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        dense, sparse = (clone(model).fit(A, Y) for A in (shifted, sp.csr_matrix(shifted)))
    assert dense.coef_.any()
    assert_allclose(dense.coef_, sparse.coef_, atol=1e-10)


@pytest.mark.parametrize(
    ("kind", "case", "cause"),
    [
        (BPD, Case("hinge"), "the hinge loss"),
        (BPD, Case("log_loss", l2=0.0), "a coefficient without l2"),
        (BPD, Case("squared_error", l2=0.0, seed=1), "a coefficient without l2"),  # wide
        (SPDC, Case("softmax"), "the softmax loss"),
        (SPDC, Case("huber", "group"), "overlapping group penalties"),
        (DSPDC, Case("squared_error", l2=0.0), "a coefficient without l2"),
        (DSPDC, Case("huber", factors=True), "a coefficient without l2"),
        (SDCAADMM, Case("softmax"), "the softmax loss"),
        (SDCAADMM, Case("hinge", "latent group"), "latent group penalties"),
        (ASVRGADMM, Case("hinge"), "the hinge loss"),
        (RBPD, Case("hinge", "latent group"), "latent group penalties"),
    ],
)
def test_a_problem_beyond_the_paper_is_refused_by_name(kind, case, cause):
    with pytest.raises(ValueError, match=f"'{kind().name}' as published does not take {cause}"):
        case.fit(solver=kind.as_published())


@pytest.mark.parametrize(
    ("solver", "cure"),
    [
        (SDCAADMM.as_published(gamma=1.0), "Lower gamma"),
        (ASVRGADMM.as_published(eta=100.0, momentum=False), "Lower eta"),
        (ASVRGADMM(eta=100.0), "Lower eta"),
        (SPDC.as_published(step_scale=50), "Lower step_scale"),
        (BPD.as_published(step_scale=50, adaptive=False), "Lower step_scale"),
        (DSPDC.as_published(Lambda=1e-4), "Raise Lambda"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_steps_that_diverge_end_the_fit_with_their_cure(solver, cure):
    with pytest.warns(ConvergenceWarning, match=f"diverged. {cure}"):
        model = PDRegressor(l2=0.01, l1=0.01, solver=solver, random_state=0).fit(X, Y)
    assert model.n_iter_ < 1000
    assert np.isfinite([*model.coef_, model.objective_, model.dual_gap_]).all()


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (SDCAADMM, {"gamma": 0.25 / 60}),
        (ASVRGADMM, {"eta": 0.05}),
        (ASVRGADMM, {"beta": 0.05}),
        (ASVRGADMM, {"m": 3}),
        (ASVRGADMM, {"m": 300}),
        (RBPD, {"rho_0": 0.01}),
        (RBPD, {"rho_0": 0.01, "blocks": "features"}),
        (RBPD, {"probabilities": [1, 2, 3]}),
        (SDCAADMM.as_published, {"adaptive": True, "working_set": True}),
        (ASVRGADMM.as_published, {"restart": True, "schedule": "convex"}),
        (RBPD.as_published, {"restart": True}),
    ],
)
def test_each_constant_changes_the_run_but_not_its_answer(kind, options):
    case = Case("smooth_hinge", "graph")
    model = case.fit(solver=kind(**options))
    assert case.objective(model) == pytest.approx(case.optimum, rel=1e-6)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        usual = case.fit(solver=kind(), max_iter=model.n_iter_)
    assert model.objective_ != usual.objective_


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (SDCAADMM(gamma=0), "gamma must be"),
        (SDCAADMM(published="yes"), "published must be"),
        (ASVRGADMM(m=0.5), "m must be an integer"),
        (ASVRGADMM(beta=np.nan), "beta must be"),
        (ASVRGADMM.as_published(eta=1.0), "eta must be below"),
        (SPDC.as_published(adaptive=False), "need mu"),
        (DSPDC(Lambda=1.0), "Lambda needs published=True"),
        (RBPD(rho_0=-1), "rho_0 must be"),
        (RBPD(probabilities=[1, 0]), "probabilities must all be positive"),
        (RBPD(probabilities=[]), "probabilities must have one number"),
        (RBPD(probabilities=0.5), "probabilities must have one number"),
        (RBPD(probabilities=[1, 1], n_blocks=3), "n_blocks=3"),
        (RBPD(probabilities=[1] * 7), "only 6 blocks"),
        (RBPD.as_published(blocks="samples"), "need blocks='features'"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_bad_constants_are_named(solver, message):
    with pytest.raises((TypeError, ValueError), match=message):
        PDRegressor(l1=0.1, l2=0, solver=solver).fit(X, Y)


def test_rbpd_draws_its_blocks_with_the_given_probabilities(monkeypatch):
    drawn, epoch = [], Iteration.epoch
    monkeypatch.setattr(Iteration, "epoch", lambda it: epoch(it) or drawn.extend(it.order))
    solver = RBPD.as_published(probabilities=[6, 1, 3])
    with pytest.warns(ConvergenceWarning):
        PDRegressor(solver=solver, max_iter=600, random_state=0).fit(X, Y)
    assert_allclose(np.bincount(drawn) / len(drawn), [0.6, 0.1, 0.3], atol=0.04)


def test_the_published_admm_can_run_on_fused_sets():
    rng = np.random.default_rng(0)
    wide = rng.normal(size=(30, 600))
    model = PDRegressor(penalty=GraphPenalty("chain"), alpha=20, l1=0.01, l2=0.1, random_state=0)
    y = wide[:, :200].sum(axis=1)
    expected = model.fit(wide, y).objective_
    solver = SDCAADMM.as_published(working_set=True, adaptive=True)
    assert model.set_params(solver=solver).fit(wide, y).objective_ == pytest.approx(expected, 2e-6)


def test_dspdc_on_factors_has_the_iterates_of_their_product():
    A, y = make_factorized_classification(50, 12, rank=3, random_state=0)
    solver = DSPDC.as_published(n_coordinates=4)
    model = PDClassifier(l2=0.1, solver=solver, tol=1e-3, random_state=0)
    assert_allclose(clone(model).fit(A, y).coef_, model.fit(A.toarray(), y).coef_, atol=1e-10)


def test_dspdc_learns_the_same_metric_and_spdc_is_refused():
    rows, y, tasks = make_multitask_classification(2, n_per_class=4, n_features=3, random_state=0)
    model = MultiTaskLMNN(1, l2_shared=0.5, l2_task=1.0, n_rounds=1, random_state=0)
    expected = model.fit(rows, y, tasks).objective_
    model.set_params(solver=DSPDC.as_published(batch_size=50)).fit(rows, y, tasks)
    assert model.objective_ == pytest.approx(expected, rel=2e-4)
    with pytest.raises(ValueError, match="'spdc' as published does not take semidefinite"):
        model.set_params(solver=SPDC.as_published()).fit(rows, y, tasks)


def test_a_matrix_run_that_diverges_says_so():
    D, y = make_matrix_classification(12, n_blocks=2, size=3, random_state=0)
    solver = DSPDC.as_published(Lambda=1e-6)
    with pytest.warns(ConvergenceWarning, match="diverged. Raise Lambda"):
        result = minimize_matrix_risk(D, y, loss="squared_error", solver=solver, random_state=0)
    assert np.isfinite(result.matrices).all()


@pytest.mark.parametrize(
    "solver",
    [RBPD.as_published(schedule="strongly_convex"), RBPD(rho_0=1.0, probabilities=[1, 2])],
)
def test_rbpd_with_any_coupling_matrix(solver):
    problem = {"f": SquaredL2(), "K": X[:3], "b": Y[:3], "g": L1(0.1), "B": X[3:6, :2]}
    result = minimize(**problem, solver=solver, tol=1e-4)
    assert result.fun == pytest.approx(minimize(**problem).fun, rel=1e-3)


@given(st.integers(1, 6), st.integers(0, 99))
def test_random_subsets_are_uniform_and_independent(size, seed):
    subsets = random_subsets(np.arange(10, 16), size, 3000, np.random.default_rng(seed))
    held = (subsets[:, :, None] == np.arange(10, 16)).sum(axis=1)
    assert (held.sum(axis=1) == size).all()
    assert held.max() == 1
    assert_allclose(held[1:].T @ held[:-1] / 2999, (size / 6) ** 2, atol=0.05)


@pytest.mark.parametrize("shape", [(3, 7), (7, 3), (210, 220)])
@pytest.mark.parametrize("unit", [0, 1e-20, 1])
def test_the_exact_norm(shape, unit):
    matrix = unit * np.random.default_rng(0).normal(size=shape)
    norm = squared_spectral_norm(MatrixDesign(sp.csr_matrix(matrix), False))
    assert_allclose(norm, np.linalg.norm(matrix, 2) ** 2, rtol=1e-9)
