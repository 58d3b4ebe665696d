"""The table of solver names, and the error for a problem that a solver cannot take."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pdsolvers._validation.scalars import check_choice
from pdsolvers.problem.problem import Problem
from pdsolvers.solvers.auto import Auto
from pdsolvers.solvers.base import Solver
from pdsolvers.solvers.bcd.solver import BCD
from pdsolvers.solvers.contraction.solver import ActiveSet
from pdsolvers.solvers.direct import Direct
from pdsolvers.solvers.interior_point.solver import InteriorPoint
from pdsolvers.solvers.lbfgs.solver import LBFGS
from pdsolvers.solvers.newton.solver import Newton
from pdsolvers.solvers.papers.asvrg_admm.solver import ASVRGADMM
from pdsolvers.solvers.papers.bpd import BPD
from pdsolvers.solvers.papers.dspdc.solver import DSPDC
from pdsolvers.solvers.papers.rbpd.solver import RBPD
from pdsolvers.solvers.papers.sdca_admm.solver import SDCAADMM
from pdsolvers.solvers.papers.spdc import SPDC
from pdsolvers.solvers.sdca.solver import SDCA

SOLVERS: dict[str, Callable[[], Solver]] = {
    "auto": Auto,
    "sdca": SDCA,
    "newton": Newton,
    "lbfgs": LBFGS,
    "bcd": BCD,
    "active_set": ActiveSet,
    "direct": Direct,
    "interior_point": InteriorPoint,
    "spdc": SPDC,
    "df_spdc": partial(SPDC, dual_free=True),
    "bpd": BPD,
    "df_bpd": partial(BPD, dual_free=True),
    "sdca_admm": SDCAADMM,
    "asvrg_admm": ASVRGADMM,
    "dspdc": DSPDC,
    "rbpd": RBPD,
}


def resolve_solver(solver: Any, problem: Problem) -> Solver:
    """Return the solver object for the `solver` argument. Raise if it does not take `problem`."""
    if not isinstance(solver, Solver):
        solver = SOLVERS[check_choice(solver, "solver", SOLVERS)]()
    objection = solver.objection(problem)
    if objection:
        able = [repr(name) for name, make in SOLVERS.items() if not make().objection(problem)]
        raise ValueError(
            f"solver={solver.label} does not take {objection}. "
            f"Solvers that take this problem: {', '.join(able) or 'none'}."
        )
    return solver
