"""Each `as_published` solver against its paper's pseudo-code, on the same random indices.

The twins work in the papers' own variables, and compute every constant from the raw data. The
intercept is a column of ones without a penalty. The paper's i-th loss is `weights[i]` times ours.
"""

from dataclasses import dataclass, replace
from itertools import combinations, pairwise, product

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose
from reference import named_loss
from saddle_twins import dual_prox, slope
from scipy.special import xlogy

from pdsolvers import minimize_matrix_risk
from pdsolvers._kernels.methods import random_subsets
from pdsolvers.constrained import L1, Quadratic, SquaredL2, minimize
from pdsolvers.datasets import make_matrix_classification
from pdsolvers.metric.stochastic import StochasticRun
from pdsolvers.problem.bounds import Bounds
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.matrix import centred_design
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.structures.groups import GroupStructure
from pdsolvers.problem.structures.rows import row_structure
from pdsolvers.solvers import ASVRGADMM, BPD, DSPDC, RBPD, SDCAADMM, SPDC
from pdsolvers.solvers.papers.rbpd.iteration import Iteration

N, P, ALPHA = 21, 6, 0.02
CHAIN = np.diff(np.eye(P), axis=0)
GROUPS = {"disjoint": [[4, 1], [0, 2, 5]], "overlapping": [[0, 1, 2], [2, 3, 4], [4, 5, 2]]}


@dataclass(frozen=True)
class Setting:
    loss_name: str
    penalty: str | None = None
    l1: float = 0.01
    l2: float = 0.05
    box: tuple[float, float] = (-np.inf, np.inf)
    intercept: bool = True
    sparse: bool = False

    def draw(self):
        """Return uncentred, unscaled rows with their ones, the targets, and weights of mean one."""
        rng = np.random.default_rng(0)
        X = rng.normal(0.5, 1, (N, P)) * rng.uniform(0.3, 2, P) * (rng.random((N, P)) < 0.8)
        y, weights = X[:, 0] - X[:, 1] + rng.normal(size=N), rng.uniform(0.5, 2, N)
        y = np.sign(y) if self.loss.classifies else y
        return np.hstack([X, np.ones((N, int(self.intercept)))]), y, weights / weights.mean()

    @property
    def loss(self):
        return named_loss(self.loss_name)

    @property
    def groups(self):
        return GROUPS.get(self.penalty, [])

    def start(self, solver):
        """Return the solver's run from zero."""
        (X, y, weights), structure, bounds = self.draw(), None, None
        X = sp.csr_matrix(X[:, :P]) if self.sparse else X[:, :P].copy()
        design, squares = centred_design(X, weights / N, self.intercept)
        if self.penalty == "chain":
            structure = row_structure("graph", sp.csr_matrix(CHAIN), np.full(P - 1, ALPHA), 0.0)
        elif self.penalty:
            indptr = np.cumsum([0, *map(len, self.groups)])
            radii = np.full(len(self.groups), ALPHA)
            structure = GroupStructure(P, indptr, np.concatenate(self.groups), radii)
        if np.isfinite(self.box).any():
            bounds = Bounds(*(np.full((P, 1), float(side)) for side in self.box))
        data = DataTerm(design, y, weights / N, self.loss, squares)
        problem = Problem(data, self.l1, self.l2, structure, bounds=bounds)
        return solver.start(problem, Point(np.zeros((P + 1, 1))), np.random.default_rng(1))

    def prox_g(self, x, tau):
        """Return the proximal map of l1, l2, and either the box or disjoint groups."""
        x = x.copy()
        x[:P] = soft(x[:P], tau * self.l1)
        for group in self.groups * (self.penalty == "disjoint"):
            x[group] = shrink(x[group], tau * ALPHA)
        x[:P] = np.clip(x[:P] / (1 + tau * self.l2), *self.box)
        return x

    def dual_step(self, y, theta, z, sigma):
        return dual_prox(self.loss, y, np.array([theta]), np.array([z]), sigma)[0]

    def split(self):
        """Return the matrix A, and the map prox(v, t) of t psi, for a penalty of psi(A w)."""
        top = {None: np.zeros((0, P)), "chain": CHAIN}.get(self.penalty)
        top = np.eye(P)[np.concatenate(self.groups)] if top is None else top
        needs_identity = self.l1 or np.isfinite(self.box).any()
        A = np.vstack([top, np.eye(P)]) if needs_identity else top
        ridge = self.l2 * (np.arange(len(A)) >= len(top))

        def prox(v, t):
            v, ends = v.copy(), np.cumsum([0, *map(len, self.groups)])
            for start, stop in pairwise(ends):
                v[start:stop] = shrink(v[start:stop], t * ALPHA)
            if self.penalty == "chain":
                v[: len(top)] = soft(v[: len(top)], t * ALPHA)
            tail = slice(len(top), None)
            v[tail] = np.clip(soft(v[tail], t * self.l1) / (1 + t * ridge[tail]), *self.box)
            return v

        return np.pad(A, [(0, 0), (0, int(self.intercept))]), prox


