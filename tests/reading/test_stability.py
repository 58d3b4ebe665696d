"""`StabilitySelection`: its paths, its halves, its bound and its errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, lars_path
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler

from pdsolvers import (
    GraphGuidedSVM,
    GraphPenalty,
    NuclearPenalty,
    OperatorPenalty,
    OverlappingGroupLasso,
    PDClassifier,
    PDCoxRegression,
    PDLogisticRegression,
    PDRegressor,
    StabilitySelection,
)
from pdsolvers.reading.halves import Halves

LASSO = PDRegressor(l1=1.0, l2=0)


def signal(coef, n=120, seed=0, noise=1.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, len(coef)))).add_prefix("c")
    return X, X @ np.asarray(coef, float) + noise * rng.normal(size=n)


@pytest.fixture
def drawn(monkeypatch):
    """The rows of every half."""
    halves, draw = [], Halves.draw
    monkeypatch.setattr(Halves, "draw", lambda *a: halves.extend(draw(*a)) or halves)
    return halves


def test_each_half_selects_the_first_to_enter_the_exact_path(drawn):
    X, y = signal([1, -0.6, 0.3, *[0] * 27])
    selector = StabilitySelection(LASSO, max_selected=4, n_pairs=6).fit(X, y)
    counts = np.zeros(30)
    for rows in drawn:
        target = y.to_numpy()[rows] - y.iloc[rows].mean()
        own = X.to_numpy()[rows] - X.to_numpy()[rows].mean(axis=0)
        entered = (lars_path(own, target, method="lasso")[2] != 0).cumsum(axis=1) > 0
        counts += entered[:, entered.sum(axis=0) <= 4][:, -1]
    np.testing.assert_allclose(selector.frequencies_, counts / 12)
    assert np.array_equal(selector.group_frequencies_, selector.frequencies_)
    assert selector.selected_.tolist() == X.columns[counts >= 9].tolist()
    assert selector.get_feature_names_out().tolist() == selector.selected_.tolist()
    assert np.array_equal(selector.transform(X), X[selector.selected_])


@pytest.mark.numerics
@pytest.mark.parametrize("threshold", [0.6, 0.9])
def test_the_bound_holds_on_pure_noise(threshold):
    found = []
    for seed in range(12):
        selector = StabilitySelection(LASSO, threshold=threshold, n_pairs=8, random_state=seed)
        found.append(len(selector.fit(*signal([0] * 80, 40, seed)).selected_))
    assert selector.max_selected_ == {0.6: 4, 0.9: 8}[threshold]
    assert selector.expected_false_ == pytest.approx(1)
    assert selector.frequencies_.sum() == pytest.approx(selector.max_selected_, abs=0.2)
    assert np.mean(found) <= selector.expected_false_


def test_overlapping_groups_are_counted_by_name():
    X, y = signal([1, 1, 1, *[0] * 27])
    groups = {f"g{k}": X.columns[2 * k : 2 * k + 3].tolist() for k in range(14)} | {"none": []}
    selector = StabilitySelection(OverlappingGroupLasso(groups, overlap="latent"), n_pairs=8)
    selector = pickle.loads(pickle.dumps(selector.fit(X, y)))
    assert (selector.unit_, selector.selected_.tolist()) == ("group", ["g0"])
    assert selector.group_names_.tolist() == list(groups)
    assert selector.expected_false_ == pytest.approx(2**2 / (0.5 * 14))
    assert selector.get_feature_names_out().tolist() == ["c0", "c1", "c2", "c29"]  # in no group


@pytest.mark.parametrize(
    ("model", "unit", "selected", "features"),
    [
        (PDRegressor(penalty=GraphPenalty("chain")), "edge", ["c5 | c6"], [5, 6]),
        (PDRegressor(penalty=OperatorPenalty(np.diff(np.eye(12), axis=0))), "row", [5], [5, 6]),
    ],
)
def test_an_edge_enters_when_it_is_cut(model, unit, selected, features):
    selector = StabilitySelection(model, n_pairs=6, max_selected=1).fit(
        *signal([1] * 6 + [-1] * 6, 400)
    )
    assert (selector.unit_, selector.selected_.tolist()) == (unit, selected)
    assert selector.get_support(indices=True).tolist() == features
    assert selector.expected_false_ == pytest.approx(1 / (0.5 * 11))


@pytest.mark.parametrize(
    ("model", "target"),
    [
        (PDLogisticRegression(l1_ratio=1), lambda y: np.where(y > 0, "yes", "no")),
        (PDClassifier(l1=0.1), lambda y: np.digitize(y, [-1, 1])),
        (GraphGuidedSVM("chain", l1=0.1), lambda y: y > 0),
        (PDCoxRegression(l1=0.1), lambda y: np.column_stack([np.exp(-y), np.arange(120) % 3 > 0])),
        (OverlappingGroupLasso(), lambda y: np.column_stack([y, -y])),
        (make_pipeline(StandardScaler(), FunctionTransformer(np.arcsinh), LASSO), np.asarray),
    ],
)
def test_other_models_find_the_signal(model, target):
    X, y = signal([0, 2, 0, 0, -2, *[0] * 15], noise=0.5)
    selector = StabilitySelection(model, n_pairs=4, max_selected=2).fit(X, target(y))
    assert selector.get_support(indices=True).tolist() == [1, 4]


def test_features_that_cannot_enter_do_not_count():
    X, y = signal([1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0])
    X["c10"] = 3.0
    model = PDRegressor(l1=1.0, penalty_factor={"c2": 0, "c3": np.inf}, offset_column="c11")
    selector = StabilitySelection(model, n_pairs=5).fit(X, y + X["c11"])
    assert (selector.max_selected_, selector.expected_false_) == (2, 1.0)
    assert selector.get_feature_names_out().tolist() == ["c0", "c1", "c2", "c11"]


def test_each_half_gets_its_share_of_rare_counts(drawn):
    counts = np.float64(np.arange(120) < 2)
    StabilitySelection(PDRegressor("poisson", l1=1.0), n_pairs=5).fit(signal([0] * 4)[0], counts)
    assert [counts[rows].sum() for rows in drawn] == [1] * 10


def test_an_empty_selection_is_no_error():
    selector = StabilitySelection(LASSO, n_pairs=2).fit(signal([0] * 5)[0], np.ones(120))
    assert not selector.frequencies_.any()
    assert not len(selector.selected_)


def test_threads_sparse_data_and_the_bar_change_nothing(capsys):
    X, y = signal([1, 0.3, *[0] * 20])
    expected = StabilitySelection(LASSO, n_pairs=5).fit(X, y).frequencies_
    selector = StabilitySelection(LASSO, n_pairs=5, n_jobs=2, verbose=1)
    assert np.array_equal(selector.fit(sp.csr_matrix(X), y).frequencies_, expected)
    assert "10/10" in capsys.readouterr().err
    assert not np.array_equal(selector.set_params(random_state=1).fit(X, y).frequencies_, expected)


@pytest.mark.parametrize("routing", [False, True])
def test_groups_and_weights_reach_the_halves(drawn, routing):
    (X, y), groups = signal([1, 0, 0, 0]), np.arange(120) // 4
    weights = np.float64(groups > 9)
    with config_context(enable_metadata_routing=routing):
        selector = StabilitySelection(PDRegressor(l1=1.0), n_pairs=3)
        if routing:
            selector.set_fit_request(groups=True).estimator.set_fit_request(sample_weight=True)
        step = make_pipeline(selector)
        prefix = "" if routing else "stabilityselection__"
        step.fit(X, y, **{prefix + "groups": groups, prefix + "sample_weight": weights})
    assert [np.bincount(groups[rows]).tolist().count(4) for rows in drawn] == [10] * 6
    assert min(map(min, drawn)) == 40


@given(st.lists(st.integers(0, 2), min_size=4, max_size=40), st.booleans(), st.integers(0, 9))
def test_halves_are_complementary_and_stratified(labels, grouped, seed):
    strata = np.array([0, 0, 1, 1, *labels]).repeat(1 + grouped)
    groups = np.arange(len(strata)) // 2 if grouped else None
    halves = Halves(np.arange(len(strata)), strata, groups, 2)
    first, second = halves.draw(1, np.random.default_rng(seed))
    assert len(first) == len(second) == (4 + len(labels)) // 2 * (1 + grouped)
    assert not set(first // (1 + grouped)) & set(second // (1 + grouped))
    counts = [np.bincount(strata[rows], minlength=3) for rows in (first, second)]
    assert np.ptp(counts, axis=0).max() <= 1 + grouped


def test_fits_that_are_not_certified_warn_once():
    model = PDClassifier("hinge", l1=1.0, solver="sdca", max_iter=1, random_state=0)
    X, y = signal([1, 0, 0, 0, 0, 0, 0, 0])
    with pytest.warns(ConvergenceWarning, match="fits did not converge") as caught:
        StabilitySelection(model, n_pairs=1).fit(X, y > 0)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "params", "error", "text"),
    [
        ({"estimator": PDRegressor()}, {}, ValueError, "no sparsifying or fusing"),
        ({"estimator": PDRegressor(penalty=NuclearPenalty())}, {}, ValueError, "nothing to select"),
        ({"estimator": Lasso()}, {}, TypeError, "estimator must be a linear estimator"),
        ({"estimator": make_pipeline(PolynomialFeatures(), LASSO)}, {}, ValueError, "last step"),
        ({"threshold": 0.5}, {}, ValueError, "threshold must be above 0.5"),
        ({"max_selected": 0}, {}, ValueError, "max_selected"),
        ({"n_pairs": 0}, {}, ValueError, "n_pairs"),
        ({}, {"groups": [1, 2]}, ValueError, "groups must have a label for each"),
        ({}, {"groups": np.full(120, np.nan)}, ValueError, "groups.*missing"),
        ({}, {"groups": np.ones(120)}, ValueError, "at least two groups"),
        ({}, {"weights": 1}, TypeError, "no argument 'weights'"),
    ],
)
def test_refusals(options, params, error, text):
    with pytest.raises(error, match=text):
        StabilitySelection(LASSO).set_params(**options).fit(*signal([1, 0, 0]), **params)


def test_a_class_of_one_sample_cannot_be_halved():
    with pytest.raises(ValueError, match="two samples in two classes; got 1 sample in one class"):
        StabilitySelection(PDClassifier(l1=0.1)).fit(signal([1, 0])[0], np.arange(120) == 3)
