"""How the certificate tightened during a fit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pdsolvers._typing import Floats
from pdsolvers._validation.scalars import check_choice
from pdsolvers.plot.common import axes, fitted_model, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

X_LABELS = {"time": "seconds", "n_iter": "iterations"}
FLOOR = 1e-16  # a logarithmic axis has no place for zero


def convergence(models: Any, *, x: str = "time", ax: "Axes | None" = None) -> "Axes":
    """Draw the relative duality gap at each check of one or several fits.

    A one-vs-rest fit has a line per class. A fit that has no duality gap is drawn dashed, by how
    far each objective is above its last.

    Parameters
    ----------
    models : fitted estimator, list or dict
        The fits; the keys of a dict are their labels. Wrappers and searches are looked into.
    x : {"time", "n_iter"}, default="time"
        The horizontal axis.
    ax : matplotlib Axes, default=None
        Where to draw; by default in a new figure.

    Returns
    -------
    ax : matplotlib Axes
        The axes.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from pdsolvers import PDLogisticRegression, plot
    >>> X, y = load_iris(return_X_y=True)
    >>> fits = [PDLogisticRegression(solver=name).fit(X, y) for name in ("sdca", "newton")]
    >>> plot.convergence(fits).get_legend_handles_labels()[1]
    ['sdca', 'newton', 'tol']
    """
    check_choice(x, "x", X_LABELS)
    if isinstance(models, Mapping):
        labelled = list(models.items())
    else:
        labelled = [(None, m) for m in (models if isinstance(models, list | tuple) else [models])]
    if not labelled:
        raise ValueError("models must hold at least one fitted estimator.")
    fits = [(label, fitted_model(m, "history_", "a fit of pdsolvers")) for label, m in labelled]
    ax, named = axes(ax), []
    for label, model in fits:
        history = model.history_
        certified = np.isfinite(history["gap"]).any()
        name = " then ".join(dict.fromkeys(history["solver"])) if label is None else str(label)
        style: dict[str, Any] = {
            "label": name if certified else f"{name} (no gap: excess objective)"
        }
        for output in np.unique(history["output"]):
            rows = history[history["output"] == output]
            errors = _relative_errors(rows, certified)
            (line,) = ax.plot(rows[x], errors, "o-" if certified else "o--", markersize=4, **style)
            named += [line] * ("label" in style)
            style = {"color": line.get_color()}
    for position, tol in enumerate({model.tol for _, model in fits} - {0}):
        ax.axhline(tol, color="gray", linestyle=":", label=None if position else "tol")
    ax.set(yscale="log", xlabel=X_LABELS[x], ylabel="duality gap / objective")
    ax.set_xlim(left=0)
    legend(ax, named)
    return ax


def _relative_errors(rows: NDArray[np.void], certified: bool) -> Floats:
    objective = rows["objective"]
    error = rows["gap"] if certified else objective - objective[-1]
    return np.maximum(error / np.where(objective > 0, objective, 1), FLOOR)