def soft(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


def shrink(v, threshold):
    return v * max(1 - threshold / (norm(v) or 1), 0)


def record(monkeypatch, name):
    """Return a list that gets the results of a module's `random_subsets`."""
    drawn = []
    monkeypatch.setattr(
        f"pdsolvers.{name}.random_subsets", lambda *a: drawn.append(random_subsets(*a)) or drawn[-1]
    )
    return drawn


def assert_same(coef, expected):
    assert np.abs(expected).max() > 1e-3
    assert_allclose(np.ravel(coef)[: len(expected)], expected, atol=1e-10)


@pytest.mark.parametrize(
    ("setting", "options"),
    [
        (Setting("smooth_hinge", "chain"), {"batch_size": 5}),
        (Setting("log_loss", "overlapping", sparse=True), {"batch_size": 1, "gamma": 0.25 / N}),
        (Setting("hinge", box=(0, 0.2), intercept=False), {"rho": 0.02}),
        (Setting("squared_error", "chain", l1=0, l2=0), {"batch_size": 8}),
    ],
)
def test_sdca_admm_is_algorithm_1(setting, options):
    run, batches = setting.start(SDCAADMM.as_published(**options)), []
    for _ in range(4):
        run.step()
        order, indptr = run.run.batches.layout(slice(None))
        batches += np.split(order, indptr[1:-1])

    (A, labels, weights), (Bt, prox_psi) = setting.draw(), setting.split()
    Z, B, K = A.T, Bt.T, -(-N // options.get("batch_size", 50))
    rho, gamma, eta_B = options.get("rho", 0.1), options.get("gamma", 1 / N), norm(B, 2) ** 2 + 1
    x, y, w = np.zeros(N), np.zeros(len(Bt)), np.zeros(len(Z))
    for batch in batches:
        before, step = Z @ x + B @ y, 1 / (rho * eta_B)
        q = y + step * B.T @ (w - rho * before)
        y = q - step * prox_psi(q / step, N / step)
        step, z = 1 / (rho * 1.1 * norm(Z[:, batch], 2) ** 2), Z.T @ (w - rho * (Z @ x + B @ y))
        for i in batch:
            x[i] = weights[i] * setting.dual_step(
                labels[i], x[i] / weights[i], z[i], step / weights[i]
            )
        w = w - gamma * rho * (N * (Z @ x + B @ y) - (N - N / K) * before)
    assert len(batches) == 4 * K
    assert_same(run.run.coef, w)
    assert_same(weights * run.run.theta[:, 0], x)
    if K > 4:  # with replacement
        assert len({batch[0] for batch in batches[:K]}) < K


def test_sdca_admm_splits_groups_as_section_6_1_does():
    """B' w is two copies of a 2 x 3 matrix, for its rows and its columns. Each has half of l2."""
    grid, setting = np.arange(P).reshape(2, 3), Setting("squared_error", l1=0, intercept=False)
    groups, (A, labels, weights) = [*grid, *grid.T], setting.draw()
    ends = np.cumsum([0, *map(len, groups)])
    structure = GroupStructure(P, ends, np.concatenate(groups), np.full(5, ALPHA))
    problem = replace(setting.start(SDCAADMM()).problem, structure=structure)
    run = SDCAADMM.as_published().start(problem, problem.cold_start(), np.random.default_rng(0))

    B, x, y, w = np.eye(P)[np.concatenate(groups)].T, np.zeros(N), np.zeros(2 * P), np.zeros(P)
    for _ in range(8):
        run.step()
        step = 1 / (0.1 * 3)
        q = y + step * B.T @ (w - 0.1 * (A.T @ x + B @ y))
        shrunk = np.concatenate([shrink(q[a:b], N * ALPHA) for a, b in pairwise(ends)])
        y = q - shrunk / (1 + N / step * setting.l2 / 2)
        step, z = 1 / (0.1 * 1.1 * norm(A, 2) ** 2), A @ (w - 0.1 * (A.T @ x + B @ y))
        x = (x + step * (z - labels)) / (1 + step / weights)
        w = w - 0.1 * (A.T @ x + B @ y)
    assert_same(run.run.coef, w)


@pytest.mark.parametrize(
    ("setting", "options"),
    [
        (Setting("log_loss", "chain", l2=0), {"batch_size": 4, "beta": 0.3}),
        (Setting("log_loss", "chain", l1=0, sparse=True), {"batch_size": 2}),  # full row rank
        (Setting("smooth_hinge", "overlapping"), {"beta": 0.1, "eta": 0.005, "m": 7, "gamma": 1}),
        (Setting("huber", l2=0, box=(0, 0.02)), {"batch_size": 1, "beta": 1, "momentum": False}),
    ],
)
def test_asvrg_admm_is_algorithm_1_or_2(setting, options):
    run, epochs = setting.start(ASVRGADMM.as_published(**options)), []
    for _ in range(5):
        run.step()
        epochs.append(run.run.order)

    (X, labels, weights), (A, prox_h) = setting.draw(), replace(setting, l2=0).split()
    ridge, gram = setting.l2 * (np.arange(X.shape[1]) < P), np.linalg.eigvalsh(A @ A.T)

    def gradient(x, batch):
        slopes = slope(setting.loss, labels[batch], X[batch] @ x)
        return X[batch].T @ (weights[batch] * slopes) / len(batch) + ridge * x

    b, full_rank = options.get("batch_size", 20), gram[0] > 1e-9
    L = (weights * norm(X, axis=1) ** 2).max() / setting.loss.gamma + setting.l2
    L_f = norm(weights[:, None] ** 0.5 * X, 2) ** 2 / (N * setting.loss.gamma) + setting.l2
    m, eta = options.get("m", 2 * N // b), options.get("eta", 1 / (8 * L))
    beta = options.get("beta") or (L_f * setting.l2 / (gram[0] * gram[-1])) ** 0.5
    accelerated = options.get("momentum", True)
    theta = 1 - accelerated * L * eta * (N - b) / (b * (N - 1)) / (1 - L * eta)
    snapshot = z = np.zeros(X.shape[1])
    lam = np.zeros(len(A))
    for order in epochs:
        full = gradient(snapshot, np.arange(N))
        if setting.l2:
            z, lam = snapshot, -np.linalg.pinv(A.T) @ full / beta if full_rank else lam
        gamma = options.get("gamma", eta * beta * gram[-1] / theta + 1)
        x, total = (1 - theta) * snapshot + theta * z, 0
        for batch in order.reshape(m, b):
            assert len(set(batch)) == b
            y = prox_h(A @ z + lam, 1 / beta)
            estimate = gradient(x, batch) - gradient(snapshot, batch) + full
            z = z - eta * (estimate + beta * A.T @ (A @ z - y + lam)) / (gamma * theta)
            x = (1 - theta) * snapshot + theta * z
            lam, total = lam + A @ z - y, total + x
        snapshot = total / m
        if accelerated and not setting.l2:
            theta = (np.sqrt(theta**4 + 4 * theta**2) - theta**2) / 2
    assert_same(run.run.snapshot, snapshot)


class Saddle:
    """Wang and Xiao's problem, with the weights in the rows: y[i] is sqrt(weights[i]) theta[i]."""

    def __init__(self, setting, dual_free):
        X, self.labels, self.weights = setting.draw()
        self.setting, self.dual_free, self.roots = setting, dual_free, self.weights**0.5
        self.A, self.x = self.roots[:, None] * X, np.zeros(X.shape[1])
        self.v = np.zeros(N) if setting.loss.curved else self.labels.copy()
        self.y = self.roots * slope(setting.loss, self.labels, self.v)

    def dual_step(self, i, x_tilde, sigma):
        setting, root = self.setting, self.roots[i]
        z = self.A[i] @ x_tilde / root
        if self.dual_free:
            self.v[i] = (self.v[i] + sigma * z) / (1 + sigma)
            self.y[i] = root * slope(setting.loss, self.labels[i], self.v[i])
        else:
            self.y[i] = root * setting.dual_step(self.labels[i], self.y[i] / root, z, sigma)

    def gap(self):
        """Return P - D for the squared or the log loss, with l1 and l2 and no intercept."""
        s, labels, theta = self.setting, self.labels, self.y / self.roots
        z, own = self.A @ self.x / self.roots, -labels * theta
        if s.loss.curved:
            losses = np.logaddexp(0, -labels * z) + xlogy(own, own) + xlogy(1 - own, 1 - own)
        else:
            losses = (z - labels) ** 2 / 2 + theta**2 / 2 + labels * theta
        conjugate = norm(soft(self.A.T @ self.y / N, s.l1)) ** 2 / (2 * s.l2)
        penalty = s.l1 * norm(self.x, 1) + s.l2 / 2 * norm(self.x) ** 2
        return self.weights @ losses / N + penalty + conjugate


def adapted(rule, Delta, rho, observed, predicted):
    """Return Delta and rho after Algorithm 3 or 4."""
    if rule == "simple":
        return Delta * (2 if observed < predicted else 0.5), rho
    rho = rho or predicted
    if observed <= 0.95 * rho:
        return 2 * Delta, observed
    return (Delta / 2, observed) if observed >= 1.5 * rho else (Delta, rho)


SADDLE_CASES = pytest.mark.parametrize(
    ("setting", "options"),
    [
        (Setting("squared_error", l2=1e-3, intercept=False), {"mu": 0.2, "period": 3}),
        (Setting("log_loss", l2=1e-3, intercept=False), {"mu": 2, "period": 2, "rule": "simple"}),
        (Setting("squared_error", l2=0, sparse=True), {"mu": 1.5, "adaptive": False}),
        (Setting("huber", "disjoint"), {"adaptive": False}),
        (Setting("smooth_hinge", box=(-0.05, 0.1)), {"adaptive": False}),
    ],
)
EPOCHS = 13


@SADDLE_CASES
@pytest.mark.parametrize("dual_free", [False, True])
def test_bpd_is_algorithms_1_to_4_and_6(setting, options, dual_free):
    run = setting.start(BPD.as_published(dual_free=dual_free, **options))
    # f is the mean loss, so the paper's gamma is N times a sample's, and its y is ours over N.
    twin, lam, gamma = Saddle(setting, dual_free), setting.l2, N * setting.loss.gamma
    delta, L, T = 1 / gamma, norm(twin.A, 2), options.get("period")
    first = Delta = delta * options.get("mu", 0) ** 2
    x_tilde, rho, gap = twin.x, None, T and twin.gap()
    for t in range(EPOCHS):
        run.step()
        tau, sigma = (gamma / (lam + Delta)) ** 0.5 / L, ((lam + Delta) / gamma) ** 0.5 / L
        theta_x, theta_y = 1 - Delta / (delta + 2 * sigma) / L**2, 1 / (1 + sigma * gamma / 2)
        if dual_free:
            sigma = (gamma * (lam + Delta)) ** 0.5 / L
            theta_x, theta_y = 1 - tau * sigma * Delta / (4 + 2 * sigma), 1 / (1 + sigma / 2)
        theta = max(theta_x / (1 + tau * lam), theta_y)
        for i in range(N):
            twin.dual_step(i, x_tilde, sigma if dual_free else N * sigma)
        x, twin.x = twin.x, setting.prox_g(twin.x - tau * twin.A.T @ twin.y / N, tau)
        x_tilde = twin.x + theta * (twin.x - x)
        if T and (t + 1) % T == 0:
            Delta, rho = adapted(options.get("rule"), Delta, rho, twin.gap() / gap, theta**T)
            gap = twin.gap()
    assert_same(run.run.coef, twin.x)
    assert (Delta != first or rho is not None) == bool(T)


@SADDLE_CASES
@pytest.mark.parametrize("dual_free", [False, True])
def test_spdc_is_algorithms_5_and_7(setting, options, dual_free):
    run, orders = setting.start(SPDC.as_published(dual_free=dual_free, **options)), []
    draw = run.run.next_order
    run.run.next_order = lambda: orders.append(draw()) or orders[-1]
    twin, lam, gamma = Saddle(setting, dual_free), setting.l2, setting.loss.gamma
    delta, R, T = 1 / gamma, norm(twin.A, axis=1).max(), options.get("period")
    Delta = delta * options.get("mu", 0) ** 2
    x_tilde, u, rho, gaps = twin.x, twin.A.T @ twin.y / N, None, [T and twin.gap()]
    for epoch in range(EPOCHS):
        run.step()
        tau = (gamma / (N * lam + Delta)) ** 0.5 / (4 * R)
        sigma = ((N * lam + Delta) / gamma) ** 0.5 / (4 * R)
        theta_x, c = 1 - tau * sigma * Delta / (2 * N * (sigma + 4 * delta)), sigma * gamma / 2
        if dual_free:
            sigma = (gamma * (N * lam + Delta)) ** 0.5 / (4 * R)
            theta_x, c = 1 - tau * sigma * Delta / (N * (4 + 2 * sigma)), sigma / 2
        theta = max(theta_x / (1 + tau * lam), (1 + (N - 1) / N * c) / (1 + c))
        for k in orders[-1]:
            old = twin.y[k]
            twin.dual_step(k, x_tilde, sigma)
            change = (twin.y[k] - old) * twin.A[k]
            x, twin.x = twin.x, setting.prox_g(twin.x - tau * (u + change), tau)
            u, x_tilde = u + change / N, twin.x + theta * (twin.x - x)
        gaps.append(T and twin.gap())
        if T and (epoch + 1) % T == 0:
            t = np.arange(T + 1)
            rate = np.exp(t @ np.log(np.divide(gaps, gaps[0])) / (t @ t))
            Delta, rho = adapted(options.get("rule"), Delta, rho, rate**T, theta ** (N * T))
            gaps = gaps[-1:]
    assert_same(run.run.coef, twin.x)
    assert len(set(orders[0])) < len(orders[0]) == N


def dspdc_constants(n, p, m, q, lam, gamma, Lambda):
    """Return equations (15), (16) and (18)."""
    coupling = (Lambda / (lam * gamma * n)) ** 0.5 * n * p / (m * q)
    root = ((n / m - p / q) ** 2 + 4 * coupling**2) ** 0.5
    tau, sigma = p / (q * lam) / (n / m - p / q + root), n**2 / (m * gamma) / (p / q - n / m + root)
    return tau, sigma, p / q - p / q / (2 * coupling + 2 * max(n / m, p / q))


@pytest.mark.parametrize(
    ("setting", "m", "q", "Lambda"),
    [
        (Setting("log_loss"), 1, 3, None),
        (Setting("smooth_hinge", sparse=True, box=(-0.05, 0.1)), 4, 2, 30.0),
        (Setting("huber", "disjoint"), 1, 2, None),
        (Setting("squared_error", "disjoint", intercept=False), N, 1, 50.0),  # by columns
        (Setting("huber"), N, 1, None),
        (Setting("squared_error"), N, P + 1, None),
    ],
)
def test_dspdc_is_algorithm_1(setting, m, q, Lambda, monkeypatch):
    drawn = record(monkeypatch, "solvers.papers.dspdc.run")
    run = setting.start(DSPDC.as_published(batch_size=m, n_coordinates=q, Lambda=Lambda))
    for _ in range(4):
        run.step()

    twin = Saddle(setting, False)
    A, grouped = twin.A, [j for group in setting.groups for j in group]
    blocks = setting.groups + [[j] for j in range(A.shape[1]) if j not in grouped]
    if Lambda is None:  # its definition, which the bound attains at these sizes
        sets = product(combinations(range(N), m), combinations(blocks, q))
        Lambda = max(norm(A[np.ix_(rows, np.concatenate(J))], 2) ** 2 for rows, J in sets)
    tau, sigma, theta = dspdc_constants(
        N, len(blocks), m, q, setting.l2, setting.loss.gamma, Lambda
    )
    x = x_bar = twin.x
    twin.y = twin.roots * slope(setting.loss, twin.labels, np.zeros(N))
    for samples, chosen in zip(np.vstack(drawn[::2]), np.vstack(drawn[1::2]), strict=True):
        y, new, J = twin.y.copy(), x.copy(), np.concatenate([blocks[j] for j in chosen])
        for i in samples:
            twin.dual_step(i, x_bar, sigma / N)
        y_bar = y + N / m * (twin.y - y)
        new[J] = setting.prox_g(x - tau * A.T @ y_bar / N, tau)[J]
        x, x_bar = new, x + (theta + 1) * (new - x)
    assert_same(run.run._coef, x)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_dspdc_on_matrices_is_the_block_form(monkeypatch):
    (n, p, m, q, lam), runs, step = (12, 4, 3, 2, 0.5), [], StochasticRun.step
    drawn = record(monkeypatch, "metric.batches")
    monkeypatch.setattr(StochasticRun, "step", lambda run: runs.append(run) or step(run))
    D, labels = make_matrix_classification(n, n_blocks=p, size=3, random_state=0)
    solver = DSPDC.as_published(batch_size=m, n_coordinates=q)
    minimize_matrix_risk(D, labels, l2=lam, solver=solver, max_iter=5, random_state=0)

    D = (D + D.swapaxes(2, 3)) / 2
    rows = np.sort(norm(D, axis=(2, 3)) ** 2)[:, -q:].sum(axis=1)
    Lambda = min(np.sort(rows)[-m:].sum(), norm(D.reshape(n, -1), 2) ** 2)
    tau, sigma, theta = dspdc_constants(n, p, m, q, lam, 1, Lambda)
    X = X_bar = np.zeros(D.shape[1:])
    y = -labels.astype(float)
    for i, chosen in zip(np.vstack(drawn[::2]), np.vstack(drawn[1::2]), strict=True):
        new_X, new_y, z = X.copy(), y.copy(), np.tensordot(D[i], X_bar, 3)
        new_y[i] = dual_prox(named_loss("smooth_hinge"), labels[i], y[i], z, sigma / n)
        W = np.tensordot(y + n / m * (new_y - y), D, 1)
        for j in chosen:
            values, vectors = np.linalg.eigh((X[j] - tau * W[j] / n) / (1 + tau * lam))
            new_X[j] = vectors * values.clip(0) @ vectors.T
        X, X_bar, y = new_X, X + (theta + 1) * (new_X - X), new_y
    assert_same(runs[0].point().blocks, X.ravel())


def rbpd_twin(K, b, B, prox_f, prox_g, Q, mu, blocks, drawn, options, default_rho):
    """Return x^k for x' Q x / 2 + f(x) + g(w) subject to K x + B w = b, where B is a number."""
    norms = np.array([norm(K[:, block], 2) ** 2 for block in blocks])
    L_h = np.array([Q.diagonal()[block].max() for block in blocks])  # Q is diagonal
    rho_0 = options.get("rho_0", default_rho)
    sigma, strongly_convex = L_h + rho_0 * norms, "schedule" in options
    q = np.array(options.get("probabilities", sigma if "sampling" in options else sigma**0))
    L_bar, L_h, tau_0 = (norms / sigma).max(), (L_h / sigma).max(), q.min() / q.sum()
    if strongly_convex:
        rho_0 = (mu / sigma).min() / (4 * L_bar)

    def w_step(x, y, rho):
        return prox_g(-(K @ x - b + y / rho) / B, 1 / (rho * B**2))

    x = x_tilde = np.zeros(K.shape[1])
    y_hat, tau, rho = np.zeros(len(K)), tau_0, rho_0
    w = w_step(x, y_hat, rho)
    for k, i in enumerate(drawn):
        if k and strongly_convex:
            tau *= ((tau**2 + 4) ** 0.5 - tau) / 2
            rho /= 1 - tau
        elif k:
            tau = tau_0 / (tau_0 * k + 1)
            rho = rho_0 * tau_0 / tau
        x_hat = (1 - tau) * x + tau * x_tilde
        new_w, new_tilde = w_step(x_hat, y_hat, rho), x_tilde.copy()
        step = tau_0 / (L_h + 2 * L_bar * rho) / (tau * sigma[i])
        gradient = Q @ x_hat + K.T @ (y_hat + rho * (K @ x_hat + B * new_w - b))
        new_tilde[blocks[i]] = prox_f(x_tilde - step * gradient, step)[blocks[i]]
        new_x = x_hat + tau / tau_0 * (new_tilde - x_tilde)
        y_hat = y_hat + rho / 2 * (K @ new_x + B * new_w - b - (1 - tau) * (K @ x + B * w - b))
        x, x_tilde, w = new_x, new_tilde, new_w
    return x


@pytest.fixture
def rbpd_epochs(monkeypatch):
    epochs, epoch = [], Iteration.epoch
    monkeypatch.setattr(Iteration, "epoch", lambda it: epoch(it) or epochs.append((it, it.order)))
    return epochs


@pytest.mark.parametrize(
    ("setting", "options"),
    [
        (Setting("absolute_error", l2=0), {}),
        (Setting("hinge", l1=0, intercept=False), {"n_blocks": 3, "schedule": "strongly_convex"}),
        (Setting("hinge", sparse=True), {"n_blocks": 2, "rho_0": 0.1, "sampling": "importance"}),
        (Setting("log_loss", box=(0, 0.1)), {"probabilities": [0.5, 0.2, 0.3]}),
    ],
)
def test_rbpd_is_algorithm_1(setting, options, rbpd_epochs):
    run = setting.start(RBPD.as_published(**options))
    for _ in range(6):
        run.step()
    (K, labels, weights), iteration = setting.draw(), run.run.iteration
    p, s = K.shape[1], weights / N
    count = min(options.get("n_blocks") or len(options.get("probabilities", range(32))), p)
    blocks = [slice(i * p // count, (i + 1) * p // count) for i in range(count)]

    def prox_g(v, t):
        slopes = [setting.dual_step(labels[i], 0, v[i], 1 / (t * s[i])) for i in range(N)]
        return v - t * s * slopes

    drawn = np.concatenate([order for _, order in rbpd_epochs])
    parts = setting.prox_g, prox_g, np.zeros((p, p)), setting.l2, blocks, drawn, options
    assert_same(iteration.x, rbpd_twin(K, 0, -1, *parts, 10 / norm(K, 2) / N))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("options", [{}, {"rho_0": 0.3, "sampling": "importance"}])
def test_rbpd_with_a_constraint_is_algorithm_1(options, rbpd_epochs):
    rng = np.random.default_rng(0)
    K, b, Q = rng.normal(size=(4, 9)), rng.normal(size=4), np.diag(rng.random(9))
    solver, f = RBPD.as_published(n_blocks=3, **options), [L1(0.1), SquaredL2(0.2)]
    minimize(f, K, b, g=L1(0.5), B=2.0, h=Quadratic(Q), solver=solver, max_iter=7)
    proxes = lambda v, t: soft(v, 0.1 * t) / (1 + 0.2 * t), lambda v, t: soft(v, 0.5 * t)
    blocks, drawn = np.arange(9).reshape(3, 3), np.concatenate([each for _, each in rbpd_epochs])
    expected = rbpd_twin(K, b, 2.0, *proxes, Q, 0.2, blocks, drawn, options, 10 / norm(K, 2))
    assert_same(rbpd_epochs[0][0].x, expected)
