"""Suzuki: SDCA-ADMM converges linearly, and beats its one-batch form on many samples."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.files import Dataset
from benchmarks.reproduce.claims import judge, judge_lead
from benchmarks.reproduce.curves import Curve, draw, trace
from benchmarks.reproduce.regular_checks import CheckedEvery
from pdsolvers import GraphPenalty, GroupPenalty, PDClassifier
from pdsolvers.datasets import make_correlated_classification, make_grid_classification
from pdsolvers.penalties.glasso import MAX_FEATURES
from pdsolvers.solvers import SDCAADMM

PUBLISHED, ONE_BATCH = "as published", "as published, one batch"
MOST_PASSES = 400
# With linear convergence, these gaps are equally many passes apart.
MILESTONES = 1e-3, 1e-6, 1e-9


def compare(X: Any, y: np.ndarray, one_batch: bool, **penalties: Any) -> list[Curve]:
    solvers = {PUBLISHED: SDCAADMM.as_published(), "default": SDCAADMM(working_set=False)}
    if one_batch:
        solvers[ONE_BATCH] = SDCAADMM.as_published(batch_size=len(y))
        solvers["default, one batch"] = SDCAADMM(len(y), working_set=False)
    model = PDClassifier("smooth_hinge", fit_intercept=False, random_state=0, **penalties)
    model.set_params(tol=MILESTONES[-1], max_iter=MOST_PASSES)
    return [
        trace(label, model.set_params(solver=CheckedEvery(5, solver)), X, y)
        for label, solver in solvers.items()
    ]


def is_linear(curve: Curve) -> bool:
    """Tell whether the last half of a run gains clearly more digits than the quarter before it.

    A linear rate gains twice as many, and any power of 1 / k only as many.
    """
    quarter, half, end = np.interp(curve.passes[-1] / [4, 2, 1], curve.passes, np.log(curve.gaps))
    return bool(half - end > 1.4 * (quarter - half))


def grid_problem(n: int) -> list[Curve]:
    """Section 6.1."""
    X, y, groups = make_grid_classification(n, random_state=0)
    strength = 0.1 / n**0.5
    penalty = GroupPenalty(groups, weights=np.ones(len(groups)))
    return compare(X, y, True, penalty=penalty, alpha=strength, l2=0.01 * strength)


def graph_problem(X: Any, y: np.ndarray, edges: np.ndarray | None) -> list[Curve]:
    """Section 6.2."""
    if edges is None:
        edges = PDClassifier(penalty=GraphPenalty("glasso"), tol=1.0).fit(X, y).edges_
    l1 = 0.01 / len(y) ** 0.5
    penalty = GraphPenalty(edges, quadratic=0.01)
    alpha = l1 * len(edges) / X.shape[1]
    return compare(X, y, False, penalty=penalty, alpha=alpha, l1=l1, l2=0.02 * l1)


def run(datasets: list[Dataset], output: Path) -> None:
    panels = {f"32 x 32 groups, n = {n}": grid_problem(n) for n in (512, 5120)}
    X, y = make_correlated_classification(2000, 100, correlation_length=2, random_state=0)
    panels["generated, graph"] = graph_problem(X, y, None)
    for data in datasets:
        if not data.is_regression and (data.edges is not None or data.X.shape[1] <= MAX_FEATURES):
            panels[f"{data.name}, graph"] = graph_problem(data.X, data.signs, data.edges)
    draw(output / "sdca_admm.png", panels)
    print("Passes to gaps of", *MILESTONES)
    for title, curves in panels.items():
        for curve in curves:
            print(f"    {title}; {curve.label}:", *(f"{curve.reach(g)[0]:g}" for g in MILESTONES))
    judge("it converges linearly", {title: is_linear(each[0]) for title, each in panels.items()})
    largest = {title: curves for title, curves in panels.items() if title.endswith("5120")}
    judge_lead("on many samples it beats one batch", largest, PUBLISHED, ONE_BATCH, by="seconds")
