"""Coefficients and scores against the strength."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import Bunch

from pdsolvers._typing import Floats
from pdsolvers._validation.scalars import check_choice, check_integer
from pdsolvers.model_selection.results import (
    chooses_by_standard_error,
    standard_errors,
    top_candidate,
)
from pdsolvers.model_selection.strengths import STRENGTHS
from pdsolvers.plot.common import axes, feature_labels, legend, one_class
from pdsolvers.reading.fitted import layers

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def coefficient_path(
    path: Bunch,
    *,
    by: str | None = None,
    class_label: Any = None,
    top: int = 10,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each coefficient, or each group's norm, against the strength.

    Parameters
    ----------
    path : Bunch
        The result of :func:`~pdsolvers.regularization_path`.
    by : {"group", "feature"}, default=None
        What a line stands for. By default a group, unless the model has none, each feature is
        its own, or `class_label` is given. A group's norm spans all classes or targets.
    class_label : label, default=None
        Whose coefficients to draw; needed with three or more classes. For a regressor with
        several targets, the position of one.
    top : int, default=10
        How many of the largest lines to colour and name. The others are grey.
    ax : matplotlib Axes, default=None
        Where to draw; by default in a new figure.

    Returns
    -------
    ax : matplotlib Axes
        The axes.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pdsolvers import OverlappingGroupLasso, plot, regularization_path
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> path = regularization_path(OverlappingGroupLasso(), X, y, strengths=5, min_ratio=0.1)
    >>> plot.coefficient_path(path, top=2).get_legend_handles_labels()[1]
    ['bmi', 's5']
    """
    if not (isinstance(path, Bunch) and "coefs" in path):
        raise TypeError(f"path must come from regularization_path, got {type(path).__name__}.")
    if by is None:
        by = "group" if class_label is None and _has_real_groups(path) else "feature"
    order = np.argsort(path.strengths)
    heights, names = _path_lines(path, check_choice(by, "by", ("group", "feature")), class_label)
    strengths, heights = path.strengths[order], heights[order]
    sizes = np.abs(heights).max(axis=0)
    ranked = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    named, others = np.split(ranked, [check_integer(top, "top", 0)])
    ax = axes(ax)
    lines = [ax.plot(strengths, heights[:, j], label=names[j], zorder=3)[0] for j in named]
    if len(others):
        ax.plot(strengths, heights[:, others], color="0.8", linewidth=0.8)
    ax.plot(strengths, np.zeros(len(strengths)), color="black", linewidth=0.8)
    _strength_axis(ax, path.param, strengths)
    ax.set_ylabel("norm" if by == "group" else "coefficient")
    if len(named):
        legend(ax, lines, title=by, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _has_real_groups(path: Bunch) -> bool:
    """Tell whether the path has groups, other than those of ``groups=None``."""
    names, count = path.get("group_names"), path.coefs.shape[-1]
    if names is None or not len(names):
        return False
    if not np.array_equal(names, np.arange(count)):
        return True
    own_norms = np.linalg.norm(path.coefs.reshape(len(path.coefs), -1, count), axis=1)
    return not np.allclose(path.group_norms, own_norms, atol=0)


def _path_lines(path: Bunch, by: str, class_label: Any) -> tuple[Floats, list[str]]:
    """Return the values with a column for each line, and the lines' names."""
    if by == "feature":
        coefs = one_class(path.coefs, path.classes, class_label, stacked=True)
        return coefs, feature_labels(path.feature_names, coefs.shape[1])
    if path.get("group_norms") is None:
        raise ValueError("by='group' needs the path of a model with a group penalty.")
    if class_label is not None:
        raise ValueError(
            "class_label must be None with by='group': a norm spans all classes or targets."
        )
    return path.group_norms, list(map(str, path.group_names))


def cv_curve(search: Any, *, metric: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the mean test score against the strength, with a band of one standard error.

    Each setting of the other parameters has a curve, and a star marks the best candidate. With
    ``refit="1se"``, the star marks the highest score and a diamond the candidate that was chosen.
    Where AutoSearchCV has tuned several strengths, its lone trials are grey dots.

    Parameters
    ----------
    search : AutoSearchCV or PathSearchCV
        A fitted search, or a Pipeline or TransformedTargetRegressor that ends in one.
    metric : str, default=None
        Which of several metrics to draw; by default the one that `refit` names.
    ax : matplotlib Axes, default=None
        Where to draw; by default in a new figure.

    Returns
    -------
    ax : matplotlib Axes
        The axes.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pdsolvers import OverlappingGroupLasso, PathSearchCV, plot
    >>> search = PathSearchCV(OverlappingGroupLasso(), strengths=4, scoring="r2", cv=2)
    >>> plot.cv_curve(search.fit(*load_diabetes(return_X_y=True))).get_ylabel()
    'cross-validated r2'
    """
    search = next((each for each in layers(search) if hasattr(each, "path_param_")), search)
    if not hasattr(search, "path_param_"):
        raise TypeError(
            f"search must be a PathSearchCV or an AutoSearchCV, got {type(search).__name__}."
        )
    results, param = search.cv_results_, search.path_param_
    metrics = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
    if metric is None:
        metric = search.refit if search.refit in metrics else metrics[0]
    means = results[f"mean_test_{check_choice(metric, 'metric', metrics)}"]
    errors = standard_errors(results, metric)
    strengths = np.array([candidate[param] for candidate in results["params"]], float)
    ax, named = axes(ax), []
    for label, members in _curves(results["params"], param):
        rows = np.array(members)[np.argsort(strengths[members])]
        if len(rows) == 1 and len(getattr(search, "tuned_params_", ())) > 1:
            ax.plot(strengths[rows], means[rows], ".", color="0.6")
            continue
        (line,) = ax.plot(strengths[rows], means[rows], ".-", label=label or None)
        named += [line] * bool(label)
        band = (means - errors)[rows], (means + errors)[rows]
        ax.fill_between(strengths[rows], *band, color=line.get_color(), alpha=0.15, linewidth=0)
    for name, index, look in _choices(search, metric):
        tuned = {param: strengths[index]} | results["params"][index]
        parts = (_describe(key, value) for key, value in tuned.items() if _short(key) in STRENGTHS)
        label = f"{name}: {', '.join(parts)}"
        ax.plot(strengths[index], means[index], color="k", linestyle="", label=label, **look)
    _strength_axis(ax, _short(param), strengths)
    scoring = getattr(search, "scoring_", search.scoring)
    ax.set_ylabel(f"cross-validated {scoring if isinstance(scoring, str) else metric}")
    legend(ax, named)
    return ax


def _choices(search: Any, metric: str) -> list[tuple[str, int, dict[str, Any]]]:
    """Return the name, position and look of each candidate to mark."""
    if not hasattr(search, "best_index_"):
        return []
    star = {"marker": "*", "markersize": 12}
    if not chooses_by_standard_error(search.refit, search.multimetric_):
        return [("best", search.best_index_, star)]
    diamond = {"marker": "D", "markersize": 11, "fillstyle": "none"}
    top = top_candidate(search.cv_results_, metric)
    return [("best", top, star), ("1se", search.best_index_, diamond)]


def _curves(candidates: list[dict[str, Any]], param: str) -> list[tuple[str, list[int]]]:
    """Return a label and the candidates for each setting of the parameters other than `param`."""
    curves = defaultdict(list)
    for position, candidate in enumerate(candidates):
        setting = tuple((name, repr(value)) for name, value in candidate.items() if name != param)
        curves[setting].append(position)
    return [
        (", ".join(_describe(name, candidates[rows[0]][name]) for name, _ in setting), rows)
        for setting, rows in curves.items()
    ]


def _describe(name: str, value: Any) -> str:
    text = f"{value:.3g}" if isinstance(value, float) else " ".join(str(value).split())
    return f"{_short(name)} = {text if len(text) <= 30 else text[:27] + '...'}"


def _short(name: str) -> str:
    return name.rpartition("__")[2]


def _strength_axis(ax: "Axes", name: str, strengths: Any) -> None:
    if strengths.min() > 0:
        ax.set_xscale("log")
    elif strengths.max() > 0:
        ax.set_xscale("symlog", linthresh=strengths[strengths > 0].min())
    ax.set_xlabel(name)
