"""`Relaxed` against cvxpy, and in the searches."""

import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import GROUPS, LOSSES, PENALTIES, SUMS, Case, losses, minimum, objective_of, solve
from sklearn import config_context
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from pdsolvers import (
    AutoSearchCV,
    FactorizedMatrix,
    GraphPenalty,
    GroupPenalty,
    NuclearPenalty,
    OperatorPenalty,
    OverlappingGroupLasso,
    PathSearchCV,
    PDClassifier,
    PDCoxRegression,
    PDLogisticRegression,
    PDRegressor,
    Relaxed,
    graphs,
    regularization_path,
)
from pdsolvers.solvers.bundle import Bundle


def confined_optimum(case, first, shrinkage):
    """Return cvxpy's optimum of the refit, and the rows that it holds at zero for each output."""
    found, own = np.atleast_2d(first.coef_).T, case.layout
    (p, K), identity = found.shape, np.eye(len(found))
    rows = [identity]
    if "graph" in case.kinds:
        signs = np.sign(own.edge_weights)[:, None]
        rows.append(identity[own.edges[:, 0]] - signs * identity[own.edges[:, 1]])
    rows = np.vstack(rows)
    held = [rows[rows @ column == 0] for column in found.T]
    if "operator" in case.kinds:  # whose rows vanish only up to the tolerance
        zero = np.abs(own.operator @ solve(case)[1]).T < 1e-7
        held = [np.vstack([each, own.operator[z]]) for each, z in zip(held, zero, strict=True)]
    w, b = cp.Variable((p, K)), cp.Variable(K) if case.fit_intercept else np.zeros(K)
    weaker = replace(case, l1=shrinkage * case.l1, alpha=shrinkage * case.alpha)
    objective, constraints = objective_of(weaker, w, b)
    constraints += [each @ w[:, k] == 0 for k, each in enumerate(held) if len(each)]
    lower, upper = case.bounds
    constraints += [w[j] >= lower[j] for j in np.flatnonzero(lower > -np.inf)]
    constraints += [w[j] <= upper[j] for j in np.flatnonzero(upper < np.inf)]
    return minimum(objective, constraints), held, weaker


def check(case, shrinkage, convert=np.asarray):
    X, y, weights = case.data
    model = Relaxed(case.estimator(tol=1e-9), shrinkage=shrinkage)
    model.fit(convert(X), y, sample_weight=weights)
    optimum, held, weaker = confined_optimum(case, model.estimator_, shrinkage)
    assert model.objective_ == pytest.approx(optimum, rel=1e-6)
    assert model.objective_ == pytest.approx(weaker.objective(model), rel=1e-6)
    assert 0 <= model.dual_gap_ <= 1.01e-9 * model.objective_ + 1e-14
    assert (model.coef_[model.estimator_.coef_ == 0] == 0).all()
    for rows, coef in zip(held, np.atleast_2d(model.coef_), strict=True):
        assert np.abs(rows @ coef).max(initial=0) <= (1e-6 if "operator" in case.kinds else 0)
    return model, sum(map(len, held))


@pytest.mark.parametrize("shrinkage", [0, 0.4])
@pytest.mark.parametrize("loss", ["squared_error", "hinge", "softmax", "poisson"])
@pytest.mark.parametrize(
    "penalty", [None, "graph", "group", "latent group", "operator", "graph + group"]
)
def test_the_refit_is_the_optimum_on_the_structure(penalty, loss, shrinkage):
    l1 = 0.0 if penalty in ("latent group", "operator") else 0.1
    scale = {"squared_error": 2, "poisson": 3, "hinge": 1.1, "softmax": 0.8}[loss]
    scale *= 0.7 if "+" in str(penalty) else 1
    case = Case(loss, penalty, scale * l1, alpha=scale * (0.05 if l1 else 0.1))
    model, held = check(case, shrinkage)
    assert held
    assert model.objective_ < model.estimator_.objective_


@pytest.mark.filterwarnings("ignore:The groups .* are identical")
@settings(max_examples=40)
@given(
    st.builds(
        Case,
        loss=st.sampled_from(LOSSES),
        penalty=st.sampled_from(PENALTIES + SUMS),
        l1=st.sampled_from([0.01, 0.05]),
        alpha=st.sampled_from([0.01, 0.05]),
        fit_intercept=st.booleans(),
        seed=st.integers(0, 20),
        factors=st.booleans(),
        bounded=st.sampled_from([None, "nonnegative", "mixed"]),
    ).filter(lambda case: not (case.factors and case.seed)),
    st.sampled_from([0, 0.01, 0.7]),
    st.sampled_from([np.asarray, sp.csr_matrix]),
)
def test_random_problems(case, shrinkage, convert):
    check(case, shrinkage, convert)


