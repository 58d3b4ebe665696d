"""What the plots share. matplotlib is an extra, so it is imported only to draw."""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from pdsolvers._typing import Floats
from pdsolvers._validation.scalars import check_integer

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # for users' names
# The lines that bear such a name, which a later plot on the same axes must know too.
_NAMED: "WeakSet[Artist]" = WeakSet()


def require(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"This plot needs {package}: install pdsolvers[plot].") from error


def axes(ax: "Axes | None") -> "Axes":
    return require("matplotlib.pyplot").subplots(layout="constrained")[1] if ax is None else ax


def legend(ax: "Axes", named: Sequence["Artist"], **options: Any) -> None:
    """With the labels of `named` as they are: matplotlib would hide "_id", and typeset "$a$"."""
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


def unwrapped(model: Any) -> Any:
    """What is inside any Pipelines and fitted TransformedTargetRegressors."""
    if isinstance(model, Pipeline):
        return unwrapped(model[-1])
    if isinstance(model, TransformedTargetRegressor):
        check_is_fitted(model)
        return unwrapped(model.regressor_)
    return model


def fitted_model(model: Any, attribute: str, need: str) -> Any:
    """The estimator inside any wrappers and searches, which must have `attribute`."""
    model = unwrapped(model)
    while hasattr(model, "best_estimator_"):
        model = unwrapped(model.best_estimator_)
    check_is_fitted(model)
    if not hasattr(model, attribute):
        raise ValueError(f"This plot needs {need}, but {type(model).__name__} has no {attribute}.")
    return model


def one_class(coef: Floats, classes: Any, label: Any, *, stacked: bool = False) -> Floats:
    """The part of `coef_` that favours the class `label`, or predicts the target at that position.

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


def feature_labels(names: Any, count: int) -> list[str]:
    return list(map(str, range(count) if names is None else names))
