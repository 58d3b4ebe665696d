"""l1 and l2 that differ from feature to feature, in the solvers and the certificate."""

import cvxpy as cp
import numpy as np
import pytest
from graph_problems import ORACLE_ERROR
from reference import EPSILON, QUANTILE, losses, minimum

from pdsolvers._threads import Workers
from pdsolvers.problem.losses.catalogue import make_loss
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.training import training_set
from pdsolvers.solvers.driver import Settings
from pdsolvers.solvers.path import Options, Path


@pytest.mark.parametrize("solver", ["sdca", "newton"])
@pytest.mark.parametrize("loss", ["log_loss", "softmax", "hinge", "huber"])
@pytest.mark.parametrize(
    ("p", "without_l1", "without_l2"), [(9, 0, 0), (9, 3, 0), (9, 3, 4), (9, 0, 9), (450, 3, 200)]
)
def test_against_cvxpy(solver, loss, p, without_l1, without_l2):
    rng, n, K = np.random.default_rng(p), 40, 3 if loss == "softmax" else 1
    X = rng.normal(size=(n, p))
    y = X[:, :4].sum(axis=1) + rng.normal(size=n)
    y = y if loss == "huber" else np.digitize(y, [0, 2][: 1 + (K > 1)])
    chosen = make_loss(loss.replace("softmax", "log_loss"), EPSILON, QUANTILE)
    training = training_set(X, y, None, None, chosen, True, Workers())
    l1_factors, l2_factors = rng.uniform(0.5, 4, (2, p))
    l1_factors[:without_l1] = l2_factors[p - without_l2 :] = 0
    problem = Problem(training.terms[0], 0.04, 0.3, None, l1_factors, l2_factors)

    w, b = cp.Variable((p, K)), cp.Variable((1, K))
    penalty = 0.04 * l1_factors @ cp.abs(w) + 0.15 * l2_factors @ cp.square(w)
    optimum = minimum(cp.mean(losses(loss, X @ w + np.ones((n, 1)) @ b, y)) + cp.sum(penalty), [])
    for max_iter in 2, 6, 100_000:
        (stop,) = Path(Options(solver, Settings(1e-7, max_iter), 0)).stops([problem])
        report = stop.report
        assert report.verdict.objective - report.verdict.gap <= optimum * (1 + ORACLE_ERROR)
    assert not report.complaint
    assert report.verdict.objective == pytest.approx(optimum, rel=2e-7)
    assert (np.abs(w.value[stop.coef[:-1] == 0]) < 1e-5).all()
