"""Convex problems with linear constraints, by the method of Tran-Dinh and Liu."""

import sys

from pdsolvers.constrained import terms
from pdsolvers.constrained.solve import minimize
from pdsolvers.constrained.terms import (
    L1,
    Box,
    GroupNorm,
    Linear,
    Proximal,
    Quadratic,
    Smooth,
    SquaredL2,
)

__all__ = [
    "L1",
    "Box",
    "GroupNorm",
    "Linear",
    "Proximal",
    "Quadratic",
    "Smooth",
    "SquaredL2",
    "minimize",
]

sys.modules[f"{__name__}._terms"] = terms  # where older pickles look for them
