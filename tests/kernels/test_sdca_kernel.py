"""An epoch of SDCA against a naive twin that finds each step by numerical search."""

import numpy as np
import pytest
import scipy.sparse as sp
from dual_steps import SLOPES, best_dual, project_on_ball
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import named_loss

from pdsolvers._kernels.methods import sdca_epoch
from pdsolvers._kernels.penalties import L1Blocks
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.structures.groups import GroupStructure
from pdsolvers.problem.structures.rows import RowStructure

N, P, L1 = 12, 5, 0.02
GROUPS = [[0, 1, 2], [2, 3]]
ROWS = np.array([[1.0, -1, 0, 0, 0], [0, 1, -2, 1, 0], [0, 0, 0, 1, 1]])
RADII = np.array([0.01, 0.3, 0.05])


def sweep_rows(coef, dual, steps):
    for e, row in enumerate(ROWS):
        for k in range(coef.shape[1]):
            new = dual[e, k] + row @ coef[:P, k] / (row**2 / steps[:P]).sum()
            new = np.clip(new, -RADII[e], RADII[e])
            coef[:P, k] -= (new - dual[e, k]) * row / steps[:P]
            dual[e, k] = new


def sweep_groups(coef, dual, steps):
    for group, own, radius in zip(GROUPS, np.split(dual, [3]), RADII, strict=False):
        new = project_on_ball(own + steps[group, None] * coef[group], steps[group, None], radius)
        coef[group] -= (new - own) / steps[group, None]
        own[:] = new


def twin_epoch(loss, A, y, weights, order, steps, coef, theta, sweep, dual, l1_dual):
    for position, i in enumerate(order, 1):
        q = weights[i] * (A[i] ** 2 / steps).sum()
        new = best_dual(loss, y[i], A[i] @ coef, q, theta[i])
        coef -= np.outer(weights[i] * A[i] / steps, new - theta[i])
        theta[i] = new
        if position % 4 == 0:
            sweep(coef, dual, steps)
            new = np.clip(l1_dual + steps[:P, None] * coef[:P], -L1, L1)
            coef[:P] -= (new - l1_dual) / steps[:P, None]
            l1_dual[:] = new


@pytest.mark.parametrize("loss", [*SLOPES, "softmax"])
@pytest.mark.parametrize("penalty", ["rows", "groups"])
@pytest.mark.parametrize(("convert", "uniform"), [(np.asarray, False), (sp.csr_matrix, True)])
def test_two_epochs_match_the_twin(loss, penalty, convert, uniform):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, P)) * (rng.random((N, P)) < 0.7)
    spec, K = named_loss(loss), 3 if loss == "softmax" else 1
    y = rng.choice([-1.0, 1.0], N) if spec.classifies and K == 1 else rng.integers(3, size=N) * 1.0
    weights = rng.dirichlet(np.full(N, 5))
    steps = np.append(np.full(P, 0.2) if uniform else rng.uniform(0.1, 0.5, P), 0.7)
    if penalty == "rows":
        structure = RowStructure("operator", sp.csr_matrix(ROWS), RADII, np.zeros(3))
    else:
        structure = GroupStructure(P, np.array([0, 3, 5]), np.concatenate(GROUPS), RADII[:2])
    start = rng.normal(size=(P + 1, K))
    link = rng.normal(size=(N, K))
    state = [start, spec.kernel.gradient(y, link), structure.zero_dual(K), np.zeros((P, K))]
    expected = [array.copy() for array in state]

    design = MatrixDesign(convert(X), True)
    samples = design.rows, spec.kernel, y, weights
    metric = weights * design.squared_norms(1 / steps), 1 / steps, uniform
    blocks = (
        structure.blocks(steps, state[2], K),
        L1Blocks(steps, state[3].ravel(), np.full(len(steps) - 1, L1)),
    )
    A, sweep = np.column_stack([X, np.ones(N)]), sweep_rows if penalty == "rows" else sweep_groups
    for _ in range(2):
        order = rng.permutation(N)
        sdca_epoch(*samples, order, *metric, *state[:2], link, np.zeros(N), *blocks, 4, 1e-10)
        duals = expected[2].reshape(-1, K), expected[3]
        twin_epoch(loss, A, y, weights, order, steps, *expected[:2], sweep, *duals)
    for actual, wanted in zip(state, expected, strict=True):
        assert_allclose(actual, wanted, atol=1e-8)


@pytest.mark.parametrize("K", [1, 4])
@given(seed=st.integers(0, 10**6), q=st.floats(0, 1e6), size=st.floats(0.1, 50))
def test_logistic_steps_solve_their_equation_from_any_start(K, seed, q, size):
    rng = np.random.default_rng(seed)
    kernel = named_loss("log_loss" if K == 1 else "softmax").kernel
    y = rng.choice([-1.0, 1.0], 20) if K == 1 else rng.integers(K, size=20) * 1.0
    z, link = size * rng.normal(size=(2, 20, K))
    old = kernel.gradient(y, link)
    theta = old.copy()
    kernel.dual_steps(y, z, np.full(20, q), 1e-10, theta, link)
    assert_allclose(theta, kernel.gradient(y, z - q * (theta - old)), atol=1e-7)


@pytest.mark.parametrize("q", [1.0, 1e2, 1e4, 1e8])
def test_a_rough_softmax_step_from_zero_duals_does_not_overshoot(q):
    loss, y = named_loss("softmax"), np.arange(30) % 3 * 1.0
    z, steps = np.random.default_rng(0).normal(size=(30, 3)), []
    for accuracy in 0.5, 1e-10:
        theta = np.zeros((30, 3))
        loss.kernel.dual_steps(y, z, np.full(30, q), accuracy, theta, loss.finite_link(y, theta))
        steps.append(theta)
    assert_allclose(*steps, rtol=0.3, atol=0.1 / q)
