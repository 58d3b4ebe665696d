"""Cox's model, against cvxpy and against its definitions, written out pair by pair."""

import pickle
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import minimum
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pdsolvers import (
    AutoSearchCV,
    GraphPenalty,
    GroupPenalty,
    NuclearPenalty,
    PathSearchCV,
    PDCoxRegression,
    regularization_path,
)
from pdsolvers.estimators.concordance import concordance
from pdsolvers.problem.losses.cox import Cox

pytestmark = pytest.mark.filterwarnings("error")
both_forms = pytest.mark.parametrize("ties", ["breslow", "efron"])


def survival(n=40, p=6, seed=0, distinct=10):
    """Return X, y and weights. The times take about so many values."""
    rng = np.random.default_rng(seed)
    X = rng.normal(1, 1, (n, p)) * (rng.random((n, p)) < 0.8)
    times = rng.exponential(np.exp(-X[:, :3] @ [1, 1, -0.5]))
    times = np.argsort(np.argsort(times)) * distinct // n
    return X, np.column_stack([times, rng.random(n) < 0.7]), rng.uniform(0.2, 3, n)


def partial_loss(z, y, weights, ties):
    """As a cvxpy expression."""
    (times, events), weights, total = y.T, weights / weights.mean(), 0
    for time in np.unique(times[events == 1]):
        tied, at_risk = (times == time) & (events == 1), np.flatnonzero(times >= time)
        fractions = np.arange(tied.sum()) / tied.sum() if ties == "efron" else [0]
        for fraction in fractions:
            logs = np.log(weights * (1 - fraction * tied))[at_risk]
            total += weights[tied].sum() / len(fractions) * cp.log_sum_exp(z[at_risk] + logs)
    return (total - (weights * events) @ z) / len(y)


PENALTIES = {
    "none": (None, lambda w: 0),
    "chain": (GraphPenalty("chain"), lambda w: cp.norm1(cp.diff(w))),
    "overlap": (
        GroupPenalty([[0, 1, 2], [2, 3, 4]], 1),
        lambda w: cp.norm(w[:3]) + cp.norm(w[2:5]),
    ),
    "groups": (GroupPenalty([[0, 1, 2], [3, 4, 5]], 1), lambda w: cp.norm(w[:3]) + cp.norm(w[3:])),
    "nuclear": (NuclearPenalty((2, 3)), lambda w: cp.normNuc(cp.reshape(w, (2, 3), order="C"))),
}


@both_forms
@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize(("l1", "l2"), [(0, 0), (0.02, 0), (0, 0.01)])
def test_against_cvxpy_also_when_cut_short(ties, name, l1, l2):
    (X, y, weights), (penalty, omega), w = survival(), PENALTIES[name], cp.Variable(6)
    objective = partial_loss(X @ w, y, weights, ties) + 0.05 * omega(w)
    objective += l1 * cp.norm1(w) + l2 / 2 * cp.sum_squares(w)
    optimum = minimum(objective, [])
    model = PDCoxRegression(penalty, alpha=0.05 * bool(penalty), l1=l1, l2=l2, ties=ties)
    solvers = ["auto", "newton", *["bcd"] * (name in ("none", "groups"))]
    for solver, convert in zip(
        solvers, (np.asarray, sp.csr_matrix, np.asfortranarray), strict=False
    ):
        w.value = model.set_params(solver=solver).fit(convert(X), y, weights).coef_
        assert model.objective_ == pytest.approx(objective.value, rel=1e-10)
        assert model.objective_ == pytest.approx(optimum, rel=2e-6)
        assert model.dual_gap_ <= 1e-6 * model.objective_
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            short = clone(model).set_params(max_iter=2).fit(X, y, weights)
        assert max(m.objective_ - m.dual_gap_ for m in (model, short)) <= optimum * (1 + 1e-8)


