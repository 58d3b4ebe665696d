"""The rbpd kernel against Algorithm 1 as the paper writes it, and the solver's options."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from reference import Case
from sklearn.exceptions import ConvergenceWarning

from pdsolvers import PDClassifier
from pdsolvers.constrained import L1, Quadratic, SquaredL2
from pdsolvers.constrained.model import Model
from pdsolvers.datasets import make_graph_classification, make_laplace_regression
from pdsolvers.problem.designs import base as design_module
from pdsolvers.solvers import RBPD
from pdsolvers.solvers.papers.rbpd.iteration import Iteration, Options


def soft(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


def naive(K, b, Q, g_weight, D, smoothness, coupling, blocks, x, y, tau_0, rho_0, options):
    """x' Q x / 2 + 0.2 |x|_1 + 0.25 |x|^2 + g_weight |w|_1 subject to K x - w = b."""

    def w_step(x, y, rho):
        return soft(K @ x - b + y / (rho * D), g_weight / (rho * D))

    x_tilde, y_hat, y_bar, w = x.copy(), y, y, w_step(x, y, rho_0)
    tau, rho = tau_0, rho_0
    for k, i in enumerate(blocks):
        if k and options.strongly_convex and not options.fast:
            tau = tau * (np.sqrt(tau**2 + 4) - tau) / 2
            rho = rho / (1 - tau)
        elif k:
            c = (2 if options.fast else 1) / tau_0
            tau = c * tau_0 / (k + c)
            rho = rho_0 * (tau_0 / tau) ** (2 if options.strongly_convex else 1)
        x_hat = (1 - tau) * x + tau * x_tilde
        new_w = w_step(x_hat, y_hat, rho)
        y = y_hat + rho * D * (K @ x_hat - new_w - b)
        y_bar = (1 - tau) * y_bar + tau * y
        step = tau_0 / (tau * (smoothness + 2 * rho * coupling))
        full = soft(x_tilde - step * (Q @ x_hat + K.T @ y), 0.2 * step) / (1 + 0.5 * step)
        new_tilde = x_tilde.copy()
        new_tilde[i] = full[i]
        new_x = x_hat + tau / tau_0 * (new_tilde - x_tilde)
        y_hat = y_hat + rho * D / 2 * ((K @ new_x - new_w - b) - (1 - tau) * (K @ x - w - b))
        x, x_tilde, w = new_x, new_tilde, new_w
    return x, y_bar


@pytest.mark.parametrize("strongly_convex", [False, True])
@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize(
    ("layout", "visits", "g_weight"),
    [(np.asarray, [1, 1, 1, 1], 0.4), (sp.csr_matrix, [1, 3, 2], np.inf), (np.asarray, [1], 0.4)],
)
def test_kernel_against_its_twin(strongly_convex, fast, layout, visits, g_weight, monkeypatch):
    monkeypatch.setattr(design_module, "WORK_PER_CALL", 700)  # cuts an epoch into several calls
    rng = np.random.default_rng(0)
    K = rng.normal(size=(5, 11)) * (rng.random((5, 11)) < 0.7)
    b, x, y, root = rng.normal(size=5), rng.normal(size=11), rng.normal(size=5), rng.random((3, 11))
    g = L1(g_weight) if g_weight < np.inf else None
    model = Model([L1(0.2), SquaredL2(0.5)], layout(K), b, g, None, Quadratic(root.T @ root))
    saddle = model.saddle(len(visits))
    coupling = saddle.coupling(saddle.column_norms(), rng)
    options = Options(strongly_convex, fast, importance=True, restart=False, n_blocks=None)
    iteration = Iteration(saddle, coupling, np.array(visits), options, rng)
    iteration.begin(x, np.append(y, 0), 0.7)
    blocks = []
    for _ in range(6):
        iteration.epoch()
        blocks += [slice(*saddle.indptr[i : i + 2]) for i in iteration.order]

    D, Q, smoothness = saddle.rates[:-1], root.T @ root, saddle.smoothness
    start = x, y, 1 / sum(visits), 0.7
    expected = naive(K, b, Q, g_weight, D, smoothness, coupling, blocks, *start, options)
    assert_allclose(iteration.x, expected[0], atol=1e-11)
    assert_allclose(iteration.y_bar[:-1], expected[1], atol=1e-11)
    for i in blocks:
        assert np.linalg.eigvalsh(np.diag(smoothness[i]) - Q[i, i])[0] > -1e-12
        scaled = D[:, None] ** 0.5 * K[:, i] / coupling[i] ** 0.5
        assert 0.8 < np.linalg.norm(scaled, 2) ** 2 < 1.3


@pytest.mark.parametrize(
    ("loss", "penalty", "options"),
    [
        ("hinge", "graph", {"blocks": "features"}),
        ("quantile", "group", {"blocks": "features", "n_blocks": 3}),
        ("softmax", "group", {"blocks": "features", "sampling": "uniform"}),
        ("absolute_error", None, {"blocks": "features", "fast": False}),
        ("hinge", None, {"schedule": "strongly_convex"}),
        ("hinge", "operator", {"schedule": "strongly_convex", "fast": False}),
        ("log_loss", "graph", {"schedule": "strongly_convex"}),
        ("hinge", "group", {"sampling": "uniform", "fast": False}),
        ("quantile", "graph", {"n_blocks": 1}),
        ("absolute_error", None, {"n_blocks": 10**6}),
    ],
    ids=str,
)
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_every_variant_against_cvxpy(loss, penalty, options, layout):
    case = Case(loss, penalty)
    model = case.fit(layout, solver=RBPD(**options))
    assert case.objective(model) == pytest.approx(case.optimum, rel=1e-6)


@pytest.mark.parametrize(("schedule", "power"), [("convex", 1), ("strongly_convex", 2)])
def test_rates_without_restarts(schedule, power):
    X, y, _ = make_graph_classification(200, 16, random_state=0)
    solver = RBPD(schedule, fast=False, restart=False, blocks="features", n_blocks=4)
    model = PDClassifier("hinge", l2=0.1, fit_intercept=False, solver=solver, random_state=0)
    with pytest.warns(ConvergenceWarning):
        history = model.set_params(tol=0, max_iter=4000).fit(X, y).history_
    tail = history[history["n_iter"] > 400]
    slope = np.polyfit(np.log(tail["n_iter"]), np.log(tail["gap"]), 1)[0]
    assert slope == pytest.approx(-power, abs=0.25)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (RBPD("strongly_convex"), "needs l2 > 0"),
        (RBPD("strongly_convex", blocks="samples"), "or a smooth loss"),
        (RBPD("concave"), "schedule must be"),
        (RBPD(sampling="cyclic"), "sampling must be"),
        (RBPD(blocks="rows"), "blocks must be"),
        (RBPD(n_blocks=0), "n_blocks must be"),
        (RBPD(fast=2), "fast must be"),
    ],
)
def test_bad_options(solver, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Case("hinge", l2=0.0).fit(solver=solver)


def test_laplace_regression():
    X, y, coef = make_laplace_regression(4000, 50, density=0.2, noise=0.3, random_state=0)
    assert (X.nnz, np.count_nonzero(coef)) == (40_000, 5)
    noise = y - X @ coef
    assert_allclose([np.abs(noise).mean(), noise.std()], [0.3, 0.3 * 2**0.5], rtol=0.05)
    with pytest.raises(ValueError, match="density"):
        make_laplace_regression(density=2)
