"""SDCA-ADMM against Suzuki's Algorithm 1, and against a twin that has our departures from it."""

import numpy as np
import pytest
import scipy.sparse as sp
from graph_problems import draw_problem
from numpy.testing import assert_allclose
from reference import PENALTIES, Case
from saddle_twins import (
    KINKED,
    SMOOTH,
    dense_design,
    dual_prox,
    elastic_net_prox,
    make_problem,
    narrow_csr,
    start,
)

from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.losses.catalogue import LOSSES
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.structures.groups import GroupStructure
from pdsolvers.problem.structures.rows import row_structure
from pdsolvers.solvers import SDCAADMM
from pdsolvers.solvers.papers.sdca_admm.run import RELAXATION, SDCAADMMRun
from pdsolvers.solvers.papers.sdca_admm.shrinking import Shrinking

P, RADIUS = 10, 0.02
CHAIN = np.diff(np.eye(P + 1), axis=0)[:-1]
GROUPS = [[0, 1, 2, 3], [3, 4, 5], [5, 6, 7, 0]]
STRUCTURES = {
    "none": (None, []),
    "chain": (
        row_structure("graph", sp.csr_matrix(CHAIN[:, :-1]), np.full(P - 1, RADIUS), 0.0),
        [row[None] for row in CHAIN],
    ),
    "groups": (
        GroupStructure(P, np.array([0, 4, 7, 11]), np.concatenate(GROUPS), np.full(3, RADIUS)),
        [np.eye(P + 1)[group] for group in GROUPS],
    ),
}


def test_single_samples_without_a_structure_follow_the_paper():
    """The twin is Algorithm 1 in its own variables and constants, for ridge regression."""
    n, rho, l2, rng = 12, 0.02, 0.05, np.random.default_rng(0)
    Z, targets = rng.normal(size=(P, n)), rng.normal(size=n)
    data = DataTerm(
        MatrixDesign(Z.T.copy(), False), targets, np.full(n, 1 / n), LOSSES["squared_error"]
    )
    run = start(SDCAADMM(1, rho, adaptive=False, working_set=False), Problem(data, l2=l2))
    w, x, y, gamma = np.zeros(P), np.zeros(n), np.zeros(P), 0.75 / n
    for _ in range(3):
        run.step()
        for i in run.batches.layout(slice(None))[0]:
            before, step = Z @ x + y, 1 / (rho * Z[:, i] @ Z[:, i])
            y = (y + w / rho - before) / (1 + 1 / (rho * n * l2))
            x[i] = (x[i] + step * (Z[:, i] @ (w - rho * (Z @ x + y)) - targets[i])) / (1 + step)
            w -= gamma * rho * (n * (Z @ x + y) - (n - 1) * before)
    assert_allclose(run.coef[:-1, 0], w, atol=1e-12)
    assert_allclose(run.theta[:, 0], x, atol=1e-12)


def twin(run, blocks, batches, in_turn):
    """Run our variant: a rho per feature, a step per sample, and a damped penalty sweep.

    Each block is the matrix of one term RADIUS |block w|. No residual is carried along.
    """
    problem, data, X, rho = run.problem, run.data, dense_design(run.problem), run.rho[:, None]
    w, theta = run.coef.copy(), run.theta.copy()
    duals, net = [np.zeros((len(block), w.shape[1])) for block in blocks], np.zeros_like(w)

    def residual():
        pulls = sum(block.T @ dual for block, dual in zip(blocks, duals, strict=True))
        return X.T @ (data.weights[:, None] * theta) + net + pulls

    for batch in batches:
        before = residual()
        # The penalty's step: a sweep on the augmented Lagrangian plus a proximal term.
        stiff = rho * (1 + RELAXATION if blocks or in_turn else 1)
        anchor = w - (rho - stiff) * before
        for block, dual in zip(blocks, duals, strict=True):
            dual += block @ (anchor - stiff * residual()) / (block[0] ** 2 @ stiff)
            norms = np.linalg.norm(dual, axis=None if len(block) > 1 else 0)
            dual /= np.maximum(norms / RADIUS, 1)
        target = anchor - stiff * (residual() - net)
        net = (target - elastic_net_prox(problem, target, stiff[:, 0])) / stiff
        z = X @ (w - rho * residual())
        for i in batch:
            if in_turn:  # the sweep goes on through the samples
                z = X @ (anchor - stiff * residual())
            sigma = 1 / max(run.samples[i, 1], 1e-150)
            theta[i] = dual_prox(data.loss, data.y[i], theta[i], z[i], sigma)
        w = w - RELAXATION * rho * (residual() - (1 - 1 / run.batches.count) * before)
    return w, theta


