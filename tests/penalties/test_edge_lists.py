"""Networks as databases export them."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear import P, assert_same_fit, make_data, tight
from sklearn.base import clone

from pdsolvers import GraphPenalty, PDRegressor
from pdsolvers.graphs import from_edge_list

pytestmark = pytest.mark.filterwarnings("error")

X, y = make_data(PDRegressor())
GENES = ["TP53", "MDM2", "ATM", "EGFR", "BRCA1", "APOE"]
ENTREZ = dict(zip([*GENES, "KRAS"], [7157, 4193, 472, 1956, 672, 348, 3845], strict=True))
ROWS = [
    ("TP53", "MDM2", 0.5),
    ("MDM2", "TP53", 0.9),
    ("EGFR", "KRAS", 0.8),
    ("ATM", "EGFR", -0.7),
    ("ATM", "EGFR", 0.6),
    ("EGFR", "EGFR", -1.0),
    (None, "APOE", 0.2),
    ("BRCA1", "APOE", 0.3),
]
TABLE = pd.DataFrame(ROWS, columns=["a", "b", "score"])
EDGES, SCORES = [[1, 0], [2, 3], [4, 5]], [0.9, -0.7, 0.3]


def fit(graph, weights=None, columns=GENES):
    model = tight(PDRegressor(penalty=GraphPenalty(graph, weights), alpha=0.2))
    return model.fit(X if columns is None else pd.DataFrame(X, columns=columns), y)


FORMS = {
    "pandas": lambda: from_edge_list(TABLE, weight="score"),
    "other order": lambda: from_edge_list(TABLE.iloc[:, ::-1], source="a", target=1, weight=0),
    "nullable": lambda: from_edge_list(TABLE.convert_dtypes(), weight="score"),
    "categories": lambda: from_edge_list(TABLE.astype("category"), weight="score"),
    "polars": lambda: from_edge_list(pl.DataFrame(ROWS, list(TABLE), orient="row"), weight="score"),
    "Arrow": lambda: from_edge_list(pytest.importorskip("pyarrow").table(TABLE), weight="score"),
    "tuples": lambda: from_edge_list(iter(ROWS), weight=2),
    "array of text": lambda: from_edge_list(np.array(ROWS, str), weight=2),
    "padded": lambda: from_edge_list([(f" {a}", f"{b} ", c) for a, b, c in ROWS], weight=2),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_export_is_its_distinct_edges_among_the_columns(form):
    graph, expected = FORMS[form](), fit(EDGES, SCORES)
    for each in graph, pickle.loads(pickle.dumps(graph)), graph(GENES):
        model = fit(each)
        assert (model.edges_.tolist(), model.edge_weights_.tolist()) == (EDGES, SCORES)
        assert_same_fit(model, expected)
    assert repr(clone(GraphPenalty(graph)).graph) == "from_edge_list(<5 edges>)"


@pytest.mark.parametrize("label", [int, str])
@pytest.mark.parametrize("dtype", [float, "Int64", "string"])
def test_gene_ids_match_as_numbers_or_as_text(label, dtype):
    table = TABLE[["a", "b"]].map(ENTREZ.get).astype("Int64").astype(dtype)
    model = fit(from_edge_list(table), columns=[label(ENTREZ[gene]) for gene in GENES])
    assert model.edges_.tolist() == [[0, 1], [2, 3], [4, 5]]


def test_integers_are_positions_only_without_names():
    graph = from_edge_list([(0, 1), (1, 0), (2, 2)])
    assert fit(graph, columns=None).edges_.tolist() == [[0, 1]]
    assert fit(graph, columns=[5, 4, 3, 2, 1, 0]).edges_.tolist() == [[5, 4]]
    with pytest.raises(ValueError, match="X has no column names"):
        fit(from_edge_list([(1, 2), (7157, 672)]), columns=None)


def test_a_sif_file():
    text = "TP53 pp MDM2\nATM pd TP53\nAPOE\n"
    table = pd.read_csv(io.StringIO(text), sep=" ", header=None)
    for form in table, [line.split() for line in text.splitlines()]:
        assert fit(from_edge_list(form, target=2)).edges_.tolist() == [[0, 1], [2, 0]]
        with pytest.raises(ValueError, match="set target=, which in a SIF file"):
            fit(from_edge_list(form))


ids = st.integers(0, P + 1)


@given(st.lists(st.tuples(ids, ids, st.integers(-3, 3)), max_size=12))
def test_any_rows_are_merged_by_the_largest_score(rows):
    rows, expected = [(0, 1, 1), *rows], {}
    for a, b, score in sorted(rows, key=lambda row: (abs(row[2]), row[2])):
        if a != b and max(a, b) < P:
            expected[frozenset([str(a), str(b)])] = score
    edges = from_edge_list(rows, weight=2)(range(P))
    assert len(edges) == len(expected)
    assert {frozenset(edge[:2]): edge[2] for edge in edges} == expected


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: from_edge_list(ROWS[:3], missing="raise"), r"lacks 1 ids .* \['KRAS'\]"),
        (lambda: from_edge_list([("TP53", "Mdm2")]), "letter case: .* 'Mdm2', and X has 'MDM2'"),
        (lambda: from_edge_list([(7157, 4193)]), "same kind of id"),
        (lambda: from_edge_list([("9606.ENSP1", "9606.ENSP2")]), "same kind of id"),
        (lambda: from_edge_list([]), "empty, or has only loops"),
        (lambda: from_edge_list(TABLE[:0], weight="score"), "empty, or has only loops"),
        (lambda: from_edge_list(TABLE, missing="keep"), "missing must be one of"),
        (lambda: from_edge_list(TABLE, weight="Score"), r"weight must be .* \['a', 'b', 'score'\]"),
        (lambda: from_edge_list(TABLE, source="a", target=0), "must be different columns"),
        (lambda: from_edge_list(TABLE[["a"]]), "right separator"),
        (lambda: from_edge_list([("a", "b", "-")], weight=2), "finite numbers.* '-' in row 0"),
        (lambda: from_edge_list([("a", "b", 1), ("a", "c")], weight=2), "None in row 1"),
        (lambda: from_edge_list("links.txt"), "Read a file first"),
        (lambda: from_edge_list(pl.LazyFrame({"a": [1]})), "got LazyFrame"),
        (lambda: from_edge_list(["TP53", "MDM2"]), "a pair of ids for each edge"),
        (lambda: from_edge_list([(["a"], "b")]), "one id for each end"),
        (lambda: [("TP53", "A"), ("B", "A")], "X lacks 2 of its 3 names.*from_edge_list"),
    ],
)
def test_bad_edge_lists(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(make())


def test_an_id_that_two_columns_have():
    with pytest.raises(ValueError, match="names 'TP53', which X has twice"):
        from_edge_list(ROWS)([*GENES, "TP53"])
