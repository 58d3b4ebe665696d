"""minimize_matrix_risk against cvxpy, and its kernel against the paper's equations."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from pdsolvers import minimize_matrix_risk
from pdsolvers._kernels.metric import BlockDSPDC, MatrixRows, TripletRows
from pdsolvers.datasets import make_matrix_classification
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
def test_kernel_follows_algorithm_3(kind):
    rng = np.random.default_rng(0)
    n, m, tau, sigma, theta, l2, centre = 40, 5, 0.05, 9.0, 1.4, rng.random(3), np.eye(3)[0]
    if kind == "matrices":
        data, rows = (D + D.swapaxes(2, 3)) / 2, MatrixRows(D.reshape(n, -1))
    else:
        points, own = rng.standard_normal((10, 3)), np.repeat([1, 2], 5)
        triplets = rng.integers(10, size=(n, 3))
        data, rows = np.zeros_like(D), TripletRows(points, triplets, own)
        for i, (u, v, w) in enumerate(triplets):
            near, far = points[u] - points[v], points[u] - points[w]
            data[i, [0, own[u]]] = np.outer(far, far) - np.outer(near, near)
    samples = np.array([rng.permutation(n)[:m] for _ in range(30)])
    chosen = np.array([rng.permutation(3)[:2] for _ in range(30)])

    x, x_bar, y = np.zeros((3, 3, 3)), np.zeros((3, 3, 3)), np.zeros(n)
    for batch, blocks in zip(samples, chosen, strict=True):
        new_x, new_y = x.copy(), y.copy()
        z = np.tensordot(data[batch], x_bar, 3)
        new_y[batch] = ((z - 1 + n / sigma * y[batch]) / (1 + n / sigma)).clip(-1, 0)
        W = np.tensordot(y + n / m * (new_y - y), data, 1)
        for j in blocks:
            free = (x[j] / tau - W[j] / n + l2[j] * centre[j] * np.eye(3)) / (1 / tau + l2[j])
            values, vectors = np.linalg.eigh(free)
            new_x[j] = vectors * values.clip(0) @ vectors.T
        x, x_bar, y = new_x, x + (theta + 1) * (new_x - x), new_y

    blocks, duals = np.zeros_like(x), np.zeros(n)
    loss = make_loss("smooth_hinge").kernel
    kernel = BlockDSPDC(rows, loss, np.ones(n), l2, centre, blocks, duals, np.zeros(n), 0 * x)
    for span in np.s_[:11, 11:]:
        kernel.iterate(samples[span], chosen[span], np.full(n, n / sigma), np.full(3, tau), theta)
    assert x.any()
    assert_allclose(blocks, x, atol=1e-12)
    assert_allclose(duals, y, atol=1e-12)
