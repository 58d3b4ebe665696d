"""The proximal augmented Lagrangian method with semismooth Newton steps."""

from pdsolvers.solvers.newton.solver import Newton

__all__ = ["Newton"]
