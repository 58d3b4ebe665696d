"""Bad input raises an error that names the cause, and leaves the estimator as it was."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from linear import GROUPS, NAMES, N, P, every_model, make_data, tight
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from pdsolvers import (
    GraphGuidedSVM,
    GraphPenalty,
    GroupPenalty,
    OperatorPenalty,
    OverlappingGroupLasso,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
)
from pdsolvers.solvers import SDCA, Newton
from pdsolvers.solvers.base import Capabilities

X, y = make_data()


def with_entry(array, value):
    changed = np.array(array, dtype=np.result_type(float, np.array(value)))
    changed.flat[3] = value
    return changed


class OnlySquares(SDCA):
    capabilities = Capabilities(lambda loss: loss.quadratic, ())


BAD_PARAMETERS = [
    (PDLogisticRegression(C=0), "C must be > 0"),
    (PDLogisticRegression(C=np.nan), "C must be a finite"),
    (PDLogisticRegression(C="1"), "C must be a real number"),
    (PDLogisticRegression(C=1e-320), "C is too small"),
    (PDLogisticRegression(l1_ratio=1.5), "l1_ratio must be >= 0 and <= 1"),
    (PDClassifier(alpha=-1), "alpha must be >= 0"),
    (PDClassifier(l1=-1), "l1 must be >= 0"),
    (PDClassifier(l2=np.inf), "l2 must be a finite"),
    (PDClassifier(loss="huber"), "loss must be one of 'log_loss'"),
    (PDClassifier(penalty="l1"), "set the strengths l1 and l2"),
    (PDClassifier(tol=-1), "tol must be >= 0"),
    (PDClassifier(max_iter=0), "max_iter must be >= 1"),
    (PDClassifier(max_iter=1.5), "max_iter must be an integer"),
    (PDClassifier(n_jobs=0), "n_jobs must be"),
    (PDClassifier(verbose=-1), "verbose must be"),
    (PDClassifier(fit_intercept="no"), "fit_intercept must be True or False"),
    (PDClassifier(warm_start="no"), "warm_start must be True or False"),
    (PDClassifier(random_state=-1), "random_state is invalid"),
    (PDClassifier(class_weight="even"), "class_weight must be a dict"),
    (PDClassifier(class_weight={0: -1}), "class_weight must not be negative"),
    (PDClassifier(class_weight={0: "a"}), "class_weight must be numeric"),
    (PDClassifier(class_weight={"yes": 2}), "class_weight names 'yes'"),
    (PDClassifier(class_weight={0: 0}), "only one class"),
    (PDClassifier(solver="saga"), "solver must be one of 'auto'"),
    (PDClassifier(solver=Newton(system="qr")), "system must be one of"),
    (PDClassifier(solver=OnlySquares()), "does not take the log_loss loss.*'newton'"),
    (PDRegressor(loss="hinge"), "loss must be one of 'squared_error'"),
    (PDRegressor(loss="huber", epsilon=0), "epsilon must be > 0"),
    (PDRegressor(loss="quantile", quantile=1), "quantile must be > 0 and < 1"),
    (GraphGuidedSVM([[0, P]]), "graph has the feature index 6, which is out of range"),
    (GraphGuidedSVM(np.array([[0, -1]])), "graph has the feature index -1"),
    (GraphGuidedSVM([[0, 2**70]]), "out of range"),
    (GraphGuidedSVM([[0, 1.5]]), "graph must hold feature indices or column names"),
    (GraphGuidedSVM([("a", "zz")]), "graph has the unknown column name 'zz'"),
    (GraphGuidedSVM([[0, 1], [2]]), r"graph must have shape \(n_edges, 2\)"),
    (GraphGuidedSVM(np.eye(P)), "adjacency matrix as a scipy.sparse"),
    (GraphGuidedSVM(sp.identity(P + 1)), r"adjacency matrix of 6 features"),
    (GraphGuidedSVM(sp.csr_matrix(np.arange(P * P).reshape(P, P))), "graph is not symmetric"),
    (GraphGuidedSVM(sp.identity(P) * np.nan), "graph contains NaN"),
    (GraphGuidedSVM(nx.grid_2d_graph(2, 3)), r"graph must hold feature indices.*\(0, 0\)"),
    (GraphGuidedSVM("ring"), "graph must be one of 'chain', 'glasso'"),
    (GraphGuidedSVM(3), "graph must be pairs"),
    (GraphGuidedSVM(zip([0], [1], strict=True)), "graph must be pairs"),
    (GraphGuidedSVM("chain", edge_weights=[1]), "edge_weights must hold one number per edge"),
    (GraphGuidedSVM([[0, 1]], edge_weights=[np.inf]), "edge_weights contains NaN or infinity"),
    (GraphGuidedSVM("glasso", edge_weights=[1]), "edge_weights must be None"),
    (PDClassifier(penalty=GraphPenalty("chain", quadratic=-1)), "quadratic must be >= 0"),
    (OverlappingGroupLasso([[0, P]]), "groups has the feature index 6"),
    (OverlappingGroupLasso({"g": ["zz"]}), "groups has the unknown column name 'zz'"),
    (OverlappingGroupLasso({"g": "a"}), "a list of features per group"),
    (OverlappingGroupLasso([[0, 1], 2]), "a list of features per group"),
    (OverlappingGroupLasso([0, 1, 2]), "one label per feature"),
    (OverlappingGroupLasso([0, 0, 1, 1, "a", "a"]), "labels that cannot be sorted"),
    (OverlappingGroupLasso([[True, False]]), "groups must hold feature indices"),
    (OverlappingGroupLasso(np.eye(P, dtype=int)), "Boolean or sparse"),
    (OverlappingGroupLasso(pd.Series(0, index=list("abcdez"))), "unknown column name 'z'"),
    (OverlappingGroupLasso(sp.identity(P + 1)), r"\(n_groups, n_features\)"),
    (OverlappingGroupLasso(2), "groups must be lists"),
    (OverlappingGroupLasso(GROUPS, group_weights=[1]), "group_weights must hold one number"),
    (OverlappingGroupLasso(GROUPS, group_weights=[1, -1, 1]), "group_weights must not be negative"),
    (OverlappingGroupLasso(GROUPS, group_weights="size"), "group_weights must be one of 'spread'"),
    (OverlappingGroupLasso(GROUPS, group_weights=np.nan), "group_weights contains NaN"),
    (GraphGuidedSVM([("a", "b", np.nan)]), "graph contains NaN"),
    (GraphGuidedSVM([(0, 1, 0.5)]), "more columns through graphs.from_edge_list"),
    (OverlappingGroupLasso(GROUPS, group_weights={"g": 1}), "unknown group 'g'"),
    (PDRegressor(penalty=GroupPenalty(GROUPS, overlap="max")), "overlap must be one of"),
    (PDRegressor(penalty=OperatorPenalty(np.eye(P + 1))), "D has 7 columns, but X has 6"),
    (PDRegressor(penalty=OperatorPenalty(np.ones(P))), "D must be two-dimensional"),
    (PDRegressor(penalty=OperatorPenalty(with_entry(np.eye(P), np.nan))), "D contains NaN"),
]


@pytest.mark.parametrize(("model", "message"), BAD_PARAMETERS, ids=[m for _, m in BAD_PARAMETERS])
def test_bad_parameter(model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(pd.DataFrame(X, columns=NAMES), y)
    with pytest.raises(NotFittedError):
        model.predict(X)


BAD_DATA = [
    ({"X": with_entry(X, np.nan)}, "X contains NaN"),
    ({"X": sp.csr_matrix(with_entry(X, np.inf))}, "X contains infinity"),
    ({"X": pd.DataFrame(with_entry(X, np.nan)).astype("Int64")}, "X contains NaN"),
    ({"X": with_entry(X, 1e200)}, "X has values beyond"),
    ({"X": with_entry(X, 1j)}, "Complex data"),
    ({"X": X[:0], "y": y[:0]}, "0 sample"),
    ({"X": X[:, 0]}, "Expected 2D array"),
    ({"y": with_entry(y, np.nan)}, "y contains NaN"),
    ({"y": pd.Series([None, *y[1:]], dtype="Int64")}, "y contains NaN"),
    ({"y": [None, *y[1:]]}, "y (has missing|contains NaN)"),
    ({"y": y[1:]}, "inconsistent numbers of samples"),
    ({"sample_weight": -np.ones(N)}, "sample_weight must not be negative"),
    ({"sample_weight": np.zeros(N)}, "weight zero"),
    ({"sample_weight": np.ones(N - 1)}, r"sample_weight must have shape \(60,\)"),
    ({"sample_weight": with_entry(np.ones(N), np.nan)}, "sample_weight contains NaN"),
    ({"sample_weight": ["heavy"] * N}, "sample_weight"),
]


@pytest.mark.parametrize("model", [PDClassifier(), PDRegressor()], ids=repr)
@pytest.mark.parametrize(("change", "message"), BAD_DATA, ids=[m for _, m in BAD_DATA])
def test_bad_data(model, change, message):
    with pytest.raises(ValueError, match=message):
        clone(model).fit(**{"X": X, "y": y} | change)


@pytest.mark.parametrize(
    ("model", "target", "message"),
    [
        (PDClassifier(), np.ones(N), "only one class"),
        (PDClassifier(), np.linspace(0, 1, N), "Unknown label type"),
        (PDClassifier(), pd.Series([None, *"ab" * 29, "a"], dtype="string"), "missing labels"),
        (PDClassifier(), pd.Categorical([None, *"ab" * 29, "a"]), "missing labels"),
        (PDClassifier(), np.column_stack([y, y]), "y should be a 1d array"),
        (PDRegressor(), np.ones((N, 2, 2)), "y should be a 1d array|y must have"),
        (PDRegressor(), list("ab" * 30), "y must be numeric"),
    ],
)
def test_bad_target(model, target, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, target)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_entry(X, np.nan), "X contains NaN"),
        (X[:, 1:], "X has 5 features"),
        (X[:0], "0 sample"),
    ],
)
def test_bad_data_at_predict(data, message):
    with pytest.raises(ValueError, match=message):
        PDClassifier().fit(X, y).predict(data)


def test_a_fit_on_an_array_forgets_earlier_column_names():
    model = PDClassifier().fit(pd.DataFrame(X, columns=NAMES), y)
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        model.predict(X)
    assert not hasattr(model.fit(X, y), "feature_names_in_")


@every_model
def test_a_failed_fit_keeps_the_previous_model(model):
    model = tight(model).fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(with_entry(X[:, :3], np.nan), y)
    np.testing.assert_array_equal(model.predict(X), before)
