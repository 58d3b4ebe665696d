"""The plots show the models' own numbers, on the Axes that they are given."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from linear import GROUPS, NAMES, make_data
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pdsolvers import (
    GraphGuidedSVM,
    OverlappingGroupLasso,
    OverlappingGroupLassoClassifier,
    PathSearchCV,
    PDLogisticRegression,
    plot,
    regularization_path,
)

X, y = make_data()
THREE = make_data(n_classes=3)
FRAME = pd.DataFrame(X, columns=NAMES)


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_convergence(ax, monkeypatch):
    monkeypatch.setattr("pdsolvers.problem.corrections.MAX_EQUATIONS", 0)
    single = PDLogisticRegression(solver="sdca", random_state=0).fit(X, y)
    fits = {
        "a": make_pipeline(single),
        "b": GraphGuidedSVM().fit(*THREE),
        "c": PDLogisticRegression(C=np.inf).fit(X, y),
    }
    assert plot.convergence(fits, x="n_iter", ax=ax) is ax
    history = single.history_
    assert_array_equal(ax.lines[0].get_xdata(), history["n_iter"])
    assert_allclose(ax.lines[0].get_ydata(), history["gap"] / history["objective"])
    assert len({line.get_color() for line in ax.lines[1:4]}) == 1
    assert np.isfinite(ax.lines[4].get_ydata()).all()
    assert legend(ax) == ["a", "b", "c (no gap: excess objective)", "tol"]


def test_names_stay_text(ax):
    names = ["_id", "pay_$10k_$20k", "$a$", *NAMES[3:]]
    frame = pd.DataFrame(np.asarray(X), columns=names)
    lasso = OverlappingGroupLasso({name: [name] for name in names}, alpha=1e-4)
    path = regularization_path(lasso, frame, y, strengths=3)
    search = PathSearchCV(lasso, {"groups": [names, names[::-1]], "alpha": [0.01]}, cv=2)
    pictures = [
        (plot.coefficient_path, path, names),
        (plot.group_norms, lasso.fit(frame, y), names),
        (plot.feature_graph, GraphGuidedSVM("chain").fit(frame, y), names),
        (plot.convergence, dict.fromkeys(names, lasso), names),
        (plot.cv_curve, search.fit(frame, y), []),
    ]
    for draw, subject, expected in pictures:
        figure = draw(subject, ax=Figure().subplots()).figure
        figure.draw_without_rendering()
        texts = [text for text in figure.findobj(Text) if text.get_text() in names]
        assert {text.get_text() for text in texts} == set(expected)
        assert not any(text.get_parse_math() for text in texts)


def test_a_legend_keeps_what_is_on_the_axes(ax):
    ax.plot([1], [1], label="$x^2$")
    ax.bar([1], [1], label="bars")
    for name in "_first", "_second":
        plot.convergence({name: PDLogisticRegression(tol=1e-6).fit(X, y)}, ax=ax)
    shown = {text.get_text(): text.get_parse_math() for text in ax.get_legend().get_texts()}
    assert shown == {"$x^2$": True, "bars": True, "_first": False, "_second": False, "tol": True}


def test_coefficient_path(ax):
    path = regularization_path(PDLogisticRegression(), FRAME, THREE[1], strengths=[1, 0.01, 0.1])
    assert plot.coefficient_path(path, class_label=2, top=1, ax=ax) is ax
    largest = np.abs(path.coefs[0, 2]).argmax()
    assert legend(ax) == [NAMES[largest]]
    assert ax.lines[0].get_xdata().tolist() == [0.01, 0.1, 1]
    assert_array_equal(ax.lines[0].get_ydata(), path.coefs[[1, 2, 0], 2, largest])
    assert (ax.get_xlabel(), ax.get_xscale()) == ("C", "log")


def test_a_path_by_group(ax):
    model = OverlappingGroupLassoClassifier(dict(zip("xyz", GROUPS, strict=True)))
    path = regularization_path(model, FRAME, THREE[1], strengths=[0.001, 0.01])
    plot.coefficient_path(path, ax=ax)
    assert (sorted(legend(ax)), ax.get_ylabel()) == (list("xyz"), "norm")
    for line in ax.lines[:3]:
        members = path.coefs[:, :, model.groups[line.get_label()]]
        assert_allclose(line.get_ydata(), np.linalg.norm(members, axis=(1, 2)))
    assert (
        sorted(legend(plot.coefficient_path(path, class_label=0, ax=Figure().subplots()))) == NAMES
    )
    with pytest.raises(ValueError, match="class_label must be None with by='group'"):
        plot.coefficient_path(path, by="group", class_label=0)


@pytest.mark.parametrize(
    ("groups", "by", "expected"),
    [
        (None, None, NAMES),
        (None, "group", "012345"),
        (GROUPS, None, "012"),
        (GROUPS, "feature", NAMES),
        ([[j, (j + 1) % 6] for j in range(6)], None, "012345"),
    ],
)
def test_what_the_lines_of_a_path_stand_for(groups, by, expected, ax):
    path = regularization_path(OverlappingGroupLasso(groups), FRAME, y, strengths=[1e-4, 0.1])
    assert sorted(legend(plot.coefficient_path(path, by=by, ax=ax))) == list(expected)


def test_several_targets(ax):
    model = LinearRegression().fit(X, np.column_stack([y, THREE[1]]))
    model.edges_, model.edge_weights_ = np.array([[0, 1]]), np.ones(1)
    plot.feature_graph(model, class_label=1, ax=ax)
    assert_array_equal(ax.collections[2].get_array(), model.coef_[1])
    path = regularization_path(OverlappingGroupLasso(), X, y, strengths=[0.01, 0.1])
    with pytest.raises(ValueError, match="class_label must be None for a regressor with one"):
        plot.coefficient_path(path, class_label=0)
    path.coefs = np.stack([model.coef_, model.coef_ / 2])
    line = plot.coefficient_path(path, class_label=1, ax=Figure().subplots()).lines[0]
    assert_array_equal(line.get_ydata(), path.coefs[:, 1, np.abs(model.coef_[1]).argmax()])
    for label in None, 2, -1, "a":
        with pytest.raises((TypeError, ValueError), match="class_label must be"):
            plot.feature_graph(model, class_label=label)


def test_both_choices_of_a_wrapped_search(ax):
    model = TransformedTargetRegressor(OverlappingGroupLasso(GROUPS), transformer=StandardScaler())
    search = PathSearchCV(model, strengths=12, refit="1se")
    pipeline = make_pipeline(StandardScaler(), search).fit(*make_data(model))
    curve, star, diamond = plot.cv_curve(pipeline, ax=ax).lines
    assert star.get_xydata().tolist() == [max(curve.get_xydata().tolist(), key=lambda p: p[1])]
    chosen = search.best_params_["regressor__alpha"]
    assert diamond.get_xydata().tolist() == [[chosen, search.best_score_]]
    assert chosen > star.get_xdata()[0]
    assert [text.partition(":")[0] for text in legend(ax)] == ["best", "1se"]
    bars = plot.group_norms(pipeline, ax=Figure().subplots()).patches
    assert bars[0].get_width() == search.best_estimator_.regressor_.group_norms_.max()
    with pytest.raises(NotFittedError):
        plot.group_norms(model)


def test_cv_curve(ax):
    grid = {"l2": [0.0, 0.5], "alpha": [0.1, 0]}
    scoring = ["r2", "explained_variance"]
    search = PathSearchCV(OverlappingGroupLasso(), grid, scoring=scoring, refit=scoring[1], cv=2)
    assert plot.cv_curve(search.fit(X, y), ax=ax) is ax
    means = search.cv_results_["mean_test_explained_variance"]
    assert legend(ax)[:2] == ["l2 = 0", "l2 = 0.5"]
    assert_array_equal(ax.lines[1].get_xydata(), [[0, means[3]], [0.1, means[1]]])
    assert ax.lines[2].get_xydata().tolist() == [[search.best_params_["alpha"], means.max()]]
    assert ax.get_xscale() == "symlog"


def test_group_norms(ax):
    model = OverlappingGroupLasso(dict(zip("xyz", GROUPS[::-1], strict=True))).fit(X, y)
    assert plot.group_norms(model, top=2, ax=ax) is ax
    assert [label.get_text() for label in ax.get_yticklabels()] == ["z", "y"]
    assert [bar.get_width() for bar in ax.patches] == model.group_norms_[[2, 1]].tolist()
    assert ax.get_title() == "3 of 3 groups active, the largest 2 shown"


@pytest.mark.parametrize(
    "positions", [None, (2, 3), {name: (j % 3, -(j // 3)) for j, name in enumerate(NAMES)}], ids=str
)
def test_feature_graph(positions, ax):
    model = GraphGuidedSVM([[0, 1], [2, 3], [1, 3]], edge_weights=[1e3, -1e3, 1]).fit(FRAME, y)
    assert plot.feature_graph(model, positions=positions, class_label=0, ax=ax) is ax
    apart, fused, nodes = ax.collections
    points = np.asarray(nodes.get_offsets())
    assert_array_equal(nodes.get_array(), -model.coef_[0])
    assert_array_equal(fused.get_segments(), points[[[0, 1], [2, 3]]])
    assert_array_equal(apart.get_segments(), points[[[1, 3]]])
    assert [text.get_text() for text in ax.texts] == NAMES
    assert len(np.unique(points.round(2), axis=0)) == 6
    assert positions is None or points[5].tolist() == [2, -1]


def test_errors_name_the_cause():
    svm = GraphGuidedSVM("chain").fit(*THREE)
    path = regularization_path(PDLogisticRegression(), X, y, strengths=2)
    for draw, error, message in [
        (lambda: plot.convergence(GraphGuidedSVM()), NotFittedError, "not fitted"),
        (lambda: plot.convergence(svm, x="passes"), ValueError, "x must be one of"),
        (lambda: plot.group_norms(svm), ValueError, "needs a group penalty"),
        (lambda: plot.feature_graph(svm), ValueError, r"class_label must be one of \[0, 1, 2\]"),
        (lambda: plot.feature_graph(svm, class_label=0, positions=(2, 2)), ValueError, "6 pixels"),
        (lambda: plot.coefficient_path(svm), TypeError, "regularization_path"),
        (lambda: plot.coefficient_path(path, by="group"), ValueError, "with a group penalty"),
        (lambda: plot.coefficient_path(path, by="edge"), ValueError, "by must be one of"),
        (lambda: plot.cv_curve(svm), TypeError, "must be a PathSearchCV"),
    ]:
        with pytest.raises(error, match=message):
            draw()


def test_matplotlib_is_needed_only_to_draw():
    code = (
        "import sys; sys.modules['matplotlib'] = sys.modules['networkx'] = None\n"
        "import pdsolvers\n"
        "pdsolvers.plot.convergence(pdsolvers.PDRegressor().fit([[0], [1]], [0, 1]))"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "needs matplotlib: install pdsolvers[plot]" in result.stderr
