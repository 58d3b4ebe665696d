"""Limits on the coefficients."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from pdsolvers._typing import Floats, Indices, Mask

# For each coefficient, whether its lower and its upper bound may be active.
Sides = tuple[Mask, Mask]


@dataclass(frozen=True)
class Bounds:
    """The lower and upper bounds on the coefficients, as (p, 1) arrays that all outputs share."""

    lower: Floats
    upper: Floats

    def clip(self, w: Floats) -> Floats:
        return np.minimum(np.maximum(w, self.lower), self.upper)

    def touched(self, w: Floats | float) -> Sides:
        return w <= self.lower, w >= self.upper

    @property
    def finite(self) -> Sides:
        return self.lower > -inf, self.upper < inf

    @cached_property
    def limited(self) -> Mask:
        """Return the mask of the features that have a finite bound."""
        return np.logical_or(*self.finite)[:, 0]

    @cached_property
    def signs_only(self) -> Mask:
        """Return the mask of the features whose bounds are all zero or infinite."""
        return np.isin(self.lower[:, 0], (0, -inf)) & np.isin(self.upper[:, 0], (0, inf))

    @property
    def uniform(self) -> bool:
        return bool((self.lower == self.lower[0]).all() and (self.upper == self.upper[0]).all())

    def take(self, columns: Indices) -> "Bounds":
        return Bounds(self.lower[columns], self.upper[columns])