@pytest.mark.parametrize("loss", SMOOTH + KINKED)
@pytest.mark.parametrize(
    ("layout", "batch_size", "penalty", "rho", "l2"),
    [
        (np.asarray, 1, "chain", None, 0.05),
        (sp.csr_matrix, 5, "chain", None, 0.0),
        (narrow_csr, 5, "groups", 0.1, 0.05),
        (np.asarray, 1000, "none", None, 0.05),
        (sp.csr_matrix, None, "chain", None, 0.0),
        (np.asarray, None, "groups", 0.1, 0.05),
        (sp.csr_matrix, None, "none", None, 0.05),
    ],
)
def test_kernel_matches_twin(loss, layout, batch_size, penalty, rho, l2, monkeypatch):
    # Samples must be cheap, or a default batch would have only one.
    for name, cost in {"PASS_COST": 0, "SPARSE_COST": 0, "STEP_COST": 1}.items():
        monkeypatch.setattr(f"pdsolvers.solvers.papers.sdca_admm.batches.{name}", cost)
    structure, blocks = STRUCTURES[penalty]
    problem = make_problem(loss, layout, l2=l2, structure=structure)
    solver = SDCAADMM(batch_size, rho, adaptive=False, working_set=False)
    run, unmoved = start(solver, problem), start(solver, problem)
    assert batch_size or run.batches.size > 1
    batches = []
    for _ in range(3):
        run.step()
        order, indptr = run.batches.layout(slice(None))
        assert sorted(order) == list(range(1, 24))
        batches += np.split(order, indptr[1:-1])
    coef, theta = twin(unmoved, blocks, batches, in_turn=batch_size is None)
    assert_allclose(run.coef, coef, atol=1e-8)
    assert_allclose(run.theta, theta, atol=1e-8)


@pytest.mark.parametrize("batch_size", [1, 6, 23])
def test_dual_steps_bound_each_batch_closely(batch_size):
    run = start(SDCAADMM(batch_size), make_problem("hinge", sp.csr_matrix))
    order, indptr = run.batches.layout(slice(None))
    for batch in np.split(order, indptr[1:-1]):
        weights, q = run.samples[batch].T
        rows = dense_design(run.problem)[batch] * np.outer(weights / q, run.rho) ** 0.5
        assert 0.9 < np.linalg.norm(rows, 2) ** 2 < 1.25


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("batch_size", [1, 7, 60])
def test_every_batch_size_finds_the_optimum(penalty, batch_size):
    case = Case("smooth_hinge", penalty)
    model = case.fit(solver=SDCAADMM(batch_size))
    assert case.objective(model) == pytest.approx(case.optimum, rel=1e-6)


@pytest.mark.parametrize("rho", [1e-5, 1e3])
def test_a_bad_rho_is_corrected(rho):
    case = Case("log_loss", "graph")
    assert case.fit(solver=SDCAADMM(rho=rho)).n_iter_ < 200
    with pytest.warns(match="max_iter"):
        case.fit(solver=SDCAADMM(rho=rho, adaptive=False), max_iter=400)


@pytest.mark.parametrize("batch_size", [None, 4])
@pytest.mark.parametrize("loss", ["hinge", "quantile", "huber"])
def test_resting_samples_are_skipped_on_the_way_to_the_optimum(loss, batch_size, monkeypatch):
    counts, step = [], SDCAADMMRun.step

    def recorded_step(run):
        step(run)
        counts.append(len(run.batches.members))

    monkeypatch.setattr(SDCAADMMRun, "step", recorded_step)
    problem = draw_problem(loss, 0, p=15, n=400, layout="sparse", l1=0.01, l2=0.0, alpha=0.005)
    problem.y = problem.y * (10 if loss == "huber" else 1)  # most residuals on its linear parts
    problem.assert_certified(problem.fit(solver=SDCAADMM(batch_size)))
    assert min(counts) <= np.count_nonzero(problem.sample_weight) / 2
    counts.clear()
    problem.fit(solver=SDCAADMM(batch_size, working_set=False), tol=1e-3)
    assert len(counts) > 5
    assert set(counts) == {np.count_nonzero(problem.sample_weight)}


def test_a_sample_that_was_dropped_too_soon_reports_its_gap_and_stays_longer():
    design = MatrixDesign(np.array([[1.0], [10.0]]), False)
    data = DataTerm(design, np.ones(2), np.full(2, 0.5), LOSSES["hinge"])
    beyond, inside, theta = np.array([[2.0], [0]]), np.array([[0.5], [0]]), np.zeros((2, 1))
    shrinking = Shrinking(data, beyond)
    assert shrinking.look(beyond, theta) == 0
    assert not shrinking.active.any()
    assert shrinking.look(inside, theta) == pytest.approx(0.5 * (1 - 0.5))  # its weighted hinge
    active = []
    for _ in range(6):
        shrinking.look(beyond, theta)
        active.append(shrinking.active[0])
    assert active == [True] * 4 + [False] * 2
