"""Choose a method for a block problem, and run it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pdsolvers._threads import Cancellation
from pdsolvers._typing import Floats
from pdsolvers._validation.scalars import check_flag
from pdsolvers._validation.seeds import solver_seed
from pdsolvers.metric.accelerated import AcceleratedRun
from pdsolvers.metric.auto import AutoRun
from pdsolvers.metric.problem import BlockCertifier, BlockPoint, BlockProblem
from pdsolvers.metric.stochastic import PublishedStochasticRun, StochasticRun
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers import DSPDC, SPDC
from pdsolvers.solvers.base import Solver
from pdsolvers.solvers.driver import Report, Run, Settings, certified_report, drive
from pdsolvers.solvers.papers.dspdc.steps import Options


@dataclass(frozen=True)
class Method:
    name: str
    options: Options
    rng: np.random.Generator


def choose_method(solver: Any, random_state: Any, auto: str = "auto") -> Method:
    """Read a `solver` argument, which is a name or a solver object."""
    name = solver.name if isinstance(solver, Solver) else solver
    if not isinstance(name, str) or name not in ("auto", "accelerated", "dspdc", "spdc"):
        raise ValueError(
            "For semidefinite problems, solver must be 'auto', 'accelerated', 'dspdc', 'spdc', "
            f"or a DSPDC or SPDC object that is not dual-free; got {solver!r}."
        )
    options = Options()
    if isinstance(solver, DSPDC):
        options = solver._options()
    elif isinstance(solver, SPDC):
        options = _spdc_options(solver)
    name = auto if name == "auto" else name
    return Method(name, options, np.random.default_rng(solver_seed(random_state, name)))


def _spdc_options(solver: SPDC) -> Options:
    if solver.published:
        raise ValueError(
            f"solver={solver.label} does not take semidefinite problems. For the SPDC that DSPDC's "
            "paper runs on them, use DSPDC.as_published(n_coordinates=...) with all matrices."
        )
    defaults = SPDC().get_params()
    for key, value in solver.get_params().items():
        # There is no working set to turn off.
        if key not in ("adaptive", "working_set") and value != defaults[key]:
            raise ValueError(f"The solver's option {key} does not apply to semidefinite problems.")
    return Options(adaptive=check_flag(solver.adaptive, "adaptive"))


def solve(
    problem: BlockProblem, method: Method, settings: Settings, warm: BlockPoint | None = None
) -> tuple[BlockPoint, Report]:
    """Return the best point found and the report. Warm duals of another length are ignored."""
    if problem.data.n == 0:  # only the l2 terms are left
        return BlockPoint(problem.prior), certified_report(Verdict(0.0, 0.0, 0.0), 1, "none", 0.0)
    if warm is not None and warm.theta is not None and len(warm.theta) != problem.data.n:
        warm = BlockPoint(warm.blocks)
    start = problem.prior if warm is None else warm.blocks
    run = _start_run(problem, method, start)
    certifier = BlockCertifier(problem, start)
    report = drive(run, certifier, settings, warm=warm, cancelled=Cancellation())
    return certifier.best, report


def _start_run(problem: BlockProblem, method: Method, start: Floats) -> Run[BlockPoint]:
    options = method.options
    if method.name == "accelerated":
        return AcceleratedRun(problem, start)
    if method.name == "auto":
        dspdc = partial(StochasticRun, "dspdc", problem, options=options, rng=method.rng)
        return AutoRun(AcceleratedRun(problem, start), dspdc)
    if method.name == "spdc":
        options = replace(options, n_coordinates=len(problem.l2))
    run = PublishedStochasticRun if options.published else StochasticRun
    return run(method.name, problem, start, options, method.rng)
