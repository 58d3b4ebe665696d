"""Disjoint groups, bounds and factors under the methods that take them by a proximal map."""

import warnings
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import BOUNDS, Case, minimum
from saddle_twins import make_problem, start
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from pdsolvers import GraphPenalty, GroupPenalty, PDClassifier, PDRegressor
from pdsolvers.constrained import Box, GroupNorm, minimize
from pdsolvers.datasets import make_factorized_classification
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.structures.groups import GroupStructure
from pdsolvers.solvers import SPDC
from pdsolvers.solvers.common.proximal import nonsmooth_prox

PROXIMAL = ["spdc", "df_spdc", "bpd", "df_bpd", "dspdc"]
ADMMS = ["sdca_admm", "asvrg_admm"]


@dataclass(frozen=True)
class Disjoint(Case):
    """A case with three groups of scattered features. One feature is in none."""

    @property
    def layout(self):
        whole = super().layout
        order = np.random.default_rng(self.seed).permutation(len(whole.scales))
        return replace(whole, groups=[part.tolist() for part in np.array_split(order[1:], 3)])


def assert_solves(case, solver, convert):
    model, (lower, upper) = case.fit(convert, solver=solver, max_iter=100_000), case.bounds
    assert model.solver_ == solver
    assert ((lower <= model.coef_) & (model.coef_ <= upper)).all()
    assert case.objective(model) == pytest.approx(case.optimum, rel=2e-6)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        short = case.fit(convert, solver=solver, max_iter=3)
    for fit in model, short:
        assert fit.objective_ - fit.dual_gap_ <= case.optimum * (1 + 1e-8)


@pytest.mark.parametrize(
    ("case", "solvers"),
    [
        (Disjoint("log_loss", "group", l1=0.0), PROXIMAL),
        (Disjoint("softmax", "group", bounded="box", l2=0.0), PROXIMAL + ADMMS),
        (Disjoint("huber", "latent group", bounded="mixed", factors=True), PROXIMAL),
        (Disjoint("hinge", "group", bounded="box"), ["bpd", "sdca_admm"]),
        (Case("quantile", bounded="nonnegative", l1=0.0), ["bpd", "sdca_admm"]),
        (Case("smooth_hinge", "graph", bounded="mixed", l1=0.0), ADMMS),
        (Case("squared_error", bounded="box", l1=0.0, l2=0.0), PROXIMAL + ADMMS),
    ],
)
def test_against_cvxpy(case, solvers):
    for index, solver in enumerate(solvers):
        assert_solves(case, solver, (np.asarray, sp.csr_matrix)[index % 2])


@settings(max_examples=15)
@given(
    st.builds(
        Disjoint,
        loss=st.sampled_from(["log_loss", "squared_error", "smooth_hinge"]),
        penalty=st.sampled_from([None, "group"]),
        l2=st.sampled_from([0.0, 0.02]),
        alpha=st.sampled_from([0.01, 0.2]),
        fit_intercept=st.booleans(),
        seed=st.integers(1, 10**6),
        bounded=st.sampled_from(list(BOUNDS)),
    ),
    st.sampled_from(PROXIMAL + ADMMS),
)
def test_drawn_problems(case, solver):
    assert_solves(case, solver, np.asarray)


@pytest.mark.parametrize("solver", PROXIMAL)
def test_overlapping_groups_are_refused(solver):
    with pytest.raises(ValueError, match=r"does not take overlapping group.*'sdca_admm'"):
        Case("huber", "group").fit(solver=solver)


@pytest.mark.parametrize("solver", PROXIMAL + ADMMS)
def test_zeros_and_bounds_are_exact_and_an_offset_is_taken(solver):
    case = Disjoint("log_loss", "group", alpha=0.15, l1=0.0)
    model, newton = (case.fit(solver=name, bounds=(-1, 0.05)) for name in (solver, "newton"))
    for value in 0, 0.05:
        assert (newton.coef_ == value).any()
        assert_array_equal(model.coef_ == value, newton.coef_ == value)
    model, newton = (Case("log_loss").fit(solver=s, offset_column=2) for s in (solver, "newton"))
    assert model.objective_ == pytest.approx(newton.objective_, rel=2e-6)