@pytest.mark.parametrize("shrinkage", [0, 0.5])
@pytest.mark.parametrize(
    "case",
    [
        Case("softmax", None, 0.05, 0),
        Case("softmax", "graph", 0, 0, 0.03),
        Case("softmax", "operator", 0, 0, 0.05),
        Case("quantile", "graph", 0, 0, 0.05),
        Case("squared_error", None, 0.3, targets=3),
        Case("squared_error", "group", 0.2, 0, 0.1, targets=3),
        Case("absolute_error", "group", 0.05, 0.01, 0.05, targets=2),
        Case("gamma", "group", 0.1, 0, 0.05, targets=2),
    ],
    ids=str,
)
def test_without_l2_and_with_several_targets(case, shrinkage):
    assert check(case, shrinkage)[1]


def low_rank_problem(loss, shape):
    rng = np.random.default_rng(0)
    X, K = rng.normal(0.5, 1, (80, 12)), 1 if shape and loss != "softmax" else 4
    W = rng.normal(size=(12, 2)) @ rng.normal(size=(2, K))
    scores = 0.4 * X @ W + rng.normal(size=(80, K))
    return X, (scores - scores.mean(axis=0)).argmax(
        axis=1
    ) if loss == "softmax" else scores.squeeze()


@pytest.mark.parametrize("shrinkage", [0, 0.5])
@pytest.mark.parametrize("options", [{"l2": 0}, {"l2": 0.01}, {"bounds": (-0.4, 0.4), "l2": 0.01}])
@pytest.mark.parametrize("shape", [None, (3, 4)])
@pytest.mark.parametrize("loss", ["squared_error", "softmax"])
def test_the_trace_norm_keeps_its_subspaces(loss, shape, options, shrinkage):
    (X, y), alpha = low_rank_problem(loss, shape), 0.15 if loss == "softmax" else 0.5
    kind = PDClassifier if loss == "softmax" else PDRegressor
    first = kind(penalty=NuclearPenalty(shape), alpha=alpha, tol=1e-9, **options)
    model = Relaxed(first, shrinkage=shrinkage).fit(X, y)
    found, refit = (np.atleast_2d(each.coef_) for each in (model.estimator_, model))
    blocks = [found.T] if shape is None else found.reshape(-1, *shape)
    ranks, cores, matrices = np.atleast_1d(model.rank_), [], []
    assert 0 < ranks.max() < min(blocks[0].shape)
    for block, rank in zip(blocks, ranks, strict=True):
        U, _, Vt = np.linalg.svd(block)
        cores.append(cp.Variable((max(rank, 1),) * 2) * min(rank, 1))
        matrices.append(U[:, : max(rank, 1)] @ cores[-1] @ Vt[: max(rank, 1)])
    w = matrices[0] if shape is None else cp.vstack([cp.vec(m, "C") for m in matrices]).T
    z = X @ w + np.ones((len(X), 1)) @ cp.Variable((1, len(found)))
    objective = cp.mean(losses(loss, z, y)) + options["l2"] / 2 * cp.sum_squares(w)
    objective += shrinkage * alpha * sum(map(cp.normNuc, cores))
    optimum = minimum(objective, [cp.abs(w) <= 0.4] * ("bounds" in options))
    assert model.objective_ == pytest.approx(optimum, rel=1e-5)
    refits = [refit.T] if shape is None else refit.reshape(-1, *shape)
    assert [np.linalg.matrix_rank(each, 1e-6) for each in refits] == ranks.tolist()


@pytest.mark.parametrize("shrinkage", [0, 0.5])
def test_total_variation_keeps_its_flat_cells(shrinkage):
    rng, (D, groups) = np.random.default_rng(0), graphs.grid_gradient((5, 5))
    y = np.kron([[0, 2], [1, 0]], np.ones((3, 3)))[:5, :5].ravel() + 0.2 * rng.normal(size=25)
    penalty, options = OperatorPenalty(D, groups=groups), {"l2": 0, "fit_intercept": False}
    first = PDRegressor(penalty=penalty, alpha=0.02, tol=1e-10, **options)
    model = Relaxed(first, shrinkage=shrinkage).fit(np.eye(25), y)
    flat, w = np.setdiff1d(np.arange(40), model.active_rows_), cp.Variable(25)
    variation = sum(cp.norm(D[own] @ w) for own in groups if len(own))
    objective = cp.sum_squares(w - y) / 50 + 0.02 * shrinkage * variation
    assert model.objective_ == pytest.approx(minimum(objective, [D[flat] @ w == 0]), rel=1e-7)
    assert len(flat) > 5
    assert not (D[flat] @ model.coef_).any()


