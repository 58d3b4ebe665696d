"""Newton's terms against finite differences, its systems against each other, and its accuracy."""

import numpy as np
import pytest
import scipy.sparse as sp
from dual_steps import SLOPES, best_dual, project_on_ball
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import LOSSES, PENALTIES, Case, named_loss, solve
from scipy.special import softmax

from pdsolvers import PDClassifier
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.line_search import line_search
from pdsolvers.problem.problem import Point
from pdsolvers.problem.structures.envelope import PenaltyHessian
from pdsolvers.problem.structures.groups import GroupStructure
from pdsolvers.problem.structures.latent import LatentStructure
from pdsolvers.problem.structures.rows import RowStructure
from pdsolvers.solvers import Newton
from pdsolvers.solvers.newton.solver import local_samples

GROUPS = 5, np.array([0, 3, 5, 7]), np.array([0, 1, 2, 2, 3, 0, 4]), np.array([0.3, 9.0, 0.5])
OPERATOR = sp.csr_matrix(np.diff(np.eye(5), axis=0))
STRUCTURES = [
    GroupStructure(*GROUPS),
    LatentStructure(*GROUPS),
    RowStructure("graph", OPERATOR, np.array([0.1, 9, 0.2, 9]), np.array([0, 0, 0.3, 0.3])),
]


@pytest.mark.parametrize("loss", [*SLOPES, "softmax"])
def test_samples_match_a_twin(loss):
    rng = np.random.default_rng(0)
    spec, K = named_loss(loss), 3 if loss == "softmax" else 1
    X, weights = rng.normal(size=(30, 4)), rng.dirichlet(np.ones(30))
    y = (
        rng.choice([-1.0, 1.0], 30)
        if spec.classifies and K == 1
        else rng.integers(3, size=30) * 1.0
    )
    A, (coef, direction) = np.column_stack([X, np.ones(30)]), rng.normal(size=(2, 5, K))
    anchor = spec.kernel.gradient(y, rng.normal(size=(30, K)))

    def gradient(at):
        if loss == "softmax":
            theta = softmax(A @ at, axis=1) - np.eye(3)[y.astype(int)]
        else:
            q = 1.5 if spec.has_linear_parts else 0
            theta = [best_dual(loss, y[i], A[i] @ at, q, anchor[i]) for i in range(30)]
        return A.T @ (weights[:, None] * theta)

    samples = local_samples(DataTerm(MatrixDesign(X, True), y, weights, spec), Point(coef, anchor))
    samples.begin_round(1.5)
    samples.aim(direction)
    slope, curvature = samples.evaluate(0.3)
    there = coef + 0.3 * direction
    change = (gradient(there + 1e-6 * direction) - gradient(there - 1e-6 * direction)) / 2e-6
    assert slope == pytest.approx(np.vdot(gradient(there), direction))
    assert curvature == pytest.approx(np.vdot(change, direction), rel=1e-5)
    samples.move(0.3)
    assert_allclose(samples.gradient(), gradient(there), atol=1e-10)
    if (
        getattr(samples, "guess", None) is not None
    ):  # with no doubt left about the duals, the Hessian is exact
        samples.guess[:] = samples.theta
        samples.move(0.0)
    assert_allclose(samples.hessian_product(direction), change, atol=1e-6)
    assert_allclose(samples.hessian(0.0) @ direction.ravel(), change.ravel(), atol=1e-6)


@pytest.mark.parametrize("structure", STRUCTURES, ids=lambda structure: structure.kinds[0])
@pytest.mark.parametrize("K", [1, 3])
def test_penalty_hessians_match_finite_differences(structure, K):
    rng = np.random.default_rng(1)
    coef, direction = rng.normal(size=(2, 6, K))
    [term] = structure.envelopes(structure.zero_dual(K), K)
    term.begin_round(coef, rng.uniform(0.5, 2, 6), 1.0)
    term.aim(direction)

    def gradient(step):
        term.evaluate(step)
        return term.gradient().copy()

    change = (gradient(1e-6) - gradient(-1e-6)) / 2e-6
    slope, curvature = term.evaluate(0.0)
    assert slope == pytest.approx(np.vdot(term.gradient(), direction[:-1]))
    assert curvature == pytest.approx(np.vdot(change, direction[:-1]), rel=1e-5)
    term.guess[:] = term.dual
    term.move(0.0)
    hessian, matrix = PenaltyHessian(np.zeros((6, K))), np.zeros((6 * K, 6 * K))
    term.add_curvature(hessian)
    hessian.add_to(matrix)
    assert_allclose(hessian.product(direction)[:-1], change, atol=1e-6)
    assert_allclose(matrix @ direction.ravel(), hessian.product(direction).ravel(), atol=1e-12)


