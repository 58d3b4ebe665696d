"""Solver objects, which carry the options of a method."""

import sys

from pdsolvers.solvers.newton.solver import Newton
from pdsolvers.solvers.papers.asvrg_admm.solver import ASVRGADMM
from pdsolvers.solvers.papers.bpd import BPD
from pdsolvers.solvers.papers.dspdc.solver import DSPDC
from pdsolvers.solvers.papers.rbpd.solver import RBPD
from pdsolvers.solvers.papers.sdca_admm.solver import SDCAADMM
from pdsolvers.solvers.papers.spdc import SPDC
from pdsolvers.solvers.sdca.solver import SDCA

__all__ = ["ASVRGADMM", "BPD", "DSPDC", "RBPD", "SDCA", "SDCAADMM", "SPDC", "Newton"]

# Older pickles look for the papers' classes in these modules.
_FORMER_MODULES = (
    "asvrg_admm asvrg_admm.solver bpd dspdc dspdc.solver rbpd rbpd.solver "
    "sdca_admm sdca_admm.solver spdc"
)
for _name in _FORMER_MODULES.split():
    sys.modules[f"{__name__}.{_name}"] = sys.modules[__name__]
