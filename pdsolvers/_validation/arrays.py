"""Arrays of real numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import assert_all_finite

from pdsolvers._typing import Floats

# Squares of larger numbers, summed, would overflow.
LARGEST_VALUE = 1e100


def is_modest(values: NDArray[Any]) -> bool:
    """Tell by one fast pass that there is no NaN, infinity or huge value.

    False may be a false alarm.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        return float(values @ values) < LARGEST_VALUE


def check_magnitude(values: NDArray[Any], name: str) -> None:
    if is_modest(values):
        return
    assert_all_finite(values, input_name=name)
    if max(float(values.max()), -float(values.min())) > LARGEST_VALUE:
        raise ValueError(
            f"{name} has values beyond {LARGEST_VALUE:g}, too large to fit. Rescale it."
        )


def real_array(values: Any, name: str) -> Floats:
    """Return a float64 copy, which may hold NaN and infinity."""
    try:
        values = np.asarray(values)
        if values.dtype.kind != "c":
            return values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numeric, with no missing value: {error}") from error
    raise ValueError(f"Complex data not supported: {name} must be real.")


def check_real_values(values: Any, name: str) -> Floats:
    """Return a finite float64 copy."""
    numbers = real_array(values, name)
    check_magnitude(numbers.ravel(), name)
    return numbers


def check_vector(
    value: Any, name: str, size: int, *, nonnegative: bool = False, allow_inf: bool = False
) -> Floats:
    """Return a new vector of `size` numbers, from that many or from one."""
    array = real_array(value, name)
    if array.shape not in ((), (size,)):
        raise ValueError(f"{name} must be a number or have shape ({size},), got {array.shape}.")
    if np.isnan(array).any() or not (allow_inf or np.isfinite(array).all()):
        raise ValueError(f"{name} contains NaN{'' if allow_inf else ' or infinity'}.")
    if nonnegative and (array < 0).any():
        raise ValueError(f"{name} must not be negative, got {array.min()}.")
    return np.full(size, array)
