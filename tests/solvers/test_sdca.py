"""What SDCA adds to its epochs: momentum on the duals, revisits, and the trial of l2 alone."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.svm import LinearSVC
from words import word_rows

from pdsolvers import GraphPenalty, PDClassifier, PDRegressor
from pdsolvers._threads import Workers
from pdsolvers.solvers.forecast import forecast
from pdsolvers.solvers.path import Path
from pdsolvers.solvers.sdca import momentum, run
from pdsolvers.solvers.sdca.revisits import revisits


def documents(n=600, p=900):
    """Return rows of words, and labels that a linear model can fit exactly."""
    rng = np.random.default_rng(0)
    X = word_rows(n, p, rng)
    scores = X @ rng.normal(size=p) + 0.5 * rng.normal(size=n)
    return X, np.sign(scores - np.median(scores))


def problem_of(model, X, y, weights=None):
    training = model._training_set(X, y, weights, Workers())
    return model._problems(training, model._bind_penalty(training))[0]


def started(problem):
    return run.SDCARun(problem, problem.cold_start(), np.random.default_rng(0))


@pytest.mark.parametrize("turned", [False, True])
def test_a_push_repeats_the_last_move_within_the_interval(turned):
    X, y = documents(20, 30)
    data = problem_of(PDClassifier("hinge"), X, y, np.arange(1.0, 21)).data
    first, second = -y[:, None] * np.random.default_rng(0).random((2, 20, 1))
    second[0] = first[0]
    theta, moved = first.copy(), np.arange(1, 20)
    pushed = momentum.DualMomentum(data, theta)
    assert not pushed.push(moved, data.gradient(theta), 1.0).any()
    pushed.velocity[:] = (first - second) * turned
    theta[:] = second
    change = pushed.push(moved, data.gradient(theta), 0.9)
    goal = second + (not turned) * 0.9 * 2 / 5 * (second - first)
    expected = -y[:, None] * (-y[:, None] * goal).clip(0, 1)
    assert (expected != goal).any() != turned
    assert_allclose(theta, expected, atol=1e-15)
    assert_allclose(change, data.gradient(expected - second), atol=1e-15)


@settings(max_examples=40)
@given(
    loss=st.sampled_from(["hinge", "squared_hinge", "absolute_error", "huber", "squared_error"]),
    options=st.sampled_from([{}, {"l1": 1e-3}, {"penalty": GraphPenalty("chain"), "alpha": 1e-3}]),
    l2=st.sampled_from([1e-6, 3e-3]),
    fit_intercept=st.booleans(),
    seed=st.integers(0, 100),
)
def test_the_coefficients_stay_those_of_feasible_duals(loss, options, l2, fit_intercept, seed):
    X, y = documents(120, 60 + seed)
    kind = PDClassifier if "hinge" in loss else PDRegressor
    model = kind(loss, l2=l2, fit_intercept=fit_intercept, **options)
    problem = problem_of(model, X, y, np.random.default_rng(seed).integers(0, 4, 120))
    sdca, data = started(problem), problem.data
    for _ in range(40):
        sdca.step()
    pull = data.gradient(sdca.theta)
    pull[:-1] += problem.penalty_slopes(sdca.structure_dual, sdca.l1_dual)
    assert_array_equal(data.loss.project(data.y, sdca.theta), sdca.theta)
    assert_allclose(sdca.metric[:, None] * sdca.coef, sdca.extra * sdca.centre - pull, atol=1e-12)


def test_momentum_saves_epochs_and_ends_at_the_optimum_of_liblinear(monkeypatch):
    X, y = documents()
    model = PDClassifier("hinge", l2=1e-5, fit_intercept=False, solver="sdca", random_state=0)
    peer = LinearSVC(loss="hinge", C=1e5 / 600, fit_intercept=False, tol=1e-10, max_iter=10**6)
    w = peer.fit(X, y).coef_[0]
    optimum = (1 - y * (X @ w)).clip(0).mean() + 1e-5 / 2 * w @ w
    epochs = model.fit(X, y).n_iter_
    assert model.objective_ == pytest.approx(optimum, rel=1e-6)
    monkeypatch.setattr(momentum, "MOST_MOMENTUM", 0.0)
    assert epochs < 0.7 * model.fit(X, y).n_iter_


def test_momentum_does_not_swing_against_the_intercept():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50, 3000)) + rng.normal(size=(50, 4)) @ rng.normal(size=(4, 3000)) / 3
    model = PDClassifier("hinge", l2=10.0, solver="sdca", random_state=0)
    assert model.fit(X, np.arange(50) < 17).n_iter_ < 100


@pytest.mark.parametrize("loss", ["hinge", "log_loss"])
@pytest.mark.parametrize(("p", "proximal"), [(2000, False), (40, True)])
def test_a_weak_l2_needs_a_proximal_term_only_if_the_data_cannot_be_fitted(loss, p, proximal):
    sdca = started(problem_of(PDClassifier(loss, l2=1e-8), *documents(300, p)))
    assert not sdca.proximal
    for _ in range(20):
        sdca.step()
    assert sdca.proximal == proximal


def test_a_trial_of_l2_alone_ends_if_the_error_stands_still():
    X = np.random.default_rng(0).normal(size=(200, 20)) * np.append(1e3, np.ones(19))
    model = PDRegressor(l2=1e-6, solver="sdca", random_state=0)
    y = X[:, 0] + X[:, 1]  # the large column alone leaves small duals
    sdca = started(problem_of(model, X, y))
    while not sdca.proximal and sdca.epochs < 50:
        sdca.step()
    assert sdca.stiffness == run.LATE_STIFFNESS
    assert_allclose(model.fit(X, y).coef_[:2], 1, atol=1e-4)


def test_only_samples_that_stand_out_are_visited_again():
    samples = np.arange(1000, 1512)
    assert not len(revisits(samples, np.ones(512)))
    visits = np.bincount(revisits(samples, 0.8 ** np.arange(512.0)) - 1000)
    assert visits.tolist() == [3 + 9] * 8 + [3] * 56


def test_the_duals_of_an_svm_are_forecast_exactly_while_no_sample_changes_sides():
    X, y = documents(30, 400)
    model = PDClassifier("hinge", tol=1e-13, solver="newton")
    problems = [problem_of(model.set_params(l2=l2), X, y) for l2 in (4e-3, 2e-3, 1e-3)]
    points = [
        replace(next(Path(model._options()).stops([each])).point, solved_at=each.strengths)
        for each in problems
    ]
    assert_allclose(forecast(points[:2], problems[2]).theta, points[2].theta, atol=1e-6)
