"""Block coordinate descent, finished by Newton steps on the active set."""

from pdsolvers.solvers.bcd.solver import BCD

__all__ = ["BCD"]
