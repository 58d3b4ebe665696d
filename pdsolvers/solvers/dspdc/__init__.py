"""The doubly stochastic primal-dual coordinate method of Yu, Lin and Yang."""

from pdsolvers.solvers.dspdc.solver import DSPDC as DSPDC  # where older pickles look for it
