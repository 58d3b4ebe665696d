"""What a model or a selector has chosen, as bars."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pdsolvers._validation.scalars import check_integer
from pdsolvers.plot.common import fitted_model, named_bars
from pdsolvers.reading.fitted import Fitted
from pdsolvers.reading.stability import StabilitySelection

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def group_norms(model: Any, *, top: int = 20, ax: "Axes | None" = None) -> "Axes":
    """Draw the norms of the groups as bars, largest first.

    Parameters
    ----------
    model : fitted estimator
        One with a group penalty. Wrappers and searches are looked into.
    top : int, default=20
        The most groups to show. Those of norm zero are left out unless all groups fit.
    ax : matplotlib Axes, default=None
        Where to draw; by default in a new figure.

    Returns
    -------
    ax : matplotlib Axes
        The axes.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from pdsolvers import OverlappingGroupLassoClassifier, plot
    >>> model = OverlappingGroupLassoClassifier(["sepal", "sepal", "petal", "petal"], alpha=0.1)
    >>> plot.group_norms(model.fit(*load_iris(return_X_y=True))).get_title()
    '1 of 2 groups active'
    """
    model = fitted_model(model, "group_norms_", "a group penalty")
    norms = model.group_norms_
    active = int(np.count_nonzero(norms))
    count = top if check_integer(top, "top") >= len(norms) else min(top, active)
    shown = np.argsort(-norms, kind="stable")[:count]
    cut = f", the largest {len(shown)} shown" if active > len(shown) else ""
    ax = named_bars(model.group_names_[shown], norms[shown], ax)
    ax.set(xlabel="norm", ylabel="group", title=f"{active} of {len(norms)} groups active{cut}")
    ax.set_xlim(0, None)
    return ax


def selection_frequencies(selector: Any, *, top: int = 20, ax: "Axes | None" = None) -> "Axes":
    """Draw how often each unit has been selected, with the threshold as a line.

    Parameters
    ----------
    selector : fitted StabilitySelection
        Or a Pipeline that has one among its steps.
    top : int, default=20
        The most units to show, commonest first. Those that no half has selected are left out.
    ax : matplotlib Axes, default=None
        Where to draw; by default in a new figure.

    Returns
    -------
    ax : matplotlib Axes
        The axes.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pdsolvers import PDRegressor, StabilitySelection, plot
    >>> selector = StabilitySelection(PDRegressor(l1=0.1), n_pairs=10)
    >>> selector = selector.fit(*load_diabetes(return_X_y=True, as_frame=True))
    >>> ax = plot.selection_frequencies(selector, top=2)
    >>> sorted(label.get_text() for label in ax.get_yticklabels())
    ['bmi', 's5']
    """
    fitted = Fitted.inside(selector)
    found = [each for each in (*fitted.steps, fitted.model) if isinstance(each, StabilitySelection)]
    if not found:
        raise ValueError(f"This plot needs a StabilitySelection, got {type(selector).__name__}.")
    selector = fitted_model(found[-1], "group_frequencies_", "a fit")
    frequencies, threshold = selector.group_frequencies_, selector._fitted_threshold
    count = min(check_integer(top, "top"), int(np.count_nonzero(frequencies)))
    shown = np.argsort(-frequencies, kind="stable")[:count]
    colours = ["C0" if each >= threshold else "0.7" for each in frequencies[shown]]
    ax = named_bars(selector.group_names_[shown], frequencies[shown], ax, color=colours)
    ax.axvline(threshold, color="k", linestyle="--", linewidth=1)
    title = f"{len(selector.selected_)} of {len(frequencies)} {selector.unit_}s selected"
    ax.set(xlim=(0, 1), xlabel="share of the halves that select it", ylabel=selector.unit_)
    ax.set_title(f"{title}\nexpected false selections: at most {selector.expected_false_:.2g}")
    return ax
