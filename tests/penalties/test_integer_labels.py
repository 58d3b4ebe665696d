"""Frames whose columns have integers for names, such as Entrez gene ids."""

import warnings

import dask.dataframe as dd
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear import GROUPS, P, assert_same_fit, make_data, tight
from remarks import every_way
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pdsolvers import GraphPenalty, GroupPenalty, OverlappingGroupLasso, PDRegressor

pytestmark = pytest.mark.filterwarnings("error")

X, y = make_data(PDRegressor())
EDGES = np.array([[0, 1], [1, 2], [4, 5]])
GENES = np.array([7157, 672, 1, 1956, 2, 348])  # two of them could be positions
SHUFFLED = np.array([2, 0, 1, 5, 3, 4])
FACTORS = np.array([0, 1, 2, 3, 4, 5.0])
MEMBERSHIP = np.array([[j in group for j in range(P)] for group in GROUPS])

# From what the columns are called, to arguments that refer to them.
ARGUMENTS = {
    "pairs": lambda c: {"penalty": GraphPenalty(c[EDGES])},
    "networkx": lambda c: {"penalty": GraphPenalty(nx.Graph(c[EDGES].tolist()))},
    "groups": lambda c: {"penalty": GroupPenalty([[c[2], c[4]], c[[0, 1, 3]]])},
    "labels": lambda c: {"penalty": GroupPenalty({c[0]: "u", c[2]: "u", c[3]: "v"})},
    "list": lambda c: {"penalty": [GroupPenalty(None), GraphPenalty(c[EDGES].tolist())]},
    "factors": lambda c: {"penalty_factor": {c[0]: 0, c[2]: np.inf}},
    "bounds": lambda c: {"bounds": ({c[2]: 2}, {c[0]: 0.1})},
}
# Their order counts unless their index does.
INDEXED = {
    "factors": lambda index, order: {"penalty_factor": pd.Series(FACTORS[order], index)},
    "bounds": lambda index, order: {"bounds": (None, pd.Series(FACTORS[order], index))},
    "labels": lambda index, order: {"penalty": GroupPenalty(pd.Series(FACTORS[order] // 2, index))},
    "table": lambda index, order: {
        "penalty": GroupPenalty(pd.DataFrame(MEMBERSHIP[:, order], columns=index))
    },
}

every_argument = pytest.mark.parametrize("arguments", ARGUMENTS.values(), ids=ARGUMENTS)
every_indexed = pytest.mark.parametrize("arguments", INDEXED.values(), ids=INDEXED)


def model(arguments):
    return tight(PDRegressor(alpha=0.2 * ("penalty" in arguments), l1=0.05, l2=0.1), **arguments)


def fit(arguments, columns=None):
    return model(arguments).fit(X if columns is None else pd.DataFrame(X, columns=columns), y)


@every_argument
@pytest.mark.parametrize("dtype", [int, "Int64", object, float, "category", str])
def test_integers_that_cannot_be_positions_are_labels(arguments, dtype):
    expected = fit(arguments(np.arange(P)))
    assert_same_fit(fit(arguments(GENES), pd.Index(GENES).astype(dtype)), expected)


@every_argument
def test_labels_that_disagree_stay_positions_unless_they_are_strings(arguments):
    expected = fit(arguments(np.arange(P)))
    with pytest.warns(UserWarning, match="read by position.* write them as strings") as caught:
        assert_same_fit(fit(arguments(np.arange(P)), SHUFFLED), expected)
    assert [each.filename for each in caught] == [__file__]
    assert_same_fit(fit(arguments(SHUFFLED.astype(str)), SHUFFLED), expected)


@every_argument
@pytest.mark.parametrize("columns", [range(P), GENES, np.arange(P) + 1, SHUFFLED.astype(str)])
def test_positions_that_have_no_other_reading(arguments, columns):
    assert_same_fit(fit(arguments(np.arange(P)), columns), fit(arguments(np.arange(P))))


@every_indexed
def test_an_index_of_labels(arguments):
    own = np.arange(P)
    expected = fit(arguments(own, own))
    assert_same_fit(fit(arguments(GENES[SHUFFLED], SHUFFLED), GENES), expected)
    assert_same_fit(fit(arguments(own, own), GENES), expected)
    assert_same_fit(fit(arguments(SHUFFLED, own), SHUFFLED), expected)
    with pytest.warns(UserWarning, match="read by position"):
        assert_same_fit(fit(arguments(own, own), SHUFFLED), expected)


@given(st.lists(st.integers(-2, 9), min_size=P, max_size=P, unique=True), st.integers(0, P - 1))
def test_a_string_finds_its_label_among_any(labels, place):
    coef = fit({"penalty_factor": {str(labels[place]): np.inf}}, labels).coef_
    expected = fit({"penalty_factor": {place: np.inf}}).coef_
    np.testing.assert_allclose(coef, expected, atol=1e-5)


@every_way
def test_one_warning(way):
    frame = pd.DataFrame(X, columns=SHUFFLED)
    way.warns_once(OverlappingGroupLasso(GROUPS), frame, y, "groups is read by position")


def test_other_frames_and_callables():
    # scikit-learn 1.6 reads a polars frame's names in a way that polars has since deprecated.
    warnings.filterwarnings("ignore", "(?s).*dataframe interchange protocol", DeprecationWarning)
    arguments, expected = ARGUMENTS["pairs"](GENES), fit(ARGUMENTS["pairs"](np.arange(P)))
    frame = pd.DataFrame(X, columns=GENES)
    for data in dd.from_pandas(frame, 2), pl.DataFrame(X, list(map(str, GENES))):
        assert_same_fit(model(arguments).fit(data, y), expected)
    assert_same_fit(fit({"penalty": GraphPenalty(lambda ids: ids[EDGES])}, GENES), expected)
    scaler = StandardScaler(with_mean=False, with_std=False)
    steps = make_pipeline(scaler, model(arguments)).set_output(transform="pandas")
    with pytest.raises(ValueError, match="through a Pipeline, rename the columns to strings"):
        steps.fit(frame, y)
    assert_same_fit(steps.fit(frame.rename(columns=str), y)[-1], expected)


def test_default_labels_are_no_names_for_a_callable():
    with pytest.raises(ValueError, match="X has no column names"):
        fit({"penalty": GraphPenalty(lambda names: names[EDGES])}, range(P))


@pytest.mark.parametrize("last", [0.5, np.nan, 1e30])
def test_labels_that_are_no_integers(last):
    arguments = ARGUMENTS["pairs"](np.arange(P))
    assert_same_fit(fit(arguments, [*SHUFFLED[:-1], last]), fit(arguments))


def test_a_fit_on_an_array_forgets_the_labels():
    with pytest.raises(ValueError, match="out of range"):
        fit(ARGUMENTS["pairs"](GENES), GENES).fit(X, y)


def test_ids_that_are_neither_positions_nor_labels():
    with pytest.raises(ValueError, match=r"X lacks 2 of them, such as 99.*from_edge_list"):
        fit({"penalty": GraphPenalty([(7157, 672), (99, 100)])}, GENES)