@pytest.fixture
def sparse_signal():
    rng = np.random.default_rng(0)
    X = rng.normal(1, 1, (90, 20))
    return X, X[:, :3] @ [2.0, -1.0, 1.0] + rng.normal(size=90)


def test_unshrunk_is_least_squares_on_the_support(sparse_signal):
    X, y = sparse_signal
    model = Relaxed(PDRegressor(l1=0.3, l2=0, tol=1e-12)).fit(X, y)
    support = Lasso(0.3).fit(X, y).coef_ != 0
    expected = LinearRegression().fit(X[:, support], y)
    np.testing.assert_allclose(model.coef_[support], expected.coef_, rtol=1e-6)
    np.testing.assert_allclose(model.predict(X), expected.predict(X[:, support]), atol=1e-6)
    assert SelectFromModel(model, prefit=True).get_support().tolist() == support.tolist()


def test_logistic_regression_keeps_its_l2(sparse_signal):
    X, y = sparse_signal[0], sparse_signal[1] > 2
    model = Relaxed(PDLogisticRegression(0.1, 0.5, tol=1e-12)).fit(X, y)
    support = model.coef_[0] != 0
    expected = LogisticRegression(C=0.2, tol=1e-12).fit(X[:, support], y)
    np.testing.assert_allclose(model.predict_proba(X), expected.predict_proba(X[:, support]), 1e-4)


def test_a_shrinkage_of_one_is_the_first_fit(sparse_signal):
    first = OverlappingGroupLasso(GROUPS, alpha=0.2, overlap="latent", l2=0.1)
    model = Relaxed(first, shrinkage=1).fit(*sparse_signal)
    for name in "coef_", "intercept_", "objective_", "dual_gap_", "group_norms_":
        assert np.array_equal(getattr(model, name), getattr(first.fit(*sparse_signal), name))


def test_latent_groups_keep_their_names(sparse_signal):
    groups = {"a": [0, 1], "b": [1, 2], "c": [0, 2], "d": [0, 1, 2], "e": list(range(3, 20))}
    model = Relaxed(OverlappingGroupLasso(groups, alpha=0.5, overlap="latent")).fit(*sparse_signal)
    assert set(model.active_groups_) <= set(model.estimator_.active_groups_)
    assert model.group_norms_.sum() > model.estimator_.group_norms_.sum() > 0


def test_each_band_of_a_rate_model_gets_its_observed_count():
    rng = np.random.default_rng(0)
    band, years = rng.integers(8, size=2000), rng.uniform(0.2, 1, 2000)
    y = rng.poisson(years * np.where(band < 3, 0.1, 0.6))
    X = np.column_stack([np.eye(8)[band], np.log(years)])
    first = PDRegressor("poisson", GraphPenalty("chain"), 0.02, l2=0, offset_column=8, tol=1e-12)
    model = Relaxed(first).fit(X, y)
    regions = model.regions_[band]
    assert model.coef_[8] == 1
    assert 1 < len(set(regions)) < 8
    np.testing.assert_allclose(
        np.bincount(regions, model.predict(X)), np.bincount(regions, y), 1e-5
    )


def test_a_variable_whose_levels_all_fuse_does_no_harm(sparse_signal):
    X, y = sparse_signal
    X = np.column_stack([np.eye(7)[np.arange(90) % 7], X[:, 0]])
    first = PDRegressor(penalty=GraphPenalty(graphs.grid_graph(7)), alpha=10.0, l2=0)
    expected = LinearRegression().fit(X[:, 7:], y).predict(X[:, 7:])
    np.testing.assert_allclose(Relaxed(first).fit(X, y).predict(X), expected, atol=1e-5)


def test_cox_regression_has_the_refits_baseline(sparse_signal):
    X, risk = sparse_signal
    y = np.column_stack([np.exp(-risk), np.arange(90) % 4 > 0])
    model = Relaxed(PDCoxRegression(l1=0.1, tol=1e-12)).fit(X, y)
    kept = X[:, model.coef_ != 0]
    expected = PDCoxRegression(tol=1e-12).fit(kept, y).predict_survival_function(kept)
    np.testing.assert_allclose(model.predict_survival_function(X), expected, atol=1e-5)


