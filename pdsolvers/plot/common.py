"""What the plots share. matplotlib is an extra, so it is imported only to draw."""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np
import scipy.sparse as sp

from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers._validation.scalars import check_integer
from pdsolvers.reading.fitted import Fitted

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

MAX_NAME_LENGTH = 40  # longer names would leave no space for the picture
ROW_INCHES, MARGIN_INCHES = 0.22, 1.0  # for a line of text, and for a title and an axis
BAR_INCHES = 5.0  # the width beside the names, in which a title fits
SMALLEST_FONT, USUAL_FONT = 4.0, 10.0  # in points; names shrink to fit between these
LETTER_WIDTH = 0.65  # as a share of the font's size
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # for users' names
# The lines that bear such a name, which a later plot on the same axes must know too.
_NAMED: "WeakSet[Artist]" = WeakSet()


def require(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"This plot needs {package}: install pdsolvers[plot].") from error


def axes(ax: "Axes | None", width: float = 0, height: float = 0) -> "Axes":
    """Return `ax`, or those of a new figure that has at least so many inches."""
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot")
    size = tuple(map(max, pyplot.rcParams["figure.figsize"], (width, height)))
    return pyplot.subplots(layout="constrained", figsize=size)[1]


def legend(ax: "Axes", named: Sequence["Artist"], **options: Any) -> None:
    """Draw a legend with the labels of `named` as they are.

    matplotlib would hide "_id", and typeset "$a$".
    """
    _NAMED.update(named)
    shown = {*ax.get_legend_handles_labels()[0], *(line for line in ax.lines if line in _NAMED)}
    handles = [each for each in (*ax.get_children(), *ax.containers) if each in shown]
    if not handles:
        return
    texts = ax.legend(handles, [" "] * len(handles), **options).get_texts()
    for handle, text in zip(handles, texts, strict=True):
        text.set(text=handle.get_label(), **(PLAIN_TEXT if _is_named(handle) else {}))


def _is_named(handle: Any) -> bool:
    return not isinstance(handle, tuple) and handle in _NAMED  # containers are tuples


def fitted_model(model: Any, attribute: str, need: str) -> Any:
    """Return the estimator inside any wrappers and searches, which must have `attribute`."""
    model = Fitted.inside(model).model
    if not hasattr(model, attribute):
        raise ValueError(f"This plot needs {need}, but {type(model).__name__} has no {attribute}.")
    return model


def one_class(coef: Floats, classes: Any, label: Any, *, stacked: bool = False) -> Floats:
    """Return the part of `coef_` for the class `label`, or for the target at that position.

    If `stacked`, `coef` has a first axis of strengths.
    """
    if classes is None:
        if coef.ndim - stacked == 2:
            return coef[..., _target_position(label, coef.shape[-2]), :]
        if label is not None:
            raise ValueError("class_label must be None for a regressor with one target.")
        return coef
    labels = classes.tolist()
    if label is None and len(labels) == 2:
        label = labels[1]
    if label not in labels:
        raise ValueError(f"class_label must be one of {labels}, got {label!r}.")
    if coef.shape[-2] == 1:
        return coef[..., 0, :] * (1 if label == labels[1] else -1)
    return coef[..., labels.index(label), :]


def _target_position(label: Any, count: int) -> int:
    if label is None and count == 1:
        return 0
    if label is None or check_integer(label, "class_label", 0) >= count:
        raise ValueError(
            f"class_label must be the position of a target, from 0 to {count - 1}; got {label!r}."
        )
    return int(label)


def adjacency(edges: Indices, p: int) -> MatrixLike:
    """Return the p by p matrix that counts each edge, in the direction that it is listed."""
    return sp.csr_matrix((np.ones(len(edges)), tuple(edges.T)), (p, p))


def colour_scale(coef: Floats) -> dict[str, Any]:
    """Return matplotlib's arguments for colours from blue to red, with white for zero."""
    limit = np.abs(coef).max() or 1
    return {"cmap": require("matplotlib").colormaps["RdBu_r"], "vmin": -limit, "vmax": limit}


def feature_labels(names: Any, count: int) -> list[str]:
    return list(map(str, range(count) if names is None else names))


def shortened(name: Any) -> str:
    """Cut a long name in the middle, since related names often differ only at their ends."""
    text, tail = str(name), MAX_NAME_LENGTH // 3
    head = MAX_NAME_LENGTH - tail - 3
    return text if len(text) <= MAX_NAME_LENGTH else f"{text[:head]}...{text[-tail:]}"


def text_inches(names: list[str]) -> float:
    """Return about the length of the longest name, once it is shortened."""
    return LETTER_WIDTH * USUAL_FONT / 72 * min(max(map(len, names), default=0), MAX_NAME_LENGTH)


def named_bars(names: Any, values: Floats, ax: "Axes | None", **look: Any) -> "Axes":
    """Draw a bar for each name, the first on top. A new figure has room for all of them."""
    names = list(map(shortened, names))
    ax = axes(ax, BAR_INCHES + text_inches(names), ROW_INCHES * len(names) + MARGIN_INCHES)
    ax.barh(range(len(names)), values, **look)
    size = fitting_font(ax, len(names), vertical=True)
    ax.set_yticks(range(len(names)), names, size=size, **PLAIN_TEXT)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    return ax


def fitting_font(ax: "Axes", count: int, vertical: bool = False) -> float:
    """Return a font size at which so many lines of text fit along one side of the axes."""
    points = 72 * ax.bbox.size[int(vertical)] / ax.figure.dpi
    return float(min(max(points / max(count, 1) / 1.3, SMALLEST_FONT), USUAL_FONT))
