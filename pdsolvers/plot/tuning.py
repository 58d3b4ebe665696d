"""Coefficients and scores against the strength."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from pdsolvers._validation.scalars import check_choice, check_integer
from pdsolvers.plot.common import axes, feature_labels, legend, one_class

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def coefficient_path(
    path: Bunch, *, class_label: Any = None, top: int = 10, ax: "Axes | None" = None
) -> "Axes":
    """Draw each coefficient against the strength.

    Parameters
    ----------
    path : Bunch
        The result of :func:`~pdsolvers.regularization_path`.
    class_label : label, default=None
        Whose coefficients to draw; needed with three or more classes.
    top : int, default=10
        How many of the largest coefficients to colour and name. The others are grey.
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
    order = np.argsort(path.strengths)
    strengths, coefs = (
        path.strengths[order],
        one_class(path.coefs, path.classes, class_label)[order],
    )
    sizes = np.abs(coefs).max(axis=0)
    ranked = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    named, others = np.split(ranked, [check_integer(top, "top", 0)])
    names = feature_labels(path.feature_names, len(sizes))
    ax = axes(ax)
    lines = [ax.plot(strengths, coefs[:, j], label=names[j], zorder=3)[0] for j in named]
    if len(others):
        ax.plot(strengths, coefs[:, others], color="0.8", linewidth=0.8)
    ax.plot(strengths, np.zeros(len(strengths)), color="black", linewidth=0.8)
    _strength_axis(ax, path.param, strengths)
    ax.set_ylabel("coefficient")
    if len(named):
        legend(
            ax, lines, title="feature", fontsize="small", loc="upper left", bbox_to_anchor=(1, 1)
        )
    return ax


def cv_curve(search: Any, *, metric: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the mean test score against the strength, with a band of one standard error.

    Each setting of the other parameters has a curve, and a star marks the best candidate.

    Parameters
    ----------
    search : PathSearchCV
        A fitted search.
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
    check_is_fitted(search)
    if not hasattr(search, "path_param_"):
        raise TypeError(f"search must be a PathSearchCV, got {type(search).__name__}.")
    results, param = search.cv_results_, search.path_param_
    metrics = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
    if metric is None:
        metric = search.refit if search.refit in metrics else metrics[0]
    means = results[f"mean_test_{check_choice(metric, 'metric', metrics)}"]
    errors = results[f"std_test_{metric}"] / max(search.n_splits_ - 1, 1) ** 0.5
    strengths = np.array([candidate[param] for candidate in results["params"]], float)
    ax, named = axes(ax), []
    for label, members in _curves(results["params"], param):
        rows = np.array(members)[np.argsort(strengths[members])]
        (line,) = ax.plot(strengths[rows], means[rows], ".-", label=label or None)
        named += [line] * bool(label)
        band = (means - errors)[rows], (means + errors)[rows]
        ax.fill_between(strengths[rows], *band, color=line.get_color(), alpha=0.15, linewidth=0)
    if hasattr(search, "best_index_"):
        best = search.best_index_
        label = f"best: {_short(param)} = {strengths[best]:.3g}"
        ax.plot(strengths[best], means[best], "k*", markersize=12, label=label)
    _strength_axis(ax, _short(param), strengths)
    ax.set_ylabel(
        f"cross-validated {search.scoring if isinstance(search.scoring, str) else metric}"
    )
    legend(ax, named)
    return ax


def _curves(candidates: list[dict[str, Any]], param: str) -> list[tuple[str, list[int]]]:
    """A label and the candidates of each setting of the parameters other than `param`."""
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
