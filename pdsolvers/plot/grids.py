"""Coefficients on a grid, drawn as an image or as the slices of a volume."""

from math import ceil, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np

from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.graphs import grid_graph
from pdsolvers.plot.common import axes, colour_scale, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SLICES = 16  # more would be too small to read
OUTSIDE = "0.85"  # the colour of the cells outside a mask


def read_grid(positions: Any, p: int) -> Mask | None:
    """Return the cells that are features, if `positions` is a shape or a mask of p cells."""
    given = np.asarray(positions if np.ndim(positions) else [positions])
    if given.dtype.kind in "iuf" and given.ndim == 1 and given.prod() == p and given.min() > 0:
        given = np.ones(given.astype(np.int64), bool)
    if given.dtype != bool or given.sum() != p:
        return None
    cells = np.atleast_1d(given.squeeze())
    if cells.ndim > 3:
        raise ValueError(f"positions has {cells.ndim} axes, but at most three can be drawn.")
    return cells


def find_grid(edges: Indices, p: int) -> Mask | None:
    """Return the cells of the whole image or volume with these sorted edges, if there is one."""
    strides = np.append(p, np.unique(edges[:, 1] - edges[:, 0])[::-1])
    if len(strides) not in (3, 4) or strides[-1] != 1 or (strides[:-1] % strides[1:]).any():
        return None
    shape = (strides[:-1] // strides[1:]).tolist()
    is_grid = np.array_equal(edges, np.unique(grid_graph(shape), axis=0))
    return np.ones(shape, bool) if is_grid else None


def draw_grid(coef: Floats, cells: Mask, ax: "Axes | None") -> "Axes":
    """Colour the `cells` by their coefficients, with white for zero."""
    values = np.full(cells.shape, np.nan)
    values[cells] = coef
    ax, colours = axes(ax), colour_scale(coef)
    colours["cmap"] = colours["cmap"].with_extremes(bad=OUTSIDE)
    image = ax.imshow(
        values if values.ndim == 2 else _sliced(values, ax),
        **colours,
        interpolation="nearest",
        # A strip would be a hairline with square cells.
        aspect="auto"
        if values.ndim == 2 and max(values.shape) > 8 * min(values.shape)
        else "equal",
    )
    for axis in (ax.xaxis, ax.yaxis) if values.ndim == 2 else ():
        axis.set_major_locator(require("matplotlib.ticker").MaxNLocator("auto", integer=True))
    ax.figure.colorbar(image, ax=ax, label="coefficient", shrink=0.8)
    return ax


def _sliced(volume: Floats, ax: "Axes") -> Floats:
    """Return evenly spaced slices across the shortest axis as one image, and label them on `ax`."""
    axis = int(np.argmin(volume.shape))
    slices = np.moveaxis(volume, axis, 0)
    filled = np.flatnonzero(~np.isnan(slices).all(axis=(1, 2)))
    shown = filled[
        np.linspace(0, len(filled) - 1, min(len(filled), MAX_SLICES)).round().astype(int)
    ]
    (height, width), across = slices.shape[1:], ceil(sqrt(len(shown)))
    down = ceil(len(shown) / across)
    above, beside = ceil(down * height / 18), ceil(width / 20)  # room for a label, and a margin
    image = np.full((down * (height + above) + beside, across * (width + beside) + beside), np.nan)
    for k, index in enumerate(shown):
        top, left = k // across * (height + above) + above, k % across * (width + beside) + beside
        image[top : top + height, left : left + width] = slices[index]
        where = left + (width - 1) / 2, top - 0.5 - above / 2
        ax.text(*where, str(index), ha="center", va="center", size="small")
    ax.set(xticks=[], yticks=[], xlabel=f"{len(shown)} of {len(slices)} slices along axis {axis}")
    return image
