"""Small runs of the saddle-point solvers, and their samples' steps written out in NumPy."""

import numpy as np
import scipy.sparse as sp
from reference import named_loss
from scipy.optimize import root
from scipy.special import expit, softmax

from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.designs.matrix import centred_design
from pdsolvers.problem.problem import Problem

SMOOTH = ["squared_error", "huber", "squared_hinge", "smooth_hinge", "log_loss", "softmax"]
KINKED = ["hinge", "absolute_error", "quantile"]


def make_problem(
    loss, layout=np.asarray, l1=0.01, l2=0.05, intercept=True, n=24, p=10, seed=0, structure=None
):
    """Sparse, unscaled columns that float32 holds exactly; uneven weights, one of them zero."""
    rng = np.random.default_rng(seed)
    X = rng.integers(-4, 6, (n, p)) * 2.0 ** rng.integers(-2, 2, p) * (rng.random((n, p)) < 0.3)
    weights = rng.uniform(0.5, 2, n)
    weights[:2] = 0, 30
    weights /= weights.sum()
    loss = named_loss(loss)
    K = 3 if loss.name == "softmax" else 1
    y = rng.normal(size=n)
    if loss.classifies:
        y = np.arange(n) % 3.0 if K > 1 else np.arange(n) % 2 * 2.0 - 1
    design, squares = centred_design(layout(X), weights, intercept)
    return Problem(DataTerm(design, y, weights, loss, squares), l1, l2, structure)


def start(solver, problem):
    """A run whose logistic steps are solved to full accuracy."""
    run = solver.start(problem, problem.cold_start(), np.random.default_rng(0))
    run.accuracy = 1e-10
    return run


def dense_design(problem):
    design = problem.data.design
    X = design.X.toarray() if sp.issparse(design.X) else design.X
    return np.column_stack([X - design.offset, np.full(len(X), float(design.fit_intercept))])


def _into_box(loss, y, theta):
    side = y if loss.classifies else 1
    return side * np.clip(side * theta, loss.low, loss.high)


def slope(loss, y, z):
    if loss.name == "softmax":
        return softmax(z) - np.eye(len(z))[int(y)]
    if loss.name == "log_loss":
        return -y * expit(-y * z)
    return _into_box(loss, y, (z - y) / loss.gamma)


def dual_prox(loss, y, theta, z, sigma):
    """The proximal map of sigma times the loss's conjugate, at theta + sigma z."""
    if not loss.curved:
        return _into_box(loss, y, (theta + sigma * (z - y)) / (1 + sigma * loss.gamma))
    solution = root(
        lambda v: v - z + (slope(loss, y, v) - theta) / sigma, z, method="lm", tol=1e-15
    )
    return slope(loss, y, solution.x)


def dual_update(loss, dual_free, y, theta, link, z, sigma):
    """The new theta and link. The paper's dual-free sigma is gamma times its plain one."""
    if not dual_free:
        return dual_prox(loss, y, theta, z, sigma), link
    link = (link + loss.gamma * sigma * z) / (1 + loss.gamma * sigma)
    return slope(loss, y, link), link


def elastic_net_prox(problem, coef, tau):
    """With a step per row of coef; the last row is not penalised."""
    w, tau = coef[:-1], tau[:-1, None]
    shrunk = np.sign(w) * np.maximum(np.abs(w) - tau * problem.l1, 0) / (1 + tau * problem.l2)
    return np.vstack([shrunk, coef[-1]])


def narrow_csr(X):
    """float32 values and int64 indices."""
    X = sp.csr_matrix(X, dtype=np.float32)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X
