"""BPD against Algorithms 1 to 4 and 6 written out in NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from saddle_twins import (
    KINKED,
    SMOOTH,
    dense_design,
    dual_update,
    elastic_net_prox,
    make_problem,
    narrow_csr,
    start,
)

from pdsolvers import PDClassifier, PDRegressor
from pdsolvers.datasets import make_correlated_regression
from pdsolvers.solvers import BPD


def twin(run, iterations):
    problem, data, X = run.problem, run.data, dense_design(run.problem)
    x, theta, link = run.coef.copy(), run.theta.copy(), run.link.copy()
    ahead, tau = x, run.tau / run.metric
    for _ in range(iterations):
        for i in np.flatnonzero(data.weights):
            theta[i], link[i] = dual_update(
                data.loss, run.dual_free, data.y[i], theta[i], link[i], X[i] @ ahead, 1 / run.q
            )
        gradient = X.T @ (data.weights[:, None] * theta)
        new = elastic_net_prox(problem, x - tau[:, None] * gradient, tau)
        x, ahead = new, new + run.momentum * (new - x)
    return x, theta


@pytest.mark.parametrize(
    ("loss", "dual_free"),
    [(loss, False) for loss in SMOOTH + KINKED] + [(loss, True) for loss in SMOOTH],
)
@pytest.mark.parametrize(
    ("layout", "l2", "intercept"),
    [(np.asarray, 0.05, True), (sp.csr_matrix, 0.0, True), (narrow_csr, 0.05, False)],
)
def test_kernel_matches_twin(loss, dual_free, layout, l2, intercept):
    run = start(
        BPD(False, dual_free, working_set=False),
        make_problem(loss, layout, l2=l2, intercept=intercept),
    )
    coef, theta = twin(run, 5)
    for _ in range(5):
        run.step()
    assert_allclose(run.coef, coef, atol=1e-8)
    assert_allclose(run.theta, theta, atol=1e-8)


@pytest.mark.parametrize("dual_free", [False, True])
def test_fixed_steps_are_those_of_the_theorems(dual_free):
    problem = make_problem("squared_error", l2=0.05, intercept=False)
    n = problem.data.design.n
    problem.data.weights[:] = 1 / n
    L, *_, mu = np.linalg.svd(problem.data.design.X, compute_uv=False)
    run = start(BPD(False, dual_free, mu=mu), problem)
    # The paper's f is the mean loss, so its gamma is n, its delta 1 / n and its y is theta / n.
    L, convexity = L * 1.05**0.5, 0.05 + mu**2 / n
    tau, sigma = (n / convexity) ** 0.5 / L, (convexity / n) ** 0.5 / L
    assert_allclose(run.tau / run.metric[:-1], tau, rtol=0.01)
    assert 1 / run.q == pytest.approx(n * sigma, rel=0.01)
    from_data = mu**2 / L**2 / (1 + 2 * n * sigma)
    if dual_free:
        from_data = tau * sigma * mu**2 / (4 + 2 * n * sigma)
    momentum = max((1 - from_data) / (1 + 0.05 * tau), 1 / (1 + n * sigma / 2))
    assert 1 - run.momentum == pytest.approx(1 - momentum, rel=0.02)


@pytest.mark.parametrize(
    ("rule", "rates", "gains"),
    [
        ("robust", [0.5, 0.49, 0.4, 0.55, 0.7], [2, 2, 4, 4, 2]),
        ("simple", [1e-9, 1e-9, 1.0], [2, 4, 2]),
    ],
)
def test_the_papers_rules(rule, rates, gains):
    run = start(BPD(rule=rule, period=2), make_problem("squared_error"))
    for rate, gain in zip(rates, gains, strict=True):
        for gap in 1.0, 0.6, rate:
            run.adapt(gap)
        assert run.gain == gain


def test_a_known_mu_is_faster_than_l2_alone():
    X, y = make_correlated_regression(200, 50, random_state=0)
    mu = np.linalg.svd(X, compute_uv=False)[-1]
    model = PDRegressor(l2=1e-2 / 200, fit_intercept=False, random_state=0)
    known, ignored = (model.set_params(solver=BPD(False, mu=m)).fit(X, y).n_iter_ for m in (mu, 0))
    assert known < 0.7 * ignored


def test_the_dual_free_form_refuses_a_kink():
    with pytest.raises(ValueError, match=r"'df_bpd' does not take the hinge loss.*'bpd'"):
        PDClassifier("hinge", solver="df_bpd").fit([[0.0], [1.0]], [0, 1])
