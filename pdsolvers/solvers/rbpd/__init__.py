"""The randomized block-coordinate primal-dual method of Tran-Dinh and Liu."""

from pdsolvers.solvers.rbpd.solver import RBPD

__all__ = ["RBPD"]
