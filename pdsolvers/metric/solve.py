"""Choose a method for a block problem, and run it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdsolvers._validation.seeds import check_seed
from pdsolvers.metric.accelerated import AcceleratedRun
from pdsolvers.metric.problem import BlockCertifier, BlockPoint, BlockProblem
from pdsolvers.metric.stochastic import StochasticRun
from pdsolvers.solvers.base import Solver
from pdsolvers.solvers.driver import Report, Run, Settings, drive
from pdsolvers.solvers.dspdc.steps import Options


@dataclass(frozen=True)
class Method:
    name: str
    options: Options
    rng: np.random.Generator


def choose_method(solver: Any, random_state: Any, auto: str) -> Method:
    """Read a `solver` argument, which is a name or a solver object."""
    name = solver.name if isinstance(solver, Solver) else solver
    if not isinstance(name, str) or name not in ("auto", "accelerated", "dspdc", "spdc"):
        raise ValueError(
            "For semidefinite problems, solver must be 'auto', 'accelerated', 'dspdc', 'spdc', "
            f"or a DSPDC or SPDC object that is not dual-free; got {solver!r}."
        )
    given = solver.get_params() if isinstance(solver, Solver) else {}
    options = Options(**{key: given.pop(key) for key in vars(Options()) if key in given})
    for key, value in given.items():
        if value != type(solver)().get_params()[key]:
            raise ValueError(f"The solver's option {key} does not apply to semidefinite problems.")
    rng = np.random.default_rng(check_seed(random_state))
    return Method(auto if name == "auto" else name, options, rng)


def solve(
    problem: BlockProblem, method: Method, settings: Settings, warm: BlockPoint | None = None
) -> tuple[BlockPoint, Report]:
    """The best point found, and how the search went. Duals of another length are ignored."""
    run: Run[BlockPoint]
    if problem.data.n == 0:
        warm = BlockPoint(problem.cold_start())  # only the l2 terms are left: this is optimal
    elif warm is not None and warm.theta is not None and len(warm.theta) != problem.data.n:
        warm = BlockPoint(warm.blocks)
    start = problem.cold_start() if warm is None else warm.blocks
    if method.name == "accelerated" or problem.data.n == 0:
        run = AcceleratedRun(problem, start)
        run.method = method.name
    else:
        options = method.options
        if method.name == "spdc":
            options = replace(options, n_coordinates=len(start))
        run = StochasticRun(method.name, problem, start, options, method.rng)
    certifier = BlockCertifier(problem, start)
    report = drive(run, certifier, settings, warm=warm)
    return certifier.best, report
