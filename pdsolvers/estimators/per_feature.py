"""`penalty_factor` and `bounds`: a number for each feature."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers._validation.arrays import LARGEST_VALUE, real_array
from pdsolvers.penalties.base import Features
from pdsolvers.penalties.group import string_index
from pdsolvers.problem.bounds import Bounds


def read_limits(
    penalty_factor: Any, bounds: Any, features: Features
) -> tuple[Floats | None, Bounds | None]:
    """For all the columns of X. An infinite factor becomes a pair of bounds at zero."""
    if penalty_factor is None and bounds is None:
        return None, None
    if bounds is not None and not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise ValueError(f"bounds must be None or a pair (lower, upper), got {bounds!r}.")
    lower, upper = (None, None) if bounds is None else bounds
    factors = _numbers(penalty_factor, "penalty_factor", 1.0, features)
    lower = _numbers(lower, "bounds (lower)", -inf, features)
    upper = _numbers(upper, "bounds (upper)", inf, features)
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


def _numbers(value: Any, name: str, default: float, features: Features) -> Floats:
    """From None, one number, one for each feature, or a mapping from some of the columns."""
    numbers = np.full(features.count, default)
    places: Indices | slice = slice(None)
    if isinstance(value, Mapping) or string_index(value):
        places, value = features.resolve(list(value.keys()), name), [v for _, v in value.items()]
    elif value is None:
        return numbers
    values = real_array(value, name)
    if values.shape not in ((), numbers[places].shape):
        raise ValueError(
            f"{name} must be a number, a mapping from column name, or one number for each of the "
            f"{features.count} features; got the shape {values.shape}."
        )
    if np.isnan(values).any():
        raise ValueError(f"{name} contains NaN or None.")
    numbers[places] = values
    return numbers
