"""The table of `effects`, and the pictures of chains, grids and frequencies."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.datasets import load_iris
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    PolynomialFeatures,
    SplineTransformer,
)

from pdsolvers import (
    AutoSearchCV,
    GraphPenalty,
    GroupPenalty,
    OperatorPenalty,
    OverlappingGroupLasso,
    PDClassifier,
    PDCoxRegression,
    PDRegressor,
    Relaxed,
    StabilitySelection,
    effects,
    graphs,
    plot,
)

BANDS = {"stars": [1, 2, 3, 4], "room_size": ["S", "M", "extra large"]}


@pytest.fixture(scope="module")
def hotels():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({name: rng.choice(levels, 600) for name, levels in BANDS.items()})
    X["room"] = rng.normal(size=600)
    return X, rng.poisson(np.exp(1.0 * (X["stars"] > 2) + 0.8 * (X["room_size"] != "S")))


def tariff(drop=None):
    encoder = OneHotEncoder(categories=list(BANDS.values()), drop=drop, sparse_output=False)
    columns = make_column_transformer((encoder, list(BANDS)), remainder="passthrough")
    chains = graphs.ordinal_chains(BANDS, dropped="zero" if drop else "bridge")
    model = Relaxed(PDRegressor("poisson", GraphPenalty(chains), alpha=0.1))
    return make_pipeline(columns, model).set_output(transform="pandas")


def test_a_tariff_names_its_levels_and_regions(hotels):
    model = tariff().fit(*hotels)
    table = pd.DataFrame(effects(model))
    assert table["feature"].tolist() == model[0].get_feature_names_out().tolist()
    assert table["variable"].tolist() == 4 * ["stars"] + 3 * ["room_size"] + ["room"]
    assert table["level"].tolist() == [*BANDS["stars"], *BANDS["room_size"], None]
    assert np.array_equal(table["coef"], model[-1].coef_)
    assert np.array_equal(table["exp_coef"], np.exp(model[-1].coef_))
    assert np.array_equal(table["region"], model[-1].regions_)
    assert table["region_name"].unique().tolist() == [
        *("stars: 1 to 2", "stars: 3 to 4", "room_size: S", "room_size: M to extra large"),
        "remainder__room",
    ]


def test_a_region_at_zero_includes_the_dropped_level(hotels):
    names = effects(tariff("first").fit(*hotels))["region_name"]
    assert names[:2].tolist() == ["stars: 1 to 2", "stars: 3 to 4"]


def test_names_come_from_a_pipeline_that_passes_arrays(hotels):
    columns = make_column_transformer(
        (OneHotEncoder(), ["room_size"]),
        (SplineTransformer(2, 1), ["room"]),
        (PolynomialFeatures(interaction_only=True, include_bias=False), ["stars", "room"]),
    )
    model = TransformedTargetRegressor(make_pipeline(columns, PDRegressor(l1=0.1)))
    table = effects(GridSearchCV(model, {}, cv=2).fit(*hotels))
    assert list(table) == ["feature", "variable", "level", "coef"]
    assert table["feature"][0] == "onehotencoder__room_size_M"
    assert table["variable"].tolist() == 3 * ["room_size"] + 2 * ["room"] + [
        *("stars", "room", "room * stars")
    ]
    assert table["level"].tolist() == ["M", "S", "extra large", *5 * [None]]


def test_a_step_without_names_leaves_generic_ones(hotels):
    model = make_pipeline(FunctionTransformer(np.asarray), PDRegressor())
    table = effects(model.fit(hotels[0][["stars", "room"]], hotels[1]))
    assert (list(table), table["feature"].tolist()) == (["feature", "coef"], ["x0", "x1"])


def test_rows_by_class_with_their_active_groups():
    X, y = load_iris(return_X_y=True, as_frame=True)
    groups = {"sepal": [0, 1], "length": [0, 2], "petal": [2, 3]}
    penalty = [GroupPenalty(groups, overlap="latent"), GraphPenalty("chain", 0.01)]
    model = PDClassifier(penalty=penalty, alpha=0.1).fit(X, np.array(list("abc"))[y])
    table = pd.DataFrame(effects(model))
    assert np.array_equal(
        table.pivot(index="class", columns="feature")["coef"][X.columns], model.coef_
    )
    assert model.active_groups_.tolist() == ["petal"]
    assert table["groups"].tolist() == 3 * [(), (), ("petal",), ("petal",)]
    assert np.array_equal(table["region"], model.regions_.ravel())
    table.loc[0, "coef"] = effects(model)["coef"][0] = 7.0
    assert model.coef_[0, 0] != 7


@pytest.mark.parametrize(
    ("model", "target", "columns"),
    [
        (PDClassifier("hinge"), lambda y: y > 1, ["class", "coef"]),
        (PDClassifier(), lambda y: y > 1, ["class", "coef", "exp_coef"]),
        (PDRegressor("gamma"), lambda y: np.c_[y + 1, y + 2], ["target", "coef", "exp_coef"]),
        (PDCoxRegression(), lambda y: np.c_[y, y >= 0], ["coef", "exp_coef"]),
        (OverlappingGroupLasso(alpha=9, offset_column=0), np.asarray, ["coef", "groups"]),
        (AutoSearchCV(PDRegressor(l1=1), cv=2), np.asarray, ["coef"]),
    ],
)
def test_the_columns_follow_the_model(hotels, model, target, columns):
    table = effects(model.fit(hotels[0][["stars", "room"]], target(hotels[1])))
    assert list(table) == ["feature", *columns]
    assert {len(column) for column in table.values()} == {4 if "target" in columns else 2}


def test_what_has_no_table():
    X, y = load_iris(return_X_y=True)
    with pytest.raises(NotFittedError):
        effects(Relaxed(PDRegressor()))
    with pytest.raises(TypeError, match=r"linear estimator of pdsolvers.*got Lasso"):
        effects(Lasso().fit(X, y))
    with pytest.raises(TypeError, match="refit=True"):
        effects(GridSearchCV(PDRegressor(), {}, refit=False).fit(X, y))
    with pytest.raises(ValueError, match="changed since its fit"):
        effects(OverlappingGroupLasso().fit(X, y).set_params(groups=[[0, 1]]))


def denoised(values, penalty):
    model = PDRegressor(penalty=penalty, alpha=0.1 / values.size, l2=0, fit_intercept=False)
    return model.fit(np.eye(values.size), values.ravel())


def heights(ax):
    return ax.lines[-1].get_ydata()


def ticks(labels):
    return [label.get_text() for label in labels]


@pytest.mark.parametrize("positions", [None, (1, 100), (100, 1), (100,)])
def test_a_chain_is_drawn_as_steps(positions):
    model = denoised(np.repeat([0.0, 1, -1, 0], 25), GraphPenalty("chain"))
    ax = plot.feature_graph(model, positions=positions, ax=Figure().subplots())
    assert np.array_equal(heights(ax), model.coef_.repeat(2))
    assert ax.get_title() == "96 of 99 edges fused"
    assert 3 < len(ax.get_xticks()) < 15


def test_steps_follow_the_edges_and_break_between_chains():
    model = denoised(np.arange(5.0), GraphPenalty([[3, 0], [1, 3], [4, 2]]))
    ax = plot.feature_graph(model, ax=Figure().subplots())
    assert ticks(ax.get_xticklabels()) == list("03124")
    expected = np.insert(model.coef_[[0, 3, 1, 2, 4]].repeat(2), 6, np.nan)
    assert np.array_equal(heights(ax), expected, equal_nan=True)


@pytest.mark.parametrize("drop", [None, "first"])
@pytest.mark.parametrize("new_axes", [Figure.subplots, lambda f: f.add_axes((0.1, 0.1, 0.8, 0.8))])
def test_each_ordinal_variable_has_a_panel(hotels, drop, new_axes):
    model, figure = tariff(drop).fit(*hotels), Figure()
    first = plot.feature_graph(model, ax=new_axes(figure))
    assert [ax.get_xlabel() for ax in figure.axes] == list(BANDS)
    assert not first.get_position().overlaps(figure.axes[1].get_position())
    assert ticks(figure.axes[1].get_xticklabels()) == BANDS["room_size"]
    stars = np.append(0, model[-1].coef_[:3]) if drop else model[-1].coef_[:4]
    assert np.array_equal(heights(first), stars.repeat(2))


def test_a_grid_is_an_image():
    image = np.kron([[0.0, 1], [2, -1]], np.ones((3, 4)))
    model = denoised(image, GraphPenalty(graphs.grid_graph(image.shape)))
    D, groups = graphs.grid_gradient(image.shape)
    smooth = denoised(image, OperatorPenalty(D, groups=groups))
    for each, positions in (model, None), (model, (6, 8)), (smooth, (6, 8)):
        ax = plot.feature_graph(each, positions=positions, ax=Figure().subplots())
        assert np.array_equal(ax.images[0].get_array(), each.coef_.reshape(6, 8))
    with pytest.raises(ValueError, match="an operator and the shape"):
        plot.feature_graph(smooth)


def test_a_masked_volume_is_sliced_across_its_shortest_axis():
    volume = np.random.default_rng(0).normal(size=(4, 3, 5))
    mask = volume > -1
    model = denoised(volume[mask], GraphPenalty(graphs.grid_graph(mask.shape, mask)))
    ax = plot.feature_graph(model, positions=mask, ax=Figure().subplots())
    assert np.array_equal(np.sort(ax.images[0].get_array().compressed()), np.sort(model.coef_))
    assert (ticks(ax.texts), ax.get_xlabel()) == (list("012"), "3 of 3 slices along axis 1")


def test_frequencies_of_fifty_long_names_stay_legible():
    rng, names = np.random.default_rng(0), [f"{'a very long name, ' * 4}$_{k}" for k in range(50)]
    X = pd.DataFrame(rng.normal(size=(60, 50)), columns=names)
    selector = StabilitySelection(PDRegressor(l1=1.0), max_selected=25, n_pairs=6)
    pipeline = make_pipeline(selector, PDRegressor()).fit(X, X.iloc[:, 7] + rng.normal(size=60))
    ax = plot.selection_frequencies(pipeline, top=50, ax=Figure(layout="constrained").subplots())
    ax.figure.draw_without_rendering()
    widths = [bar.get_width() for bar in ax.patches]
    assert widths == sorted(selector.frequencies_[selector.frequencies_ > 0], reverse=True)
    assert len(set(ticks(ax.get_yticklabels()))) == len(widths) > 40
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert not any(map(type(boxes[0]).overlaps, boxes, boxes[1:]))
    assert min(box.x0 for box in boxes) >= 0
    with pytest.raises(ValueError, match="needs a StabilitySelection"):
        plot.selection_frequencies(pipeline[-1])
