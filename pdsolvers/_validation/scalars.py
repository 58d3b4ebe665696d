"""Numbers, flags and choices."""

from collections.abc import Collection
from math import inf, isinf, isnan
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_real(
    value: Any,
    name: str,
    low: float = 0.0,
    high: float = inf,
    *,
    strict: bool = False,
    allow_inf: bool = False,
) -> float:
    """Return `value` as a float in [low, high], or in (low, high) if `strict`.

    scikit-learn's `check_scalar` lets NaN through, which is why this exists.
    """
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, got {value!r}.")
    number = float(value)
    if allow_inf and number == inf:
        return number
    if isnan(number) or isinf(number):
        raise ValueError(f"{name} must be a finite number, got {number}.")
    if not (low < number < high if strict else low <= number <= high):
        above, below = (">", "<") if strict else (">=", "<=")
        limits = f"{above} {low:g}" + (f" and {below} {high:g}" if high < inf else "")
        raise ValueError(f"{name} must be {limits}, got {value}.")
    return number


def check_integer(value: Any, name: str, low: int = 1) -> int:
    """Return `value` as an int of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if int(value) < low:
        raise ValueError(f"{name} must be >= {low}, got {value}.")
    return int(value)


def check_flag(value: Any, name: str) -> bool:
    """Return `value` as a bool."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def check_verbose(verbose: Any) -> int:
    return int(verbose) if isinstance(verbose, bool) else check_integer(verbose, "verbose", 0)
