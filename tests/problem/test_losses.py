"""What each loss says about itself agrees with its values. A new loss is covered by its entry."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pdsolvers._kernels.losses import LossKind
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.losses.catalogue import every_loss

every = pytest.mark.parametrize("loss", every_loss().values(), ids=every_loss())
seeded = given(seed=st.integers(0, 1000))
N = 12
COMPILED = [loss for loss in every_loss().values() if loss.has_kernel]


def draw(loss, seed):
    """Targets, weights and scores."""
    rng, classes = np.random.default_rng(seed), np.arange(max(loss.n_outputs, 2))
    y = rng.poisson(2.0, N) + np.eye(N)[0] + (loss.name == "gamma")
    y = loss.targets(np.arange(N) % len(classes), classes)[0] if loss.classifies else y
    return y, rng.dirichlet(np.ones(N)), rng.normal(size=(N, loss.n_outputs))


def test_every_kind_of_kernel_has_a_loss():
    assert {loss.kind for loss in COMPILED} == set(LossKind)


@every
@seeded
def test_slopes_and_conjugates_fit_the_values(loss, seed):
    y, weights, z = draw(loss, seed)
    theta, change = loss.slopes(y, z), np.random.default_rng(seed).normal(size=z.shape)
    rise = loss.value(y, weights, z + 1e-7 * change) - loss.value(y, weights, z - 1e-7 * change)
    assert rise / 2e-7 == pytest.approx((weights @ (theta * change)).sum(), abs=1e-6)
    both = loss.value(y, weights, z) + loss.conjugate(y, weights, theta, 1.0)
    assert both == pytest.approx((weights @ (theta * z)).sum(), abs=1e-12)
    assert_allclose(loss.project(y, theta), theta, atol=1e-15)
    if loss.smooth:
        assert_allclose(loss.slopes(y, loss.link(y, theta)), theta, atol=1e-12)
    if loss.curved:
        moved = loss.slopes(y, z + 1e-6 * change)
        assert_allclose(loss.moved(y, theta, 1e-6 * change), moved, atol=1e-9)


@pytest.mark.parametrize("loss", COMPILED, ids=lambda loss: loss.name)
@seeded
def test_a_dual_step_maximises_its_objective(loss, seed):
    (y, _, z), kernel = draw(loss, seed), loss.kernel
    start, q = kernel.gradient(y, z[::-1].copy()), 10 ** np.linspace(-2, 2, N)
    theta, link = start.copy(), kernel.link(y, start)
    kernel.dual_steps(y, z, q, 1e-9, theta, link)
    scores, ones = z - q[:, None] * (theta - start), np.ones(N)
    both = kernel.value(y, ones, scores) + kernel.conjugate(y, ones, theta, 1.0)
    assert both == pytest.approx(np.vdot(theta, scores), abs=1e-8)


@every
@seeded
def test_balanced_duals_are_feasible_and_sum_to_zero(loss, seed):
    y, weights, z = draw(loss, seed)
    data = DataTerm(MatrixDesign(np.zeros((N, 1)), True), y, weights, loss)
    theta = data.balanced(loss.project(y, 3 * z))
    assert_allclose(weights @ theta, 0, atol=1e-14)
    assert_allclose(loss.project(y, theta), theta, atol=1e-14)
    if loss.curved:
        constant = np.tile(data.null_intercept, (N, 1))
        assert_allclose(weights @ loss.slopes(y, constant), 0, atol=1e-14)
        assert data.null_objective == pytest.approx(loss.value(y, weights, constant))
