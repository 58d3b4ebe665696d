"""SPDC against Algorithms 5 and 7 written out in NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from saddle_twins import (
    SMOOTH,
    dense_design,
    dual_update,
    elastic_net_prox,
    make_problem,
    narrow_csr,
    start,
)

from pdsolvers import PDLogisticRegression
from pdsolvers._kernels import methods as kernel
from pdsolvers.solvers import SPDC
from pdsolvers.solvers.papers.saddle.rules import regression_rate


def twin(run, order):
    problem, data, X = run.problem, run.data, dense_design(run.problem)
    x, theta, link = run.coef.copy(), run.theta.copy(), run.link.copy()
    tau = 1 / (1 / run.steps - problem.ridge)
    ahead, u = x, X.T @ (data.weights[:, None] * theta)
    chances = np.bincount(run.cycle) / len(run.cycle)
    for i in order:
        sigma = 1 / max(run.samples[i, 2], 1e-150)
        old = theta[i].copy()
        theta[i], link[i] = dual_update(
            data.loss, run.dual_free, data.y[i], old, link[i], X[i] @ ahead, sigma
        )
        change = data.weights[i] * np.outer(X[i], theta[i] - old)
        new = elastic_net_prox(problem, x - tau[:, None] * (u + change / chances[i]), tau)
        x, ahead, u = new, new + run.momentum * (new - x), u + change
    return x, ahead, theta


@pytest.mark.parametrize("loss", SMOOTH)
@pytest.mark.parametrize("dual_free", [False, True])
@pytest.mark.parametrize(
    ("layout", "lazy", "l1", "l2", "intercept"),
    [
        (np.asarray, False, 0.01, 0.05, True),
        (sp.csr_matrix, False, 0.0, 0.0, True),
        (sp.csr_matrix, True, 0.0, 0.05, True),
        (sp.csr_matrix, True, 0.02, 0.0, False),
        (narrow_csr, True, 0.01, 0.05, True),
    ],
)
def test_kernel_matches_twin(loss, dual_free, layout, lazy, l1, l2, intercept):
    run = start(
        SPDC(False, dual_free, working_set=False), make_problem(loss, layout, l1, l2, intercept)
    )
    run.lazy = lazy
    run.set_steps()
    orders = [run.next_order() for _ in range(3)]
    expected = twin(run, np.concatenate(orders))
    run.next_order = iter(orders).__next__
    for _ in orders:
        run.step()
    for actual, wanted in zip((run.coef, run.ahead, run.theta), expected, strict=True):
        assert_allclose(actual, wanted, atol=1e-8)


@given(
    l1=st.sampled_from([0, 0.1, 1]),
    decay=st.sampled_from([0, 1e-9, 1e-4, 3e-3, 0.04, 0.5, 1]),
    wait=st.integers(1, 700),
    seed=st.integers(0, 1000),
)
def test_a_long_wait_equals_its_single_steps(l1, decay, wait, seed):
    # Every row is empty, so each feature catches up once: to zero, across it or away from it.
    p, step, rng = 200, 0.01, np.random.default_rng(seed)
    problem = make_problem("squared_error", lambda X: sp.csr_matrix(X.shape), p=p)
    coef = rng.normal(size=(p + 1, 1)) * (rng.random((p + 1, 1)) < 0.8)
    pull, data, results = rng.normal(size=(p + 1, 1)), problem.data, []
    for iterate in kernel.Iterate, kernel.LazyIterate:
        state = coef.copy(), coef.copy(), pull.copy()
        primal = iterate(*state, np.full(p + 1, step), l1, decay / step, 0.9)
        duals, order = np.zeros((2, data.design.n, 1)), np.zeros(wait, np.int64)
        samples = np.tile([0.0, 1.0, 1.0], (data.design.n, 1))
        kernel.spdc_epoch(
            data.design.rows, data.loss.kernel, data.y, samples, order, primal, *duals, False, 0.1
        )
        results.append(np.hstack(state))
    assert_allclose(*results, atol=1e-9)


def test_only_wide_sparse_rows_are_lazy_and_they_match_dense_ones():
    X = sp.random(300, 400, density=0.02, format="csr", random_state=0)
    y = X @ np.random.default_rng(0).normal(size=400) > 0
    model = PDLogisticRegression(C=10, l1_ratio=0.7, solver="spdc", fit_intercept=False, tol=1e-10)
    dense = model.set_params(random_state=0).fit(X.toarray(), y).coef_
    assert_allclose(model.fit(X, y).coef_, dense, atol=1e-8)
    assert ((dense == 0) == (model.coef_ == 0)).all()
    assert start(SPDC(), make_problem("huber", lambda _: X[:24])).lazy
    assert not start(SPDC(), make_problem("huber", lambda _: X[:24].toarray())).lazy


def test_fixed_steps_are_those_of_the_theorem():
    n, l2, mu, R = 24, 0.05, 0.7, 3.0
    rows = np.random.default_rng(0).normal(size=(n, 10))
    rows *= R / np.linalg.norm(rows, axis=1, keepdims=True)
    problem = make_problem("squared_error", lambda _: rows, l2=l2, intercept=False)
    problem.data.weights[:] = 1 / n
    run = start(SPDC(adaptive=False, mu=mu, step_scale=0.25), problem)
    root = (n * l2 + mu**2) ** 0.5
    assert_allclose(1 / (1 / run.steps[:-1] - l2), 1 / (4 * R * root))
    assert_allclose(1 / run.samples[:, 2], root / (4 * R))


def test_a_heavy_sample_is_visited_often_and_a_weightless_one_never():
    run = start(SPDC(), make_problem("log_loss", np.ones_like, intercept=False))
    orders = [run.next_order() for _ in range(20)]
    assert {len(order) for order in orders} == {23}
    visits = np.bincount(np.concatenate(orders))
    assert visits[0] == 0
    assert visits[1] > 3 * np.median(visits)


def test_regression_rate():
    gaps = 5 * 0.8 ** np.arange(11)
    assert regression_rate(gaps) == pytest.approx(0.8)
    gaps[-1] *= 10
    assert regression_rate(gaps) == pytest.approx(0.8 * 10 ** (10 / 385))
