"""Solver objects, which carry the options of a method."""

from pdsolvers.solvers.asvrg_admm.solver import ASVRGADMM
from pdsolvers.solvers.bpd import BPD
from pdsolvers.solvers.dspdc.solver import DSPDC
from pdsolvers.solvers.newton.solver import Newton
from pdsolvers.solvers.rbpd.solver import RBPD
from pdsolvers.solvers.sdca import SDCA
from pdsolvers.solvers.sdca_admm import SDCAADMM
from pdsolvers.solvers.spdc import SPDC

__all__ = ["ASVRGADMM", "BPD", "DSPDC", "RBPD", "SDCA", "SDCAADMM", "SPDC", "Newton"]
