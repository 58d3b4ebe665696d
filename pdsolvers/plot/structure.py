"""The groups that a model selects, and the features that it fuses."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pdsolvers._typing import Floats, Indices
from pdsolvers._validation.scalars import check_integer
from pdsolvers.plot.common import PLAIN_TEXT, axes, feature_labels, fitted_model, one_class, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_NAMED_NODES = 50
MAX_NAME_LENGTH = 40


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
    names = [str(name) for name in model.group_names_[shown]]
    names = [n if len(n) <= MAX_NAME_LENGTH else n[: MAX_NAME_LENGTH - 3] + "..." for n in names]
    cut = f", the largest {len(shown)} shown" if active > len(shown) else ""
    ax = axes(ax)
    ax.barh(range(len(shown)), norms[shown])
    ax.set_yticks(range(len(shown)), names, **PLAIN_TEXT)
    ax.set(xlabel="norm", ylabel="group", title=f"{active} of {len(norms)} groups active{cut}")
    ax.set(xlim=(0, None), ylim=(max(len(shown), 1) - 0.4, -0.6))
    return ax


def feature_graph(
    model: Any, *, positions: Any = None, class_label: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the feature graph, with nodes coloured by coefficient and the fused edges in black.

    Parameters
    ----------
    model : fitted estimator
        One with a graph penalty. Wrappers and searches are looked into.
    positions : (height, width), array-like of shape (n_features, 2) or dict, default=None
        The shape of an image whose pixels are the features, or each feature's coordinates; a dict
        has them by index or column name. By default up to 50 features stand on a circle, and
        networkx lays out more.
    class_label : label, default=None
        Whose coefficients to draw; needed with three or more classes. For a regressor with
        several targets, the position of one.
    ax : matplotlib Axes, default=None
        Where to draw; by default in a new figure.

    Returns
    -------
    ax : matplotlib Axes
        The axes.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from pdsolvers import GraphGuidedSVM, graphs, plot
    >>> model = GraphGuidedSVM(graphs.grid_graph((8, 8)), alpha=0.1)
    >>> model = model.fit(*load_digits(n_class=2, return_X_y=True))
    >>> plot.feature_graph(model, positions=(8, 8)).get_title().endswith("of 112 edges fused")
    True
    """
    model = fitted_model(model, "edges_", "a graph penalty")
    coef = one_class(model.coef_, getattr(model, "classes_", None), class_label)
    names, edges = getattr(model, "feature_names_in_", None), model.edges_
    points = (
        _layout(edges, len(coef)) if positions is None else _points(positions, names, len(coef))
    )
    fused = coef[edges[:, 0]] == np.where(model.edge_weights_ < 0, -1, 1) * coef[edges[:, 1]]
    ax = axes(ax)
    lines = require("matplotlib.collections").LineCollection
    thinning = min(1, (7 if positions is None else 12) / len(coef) ** 0.5)
    ax.add_collection(lines(points[edges[~fused]], colors="0.8", linewidths=thinning, zorder=1))
    ax.add_collection(lines(points[edges[fused]], colors="k", linewidths=2 * thinning, zorder=1))
    limit = np.abs(coef).max() or 1
    look: dict[str, Any] = {"s": 140 * thinning**2, "linewidths": thinning / 2, "edgecolors": "0.3"}
    nodes = ax.scatter(
        points[:, 0], points[:, 1], c=coef, cmap="RdBu_r", vmin=-limit, vmax=limit, **look
    )
    ax.figure.colorbar(nodes, ax=ax, label="coefficient", shrink=0.8)
    ax.margins(0.05)
    if len(coef) <= MAX_NAMED_NODES:
        _name_nodes(ax, feature_labels(names, len(coef)), points, on_circle=positions is None)
    ax.set_title(f"{fused.sum()} of {len(edges)} edges fused")
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _name_nodes(ax: "Axes", names: list[str], points: Floats, on_circle: bool) -> None:
    for name, (x, y) in zip(names, points, strict=True):
        place: dict[str, Any] = {"xytext": (0, 12), "ha": "center"}
        if on_circle:
            slant = np.degrees(np.arctan2(y, x)) + 180 * (x < 0)
            place = {"xytext": (9 * x, 9 * y), "ha": "right" if x < 0 else "left"}
            place |= {"rotation": slant, "rotation_mode": "anchor"}
        place |= PLAIN_TEXT
        ax.annotate(name, (x, y), textcoords="offset points", va="center", size="x-small", **place)
    if on_circle:
        ax.margins(0.05 + 0.025 * min(max(map(len, names)), MAX_NAME_LENGTH))


def _circle(edges: Indices, p: int) -> Floats:
    """Joined features end up close together, and every name has room."""
    adjacency = sp.csr_matrix((np.ones(len(edges)), tuple(edges.T)), shape=(p, p))
    angles = 2 * np.pi / p * np.argsort(reverse_cuthill_mckee(adjacency)[::-1])
    return np.column_stack([np.sin(angles), np.cos(angles)])


def _layout(edges: Indices, p: int) -> Floats:
    if p <= MAX_NAMED_NODES:
        return _circle(edges, p)
    networkx = require("networkx")
    graph = networkx.empty_graph(p)
    graph.add_edges_from(edges.tolist())
    if p > 300:  # Kamada-Kawai needs all pairwise distances
        placed = networkx.spring_layout(graph, seed=0)
    else:
        distances = networkx.floyd_warshall_numpy(graph)
        # Unconnected nodes count as just beyond the farthest pair, which keeps them in view.
        distances = np.minimum(distances, distances[np.isfinite(distances)].max() + 1)
        table = {i: dict(enumerate(row)) for i, row in enumerate(distances)}
        placed = networkx.kamada_kawai_layout(graph, dist=table)
    return np.array([placed[j] for j in range(p)])


def _points(positions: Any, names: Any, p: int) -> Floats:
    if isinstance(positions, Mapping):
        keys = names if names is not None and 0 not in positions else range(p)
        positions = [positions[key] for key in keys if key in positions]
    points = np.asarray(positions, dtype=float)
    if points.shape == (2,) and points.prod() == p:
        rows, columns = np.divmod(np.arange(p), points[1])
        return np.column_stack([columns, -rows])
    if points.shape != (p, 2):
        raise ValueError(
            f"positions must be the shape of an image of {p} pixels, or coordinates for all {p} "
            "features."
        )
    return points
