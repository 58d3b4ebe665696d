"""Chains of features, drawn as steps whose heights are the coefficients."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from pdsolvers._levels import Chain
from pdsolvers._typing import Floats, Indices
from pdsolvers.plot.common import (
    LETTER_WIDTH,
    MARGIN_INCHES,
    PLAIN_TEXT,
    ROW_INCHES,
    adjacency,
    axes,
    fitting_font,
    require,
    shortened,
    text_inches,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_NAMED_STEPS = 60  # of more, only some round positions are named
FIGURE_INCHES, PANEL_INCHES = 11.0, 3.0  # the width that panels may share, and the least of each


def find_runs(edges: Indices, p: int) -> list[Indices] | None:
    """Return the features of each chain in their order; None unless the graph is only chains.

    The `edges` are distinct. A feature without one is a chain of its own, but mere pairs among such
    are no chains.
    """
    graph = adjacency(edges, p)
    count, labels = connected_components(graph, directed=False)
    degrees = np.bincount(edges.ravel(), minlength=p)
    if not (degrees.max() == 2 or (degrees == 1).all()) or len(edges) != p - count:
        return None
    ends = np.flatnonzero(degrees < 2)
    firsts = ends[np.unique(labels[ends], return_index=True)[1]]
    places = dijkstra(graph, directed=False, indices=firsts, min_only=True)
    return np.split(np.lexsort((places, labels)), np.bincount(labels).cumsum()[:-1])


def draw_runs(coef: Floats, runs: list[Indices], labels: list[str], ax: "Axes | None") -> "Axes":
    """Draw the chains end to end."""
    order = np.concatenate(runs)
    names = [labels[j] for j in order]
    ax = axes(ax, *_inches(names))
    _draw_steps(ax, coef[order], names, np.cumsum([len(run) for run in runs[:-1]], dtype=np.int64))
    ax.set(xlabel="feature", ylabel="coefficient")
    return ax


def draw_levels(coef: Floats, chains: list[Chain], labels: list[str], ax: "Axes | None") -> "Axes":
    """Draw a panel for each ordinal variable, all on one scale. Return the first."""
    by_name, steps = dict(zip(labels, coef, strict=True)), []
    for chain in chains:
        pairs = zip(chain.levels, chain.columns, strict=True)
        shown = [(level, name) for level, name in pairs if name or chain.absent_is_zero]
        heights = np.array([by_name[name] if name else 0.0 for _, name in shown])
        steps.append((heights, [str(level) for level, _ in shown]))
    widths, heights = np.transpose([_inches(names) for _, names in steps])
    across = min(len(chains), max(int(FIGURE_INCHES / widths.max()), 1))
    rows = np.maximum.reduceat(heights, np.arange(0, len(chains), across))
    panels = _panels(axes(ax, across * widths.max(), rows.sum()), len(chains), len(rows), across)
    for panel, chain, (heights, names) in zip(panels, chains, steps, strict=True):
        _draw_steps(panel, heights, names, np.zeros(0, np.int64))
        panel.set_xlabel(chain.variable, **PLAIN_TEXT)
        panel.set_title(
            f"{np.count_nonzero(np.diff(heights) == 0)} of {len(names) - 1} edges fused"
        )
        panel.tick_params(labelleft=panel in panels[::across])
    for panel in panels[::across]:
        panel.set_ylabel("coefficient")
    return panels[0]


def _inches(names: list[str]) -> tuple[float, float]:
    """Return the width and the height that a panel needs for these names."""
    named = len(names) if len(names) <= MAX_NAMED_STEPS else 0
    return max(ROW_INCHES * named + MARGIN_INCHES, PANEL_INCHES), PANEL_INCHES + text_inches(names)


def _panels(ax: "Axes", count: int, down: int, across: int) -> list["Axes"]:
    """Divide the place of `ax`, which becomes the first panel."""
    if count == 1:
        return [ax]
    place, box = ax.get_subplotspec(), ax.get_position()
    if place is None:
        sides = {"left": box.x0, "right": box.x1, "bottom": box.y0, "top": box.y1}
        place = ax.figure.add_gridspec(1, 1, **sides)[0]
    spacing = {} if ax.figure.get_layout_engine() else {"hspace": 0.7, "wspace": 0.3}
    cells = place.subgridspec(down, across, **spacing)
    ax.set_subplotspec(cells[0])
    return [ax, *(ax.figure.add_subplot(cells[k], sharey=ax) for k in range(1, count))]


def _draw_steps(ax: "Axes", heights: Floats, names: list[str], breaks: Indices) -> None:
    """Draw a step for each height, and break the line before each position in `breaks`."""
    count = len(heights)
    x = (np.arange(count)[:, None] + [-0.5, 0.5]).ravel()
    line = (np.insert(each, 2 * breaks, np.nan) for each in (x, heights.repeat(2)))
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.plot(*line, linewidth=2, solid_capstyle="butt", solid_joinstyle="miter")
    ticks = np.arange(count)
    if count > MAX_NAMED_STEPS:
        rounded = require("matplotlib.ticker").MaxNLocator(integer=True).tick_values(0, count - 1)
        ticks = np.intersect1d(ticks, rounded).astype(np.int64)
    texts, size = [shortened(names[k]) for k in ticks], fitting_font(ax, len(ticks))
    letters = LETTER_WIDTH * len(ticks) * (1 + max(map(len, texts)))
    level = size * letters <= 72 * ax.bbox.width / ax.figure.dpi
    ax.set_xticks(ticks, texts, size=size, rotation=0 if level else 90, **PLAIN_TEXT)
    ax.set_xlim(-0.5, count - 0.5)
