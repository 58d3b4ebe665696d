"""Linear problems, and the other packages that can solve them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC

from pdsolvers import GraphPenalty, GroupPenalty, PDClassifier, PDRegressor


@dataclass(frozen=True)
class Task:
    """A problem with one of four losses. Only a plain logistic model may have several classes."""

    X: Any
    y: np.ndarray
    loss: str
    l1: float = 0.0
    l2: float = 0.0
    alpha: float = 0.0
    edges: Any = None
    groups: Any = None

    @property
    def has_intercept(self):
        # LIBLINEAR cannot leave an intercept unpenalised, so the plain SVM has none.
        return self.loss != "hinge" or self.alpha > 0

    def estimator(self, tol):
        penalty = None if self.edges is None else GraphPenalty(self.edges)
        penalty = penalty if self.groups is None else GroupPenalty(self.groups)
        kind = PDRegressor if self.loss.endswith("error") else PDClassifier
        options = {"fit_intercept": self.has_intercept, "tol": tol, "random_state": 0}
        return kind(self.loss, penalty, self.alpha, self.l1, self.l2, **options)

    def expression(self, w, b):
        """The objective in cvxpy, which also evaluates it for every contender."""
        scores = self.X @ w + b
        if self.loss.endswith("error"):
            errors = scores - self.y
            losses = cp.abs(errors) if self.loss == "absolute_error" else cp.square(errors) / 2
        else:
            margins = cp.multiply(self.y, scores)
            losses = cp.pos(1 - margins) if self.loss == "hinge" else cp.logistic(-margins)
        terms = [cp.mean(losses)]
        terms += [self.l1 * cp.norm1(w)] if self.l1 else []
        terms += [self.l2 / 2 * cp.sum_squares(w)] if self.l2 else []
        if self.edges is not None:
            left, right = self.edges.T
            terms.append(self.alpha * cp.norm1(w[left] - w[right]))
        terms += [self.alpha * np.sqrt(len(g)) * cp.norm2(w[g]) for g in self.groups or []]
        return sum(terms)

    def objective(self, w, b):
        if np.size(b) > 1:
            scores = self.X @ w.T + b
            losses = logsumexp(scores, axis=1) - scores[np.arange(len(scores)), self.y]
            return losses.mean() + self.l2 / 2 * np.vdot(w, w)
        return float(self.expression(cp.Constant(np.ravel(w)), np.ravel(b)[0]).value)


def _fitted(model, task):
    model.fit(task.X, task.y)
    return model.coef_, model.intercept_


def ours(task, tol):
    return _fitted(task.estimator(tol), task)


def _logistic(solver, task, tol):
    strength = task.l1 + task.l2
    model = LogisticRegression(C=1 / (strength * len(task.y)), l1_ratio=task.l1 / strength)
    model.set_params(solver=solver, tol=tol, max_iter=2000, intercept_scaling=50, random_state=0)
    return _fitted(model, task)


def _svm(task, tol):
    model = LinearSVC(loss="hinge", C=1 / (task.l2 * len(task.y)), fit_intercept=False)
    return _fitted(model.set_params(tol=tol, max_iter=100_000, random_state=0), task)


def _clarabel(task, tol):
    w, b = cp.Variable(task.X.shape[1]), cp.Variable()
    problem = cp.Problem(cp.Minimize(len(task.y) * task.expression(w, b)))
    problem.solve(cp.CLARABEL, max_threads=1, tol_feas=tol, tol_gap_rel=tol, tol_gap_abs=tol)
    return w.value, b.value


def peers(task):
    """Functions from a tolerance to (w, b), by name; the likely fastest first."""
    if task.alpha or task.loss.endswith("error"):
        return {"cvxpy, Clarabel": partial(_clarabel, task)}
    if task.loss == "hinge":
        return {"LinearSVC": partial(_svm, task)}
    solvers = ["newton-cholesky"] if task.X.shape[1] <= 1000 else []
    solvers += ["liblinear", "lbfgs"] if sp.issparse(task.X) else ["lbfgs"]
    solvers = ["liblinear"] if task.l1 else ["newton-cg", "lbfgs"] if task.y.max() > 1 else solvers
    return {f"LogisticRegression, {name}": partial(_logistic, name, task) for name in solvers}