@settings(max_examples=60)
@given(st.booleans(), st.sampled_from([1, 3, 30]), st.sampled_from([1, 5]), st.integers(0, 999))
def test_the_derivatives_and_the_conjugate_follow_from_the_value(efron, distinct, spread, seed):
    (_, y, weights), rng = survival(30, seed=seed, distinct=distinct), np.random.default_rng(seed)
    weights[3] = 0
    weights /= weights.sum()
    loss, y = Cox(efron).on_samples(y, weights)
    z, change = spread * rng.normal(size=(30, 1)), rng.normal(size=(30, 1))
    at, (ahead, behind) = loss.derivatives(y, z), (z + h * change for h in (1e-5, -1e-5))
    slope = (loss.value(y, weights, ahead) - loss.value(y, weights, behind)) / 2e-5
    assert weights @ (at.slopes * change)[:, 0] == pytest.approx(slope, abs=1e-8)
    bend = (loss.slopes(y, ahead) - loss.slopes(y, behind)) / 2e-5
    assert_allclose(at.product(change), bend, atol=1e-7)
    attained = weights @ (at.slopes * z)[:, 0] - loss.value(y, weights, z)
    assert attained - 1e-13 <= loss.conjugate(y, weights, at.slopes) <= attained + 1e-9
    assert loss.value(y, weights, z) >= 0
    assert loss.conjugate(y, weights, at.slopes + 1e-3) == np.inf


def test_a_negative_objective_is_certified_like_any_other():
    X, y, _ = survival(12, distinct=12)
    y[:, 1] = y[:, 0] > 8
    weights, w = np.where(y[:, 0] > 7, 0.01, 1), cp.Variable(6)
    optimum = minimum(partial_loss(X @ w, y, weights, "breslow") + 1e-4 * cp.norm1(w), [])
    model = PDCoxRegression(l1=1e-4, l2=0).fit(X, y, weights)
    assert model.objective_ == model.history_["objective"][-1] == pytest.approx(optimum, rel=2e-6)
    assert model.dual_gap_ <= -1e-6 * model.objective_


