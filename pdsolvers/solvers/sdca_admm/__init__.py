"""Stochastic dual coordinate ascent with the alternating direction method of multipliers."""

from pdsolvers.solvers.sdca_admm.solver import SDCAADMM as SDCAADMM  # where older pickles look