@pytest.mark.parametrize("loss", ["log_loss", "hinge"])
def test_factorized_data_and_several_classes(loss):
    rng = np.random.default_rng(0)
    U, V = rng.normal(size=(60, 5)), rng.normal(size=(5, 9))
    y, first = U[:, :3].argmax(axis=1), PDClassifier(loss, GraphPenalty("chain"), 0.03, 0.02, 0.01)
    model = Relaxed(first.set_params(tol=1e-10))
    expected = clone(model).fit(U @ V, y).decision_function(U @ V)
    found = model.fit(FactorizedMatrix(U, V), y).decision_function(U @ V)
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("penalty", [None, GroupPenalty(None), NuclearPenalty((4, 5))])
def test_an_empty_fit_is_the_constant_model(sparse_signal, penalty):
    first = PDRegressor(penalty=penalty, alpha=50.0) if penalty else PDRegressor(l1=50.0)
    model = Relaxed(first).fit(*sparse_signal)
    assert not model.coef_.any()
    assert model.intercept_ == pytest.approx(sparse_signal[1].mean())


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_refit_without_a_minimum_warns(n_classes):
    X, y = load_iris(return_X_y=True)
    with pytest.warns(ConvergenceWarning, match="In the refit.*separable.*larger shrinkage"):
        Relaxed(PDLogisticRegression(l1_ratio=1)).fit(X[y < n_classes], y[y < n_classes])


@pytest.mark.parametrize(
    ("model", "error", "text"),
    [
        (Relaxed(PDRegressor()), ValueError, "no sparsifying or fusing penalty"),
        (Relaxed(OverlappingGroupLasso(alpha=0)), ValueError, "no sparsifying or fusing penalty"),
        (Relaxed(Lasso()), TypeError, "estimator must be a linear estimator.*Lasso"),
        (Relaxed(AutoSearchCV(PDRegressor(l1=1))), TypeError, "best_estimator_"),
        (Relaxed(Relaxed(PDRegressor(l1=1))), TypeError, "Relaxed already"),
        (Relaxed(PDRegressor(l1=1), shrinkage=1.5), ValueError, "shrinkage"),
        (Relaxed(PDRegressor(l1=1), shrinkage=np.nan), ValueError, "shrinkage"),
    ],
)
def test_refusals(sparse_signal, model, error, text):
    with pytest.raises(error, match=text):
        model.fit(*sparse_signal)
    with pytest.raises(NotFittedError):
        model.predict(sparse_signal[0])


def test_it_is_what_its_estimator_is():
    hinge, logit = Relaxed(PDClassifier("hinge")), Relaxed(PDLogisticRegression())
    assert is_classifier(hinge)
    assert is_regressor(Relaxed(make_pipeline(StandardScaler(), PDRegressor())))
    assert [hasattr(each, "predict_proba") for each in (hinge, logit)] == [False, True]
    assert not hasattr(logit, "coef_")


def test_inside_and_around_wrappers(sparse_signal):
    (X, y), weights, first = sparse_signal, np.arange(90) % 3, PDRegressor(l1=0.3, tol=1e-10)
    X = pd.DataFrame(X).add_prefix("c")
    inside = make_pipeline(StandardScaler(), Relaxed(first))
    expected = inside.fit(X, y, relaxed__sample_weight=weights).predict(X)
    around = Relaxed(make_pipeline(StandardScaler(), first)).fit(X, y, sample_weight=weights)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(around)).predict(X), expected)
    assert around.feature_names_in_.tolist() == X.columns.tolist()
    shifted = TransformedTargetRegressor(
        around.estimator, transformer=StandardScaler(with_std=False)
    )
    np.testing.assert_allclose(Relaxed(shifted).fit(X, y, weights).predict(X), expected, atol=1e-6)
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=False)
        routed = make_pipeline(scaler, Relaxed(first.set_fit_request(sample_weight=True)))
        np.testing.assert_allclose(routed.fit(X, y, sample_weight=weights).predict(X), expected)
    encoded = Relaxed(make_pipeline(OneHotEncoder(), PDRegressor(l1=0.01))).fit(X.round() > 0, y)
    with pytest.raises(AttributeError, match="effects"):
        encoded.coef_  # noqa: B018


def test_a_path_has_the_refits(sparse_signal):
    model = Relaxed(PDRegressor(l1=1, tol=1e-10), shrinkage=0.3)
    path = regularization_path(model, *sparse_signal, strengths=[0.2, 0.8])
    for l1, coef in zip(path.strengths, path.coefs, strict=True):
        expected = model.set_params(estimator__l1=l1).fit(*sparse_signal).coef_
        np.testing.assert_allclose(coef, expected, atol=1e-4)


@pytest.fixture
def first_fits(monkeypatch):
    """The strengths at which any whole problem has been solved."""
    solved, stops = [], Bundle.stops

    def counted(bundle, problems):
        solved.extend(problem.l1 for problem in problems)
        return stops(bundle, problems)

    monkeypatch.setattr(Bundle, "stops", counted)
    return solved


