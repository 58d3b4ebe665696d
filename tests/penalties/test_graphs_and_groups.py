"""Every form of `graph` and `groups`, tidy or not, means what the documentation says."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from linear import GROUPS, NAMES, P, assert_same_fit, every_solver, make_data, tight
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.covariance import graphical_lasso
from sklearn.linear_model import Lasso, LinearRegression

from pdsolvers import (
    GraphGuidedSVM,
    GraphPenalty,
    OperatorPenalty,
    OverlappingGroupLasso,
    PDRegressor,
)
from pdsolvers.graphs import grid_graph

X, y = make_data(PDRegressor())
FRAME = pd.DataFrame(X, columns=NAMES)
EDGES = np.array([[0, 1], [1, 2], [4, 5]])
NAMED_EDGES = [("a", "b"), ("b", "c"), ("e", "f")]
UPPER = sp.coo_matrix((np.ones(3), EDGES.T), shape=(P, P))
MEMBERSHIP = np.array([[j in group for j in range(P)] for group in GROUPS])
TABLE = pd.DataFrame(MEMBERSHIP, columns=NAMES)[list("fdbeca")]

both_overlaps = pytest.mark.parametrize("overlap", ["sum", "latent"])


def fit_graph(graph, weights=None, data=FRAME, **options):
    model = PDRegressor(penalty=GraphPenalty(graph, weights), alpha=0.15)
    return tight(model, **options).fit(data, y)


def fit_groups(groups, weights=None, data=FRAME, **options):
    model = OverlappingGroupLasso(groups, alpha=0.2, group_weights=weights)
    return tight(model, **options).fit(data, y)


GRAPH_FORMS = {
    "lists": EDGES.tolist(),
    "set of tuples": set(map(tuple, EDGES.tolist())),
    "uint8": EDGES.astype(np.uint8),
    "whole floats": EDGES.astype(float),
    "Fortran order": np.asfortranarray(EDGES),
    "reversed": EDGES[::-1, ::-1],
    "names": NAMED_EDGES,
    "array of names": np.array(NAMED_EDGES),
    "names, some with a weight": [("a", "b", 1.0), *NAMED_EDGES[1:]],
    "names and indices": [("a", 1), (1, "c"), (4, 5)],
    "pandas": pd.DataFrame(NAMED_EDGES),
    "polars": pl.DataFrame(NAMED_EDGES, orient="row"),
    "upper triangle": UPPER,
    "lower triangle": sp.csc_array(UPPER.T),
    "symmetric": sp.csr_array(UPPER + UPPER.T),
    "Boolean with a diagonal": (UPPER + UPPER.T + sp.identity(P)).astype(bool),
    "networkx": nx.Graph(EDGES.tolist()),
    "networkx on names": nx.Graph(NAMED_EDGES),
    "networkx edge view": nx.Graph(NAMED_EDGES).edges,
    "callable": lambda names: names[EDGES],
    "loops": [*EDGES.tolist(), [3, 3], [0, 0]],
}


@pytest.mark.parametrize("form", GRAPH_FORMS)
def test_forms_of_a_graph(form):
    model = fit_graph(GRAPH_FORMS[form])
    assert_same_fit(model, fit_graph(EDGES))
    assert {(min(e), max(e)) for e in model.edges_.tolist() if e[0] != e[1]} == {
        (0, 1),
        (1, 2),
        (4, 5),
    }


def test_forms_of_edge_weights():
    weights = np.array([2.0, -0.5, 1.0])
    expected = fit_graph(EDGES, weights)
    graph = nx.Graph()
    graph.add_weighted_edges_from([("a", "b", 2.0), ("b", "c", -0.5)])
    graph.add_edge("e", "f")
    graph.add_node("d")
    for weighted in graph, sp.coo_array((weights, EDGES.T), shape=(P, P)):
        assert_same_fit(fit_graph(weighted), expected)
    assert_array_equal(expected.edge_weights_, weights)


def test_chain_and_grid():
    assert fit_graph("chain").edges_.tolist() == [[j, j + 1] for j in range(P - 1)]
    cells = np.arange(24).reshape(2, 3, 4)
    expected = {frozenset((cells[a], cells[b])) for a, b in nx.grid_graph((4, 3, 2)).edges}
    assert sorted(map(sorted, expected)) == sorted(grid_graph((2, 3, 4)).tolist())


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, lambda m: (1 * m).tolist()])
@pytest.mark.parametrize("share", [0, 0.6, 1])
def test_a_masked_grid(share, convert):
    mask = np.random.default_rng(0).random((3, 4, 5)) < share
    cells = np.argwhere(mask)
    adjacent = np.abs(cells[:, None] - cells).sum(axis=2) == 1
    edges = grid_graph(mask.shape, convert(mask))
    assert sorted(edges.tolist()) == np.argwhere(np.triu(adjacent)).tolist()
    assert (edges.shape[1], edges.dtype) == (2, np.int64)


@pytest.mark.parametrize(
    "mask", [[True] * 4, [[1, 1], [1]], [[1, 2], [0, 1]], np.full((2, 2), np.nan), [["1"] * 2] * 2]
)
def test_a_bad_mask(mask):
    with pytest.raises(ValueError, match="mask must"):
        grid_graph((2, 2), mask)


@pytest.mark.parametrize(
    "graph",
    [None, [], np.empty((0, 2), int), sp.csr_matrix((P, P)), nx.empty_graph(P)],
    ids=lambda graph: type(graph).__name__,
)
def test_a_graph_without_edges_is_no_penalty(graph):
    model = fit_graph(graph)
    assert_same_fit(model, tight(PDRegressor()).fit(X, y))
    assert model.edges_.shape == (0, 2)


@every_solver
def test_repeated_and_reversed_edges_add_up(solver):
    repeated = fit_graph([[0, 1], [1, 0], [0, 1], [2, 3], [4, 5]], [1, 1, 1, 1, 0], solver=solver)
    assert_same_fit(repeated, fit_graph([[0, 1], [2, 3]], [3, 1]))


@every_solver
def test_a_negative_weight_fuses_with_the_opposite_sign(solver):
    flip = np.array([1, 1, 1, -1, 1, 1])
    model = fit_graph([[2, 3]], [-5.0], solver=solver)
    assert model.coef_[2] == -model.coef_[3] != 0
    assert_allclose(model.coef_, flip * fit_graph([[2, 3]], [5.0], X * flip).coef_, atol=1e-5)


@every_solver
def test_contradictory_signs_force_zero(solver):
    model = fit_graph([[0, 1], [0, 1], [2, 2]], [50, -50, -50], solver=solver)
    assert model.coef_[:3].tolist() == [0, 0, 0]


def test_an_operator_can_stand_for_a_graph():
    D = np.eye(P)[EDGES[:, 0]] - np.eye(P)[EDGES[:, 1]]
    for form in D, D.astype(int).tolist(), sp.coo_array(D), np.vstack([D, np.zeros(P)]):
        model = tight(PDRegressor(penalty=OperatorPenalty(form), alpha=0.15)).fit(X, y)
        assert_same_fit(model, fit_graph(EDGES))


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
def test_glasso_on_collinear_one_hot_columns(convert):
    rng = np.random.default_rng(0)
    first = rng.integers(2, size=400)
    second, third = rng.integers(4, size=400), rng.integers(3, size=400)
    # Each block sums to one; then come a copy of column 2, a constant and zeros.
    blocks = [np.eye(2)[first], np.eye(4)[second], np.eye(3)[third]]
    data = np.column_stack([*blocks, second == 0, np.ones(400), np.zeros(400)])
    model = GraphGuidedSVM("glasso").fit(convert(data), first ^ (rng.random(400) < 0.2))
    edges = model.edges_.tolist()
    assert [0, 1] in edges
    assert [2, 9] in edges
    assert model.edges_.max() == 9


def test_glasso_finds_a_chain_and_ignores_the_scale_of_columns():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(3000, 8))
    for j in range(1, 8):
        data[:, j] += 0.4 * data[:, j - 1]
    scaled = 1000 + data * np.logspace(-2, 3, 8)
    model = PDRegressor(penalty=GraphPenalty("glasso")).fit(scaled, data[:, 0])
    assert model.edges_.tolist() == grid_graph(8).tolist()


@pytest.mark.parametrize(("n", "p", "seed"), [(200, 12, 0), (30, 40, 1), (15, 60, 2), (500, 30, 3)])
def test_glasso_finds_the_edges_of_scikit_learn(n, p, seed):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(n, p)) + rng.normal(size=(n, 4))[:, rng.integers(4, size=p)] * (
        seed % 3
    )
    correlation = 0.9 * np.corrcoef(data.T) + 0.1 * np.eye(p)
    strength = max(np.sort(np.abs(correlation[np.triu_indices(p, 1)]))[-3 * p - 1], 0.1)
    precision = graphical_lasso(correlation, strength, tol=1e-9, enet_tol=1e-12, max_iter=1000)[1]
    expected = np.argwhere(np.triu(np.abs(precision) > 1e-8, 1)).tolist()
    assert expected
    assert (
        PDRegressor(penalty=GraphPenalty("glasso")).fit(data, data[:, 0]).edges_.tolist()
        == expected
    )


GROUP_FORMS = {
    "arrays": [np.array(group) for group in GROUPS],
    "sets": tuple(map(set, GROUPS)),
    "ranges": [range(3), range(2, 4), range(4, 6)],
    "unordered": [[5, 4], [2, 0, 1], [3, 2]],
    "members repeated": [[0, 1, 2, 1], [2, 3, 3], [4, 5]],
    "with empty groups": [[], *GROUPS, []],
    "names": [["a", "b", "c"], ["c", "d"], ["e", "f"]],
    "slices of the columns": [FRAME.columns[:3], FRAME.columns[2:4], FRAME.columns[4:]],
    "dict": {"x": ["a", "b", "c"], "y": [2, 3], "z": ["e", 5]},
    "series of lists": pd.Series(GROUPS, index=list("xyz")),
    "sparse": sp.csr_matrix(MEMBERSHIP),
    "sparse array of counts": sp.coo_array(3 * MEMBERSHIP),
    "callable": lambda names: [names[group] for group in GROUPS],
    "Boolean": MEMBERSHIP,
    "Boolean frame": TABLE,
    "nullable frame": TABLE.astype("boolean"),
    "frame of objects": TABLE.astype(object),
    "frame with gaps": TABLE.astype("boolean").where(TABLE),
    "nullable frame with other columns": TABLE.assign(z=False).astype("boolean"),
    "polars": pl.DataFrame(TABLE.to_dict("list")),
    "polars with gaps": pl.DataFrame({k: [v or None for v in TABLE[k]] for k in TABLE}),
    "polars without names": pl.DataFrame(MEMBERSHIP, orient="row"),
    "named masks": dict(TABLE.iterrows()),
}


@both_overlaps
@pytest.mark.parametrize("form", GROUP_FORMS)
def test_forms_of_groups(form, overlap):
    model = fit_groups(GROUP_FORMS[form], overlap=overlap)
    assert_same_fit(model, fit_groups(GROUPS, overlap=overlap))


def test_membership_tables_of_arrow():
    arrow = pytest.importorskip("pyarrow")
    for table in TABLE.astype("bool[pyarrow]"), arrow.table(TABLE.to_dict("list")):
        assert_same_fit(fit_groups(table), fit_groups(GROUPS))


def test_a_nullable_table_that_cannot_be_matched_by_name_goes_by_position():
    table = pd.DataFrame(MEMBERSHIP, columns=list("abcdeF")).astype("boolean")
    assert_same_fit(fit_groups(table, data=X), fit_groups(GROUPS))
    with pytest.warns(UserWarning, match="by position, since X lacks 1 .* 'F'"):
        assert_same_fit(fit_groups(table), fit_groups(GROUPS))


def test_one_number_is_every_weight():
    assert_same_fit(fit_groups(GROUPS, 2), fit_groups(GROUPS, [2, 2, 2]))
    assert_same_fit(fit_groups(None, np.float32(2)), fit_groups(None, alpha=0.4))
    assert_same_fit(fit_graph(EDGES, -0.5), fit_graph(EDGES, [-0.5] * 3))
    assert_same_fit(fit_graph("glasso", 2), fit_graph("glasso", alpha=0.3))


@pytest.mark.parametrize(
    "labels",
    [
        [7, 7, None, 3, 3, 9],
        np.array([7, 7, np.nan, 3, 3, 9]),
        ["v", "v", None, "u", "u", "w"],
        pd.Series([7, 7, None, 3, 3, 9], dtype="Int64"),
        pd.Categorical(["v", "v", None, "u", "u", "w"]),
        pl.Series(["v", "v", None, "u", "u", "w"]),
        pd.Series({"f": 9, "d": 3, "a": 7, "b": 7, "c": None, "e": 3}),
        {"f": 9, "d": 3, "a": 7, 1: 7, "e": 3},
        {5: "w", 3: "u", 0: "v", 1: "v", 2: None, 4: "u"},
    ],
    ids=[
        "list",
        "floats",
        "strings",
        "nullable",
        "categorical",
        "polars",
        "by column name",
        "dict",
        "dict by index",
    ],
)
def test_one_label_per_feature(labels):
    assert_same_fit(fit_groups(labels, [1, 2, 3]), fit_groups([[3, 4], [0, 1], [5]], [1, 2, 3]))


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"body": "a"}, "unknown column name 'body'. A dict of single values maps columns"),
        ({P: "x"}, "out of range"),
        ({"a": "x", 0: "y"}, "labels column 0 twice"),
        ({"a": "x", "b": ["c"]}, "a list of features per group, got 'x'"),
        (lambda names: 3, "a callable that returns such"),
    ],
)
def test_bad_dicts_and_callables(groups, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit_groups(groups)


def test_named_groups_and_weights():
    groups = dict(zip("xyz", GROUPS, strict=True))
    expected = fit_groups(GROUPS, [3**0.5, 0.5, 100])
    for form, weights in [
        (groups, {"z": 100, "y": 0.5}),
        (pd.Series(groups), pd.Series({"z": 100, "y": 0.5, "x": 3**0.5})),
    ]:
        model = fit_groups(form, weights)
        assert_same_fit(model, expected)
        assert model.group_names_.tolist() == ["x", "y", "z"]
        assert model.active_groups_.tolist() == ["x", "y"]
        assert_allclose(model.group_norms_, [np.linalg.norm(model.coef_[g]) for g in GROUPS])


@both_overlaps
def test_no_groups_is_the_lasso(overlap):
    expected = Lasso(alpha=0.2, tol=1e-14).fit(X, y)
    model = fit_groups(None, overlap=overlap)
    assert_allclose(model.coef_, expected.coef_, atol=1e-5)
    assert_array_equal(model.active_groups_, np.flatnonzero(expected.coef_))


@every_solver
def test_a_repeated_group_counts_twice_in_a_sum_and_once_if_latent(solver):
    twice = [[0, 1], [2, 3, 4, 5], [1, 0]]
    with pytest.warns(UserWarning, match="groups 0 and 2 are identical.* once for each"):
        assert_same_fit(fit_groups(twice, 1, solver=solver), fit_groups(twice[:2], [2, 1]))
    with pytest.warns(UserWarning, match="groups 0 and 2 are identical.* active_groups_"):
        latent = fit_groups(twice, 1, solver=solver, overlap="latent")
    assert_same_fit(latent, fit_groups(twice[:2], [1, 1]))


@every_solver
def test_nested_groups_shrink_from_the_inside_out(solver):
    # With an orthogonal design the solution is a composition of block soft-thresholdings.
    target = np.array([3.0, -2.0, 1.0, 0.1])
    groups, expected = [[3], [2, 3], [0, 1, 2, 3]], target.copy()
    for group in groups:
        expected[group] *= max(1 - 0.5 / np.linalg.norm(expected[group]), 0)
    model = OverlappingGroupLasso(groups[::-1], 0.5, group_weights=[1, 1, 1], fit_intercept=False)
    model = tight(model, solver=solver).fit(2 * np.eye(4), 2 * target)
    assert_allclose(model.coef_, expected, atol=1e-5)
    assert model.coef_[3] == 0


@every_solver
@both_overlaps
@pytest.mark.parametrize(
    ("groups", "weights"), [([[2, 3], [3, 4, 5]], None), ([[0, 1], [2, 3], [3, 4, 5]], [0, 1, 1])]
)
def test_features_left_out_or_of_weight_zero_are_free(groups, weights, overlap, solver):
    model = fit_groups(groups, weights, overlap=overlap, solver=solver, alpha=100.0)
    assert_allclose(model.coef_[:2], LinearRegression().fit(X[:, :2], y).coef_, atol=1e-5)
    assert not model.coef_[2:].any()
    assert model.dual_gap_ <= model.tol * model.objective_


@both_overlaps
@pytest.mark.parametrize("groups", [[], {}, [[], []]], ids=repr)
def test_only_empty_groups_is_no_penalty(groups, overlap):
    model = fit_groups(groups, overlap=overlap)
    assert_allclose(model.coef_, LinearRegression().fit(X, y).coef_, atol=1e-5)
    assert not len(model.active_groups_)


features = st.integers(0, P - 1)


def smooth_part(model):
    return np.mean((model.predict(X) - y) ** 2) / 2 + model.l2 / 2 * model.coef_ @ model.coef_


@given(st.lists(st.tuples(features, features, st.integers(-3, 3)), max_size=9))
def test_any_graph_is_charged_by_the_formula(edges):
    model = fit_graph([e[:2] for e in edges], [e[2] for e in edges], X, tol=1e-6)
    w = model.coef_
    omega = sum(abs(c) * abs(w[i] - np.sign(c) * w[j]) for i, j, c in edges)
    assert model.objective_ == pytest.approx(smooth_part(model) + model.alpha * omega, rel=1e-12)


@pytest.mark.filterwarnings("ignore:The groups .* are identical")
@given(st.lists(st.tuples(st.lists(features, max_size=5), st.integers(0, 3)), max_size=5))
def test_any_groups_are_charged_by_the_formula(pairs):
    model = fit_groups([g for g, _ in pairs], [c for _, c in pairs], X, tol=1e-6)
    omega = sum(c * np.linalg.norm(model.coef_[list(set(group))]) for group, c in pairs)
    assert model.objective_ == pytest.approx(smooth_part(model) + model.alpha * omega, rel=1e-12)
