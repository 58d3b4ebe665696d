"""minimize_matrix_risk against cvxpy, and its kernel against the paper's equations."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from pdsolvers import minimize_matrix_risk
from pdsolvers._kernels.metric import BlockDSPDC, MatrixRows, TripletRows
from pdsolvers._threads import Workers
from pdsolvers.datasets import make_matrix_classification
from pdsolvers.metric.matrices import Matrices
from pdsolvers.metric.problem import BlockCertifier, BlockPoint, BlockProblem
from pdsolvers.problem.losses.catalogue import make_loss
from pdsolvers.solvers import DSPDC, SPDC

D, Y = make_matrix_classification(40, n_blocks=3, size=3, random_state=0)
Y[:6] *= -1
LOSSES = {
    "smooth_hinge": lambda z: cp.huber(cp.pos(1 - cp.multiply(Y, z))) / 2,
    "squared_hinge": lambda z: cp.pos(1 - cp.multiply(Y, z)) ** 2,
    "log_loss": lambda z: cp.logistic(-cp.multiply(Y, z)),
    "squared_error": lambda z: (z - Y) ** 2 / 2,
    "huber": lambda z: cp.huber(z - Y, 0.5) / 2,
}


def objective(loss, blocks):
    z = sum(D[:, j].reshape(len(D), -1) @ cp.vec(block, "C") for j, block in enumerate(blocks))
    return cp.mean(LOSSES[loss](z)) + 0.01 / 2 * sum(cp.sum_squares(block) for block in blocks)


@cache
def optimum(loss):
    blocks = [cp.Variable((3, 3), PSD=True) for _ in range(3)]
    return cp.Problem(cp.Minimize(objective(loss, blocks))).solve(cp.CLARABEL)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    "solver", ["accelerated", "dspdc", SPDC(), DSPDC(1, 1), DSPDC(99, 2, adaptive=False)]
)
def test_reaches_the_optimum_of_cvxpy(solver, loss):
    result = minimize_matrix_risk(D, Y, loss=loss, epsilon=0.5, solver=solver, random_state=0)
    assert result.solver == getattr(solver, "name", solver)
    assert result.dual_gap <= 1e-6 * result.objective
    assert result.objective == pytest.approx(optimum(loss), rel=2e-6)
    assert result.objective == pytest.approx(objective(loss, result.matrices).value, rel=1e-12)
    assert np.linalg.eigvalsh(result.matrices).min() > -1e-12


@pytest.mark.parametrize(("n", "expected"), [(10, "spdc"), (40, "accelerated")])
def test_auto_goes_by_the_samples_per_unknown(n, expected):
    assert minimize_matrix_risk(D[:n], Y[:n], random_state=0).solver == expected


@pytest.mark.parametrize("solver", ["accelerated", "dspdc"])
def test_gap_is_honest_when_cut_short(solver):
    with pytest.warns(ConvergenceWarning):
        result = minimize_matrix_risk(D, Y, solver=solver, max_iter=5, random_state=0)
    assert result.objective - result.dual_gap <= optimum("smooth_hinge") <= result.objective


def primal_and_dual(blocks, theta=None):
    """Return both objectives of the smooth hinge. By default theta is its slopes at the blocks."""
    slopes = -Y * (1 - Y * np.tensordot(D, blocks, 3)).clip(0, 1)
    theta = slopes if theta is None else theta
    gradients = np.tensordot(theta, D + D.swapaxes(2, 3), 1) / (2 * len(D))
    negative = np.linalg.eigvalsh(gradients).clip(max=0)
    dual = -np.mean(Y * theta + theta**2 / 2) - (negative**2).sum() / (2 * 0.01)
    return objective("smooth_hinge", blocks).value, dual


def test_the_gap_of_a_poor_start_is_that_of_its_slopes():
    start = 0.9 * minimize_matrix_risk(D, Y, solver="accelerated").matrices
    result = minimize_matrix_risk(D, Y, start=start, tol=1.0)
    primal, dual = primal_and_dual(start)
    assert 0 < dual < 0.99 * primal
    assert result.objective == pytest.approx(primal, rel=1e-12)
    assert result.dual_gap == pytest.approx(primal - dual, rel=1e-9)


def new_certifier():
    loss, l2, centre = make_loss("smooth_hinge"), np.full(3, 0.01), np.zeros(3)
    problem = BlockProblem(Matrices(D), loss, Y, np.zeros(D[0].size), l2, centre, Workers())
    return BlockCertifier(problem, problem.prior)


def test_a_later_objective_refutes_a_bound(monkeypatch):
    blocks = 0.9 * minimize_matrix_risk(D, Y, solver="accelerated").matrices
    certifier = new_certifier()
    with monkeypatch.context() as patch:
        patch.setattr(BlockProblem, "dual_objective", lambda *_: 0.5)
        assert certifier.check(BlockPoint(np.zeros(blocks.size)), 1e-6).gap < 1e-15
    primal, dual = primal_and_dual(blocks)
    assert certifier.check(BlockPoint(blocks.ravel()), 1e-6).gap == pytest.approx(primal - dual)


def test_the_certifier_joins_the_best_blocks_with_a_methods_best_duals():
    best = minimize_matrix_risk(D, Y, solver="accelerated").matrices
    theta = -Y * (0.9 * (1 - Y * np.tensordot(D, best, 3)).clip(0, 1))
    certifier = new_certifier()
    certifier.check(BlockPoint(0.5 * best.ravel(), theta), 1e-6)
    verdict = certifier.check(BlockPoint(0.1 * best.ravel(), 0.5 * theta), 1e-6)
    primal, dual = primal_and_dual(0.5 * best, theta)
    assert verdict.objective == pytest.approx(primal, rel=1e-12)
    assert verdict.gap == pytest.approx(primal - dual, rel=1e-9)


@pytest.mark.parametrize("solver", ["accelerated", "dspdc"])
def test_warm_start_and_zero_data(solver):
    start = minimize_matrix_risk(D, Y, tol=1e-9, random_state=0).matrices
    assert minimize_matrix_risk(D, Y, solver=solver, start=start).n_iter == 1
    assert minimize_matrix_risk(0 * D, Y, solver=solver, random_state=0).objective == 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"D": D[:, 0]}, "D must have the shape"),
        ({"D": D[..., :2]}, "D must have the shape"),
        ({"D": D * np.nan}, "D contains NaN"),
        ({"D": D * 1e200}, "Rescale"),
        ({"y": Y[1:]}, "y must have"),
        ({"y": Y > 0}, "-1 and \\+1"),
        ({"loss": "hinge"}, "loss must be"),
        ({"l2": 0}, "l2 must be"),
        ({"start": D[0, :2]}, "start must have"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        minimize_matrix_risk(**{"D": D, "y": Y, **arguments})


@pytest.mark.parametrize("kind", ["matrices", "triplets"])
@pytest.mark.parametrize("whitened", [False, True])
def test_kernel_follows_algorithm_3(kind, whitened):
    rng = np.random.default_rng(0)
    n, m, tau, sigma, theta, l2, centre = 40, 6, 0.05, 9.0, 1.4, rng.random(3), np.eye(3)[0]
    sizes = np.full(3, 3)
    if kind == "matrices":
        data, rows = (D + D.swapaxes(2, 3)) / 2, MatrixRows(D.reshape(n, -1))
    else:
        points, ends = rng.standard_normal((10, 3)), rng.integers(5, size=(30, 2))
        task = np.arange(n) // 20
        near, far = rng.integers(15, size=(2, n)) + 15 * task
        bounds = np.array([0, 5, 10]), np.array([0, 15, 30])
        data = np.zeros_like(D)
        rows = TripletRows(points, points.ravel(), sizes, ends, near, far, *bounds)
        for i in range(n):
            a, b = (np.subtract(*points[5 * task[i] + ends[pair[i]]]) for pair in (near, far))
            data[i, [0, 1 + task[i]]] = np.outer(b, b) - np.outer(a, a)
    groups = np.sort([rng.permutation(n // 2)[: m // 2] for _ in range(30)])  # of two samples each
    chosen = np.array([rng.permutation(3)[:2] for _ in range(30)])
    roots = rng.uniform(0.5, 1, (3, 3)) if whitened else np.ones((3, 3))
    scales = roots[:, :, None] * roots[:, None]

    x, x_bar, y = np.zeros((3, 3, 3)), np.zeros((3, 3, 3)), np.zeros(n)
    for group, blocks in zip(groups, chosen, strict=True):
        new_x, new_y, batch = x.copy(), y.copy(), np.append(2 * group, 2 * group + 1)
        z = np.tensordot(data[batch], x_bar, 3)
        new_y[batch] = ((z - 1 + n / sigma * y[batch]) / (1 + n / sigma)).clip(-1, 0)
        W = np.tensordot(y + n / m * (new_y - y), data, 1)
        for j in blocks:
            # The l2 term is split into a round part, which takes the prox, and a linearised rest.
            old, round_part = x[j] / scales[j], l2[j] * scales[j].max() ** 2
            rest = l2[j] * scales[j] * (x[j] - centre[j] * np.eye(3)) - round_part * old
            free = (old / tau - scales[j] * W[j] / n - rest) / (1 / tau + round_part)
            values, vectors = np.linalg.eigh(free)
            new_x[j] = scales[j] * (vectors * values.clip(0) @ vectors.T)
        x, x_bar, y = new_x, x + (theta + 1) * (new_x - x), new_y

    blocks, duals = np.zeros(27), np.zeros(n)
    state = blocks, duals, np.zeros(n), np.zeros(27)
    loss = make_loss("smooth_hinge").kernel
    kernel = BlockDSPDC(rows, loss, np.ones(n), sizes, l2, centre, scales.ravel(), *state, 1e-3)
    steps = np.full(n, n / sigma), tau, theta
    for span in np.s_[:11, 11:]:
        kernel.iterate(np.arange(n), np.arange(0, n + 1, 2), groups[span], chosen[span], *steps)
    assert x.any()
    assert_allclose(blocks, x.ravel(), atol=1e-12)
    assert_allclose(duals, y, atol=1e-12)