@pytest.mark.usefixtures("short_range")
@pytest.mark.parametrize(
    "scoring", [None, lambda model, X, y: -np.abs(model.predict(X) - y).mean()]
)
@pytest.mark.parametrize("around", [False, True])
def test_a_path_search_equals_a_grid_search(sparse_signal, around, scoring, first_fits):
    first, keys = PDRegressor(l1=1, tol=1e-12), ("relaxed__shrinkage", "relaxed__estimator__l1")
    model = make_pipeline(StandardScaler(), Relaxed(first))
    if around:
        model = Relaxed(make_pipeline(StandardScaler(), first))
        keys = "shrinkage", "estimator__pdregressor__l1"
    grid = dict(zip(keys, ([0.5, 0, 1], [0.05, 0.5, 5.0]), strict=True))
    found = PathSearchCV(model, grid, cv=3, scoring=scoring).fit(*sparse_signal)
    assert np.count_nonzero(first_fits) == 3 * 3 + 1
    expected = GridSearchCV(model, grid, cv=3, scoring=scoring).fit(*sparse_signal)
    assert found.cv_results_["params"] == expected.cv_results_["params"]
    scores = [each.cv_results_["mean_test_score"] for each in (found, expected)]
    np.testing.assert_allclose(*scores, atol=1e-5)
    np.testing.assert_allclose(*(s.predict(sparse_signal[0]) for s in (found, expected)), 1e-5)


def test_an_auto_search_solves_each_first_fit_once(sparse_signal, first_fits):
    model, cv = Relaxed(PDRegressor(l1=1, tol=1e-10)), KFold(3)
    options = {"cv": cv, "scoring": "neg_mean_squared_error"}
    search = AutoSearchCV(model, {"shrinkage": [0, 0.5, 1]}, **options).fit(*sparse_signal)
    results = search.cv_results_
    strengths = set(results["param_estimator__l1"].tolist())
    assert len(strengths) < len(results["params"]) / 1.5
    # The best strengths are fitted once more in each fold, to try another l2.
    assert 3 * len(strengths) <= np.count_nonzero(first_fits) <= 3 * (len(strengths) + 3) + 1
    listed = [{key: [value] for key, value in each.items()} for each in results["params"]]
    expected = GridSearchCV(model, listed, **options).fit(*sparse_signal).cv_results_
    np.testing.assert_allclose(results["mean_test_score"], expected["mean_test_score"], 1e-4)
    assert search.best_params_["shrinkage"] < 1
    assert np.flatnonzero(search.coef_).tolist() == [0, 1, 2]


@pytest.mark.filterwarnings("ignore:No candidate scores better")
@pytest.mark.parametrize("seed", range(6))
def test_more_shrinkages_never_score_worse_than_the_plain_search(seed):
    rng, model = np.random.default_rng(seed), PDRegressor(l1=1, l2=0, tol=1e-10)
    X = rng.normal(size=(40, 6))
    y = X[:, :3].sum(axis=1) + 1.5 * rng.normal(size=40)
    relaxed = AutoSearchCV(Relaxed(model), {"shrinkage": [1, 0]}, cv=2).fit(X, y)
    assert relaxed.best_score_ >= AutoSearchCV(model, cv=2).fit(X, y).best_score_ - 1e-4


def test_no_fit_is_reused_at_another_l2(sparse_signal):
    model, options = Relaxed(PDRegressor(l1=1, l2=0.1, tol=1e-10)), {"cv": 2, "scoring": "r2"}
    search = AutoSearchCV(model, {"shrinkage": [0, 1]}, params=["l1", "l2"], **options)
    results = search.set_params(cv=KFold(2)).fit(*sparse_signal).cv_results_
    assert len(set(results["param_estimator__l2"].tolist())) > 2
    listed = [{key: [value] for key, value in each.items()} for each in results["params"]]
    expected = GridSearchCV(model, listed, **options).fit(*sparse_signal).cv_results_
    np.testing.assert_allclose(results["mean_test_score"], expected["mean_test_score"], atol=1e-4)


def test_a_search_refuses_a_wrong_shrinkage(sparse_signal):
    for search in PathSearchCV, AutoSearchCV:
        with pytest.raises(ValueError, match="shrinkage"):
            search(Relaxed(PDRegressor(l1=1)), {"shrinkage": [0, 2]}).fit(*sparse_signal)
        with pytest.raises(ValueError, match="no sparsifying"):
            search(Relaxed(PDRegressor())).fit(*sparse_signal)
