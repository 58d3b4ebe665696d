"""Stochastic dual coordinate ascent inside a proximal-point loop."""

# Older pickles look for the class here.
from pdsolvers.solvers.sdca.solver import SDCA as SDCA
