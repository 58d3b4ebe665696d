"""Groups and chains from the names that scikit-learn's transformers give their columns."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from linear import assert_same_fit, tight
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    KBinsDiscretizer,
    OneHotEncoder,
    PolynomialFeatures,
    SplineTransformer,
    StandardScaler,
)

from pdsolvers import GraphGuidedSVM, GraphPenalty, OverlappingGroupLasso, PathSearchCV, PDRegressor
from pdsolvers.graphs import ordinal_chains
from pdsolvers.groups import by_variable

ROWS, RNG = 120, np.random.default_rng(0)
SIZES = ["S", "M", "L", "X L"]
NUMERIC = ["age", "card", "mean radius", "mean"]
LEVELS = {
    "age_group": ["young", "middle_aged", "old age"],
    "product": ["gift card", "cash", "by card age", "__missing__"],
    "size": SIZES,
    "sex": ["F", "M"],
}
FRAME = pd.DataFrame(
    {name: RNG.uniform(1, 2, ROWS) for name in NUMERIC}
    | {name: RNG.choice(levels, ROWS) for name, levels in LEVELS.items()}
)
TARGET = 3 * FRAME["age"] + 2 * FRAME["size"].isin(SIZES[2:]) + 0.3 * RNG.normal(size=ROWS)


def one_hot(**options):
    return OneHotEncoder(sparse_output=False, handle_unknown="ignore", **options)


def encoder(numeric=None, names=("num", "cat"), prefixes=True, **options):
    parts = [(names[0], numeric or StandardScaler(), NUMERIC)]
    parts += [(names[1], one_hot(**options), list(LEVELS))]
    return ColumnTransformer(parts, verbose_feature_names_out=prefixes)


def nested(name, inner):
    return ColumnTransformer([(name, inner, list(FRAME))])


def columns_that_respond(transformer, frame):
    """For each variable, the columns that change when it does."""
    transformer = clone(transformer).set_output(transform="pandas").fit(frame)
    many = frame.sample(1500, replace=True, random_state=0).reset_index(drop=True)
    many = many.apply(lambda column: RNG.permutation(column.to_numpy()))
    before = transformer.transform(many)
    shuffled = {name: many.assign(**{name: many[name].to_numpy()[::-1]}) for name in frame}
    changed = {name: transformer.transform(each) != before for name, each in shuffled.items()}
    constant = set(before.columns[before.nunique() == 1])
    groups = {name: before.columns[mask.any()].tolist() for name, mask in changed.items()}
    return before.columns, groups, constant


def assert_groups_follow_the_data(transformer, frame=FRAME):
    columns, expected, constant = columns_that_respond(transformer, frame)
    groups = by_variable(frame.columns)(columns)
    assert list(groups) == list(frame)
    assert {k: [c for c in found if c not in constant] for k, found in groups.items()} == expected


ENCODERS = {
    "scaled": {},
    "splines": {"numeric": SplineTransformer(n_knots=2, degree=2)},
    "bins": {"numeric": KBinsDiscretizer(3, encode="onehot-dense", strategy="uniform")},
    "powers": {"numeric": PolynomialFeatures(3)},
    "dropped": {"drop": "first"},
    "infrequent": {"max_categories": 3},
    "named like variables": {"names": ("sex", "age")},
    "names with spaces": {"names": ("size of it", "one hot")},
}


@pytest.mark.parametrize("prefixes", [True, False])
@pytest.mark.parametrize("options", ENCODERS)
def test_encoded_columns(options, prefixes):
    assert_groups_follow_the_data(encoder(prefixes=prefixes, **ENCODERS[options]))


@pytest.mark.parametrize("prefixes", [True, False])
@pytest.mark.parametrize(
    ("options", "products"),
    [
        ("scaled", PolynomialFeatures(2)),
        ("scaled", PolynomialFeatures((2, 2), interaction_only=True)),
        ("dropped", PolynomialFeatures(3, interaction_only=True, include_bias=False)),
        ("splines", PolynomialFeatures(2)),
        ("named like variables", PolynomialFeatures(2)),
        ("names with spaces", PolynomialFeatures(2)),
    ],
    ids=str,
)
def test_products_of_encoded_columns(options, products, prefixes):
    steps = make_pipeline(encoder(prefixes=prefixes, **ENCODERS[options]), products)
    assert_groups_follow_the_data(nested("size", steps) if options == "scaled" else steps)


@pytest.mark.parametrize("prefixes", [True, False])
def test_missing_values_and_the_remainder(prefixes):
    frame = FRAME.mask(RNG.random(FRAME.shape) < [0.2, 0, 0.2, 0, 0.2, 0.2, 0, 0])
    imputer = make_pipeline(SimpleImputer(add_indicator=True), PolynomialFeatures(2))
    parts = [("num", imputer, NUMERIC[:3]), ("cat", one_hot(), list(LEVELS))]
    steps = ColumnTransformer(parts, remainder="passthrough", verbose_feature_names_out=prefixes)
    assert_groups_follow_the_data(steps, frame)


@pytest.mark.parametrize("prefixes", [True, False])
@pytest.mark.parametrize("degree", [1, 2])
def test_levels_that_all_have_double_underscores(prefixes, degree):
    lineages = ["k__Bacteria; p__Firmicutes", "k__Bacteria|p__TM7", "k__"]
    frame = FRAME.assign(size=RNG.choice(lineages, ROWS), sex=RNG.choice(["__f", "__m"], ROWS))
    steps = make_pipeline(encoder(prefixes=prefixes), PolynomialFeatures(degree))
    assert_groups_follow_the_data(steps, frame)


@pytest.mark.parametrize(
    "sources",
    [
        {"1": "", "poly__1": ""},
        {"race__sex_M": "sex", "race__race_white": "race"},
        {"product_gift card": "product", "card": "card"},
        {"cat__product_gift": "product", "cat__product_gift card": "product", "num__card": "card"},
        {"product_gift": "product", "product_gift card": "product", "card_visa": "card"},
        {"product_gift": "product", "card": "card", "product_gift card": "product card"},
        {"cat__sex_M": "sex", "cat__sex_F": "sex", "both__sex_M card": "sex card"},
        {"card": "card", "cat__sex_M": "sex", "card cat__sex_M": "sex card"},
        {"cat__race_r__card": "race", "cat__race_r__other": "race", "num__card": "card"},
        {"a__b": "a__b", "num__a__b^2": "a__b", "num__b": "b", "a__b b": "a__b b"},
    ],
    ids=lambda sources: list(sources)[-1],
)
def test_names_with_two_readings(sources):
    variables = ["race", "sex", "product", "card", "a__b", "b"]
    expected = {v: [name for name, own in sources.items() if v in own.split()] for v in variables}
    assert by_variable(variables)(sources) == expected


def phrases(*words):
    """Two words may be joined by a space or an underscore."""
    word = st.sampled_from(words)
    return word | st.tuples(word, st.sampled_from(" _"), word).map("".join)


@settings(max_examples=60)
@given(
    variables=st.lists(phrases("a", "ab", "b.(", "é"), min_size=2, max_size=4, unique=True),
    levels=st.lists(phrases("x", "1", "2.5", "nan", "+"), min_size=1, max_size=3, unique=True),
    n_numeric=st.integers(0, 2),
    prefix=st.sampled_from(["", "cat__", "a__", "outer__ab__", "one hot__"]),
    degree=st.integers(1, 3),
)
def test_any_product_belongs_to_the_variables_of_its_factors(
    variables, levels, n_numeric, prefix, degree
):
    # Two variables side by side must not spell a third.
    variables = [v for v in variables if " " not in v or v.split()[0] not in variables]
    variables = [v for v in variables if " " not in v or v.split()[1] + "_" not in str(variables)]
    inputs = [(v, prefix + v) for v in variables[:n_numeric]]
    inputs += [(v, f"{prefix}{v}_{level}") for v in variables[n_numeric:] for level in levels]
    if not inputs:
        return
    owners, names = np.array(inputs, dtype=object).T
    products = PolynomialFeatures(degree, include_bias=False).fit(np.zeros((1, len(names))))
    columns = products.get_feature_names_out(names)
    expected = {v: list(columns[products.powers_[:, owners == v].any(axis=1)]) for v in variables}
    assert by_variable(variables)(columns) == expected


@pytest.mark.parametrize("column", ["income", "age__income", "ages", "age group", "num__x0", "1_a"])
def test_a_column_of_no_variable(column):
    with pytest.raises(ValueError, match=f"column '{column}' matches none .* Add the one"):
        by_variable(["age"])(["age", "age__age_sp_0", column])


def pipeline(model, *steps):
    return make_pipeline(*steps or [encoder()], tight(model)).set_output(transform="pandas")


def test_a_variable_without_columns_keeps_its_group():
    model = OverlappingGroupLasso(by_variable(["gone", *FRAME]), alpha=0.15)
    fitted = pipeline(model).fit(FRAME, TARGET)[-1]
    assert fitted.group_names_.tolist() == ["gone", *FRAME]
    assert fitted.active_groups_.tolist() == ["age", "size"]
    labels = NUMERIC + [name for name, levels in LEVELS.items() for _ in levels]
    assert_same_fit(fitted, pipeline(model.set_params(groups=labels)).fit(FRAME, TARGET)[-1])


def test_an_interaction_enters_only_with_both_variables():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)), columns=["a", "b", "c"])
    model = OverlappingGroupLasso(by_variable(frame), alpha=0.15)
    steps = pipeline(model, PolynomialFeatures(interaction_only=True, include_bias=False))
    fitted = steps.fit(frame, frame["a"] + 2 * frame["a"] * frame["b"])[-1]
    assert fitted.feature_names_in_[fitted.coef_ != 0].tolist() == ["a", "b", "a b"]


@pytest.mark.parametrize(
    "model",
    [
        OverlappingGroupLasso(by_variable(FRAME)),
        PDRegressor(
            penalty=GraphPenalty(ordinal_chains({"size": ["S", "M", "rare", *SIZES[2:]]})), l2=0.1
        ),
    ],
    ids=["groups", "graph"],
)
def test_a_search_with_a_level_that_a_fold_lacks(model):
    frame, steps = FRAME.assign(size=["rare", *FRAME["size"][1:]]), pipeline(model)
    grid = {f"{steps.steps[-1][0]}__alpha": [0.1, 0.01]}
    ours, theirs = (
        kind(steps, grid, cv=3, error_score="raise").fit(frame, TARGET)
        for kind in (PathSearchCV, GridSearchCV)
    )
    scores = theirs.cv_results_["mean_test_score"]
    assert ours.cv_results_["mean_test_score"] == pytest.approx(scores, abs=1e-5)
    assert (pickle.loads(pickle.dumps(ours)).predict(frame) == ours.predict(frame)).all()


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (by_variable(pd.Index(["b", "a"])), "by_variable(['b', 'a'])"),
        (by_variable(name for name in np.array(["a"])), "by_variable(['a'])"),
        (ordinal_chains({"a": range(2)}), "ordinal_chains({'a': [0, 1]})"),
        (ordinal_chains({"a": [0]}, dropped="zero"), "ordinal_chains({'a': [0]}, dropped='zero')"),
    ],
)
def test_copies_keep_the_arguments(value, text):
    cloned = clone(OverlappingGroupLasso(value)).groups
    assert repr(value) == repr(cloned) == repr(pickle.loads(pickle.dumps(value))) == text


@pytest.mark.parametrize("prefixes", [True, False])
def test_ordinal_levels_fuse_in_their_order(prefixes):
    model = PDRegressor(penalty=GraphPenalty(ordinal_chains({"size": SIZES})), alpha=0.05, l2=1e-3)
    fitted = pipeline(model, encoder(prefixes=prefixes)).fit(FRAME, TARGET)[-1]
    names = [f"{'cat__' * prefixes}size_{size}" for size in SIZES]
    assert fitted.feature_names_in_[fitted.edges_].tolist() == [names[:2], names[1:3], names[2:]]
    small, medium, large, largest = pd.Series(fitted.coef_, fitted.feature_names_in_)[names]
    assert small == medium < large == largest


@pytest.mark.parametrize(
    ("values", "levels", "options", "chain"),
    [
        ([1, 2, 10, np.nan], [1, 2, 10], {}, ["1.0", "2.0", "10.0"]),
        ([1, 2, 10], np.array([10.0, 2.0, 1.0]), {}, ["10", "2", "1"]),
        (["1_0", "01", "1"], ["1", 10, "01"], {}, ["1", "01"]),
        ([True, False], [True, False], {}, ["True", "False"]),
        (["a", "c", "d"], list("abcd"), {}, list("acd")),
        (list("abcd"), list("abcd"), {"drop": ["b"]}, list("acd")),
        (list("aabccd"), list("abcd"), {"min_frequency": 2}, list("ac")),
        (["a"], list("ab"), {}, ["a"]),
    ],
)
def test_which_levels_are_joined(values, levels, options, chain):
    columns = one_hot(**options).fit(pd.DataFrame({"v": values})).get_feature_names_out()
    expected = [(f"v_{chain[k]}", f"v_{chain[k + 1]}") for k in range(len(chain) - 1)]
    assert ordinal_chains({"v": levels})(columns) == expected


@pytest.mark.parametrize("prefixes", [True, False])
def test_products_and_other_variables_are_in_no_chain(prefixes):
    steps = make_pipeline(encoder(prefixes=prefixes), PolynomialFeatures()).fit(FRAME)
    columns = [*steps.get_feature_names_out(), "shoe_size_S", "size_group_M"]
    prefix = "cat__" * prefixes
    edges = ordinal_chains({"size": ["S", "M"]})(columns)
    assert edges == [(f"{prefix}size_S", f"{prefix}size_M")]


def test_each_encoding_has_its_own_chain():
    edges = ordinal_chains({"v": [0, 1]})(["a__v_1", "v__v_0", "v__v_1", "a__v_0"])
    assert edges == [("a__v_0", "a__v_1"), ("v__v_0", "v__v_1")]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: by_variable("age"), "variables must be a list"),
        (lambda: by_variable([]), "variables must name at least one"),
        (lambda: by_variable([0, 1]), "variables must name columns by nonempty strings, got 0"),
        (lambda: by_variable(["a", "a"]), "variables has 'a' twice"),
        (lambda: ordinal_chains(SIZES), "levels must be a dict"),
        (lambda: ordinal_chains({"v": "SML"}), r"levels\['v'\] must be a list"),
        (lambda: ordinal_chains({"v": {1, 2}}), "in their order"),
        (lambda: ordinal_chains({"v": SIZES}, dropped="first"), "dropped must be one of"),
        (lambda: ordinal_chains({"v": []}), "has no levels"),
        (lambda: ordinal_chains({"v": ["S", "M", "S"]}), "level 'S' twice"),
        (lambda: ordinal_chains({"v": [1, 1.0]}), "level 1 twice"),
        (lambda: ordinal_chains({"v": SIZES})(["v", "w_S"]), "of 'v' .* one-hot encoded"),
        (lambda: ordinal_chains({"v": SIZES})(["v_s", "v_m"]), r"the levels \['s', 'm'\]"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize(
    "model", [OverlappingGroupLasso(by_variable(LEVELS)), GraphGuidedSVM(ordinal_chains(LEVELS))]
)
def test_columns_without_names(model):
    with pytest.raises(ValueError, match=r"function of the column names.*sparse_output=False"):
        make_pipeline(OneHotEncoder(), model).fit(FRAME[list(LEVELS)], TARGET > 5)


def test_a_callable_cannot_change_the_stored_names():
    model = OverlappingGroupLasso(lambda names: names.sort()).fit(FRAME[NUMERIC], TARGET)
    assert model.feature_names_in_.tolist() == NUMERIC


@pytest.mark.parametrize(
    "make",
    [OverlappingGroupLasso, lambda pairs: PDRegressor(penalty=GraphPenalty(pairs), l2=0.1)],
    ids=["groups", "graph"],
)
def test_a_callable_keeps_the_empty_columns_that_it_names(make, monkeypatch):
    monkeypatch.setattr("pdsolvers.estimators.empty_columns.MANY_COLUMNS", 0)
    dense = np.eye(4, 20)
    frame = pd.DataFrame(dense).add_prefix("c").astype(pd.SparseDtype(float, 0))
    assert sp.csr_matrix(frame.sparse.to_coo()).nnz == 4
    model = tight(make(lambda names: [names[[0, 19]], names[[1, 2]], names[[2, 3]]]))
    expected = tight(make([[0, 19], [1, 2], [2, 3]])).fit(dense, [1, 2, 4, 8])
    assert_same_fit(model.fit(frame, [1, 2, 4, 8]), expected)
