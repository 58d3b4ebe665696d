"""The features that a model fuses, in the form that suits its graph."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pdsolvers.penalties.graph import cut_edges
from pdsolvers.plot.common import feature_labels, fitted_model, one_class
from pdsolvers.plot.grids import draw_grid, find_grid, read_grid
from pdsolvers.plot.network import MAX_NAMED_NODES, draw_network
from pdsolvers.plot.steps import draw_levels, draw_runs, find_runs
from pdsolvers.reading.fitted import Fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def feature_graph(
    model: Any, *, positions: Any = None, class_label: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the coefficients on their graph, so that the fused regions show.

    A chain is drawn as steps, with a panel for each variable of ``ordinal_chains``. A grid is an
    image, and a volume a set of slices. Any other graph has nodes coloured by coefficient, and its
    fused edges in black.

    Parameters
    ----------
    model : fitted estimator
        One with a graph penalty, or with an operator if `positions` is a shape or a mask. Wrappers
        and searches are looked into.
    positions : shape, mask, array-like of shape (n_features, 2) or dict, default=None
        The shape of the signal, image or volume whose cells are the features; a Boolean mask of
        those cells; or each feature's coordinates, which a dict has by index or column name. By
        default chains and whole grids are recognised, up to 50 other features stand on a circle,
        and networkx lays out more.
    class_label : label, default=None
        Whose coefficients to draw; needed with three or more classes. For a regressor with
        several targets, the position of one.
    ax : matplotlib Axes, default=None
        Where to draw; by default in a new figure. Several panels share its place.

    Returns
    -------
    ax : matplotlib Axes
        The axes, or those of the first panel.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from pdsolvers import GraphGuidedSVM, graphs, plot
    >>> model = GraphGuidedSVM(graphs.grid_graph((8, 8)), alpha=0.1)
    >>> model = model.fit(*load_digits(n_class=2, return_X_y=True))
    >>> plot.feature_graph(model).get_title().endswith("of 112 edges fused")
    True
    """
    fitted = Fitted.inside(model)
    model, p = fitted.model, getattr(fitted.model, "n_features_in_", 0)
    grid = read_grid(positions, p)
    if grid is None or not hasattr(model, "active_rows_"):
        fitted_model(model, "edges_", "a graph penalty, or an operator and the shape as positions")
    coef = one_class(model.coef_, getattr(model, "classes_", None), class_label)
    edges = getattr(model, "edges_", np.zeros((0, 2), np.int64))
    weights = getattr(model, "edge_weights_", np.zeros(0))
    fused, labels = ~cut_edges(coef, edges, weights), feature_labels(fitted.names, p)
    runs = None
    if positions is None and (weights >= 0).all():
        distinct = np.unique(np.sort(edges, axis=1), axis=0)
        runs, grid = find_runs(distinct, p), find_grid(distinct, p)
    if positions is None and _are_all_ordinal(fitted):
        return draw_levels(coef, fitted.chains, labels, ax)
    if grid is not None and grid.ndim == 1:
        runs = [np.arange(p)]
    elif grid is not None and grid.ndim == 2 and p <= MAX_NAMED_NODES:
        cells = np.argwhere(grid)
        if (np.ptp(cells[edges], axis=1) > 1).any():  # an image would hide these edges
            grid, positions = None, cells[:, ::-1] * [1, -1]
    if runs is not None:
        ax = draw_runs(coef, runs, labels, ax)
    elif grid is not None:
        ax = draw_grid(coef, grid, ax)
    else:
        ax = draw_network(coef, edges, fused, fitted.names, positions, ax)
    if hasattr(model, "edges_"):
        ax.set_title(f"{fused.sum()} of {len(edges)} edges fused")
    return ax


def _are_all_ordinal(fitted: Fitted) -> bool:
    """Tell whether the graph has edges, and only within the variables of `ordinal_chains`."""
    chains = fitted.chains
    columns = {column for chain in chains for column in chain.columns}
    return bool(chains) and columns.issuperset(fitted.labels[np.unique(fitted.model.edges_)])
