"""Accelerated variance-reduced stochastic ADMM (Liu, Shang and Cheng)."""

from pdsolvers.solvers.asvrg_admm.solver import ASVRGADMM

__all__ = ["ASVRGADMM"]
