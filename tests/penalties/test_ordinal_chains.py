"""Chains of levels behind encoders that drop, pool or scale their columns."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear import assert_same_fit, tight
from numpy.testing import assert_allclose
from remarks import WAYS, every_way
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MinMaxScaler,
    OneHotEncoder,
    PolynomialFeatures,
    StandardScaler,
)

from pdsolvers import GraphGuidedSVM, GraphPenalty, GroupPenalty, PDRegressor
from pdsolvers.graphs import ordinal_chains

pytestmark = pytest.mark.filterwarnings("error")

RNG, LEVELS = np.random.default_rng(0), ["low", "mid", "high", "top"]
PADDED = ["low", "mid", "unused", "high", "top"]
FRAME = pd.DataFrame({"grade": RNG.choice(LEVELS, 200, p=[0.15, 0.45, 0.25, 0.15])})
FRAME["grade_points"] = RNG.normal(size=200)  # named like a level
y = FRAME["grade"].map({"low": 0, "mid": 0, "high": 1, "top": 3}) + 0.3 * RNG.normal(size=200)


def chained(levels, dropped="bridge", quadratic=0.0, weights=None):
    penalty = GraphPenalty(ordinal_chains({"grade": levels}, dropped=dropped), weights, quadratic)
    return tight(PDRegressor(penalty=penalty, alpha=0.02, l2=0))


def pipeline(model, *between, prefixes=False, **encoding):
    encoder = OneHotEncoder(sparse_output=False, **encoding)
    options = {"remainder": "passthrough", "verbose_feature_names_out": prefixes}
    columns = make_column_transformer((encoder, ["grade"]), **options)
    return make_pipeline(columns, *between, model).set_output(transform="pandas")


@given(st.sampled_from(LEVELS), st.sampled_from([0, 2.0]), st.sampled_from([None, [1, 3, 0.5]]))
def test_a_level_tied_to_zero_gives_the_model_with_all_columns(level, quadratic, weights):
    expected = pipeline(chained(LEVELS, "bridge", quadratic, weights)).fit(FRAME, y)
    found = pipeline(chained(LEVELS, "zero", quadratic, weights), drop=[level]).fit(FRAME, y)
    assert found[-1].objective_ == pytest.approx(expected[-1].objective_, rel=1e-9)
    assert_allclose(found.predict(FRAME), expected.predict(FRAME), atol=1e-5)


def test_a_level_fuses_exactly_with_the_dropped_one():
    model = pipeline(chained(LEVELS, "zero"), drop=["low"]).fit(FRAME, y)[-1]
    assert pd.Series(model.coef_, model.feature_names_in_)["grade_mid"] == 0
    edges = model.penalty.graph(model.feature_names_in_)
    assert edges[0] == ("grade_mid", "grade_mid", -0.5)
    listed = tight(model, penalty=GraphPenalty(edges))
    assert_same_fit(pipeline(listed, drop=["low"]).fit(FRAME, y)[-1], model)


def test_an_object_from_an_old_pickle_bridges():
    old = ordinal_chains.__new__(ordinal_chains)
    vars(old).update(levels={"v": [1, 2, 3]})
    assert old(["v_1", "v_3"]) == [("v_1", "v_3")]


BROKEN = {
    "misspelt": (
        pipeline(chained(["low", "Mid", "high", "top"])),
        r"\['Mid'\].* \['mid'\] match no",
    ),
    "misspelt and zero": (
        pipeline(chained(["low", "midd", "high", "top"], "zero"), drop=["low"], prefixes=True),
        r"'midd'.* \['mid'\] match no",
    ),
    "dropped": (pipeline(chained(LEVELS), drop="first"), r"\['high'\] .* dropped='zero'"),
    "pooled": (pipeline(chained(LEVELS), max_categories=3), "Turn off the encoder's pooling"),
    "scaled": (pipeline(chained(LEVELS), StandardScaler()), "'grade' are scaled"),
    "scaled and zero": (
        pipeline(chained(LEVELS, "zero"), StandardScaler(with_mean=False), drop="first"),
        "'grade' are scaled",
    ),
}


@every_way
@pytest.mark.parametrize("case", BROKEN)
def test_a_broken_chain_warns(case, way):
    way.warns_once(BROKEN[case][0], FRAME, y, BROKEN[case][1])


SOUND = {
    "plain": pipeline(chained(LEVELS)),
    "unused level": pipeline(chained(PADDED)),
    "unused level with a column": pipeline(chained(PADDED), categories=[PADDED]),
    "unlisted level": pipeline(chained(LEVELS[1:])),
    "unlisted level and zero": pipeline(chained(LEVELS[:3], "zero"), drop=["low"]),
    "equal steps": pipeline(chained(PADDED), MinMaxScaler((-1, 1))),
    "centred": pipeline(chained(PADDED), StandardScaler(with_std=False)),
    "float32": pipeline(chained(PADDED), FunctionTransformer(lambda X: X.astype("float32") / 3)),
    "products": pipeline(tight(chained(PADDED), l2=0.1), PolynomialFeatures()),
}


@pytest.mark.parametrize("case", SOUND)
@pytest.mark.parametrize("gaps", [False, True])
def test_a_sound_chain_is_quiet(case, gaps):
    gaps = gaps and "column" not in case  # fixed categories refuse a missing value
    frame = FRAME.assign(grade=FRAME["grade"].mask(gaps & (FRAME.index < 20)))
    assert WAYS[0].messages(SOUND[case], frame, y) == []


@every_way
def test_a_level_that_one_fold_lacks_is_quiet(way):
    frame = FRAME.assign(grade=["unused", *FRAME["grade"][1:]])
    assert way.messages(pipeline(chained(PADDED[1:]), handle_unknown="ignore"), frame, y) == []


DUMMIES = pd.get_dummies(FRAME, dtype=float)
CONTAINERS = {
    "dense": lambda frame: frame,
    "sparse": lambda frame: frame.astype(pd.SparseDtype(float, 0)),
    "dask": lambda frame: dd.from_pandas(frame, 3),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("classifies", [True, False])
def test_the_rows_are_read_in_any_container(container, fit_intercept, classifies):
    graph, convert = ordinal_chains({"grade": PADDED}), CONTAINERS[container]
    model = PDRegressor(penalty=[GroupPenalty(None), GraphPenalty(graph)], l2=0.1)
    model = GraphGuidedSVM(graph, l2=0.1, loss="log_loss") if classifies else model
    model, target = model.set_params(fit_intercept=fit_intercept), y.round().clip(0, 2).to_numpy()
    model.fit(convert(DUMMIES), target)
    reduced = convert(DUMMIES.drop(columns="grade_low"))
    with pytest.warns(UserWarning, match="none of the indicators"):
        model.fit(reduced, target)
    model.fit(reduced, target, sample_weight=1 - DUMMIES["grade_low"].to_numpy())
    with pytest.warns(UserWarning, match="steps from 1 to 4"):
        model.fit(convert(DUMMIES * [1, 1, 2, 3, 4]), target)
