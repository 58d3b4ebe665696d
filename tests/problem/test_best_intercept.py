"""Every fit ends with the best intercept for its coefficients."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hard_columns import sample_losses
from hypothesis import given
from hypothesis import strategies as st
from reference import LOSSES, REGRESSION, Case
from scipy.optimize import minimize
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning

from pdsolvers import PDRegressor
from pdsolvers._threads import Workers
from pdsolvers.problem.intercept import best_shift
from pdsolvers.problem.losses.catalogue import make_loss
from pdsolvers.problem.training import training_set


@pytest.mark.parametrize("solver", ["sdca", "spdc", "dspdc", "rbpd", "sdca_admm", "asvrg_admm"])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_the_residuals_sum_to_zero(solver, layout):
    X, y = load_diabetes(return_X_y=True)
    X = layout(X.clip(0))
    model = PDRegressor(l2=1e-3, solver=solver, random_state=0).fit(X, y)
    assert abs(np.mean(y - model.predict(X))) < 1e-10
    assert model.history_[-1]["objective"] == model.objective_


@pytest.mark.parametrize("layout", ["dense", "dask"])
@pytest.mark.parametrize("max_iter", [1, 1000])
@pytest.mark.parametrize("loss", LOSSES)
def test_no_other_intercept_is_better(loss, max_iter, layout):
    case = Case(loss, "group", targets=2 if loss in REGRESSION else 1)
    (X, y, weights), solver = case.data, "sdca" if layout == "dense" else "auto"
    data = X if layout == "dense" else pytest.importorskip("dask.array").from_array(X, (25, -1))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model = case.estimator(solver=solver, max_iter=max_iter, tol=1e-2).fit(data, y, weights)
    z = X @ model.coef_.T + model.intercept_

    def mean_loss(shift):
        return np.average(sample_losses(loss, z + shift, y), weights=weights)

    start = np.zeros(z.shape[1])
    best = minimize(mean_loss, start + 0.1, method="Nelder-Mead", tol=1e-12)
    assert mean_loss(start) <= best.fun * (1 + 1e-12)
    assert model.objective_ == pytest.approx(case.objective(model), rel=1e-12)


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 12]), st.sampled_from([0, 1e-3, 1e4]))
def test_a_weighted_quantile_from_any_distance_and_with_ties(seed, digits, distance):
    rng = np.random.default_rng(seed)
    y, weights = rng.standard_t(2, 3000).round(digits), rng.exponential(size=3000)
    loss = make_loss("quantile", quantile=rng.uniform(0.01, 0.99))
    training = training_set(np.zeros((3000, 1)), y, weights, None, loss, True, Workers())
    found = distance + best_shift(training.terms[0], np.array([[0.0], [distance]]))[0]
    order = np.argsort(y)
    expected = y[order][np.searchsorted(weights[order].cumsum(), -loss.low * weights.sum())]
    assert found + training.target_offset == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("start", [-300.0, 250.0])
def test_the_logarithm_of_the_mean_count_from_any_distance(start):
    y = np.arange(20.0)
    training = training_set(np.zeros((20, 1)), y, None, None, make_loss("poisson"), True, Workers())
    shift = best_shift(training.terms[0], np.array([[0.0], [start]]))
    assert start + shift[0] == pytest.approx(np.log(y.mean()), abs=1e-10)
