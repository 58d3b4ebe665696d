"""A graph as nodes and edges."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.plot.common import (
    MAX_NAME_LENGTH,
    PLAIN_TEXT,
    adjacency,
    axes,
    colour_scale,
    feature_labels,
    require,
    shortened,
    text_inches,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_NAMED_NODES = 50  # more names would overlap on the circle


def draw_network(
    coef: Floats, edges: Indices, fused: Mask, names: Any, positions: Any, ax: "Axes | None"
) -> "Axes":
    """Colour the nodes by their coefficients, and draw the fused edges in black."""
    p, labels = len(coef), list(map(shortened, feature_labels(names, len(coef))))
    points = _layout(edges, p) if positions is None else _points(positions, names, p)
    inches = 4 + 1.5 * text_inches(labels) if p <= MAX_NAMED_NODES else 0  # for names all round
    ax = axes(ax, inches + 1, inches)
    lines = require("matplotlib.collections").LineCollection
    thinning = min(1, (7 if positions is None else 12) / p**0.5)
    ax.add_collection(lines(points[edges[~fused]], colors="0.8", linewidths=thinning, zorder=1))
    ax.add_collection(lines(points[edges[fused]], colors="k", linewidths=2 * thinning, zorder=1))
    look: dict[str, Any] = {"s": 140 * thinning**2, "linewidths": thinning / 2, "edgecolors": "0.3"}
    nodes = ax.scatter(points[:, 0], points[:, 1], c=coef, **colour_scale(coef), **look)
    ax.figure.colorbar(nodes, ax=ax, label="coefficient", shrink=0.8)
    ax.margins(0.05)
    if p <= MAX_NAMED_NODES:
        _name_nodes(ax, labels, points, on_circle=positions is None)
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
    """Return points on a circle, on which joined features are close together."""
    angles = 2 * np.pi / p * np.argsort(reverse_cuthill_mckee(adjacency(edges, p))[::-1])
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
    if points.shape != (p, 2):
        raise ValueError(
            f"positions must be the shape of an image of {p} pixels, a Boolean mask of that many "
            f"cells, or coordinates for all {p} features."
        )
    return points