@pytest.mark.parametrize(
    ("penalty", "solvers"),
    [
        (GroupPenalty(np.arange(600).reshape(-1, 4).tolist()), ["spdc", "bpd", "asvrg_admm"]),
        (None, ["spdc", "bpd", "sdca_admm"]),
        (GraphPenalty("chain"), ADMMS),
    ],
)
def test_on_working_sets_and_fused_sets(penalty, solvers):
    X = np.random.default_rng(0).normal(size=(40, 600))
    y, alpha = X[:, :12].sum(axis=1), 0.5 * bool(penalty)
    model = PDRegressor(penalty=penalty, alpha=alpha, l1=0.3, l2=0.1, bounds=(0, 0.3))
    expected = model.fit(X, y).objective_
    for solver in solvers:
        model.set_params(solver=solver, random_state=0).fit(X, y)
        assert model.objective_ == pytest.approx(expected, rel=2e-6)


def test_dspdc_on_factors():
    A, y = make_factorized_classification(80, 12, rank=4, random_state=0)
    penalty = GroupPenalty([[0, 5, 7], [1, 2], [3, 4, 11]])
    model = PDClassifier(penalty=penalty, l2=0.01, bounds=(-0.2, 0.1), random_state=0)
    expected = clone(model).fit(A.toarray(), y).objective_
    assert model.set_params(solver="dspdc").fit(A, y).objective_ == pytest.approx(expected, 2e-6)


@pytest.mark.parametrize("loss", ["squared_error", "softmax"])
def test_lazy_steps_within_bounds_are_the_eager_ones(loss):
    bounds = Bounds(np.full((10, 1), -0.02), np.linspace(0, 0.1, 10)[:, None])
    problem, runs = replace(make_problem(loss, sp.csr_matrix, l1=1e-3), bounds=bounds), []
    for lazy in False, True:
        runs.append(run := start(SPDC(adaptive=False), problem))
        run.lazy = lazy
        run.set_steps()
        for _ in range(4):
            run.step()
    assert all(side.any() for side in bounds.touched(runs[0].coef[:-1]))
    assert_allclose(runs[0].coef, runs[1].coef, atol=1e-10)
    assert_allclose(runs[0].ahead, runs[1].ahead, atol=1e-10)


@given(st.integers(0, 10**6), st.sampled_from([0.01, 1.0, 10.0]))
def test_the_proximal_map_of_groups_in_a_box(seed, radius):
    rng = np.random.default_rng(seed)
    order, v, steps = rng.permutation(10), rng.normal(size=11), 10 ** rng.uniform(-1, 1, 11)
    lower, upper = np.array(BOUNDS["mixed"] + BOUNDS["box"] * 4)[rng.integers(10, size=10)].T
    groups = GroupStructure(10, np.array([0, 1, 4, 9]), order[:9], np.full(3, radius))
    bounds = Bounds(lower[:, None], upper[:, None])
    problem = replace(make_problem("huber", l1=0.1, structure=groups), bounds=bounds)
    x = nonsmooth_prox(problem)(v, steps)

    def objective(w):
        norms = sum(cp.norm(w[group]) for group in np.split(order[:9], [1, 4]))
        return cp.square(w - v[:10]) @ (0.5 / steps[:10]) + 0.1 * cp.norm1(w) + radius * norms

    w = cp.Variable(10)
    assert_array_equal(x, np.append(x[:10].clip(lower, upper), v[10]))
    least = minimum(objective(w), [w >= lower.clip(-99), w <= upper.clip(max=99)])
    assert objective(cp.Constant(x[:10])).value <= least * (1 + 1e-7)


def test_a_constrained_problem_may_box_a_group():
    # Without its box, the cheaper first group would carry the whole sum.
    terms = [GroupNorm([[0, 1], [2]]), Box(0, [0.25, 0.5, 2])]
    assert_allclose(minimize(terms, [[1, 1, 1]], [2]).x, [0.25, 0.5, 1.25], atol=1e-5)
