"""Convex problems with linear constraints, by the method of Tran-Dinh and Liu."""

from pdsolvers.constrained._minimize import minimize
from pdsolvers.constrained._terms import (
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