@given(seed=st.integers(0, 1000))
def test_latent_projection_matches_dykstra(seed):
    rng = np.random.default_rng(seed)
    structure, steps = STRUCTURES[1], rng.uniform(0.5, 2, (6, 1))
    anchor, dual = rng.normal(size=(5, 2)), structure.zero_dual(2)
    structure.blocks(steps.ravel(), dual, 2).project(anchor.copy())
    expected, removed = steps[:5] * anchor, [0, 0, 0]
    for _ in range(60):
        for g, group in enumerate(np.split(structure.indices, structure.indptr[1:-1])):
            target = expected[group] + removed[g]
            expected[group] = project_on_ball(target, steps[group], structure.radii[g])
            removed[g] = target - expected[group]
    assert_allclose(structure.unpack(dual)[0], expected, atol=1e-4)


@given(minimum=st.floats(1e-9, 100), sharpness=st.floats(1, 1e6))
def test_line_search_descends_across_a_sharp_kink(minimum, sharpness):
    def derivatives(step):
        t = sharpness * (step / minimum - 1)
        return float(np.clip(t, -1, 50)), sharpness / minimum * (-1 <= t <= 50)

    step, _ = line_search(derivatives, 1.0, 0.2)
    assert step == pytest.approx(minimum, rel=0.21)


@pytest.mark.parametrize("system", ["cholesky", "woodbury", "cg"])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", ["softmax", "hinge", "huber"])
def test_every_system_finds_the_optimum(system, penalty, loss):
    case = Case(loss, penalty)
    model = case.fit(solver=Newton(system), tol=1e-9)
    assert model.objective_ == pytest.approx(case.optimum, rel=2e-9)
    assert model.n_iter_ < 80


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("l2", [0.02, 0.0])
def test_twelve_digits(penalty, loss, l2):
    model = Case(loss, penalty, l2=l2).fit(solver="newton", tol=1e-12)
    assert model.dual_gap_ <= 1e-12 * model.objective_


@pytest.mark.parametrize("solver", ["newton", "sdca"])
@pytest.mark.parametrize("penalty", [None, "graph", "group", "latent group"])
@pytest.mark.parametrize("loss", ["log_loss", "softmax", "hinge", "squared_error"])
def test_zeros_and_fusions_are_exact(solver, penalty, loss):
    case = Case(loss, penalty, l1=0.25 if loss == "squared_error" else 0.11, alpha=0.04)
    exact, fitted = solve(case)[1], np.atleast_2d(case.fit(solver=solver).coef_).T
    assert (np.abs(exact) < 1e-6).any()
    assert ((fitted == 0) == (np.abs(exact) < 1e-6)).all()
    if penalty == "graph":
        assert ((fitted[5] == fitted[6]) == (np.abs(exact[5] - exact[6]) < 1e-6)).all()
        assert ((fitted[1] == fitted[2]) == (np.abs(exact[1] - exact[2]) < 1e-6)).all()


@pytest.mark.parametrize("loss", ["log_loss", "hinge"])
def test_copied_and_constant_columns_change_nothing(loss):
    X, y, _ = Case(loss).data
    padded = np.column_stack([X, X[:, :3], X[:, 0] + X[:, 1], np.full(len(X), 7.0)])
    model = PDClassifier(loss, l2=0.0, solver="newton", tol=1e-10)
    assert model.fit(padded, y).objective_ == pytest.approx(model.fit(X, y).objective_, rel=1e-9)
