"""Solve the linear problems of one fit."""

from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np

from pdsolvers._threads import Workers
from pdsolvers.problem.batch_certificate import is_certifiable
from pdsolvers.problem.certificate import LinearCertifier
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.auto import automatic_path
from pdsolvers.solvers.bcd.path import BCDPath
from pdsolvers.solvers.driver import Report, Settings, drive
from pdsolvers.solvers.paths import Path
from pdsolvers.solvers.registry import resolve_solver
from pdsolvers.solvers.start import starting_point


def solve_all(
    problems: list[Problem],
    solver: Any,
    settings: Settings,
    starts: list[Point] | None,
    seed: int,
    workers: Workers,
) -> tuple[list[Point], list[Report]]:
    """Solve problems that differ only in their targets. Several share the threads among them."""
    method = resolve_solver(solver, problems[0])

    def solve(index: int) -> tuple[Point, Report]:
        problem = problems[index]
        if len(problems) > 1 and workers.count > 1:
            alone = Workers(1, workers.cancelled)
            problem = replace(problem, data=problem.data.with_workers(alone))
        warm = starts[index] if starts else None
        start = starting_point(problem, warm)
        run = method.start(problem, start, np.random.default_rng([seed, index]))
        certifier = LinearCertifier(problem)
        # If the solution has moved, checking the old one would waste a pass.
        warm = start if start.solved_at == problem.strengths else None
        cancelled, finish = workers.cancelled, certifier.finish
        report = drive(run, certifier, settings, warm=warm, cancelled=cancelled, finish=finish)
        return certifier.best, report

    results = workers.map(solve, range(len(problems)))
    return [point for point, _ in results], [report for _, report in results]


def start_path(problems: list[Problem], solver: Any, seed: int) -> Path | None:
    """One state for the leading problems, strongest first, if the solver has one for them."""
    first = problems[0]
    name = resolve_solver(solver, first).name
    if name not in ("auto", "bcd") or not is_certifiable(first):
        return None

    def terms(problem: Problem) -> tuple[bool, ...]:
        return bool(problem.l1), bool(problem.l2), bool(problem.structure)

    alike = list(takewhile(lambda problem: terms(problem) == terms(first), problems))
    return BCDPath(alike) if name == "bcd" else automatic_path(alike, np.random.default_rng(seed))
