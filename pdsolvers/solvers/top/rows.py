"""The top strength of a graph or an operator, over the targets or classes of a model."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pdsolvers.problem.problem import Problem
from pdsolvers.solvers.contraction.limits import can_contract
from pdsolvers.solvers.path import Options, Path
from pdsolvers.solvers.plan import column_budget
from pdsolvers.solvers.top.bracket import Interval, Sample, highest
from pdsolvers.solvers.top.fused import Ceiling
from pdsolvers.solvers.top.graph import graph_ceiling
from pdsolvers.solvers.top.operator import operator_ceiling


def fusing_strength(
    problems_at: Callable[[float], list[Problem]], options: Options
) -> float | None:
    """Return the least alpha at which every row is zero; None if only fits can tell."""
    ceilings = []
    for problem in problems_at(1.0):
        if (ceiling := _ceiling(problem, options)) is None:
            return None
        ceilings.append(ceiling)

    def probe(path: Path, index: int, alpha: float) -> Sample | None:
        problem = problems_at(alpha)[index]
        (stop,) = path.stops([problem])
        if stop.report.complaint:
            return None
        assert problem.structure is not None
        size = problem.structure.value(stop.coef[:-1]) / alpha
        return np.array([stop.report.verdict.objective]), np.array([size])

    # The problems' paths are all alive at once, so they share one allowance.
    path = partial(Path, options, max_bytes=column_budget(problem.data.design) / len(ceilings))
    intervals = [
        Interval(partial(probe, path(start=ceiling.point), index), ceiling)
        for index, ceiling in enumerate(ceilings)
    ]
    return highest(intervals)


def _ceiling(problem: Problem, options: Options) -> Ceiling | None:
    rows, graph = problem.rows, problem.graph
    if rows is None or not problem.data.design.in_memory:
        return None
    if graph is None:
        return operator_ceiling(problem, options)
    return graph_ceiling(problem, options) if can_contract(problem) else None
