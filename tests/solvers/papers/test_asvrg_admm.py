"""The asvrg_admm kernel against Algorithms 1 and 2 as the paper writes them, and its options."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from reference import GROUPS, OPERATOR, Case, P
from scipy.special import expit, softmax

from pdsolvers import GraphPenalty, PDClassifier
from pdsolvers.datasets import make_graph_classification
from pdsolvers.problem.designs import base as design_module
from pdsolvers.solvers import ASVRGADMM
from pdsolvers.solvers.papers.asvrg_admm.run import ASVRGADMMRun


def soft(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


def group_shrink(v, beta, alpha):
    """Minimise alpha sqrt(size) |y_g| + sum beta (y - v)^2 / 2, by bisection on the norm."""
    y, ends = np.zeros_like(v), np.cumsum([len(group) for group in GROUPS])
    for rows in np.split(np.arange(len(v)), ends[:-1]):
        radius, low, high = alpha * len(rows) ** 0.5, 0, np.linalg.norm(v[rows])
        for _ in range(60 * (np.linalg.norm(beta[rows] * v[rows]) > radius)):
            norm = (low + high) / 2
            y[rows] = beta[rows] * v[rows] / (beta[rows] + radius / norm)
            low, high = (norm, high) if np.linalg.norm(y[rows]) > norm else (low, norm)
    return y


def naive(case, run, orders, start, momentum, algorithm):
    """Run the paper's method, with the steps per coefficient and betas per row of `run`."""
    X, labels, weights = case.data
    s, plan = weights / weights.sum(), run.plan
    X = np.column_stack([X - run.problem.data.design.offset, np.ones(len(X))])
    top = np.eye(P)[np.concatenate(GROUPS)] if case.penalty == "group" else OPERATOR
    A = np.pad(np.vstack([top, np.eye(P)]) if case.l1 else top, [(0, 0), (0, 1)])
    ridge = np.append(np.full(P, case.l2), 0)[:, None]

    def slopes(x):
        if case.loss == "softmax":
            return softmax(X @ x, axis=1) - np.eye(3)[labels]
        return expit(X @ x) - labels[:, None]

    def y_step(v, beta):
        head, tail = slice(len(top)), slice(len(top), None)
        if case.penalty == "group":
            y = group_shrink(v[head], beta[head], case.alpha)
        else:
            y = soft(v[head], case.alpha / beta[head])
        return np.vstack([y, soft(v[tail], case.l1 / beta[tail])])

    snapshot = z = start
    theta, multiplier, m = 1 / 3 if momentum else 1, 0, len(plan.batch_ends)
    for order in orders:
        beta = theta * np.concatenate([split.beta for split in run.splits])[:, None]
        step = (plan.steps / run.gamma)[:, None]
        assert (
            np.linalg.eigvalsh(np.diag((run.gamma - 1) / plan.steps) - A.T @ (beta / theta * A))[0]
            > -1e-12
        )
        full = X.T @ (s[:, None] * slopes(snapshot))
        if algorithm == 1:
            z = snapshot
            if np.linalg.matrix_rank(A) == len(A):
                multiplier = -np.linalg.pinv(A.T) @ (full + ridge * snapshot)
        lam, total = multiplier / beta, 0
        x = (1 - theta) * snapshot + theta * z
        for batch in np.split(order, plan.batch_ends[:-1]):
            factors = (m * s / plan.visits)[batch, None]
            gradient = X[batch].T @ (factors * (slopes(x) - slopes(snapshot))[batch])
            y = y_step(A @ z + lam, beta)
            z = z - step / theta * (gradient + full + ridge * x + A.T @ (beta * (A @ z - y + lam)))
            x = (1 - theta) * snapshot + theta * z
            lam = lam + A @ z - y
            total = total + x
        snapshot, multiplier = total / m, beta * lam
        if algorithm == 2 and momentum:
            theta = (np.sqrt(theta**4 + 4 * theta**2) - theta**2) / 2
    return snapshot


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("momentum", "algorithm"), [(True, 1), (True, 2), (False, 1), (False, 2)])
@pytest.mark.parametrize(
    ("case", "layout", "batch_size"),
    [
        (Case("log_loss", "operator"), np.asarray, 1),
        (Case("log_loss", "operator", l1=0.0), sp.csr_matrix, 7),  # has full row rank
        (Case("softmax", "group"), sp.csr_matrix, 16),
    ],
)
def test_kernel_against_its_twin(case, layout, batch_size, momentum, algorithm, monkeypatch):
    monkeypatch.setattr(design_module, "WORK_PER_CALL", 3000)  # cuts an epoch into several calls
    runs, orders, step = [], [], ASVRGADMMRun.step

    def recorded_step(run):
        step(run)
        runs.append(run)
        orders.append(run.order.copy())

    monkeypatch.setattr(ASVRGADMMRun, "step", recorded_step)
    schedule = "strongly_convex" if algorithm == 1 else "convex"
    solver = ASVRGADMM(momentum, schedule, batch_size, restart=False, working_set=False)
    case.fit(layout, solver=solver, max_iter=4, tol=0)
    run = runs[0]
    expected = naive(case, run, orders, run.problem.cold_start().coef, momentum, algorithm)
    assert_allclose(run.snapshot, expected, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"momentum": False},
        {"schedule": "strongly_convex"},
        {"schedule": "convex", "batch_size": 1},
        {"batch_size": 10**6},
    ],
    ids=str,
)
@pytest.mark.parametrize(("penalty", "l1"), [("graph", 0.01), ("operator", 0.0), (None, 0.01)])
def test_every_variant_against_cvxpy(options, penalty, l1):
    case = Case("smooth_hinge", penalty, l1=l1)
    model = case.fit(solver=ASVRGADMM(**options), tol=1e-9)
    assert case.objective(model) == pytest.approx(case.optimum, rel=1e-8)


def test_momentum_saves_epochs_on_correlated_features():
    X, y, edges = make_graph_classification(300, 40, correlation=0.99, random_state=0)
    model = PDClassifier(penalty=GraphPenalty(edges), alpha=1e-4, l1=1e-4, l2=0, random_state=0)
    fast, plain = (model.set_params(solver=ASVRGADMM(m)).fit(X, y).n_iter_ for m in (True, False))
    assert fast < plain / 2


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (ASVRGADMM(schedule="strongly_convex"), "needs l2 > 0"),
        (ASVRGADMM(schedule=2), "schedule must be"),
        (ASVRGADMM(batch_size=0), "batch_size must be"),
        (ASVRGADMM(momentum=0.9), "momentum must be"),
    ],
)
def test_bad_options(solver, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Case("huber", l2=0.0).fit(solver=solver)


def test_the_generated_graph_is_that_of_the_conditional_dependences():
    X, y, edges = make_graph_classification(20_000, 12, cluster_size=5, random_state=0)
    precision = np.linalg.inv(np.corrcoef(X.T))
    assert sorted(edges.tolist()) == np.argwhere(np.triu(np.abs(precision) > 2, 1)).tolist()
    assert set(y) == {-1, 1}
    with pytest.raises(ValueError, match="correlation"):
        make_graph_classification(correlation=1.5)
