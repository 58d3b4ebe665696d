"""Solver objects, which carry the options of a method."""

from pdsolvers.solvers.newton import Newton
from pdsolvers.solvers.sdca import SDCA

__all__ = ["SDCA", "Newton"]
