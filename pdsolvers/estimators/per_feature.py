"""`penalty_factor` and `bounds`: a number for each feature."""

from collections.abc import Mapping, Set
from math import inf
from numbers import Real
from typing import Any

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers._validation.arrays import LARGEST_VALUE, real_array
from pdsolvers._validation.tables import entries, is_missing, row_labels
from pdsolvers.penalties.features import Features
from pdsolvers.problem.bounds import Bounds


def read_limits(
    penalty_factor: Any, bounds: Any, features: Features
) -> tuple[Floats | None, Bounds | None]:
    """Return the factors and the bounds of all columns.

    An infinite factor becomes bounds at zero.
    """
    if penalty_factor is None and bounds is None:
        return None, None
    if bounds is not None and not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise ValueError(f"bounds must be None or a pair (lower, upper), got {bounds!r}.")
    lower, upper = (None, None) if bounds is None else bounds
    named = {"bounds (lower)": lower, "bounds (upper)": upper}
    [factor_columns] = _columns({"penalty_factor": penalty_factor}, "penalty_factor", features)
    factors = _numbers(penalty_factor, factor_columns, "penalty_factor", 1.0, features.count)
    sides = zip(named.items(), _columns(named, "bounds", features), (-inf, inf), strict=True)
    lower, upper = (
        _numbers(value, columns, name, default, features.count)
        for (name, value), columns, default in sides
    )
    held = factors == inf
    for wrong, fault in (
        (factors < 0, "penalty_factor must not be negative"),
        (
            ~held & (factors > LARGEST_VALUE),
            f"penalty_factor must be inf or at most {LARGEST_VALUE:g}",
        ),
        (lower > upper, "bounds must not have the lower above the upper"),
        (np.maximum(lower, -upper) > LARGEST_VALUE, "bounds must leave room for a finite value"),
        (held & ((lower > 0) | (upper < 0)), "penalty_factor=inf means zero, which bounds exclude"),
    ):
        if wrong.any():
            j = int(wrong.argmax())
            raise ValueError(
                f"{fault}; the feature {j if features.names is None else features.names[j]!r} has "
                f"the factor {factors[j]:g} and the bounds ({lower[j]:g}, {upper[j]:g})."
            )
    factors[held], lower[held], upper[held] = 1, 0, 0
    limits = Bounds(lower[:, None], upper[:, None])
    return None if (factors == 1).all() else factors, limits if limits.limited.any() else None


def scales_a_term(penalty_factor: Any) -> bool:
    """Tell whether a checked `penalty_factor` does more than hold features at zero."""
    factors = real_array(_values(penalty_factor), "penalty_factor")
    return bool(((factors != 1) & (factors != inf)).any())


def _columns(parts: dict[str, Any], argument: str, features: Features) -> list[Indices | None]:
    """Return the columns that each part's keys name, or None for a part that goes by order."""
    found, mappings = {}, {name: part for name, part in parts.items() if isinstance(part, Mapping)}
    if mappings:  # all at once, since integers are labels in both bounds or in neither
        keys = [key for part in mappings.values() for key in part]
        columns = features.resolve(keys, argument if len(mappings) > 1 else next(iter(mappings)))
        ends = np.cumsum([len(part) for part in mappings.values()])
        found = dict(zip(mappings, np.split(columns, ends[:-1]), strict=True))
    return [
        found[name] if name in found else features.resolve_index(row_labels(part), name)
        for name, part in parts.items()
    ]


def _values(value: Any) -> Any:
    return list(value.values()) if isinstance(value, Mapping) else value


def _numbers(value: Any, columns: Indices | None, name: str, default: float, count: int) -> Floats:
    """Return a number for each feature, from None, one number, or one for each of `columns`.

    Among bounds, None is no limit.
    """
    numbers, places = np.full(count, default), slice(None) if columns is None else columns
    if value is None:
        return numbers
    values, is_bound = _values(value), np.isinf(default)
    if is_bound and _may_hold_none(values):
        values = [default if _is_none(each) else each for each in entries(values)]
    values = real_array(values, name)
    if values.shape not in ((), numbers[places].shape):
        raise ValueError(
            f"{name} must be a number, a mapping from column name, or one number for each of the "
            f"{count} features; got the shape {values.shape}."
        )
    if np.isnan(values).any():
        cure = f". For no limit, write None or {default}" if is_bound else " or None"
        raise ValueError(f"{name} contains NaN{cure}.")
    numbers[places] = values
    return numbers


def _may_hold_none(values: Any) -> bool:
    if isinstance(values, np.ndarray):
        return values.dtype == object and values.ndim == 1
    return hasattr(values, "__len__") and not isinstance(values, str | bytes | Set)


def _is_none(value: Any) -> bool:
    """Tell whether it is None or pandas.NA. NaN is not, since that is more often a mistake."""
    return not isinstance(value, float | int | Real) and not np.ndim(value) and is_missing(value)