@both_forms
def test_scores_far_beyond_the_range_of_the_exponential(ties):
    n = 400
    y = np.column_stack([np.arange(n) // 2, np.ones(n)])
    model = PDCoxRegression(l2=1e-3, ties=ties).fit(-y[:, :1], y)
    assert np.ptp(model.predict(-y[:, :1])) > 800
    assert model.dual_gap_ <= 1e-6 * model.objective_
    assert np.isfinite(model.predict_survival_function(-y[:, :1])).all()


@both_forms
@pytest.mark.parametrize("options", [{"l1": 1.0}, {"penalty": GroupPenalty(np.arange(150) // 5)}])
def test_a_path_on_wide_data_has_the_single_fits(ties, options):
    X, y, weights = survival(60, 150, distinct=30)
    model = PDCoxRegression(l2=0, ties=ties, **options)
    path = regularization_path(model, X, y, strengths=12, sample_weight=weights)
    assert not path.coefs[0].any()
    assert path.coefs[1].any()
    assert (path.dual_gaps <= 1e-6 * path.objectives).all()
    model.set_params(solver="newton", **{path.param: path.strengths[8]}).fit(X, y, weights)
    assert model.objective_ == pytest.approx(path.objectives[8], rel=2e-6)


def test_the_forms_of_y_and_weightless_rows_give_one_model():
    X, y, weights = survival()
    structured = np.array([(e, t) for t, e in y], [("status", bool), ("days", float)])
    model = PDCoxRegression(ties="efron").fit(X, y, weights)
    for form in structured, pd.DataFrame({"time": y[:, 0], "event": y[:, 1] == 1}), y.tolist():
        assert_array_equal(clone(model).fit(X, form, weights).coef_, model.coef_)
    padded = np.vstack([X, 1e6 * X[:2]]), np.vstack([y, [np.nan] * 2, [0, 1]]), [*weights, 0, 0]
    assert clone(model).fit(*padded).objective_ == pytest.approx(model.objective_)
    assert model.score(*padded) == pytest.approx(model.score(X, y, weights))


def test_an_offset_and_bounds():
    X, y, weights = survival()
    w = cp.Variable(6)
    optimum = minimum(partial_loss(X @ w, y, weights, "breslow"), [w[0] == 1, w >= 0])
    model = PDCoxRegression(l2=0, offset_column=0, bounds=(0, None)).fit(X, y, weights)
    assert model.objective_ == pytest.approx(optimum, rel=2e-6)


@both_forms
def test_the_survival_function_is_breslows(ties):
    X, y, weights = survival()
    model = pickle.loads(pickle.dumps(PDCoxRegression(ties=ties).fit(X, y, weights)))
    risks, (times, events) = np.exp(X @ model.coef_), y.T
    hazards = [
        weights @ (events * (times == t)) / ((weights * risks) @ (times >= t)) for t in range(10)
    ]
    expected = np.exp(-np.outer(risks, np.cumsum([0, *hazards])))
    assert_allclose(model.predict_survival_function(X, np.arange(11) - 0.5), expected)
    listed = model.event_times_.astype(int) + 1
    assert_allclose(model.predict_survival_function(X), expected[:, listed])


@given(st.integers(5, 60), st.integers(1, 40), st.integers(0, 999))
def test_the_concordance_counts_every_pair(n, levels, seed):
    rng = np.random.default_rng(seed)
    times, risks = rng.integers(levels, size=(2, n))
    events, weights = rng.random(n) < 0.6, rng.uniform(0.1, 2, n)
    times[0], events[0] = -1, True
    later = (times[:, None] < times) | ((times[:, None] == times) & ~events)
    pairs = np.outer(weights * events, weights) * later
    expected = (pairs * (1 + np.sign(risks[:, None] - risks))).sum() / 2 / pairs.sum()
    assert concordance(times, events, risks, weights) == pytest.approx(expected)


def test_path_search_is_grid_search():
    X, y, _ = survival(120, 10, distinct=60)
    y = np.array([(e, t) for t, e in y], [("event", bool), ("time", float)])
    model = make_pipeline(StandardScaler(), PDCoxRegression(l1=1, tol=1e-10))
    grid = {"pdcoxregression__l1": [0.2, 0.05, 0.01]}
    ours, peer = (kind(model, grid).fit(X, y) for kind in (PathSearchCV, GridSearchCV))
    assert_allclose(*(each.cv_results_["mean_test_score"] for each in (ours, peer)))


@both_forms
def test_auto_search_scores_the_partial_likelihood_on_folds_that_share_the_events(
    ties, monkeypatch
):
    X, y, _ = survival(150, 10, distinct=50)
    y[:, 1] *= np.arange(150) % 4 == 0
    tests, split = [], AutoSearchCV._splitter

    def recording(self, y, params):
        tests.extend(test for _, test in split(self, y, params).split(X, y))
        return split(self, y, params)

    monkeypatch.setattr(AutoSearchCV, "_splitter", recording)
    model = PDCoxRegression(l1=1, l2=0, ties=ties, tol=1e-10)
    search = AutoSearchCV(model).fit(X, y)
    assert np.ptp([y[test, 1].sum() for test in tests]) <= 1
    model.set_params(**search.best_params_).fit(
        np.delete(X, tests[0], 0), np.delete(y, tests[0], 0)
    )
    loss = partial_loss(cp.Constant(model.predict(X[tests[0]])), y[tests[0]], np.ones(30), ties)
    score = search.cv_results_["split0_test_score"][search.best_index_]
    assert (search.scoring_, score) == (
        "neg_partial_log_loss",
        pytest.approx(-loss.value, rel=1e-4),
    )


def test_a_category_without_events_has_no_maximum():
    X, y, _ = survival(100)
    category = (y[:, 1] == 0) & (np.arange(100) < 40)
    with pytest.warns(ConvergenceWarning, match="A category without any event"):
        PDCoxRegression(l2=0).fit(np.column_stack([X, category]), y)


@pytest.mark.parametrize(
    ("options", "spoil", "message"),
    [
        ({}, lambda y: y[:, 0], r"y must be two columns \(time, event\)"),
        ({}, lambda y: y[:, ::-1], r"The order is \(time, event\)"),
        ({}, lambda y: y * [1, 0], "y has no event"),
        ({}, lambda y: y - [1, 0], "times in y must not be negative"),
        ({}, lambda y: y * [np.nan, 1], "y contains NaN"),
        ({}, lambda y: np.zeros(len(y), "f8, f8"), "a Boolean field for the event"),
        ({"ties": "exact"}, np.asarray, "ties must be"),
        ({"solver": "sdca"}, np.asarray, "no compiled kernel"),
    ],
)
def test_refusals(options, spoil, message):
    X, y, _ = survival()
    with pytest.raises(ValueError, match=message):
        PDCoxRegression(**options).fit(X, spoil(y))
