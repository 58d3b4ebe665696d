"""DSPDC against SPDC in the three settings of Yu, Lin and Yang, on generated data.

python -m benchmarks.dspdc [--output DIRECTORY] [--paper-size]
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.base import BaseEstimator, clone
from threadpoolctl import threadpool_limits

from benchmarks.reproduce.curves import Curve, draw, trace
from pdsolvers import MultiTaskLMNN, PDClassifier, minimize_matrix_risk
from pdsolvers.datasets import (
    make_factorized_classification,
    make_matrix_classification,
    make_multitask_classification,
)
from pdsolvers.solvers import DSPDC, SPDC

Panels = dict[str, list[Curve]]
TARGET = 1e-6
ROUGH_TARGET = 1e-2  # the published steps take thousands of passes on the matrices even to this
ALL = 10**9  # with every primal coordinate in every iteration, DSPDC is SPDC


class MatrixRisk(BaseEstimator):
    """Gives minimize_matrix_risk the `fit` and `history_` that `trace` expects."""

    def __init__(self, solver, tol):
        self.solver, self.tol = solver, tol

    def fit(self, D, y):
        options = {"l2": 0.01, "tol": self.tol, "max_iter": 5000, "random_state": 0}
        self.history_ = minimize_matrix_risk(D, y, solver=self.solver, **options).history
        return self


def rivals(m: int, q: int, published: bool) -> dict[str, DSPDC]:
    """The two methods on one kernel and one step-size rule, so that only q differs."""
    make = partial(DSPDC.as_published if published else DSPDC, batch_size=m)
    return {f"DSPDC, m={m}, q={q}": make(n_coordinates=q), f"SPDC, m={m}": make(n_coordinates=ALL)}


def by_tolerance(label: str, model, X, y) -> Curve:
    """For a solver that checks its gap only near the end: the last check of several fits."""
    fits = [trace(label, clone(model).set_params(tol=tol), X, y) for tol in (0.1, 1e-3, TARGET)]
    return Curve(label, *np.array([[f.passes[-1], f.seconds[-1], f.gaps[-1]] for f in fits]).T)


def factorized_curves(published: bool = False) -> Panels:
    """Two of the panels of the paper's Figure 1."""
    panels = {}
    for n, p, rank in [(5000, 100, 20), (10_000, 500, 50)]:
        A, y = make_factorized_classification(n, p, rank=rank, random_state=0)
        solvers = rivals(1, 50, published) | (
            {} if published else {"DSPDC, default m and q": DSPDC()}
        )
        model = PDClassifier(
            loss="smooth_hinge", l1=1e-3, l2=1e-2, fit_intercept=False, tol=TARGET, random_state=0
        )
        curves = [trace(label, model.set_params(solver=s), A, y) for label, s in solvers.items()]
        model.set_params(solver=SPDC.as_published(adaptive=False) if published else "spdc")
        curves.append(by_tolerance("SPDC, multiplied out", model, A.toarray(), y))
        panels[f"Factorized data: n={n}, p={p}, d={rank}"] = curves
    return panels


def measured_lambda(D: np.ndarray, m: int, q: int) -> float:
    """Return the largest squared norm of 20 random submatrices. The solver's bound favours SPDC."""
    rng, (n, p) = np.random.default_rng(0), D.shape[:2]
    parts = (D[np.ix_(rng.permutation(n)[:m], rng.permutation(p)[:q])] for _ in range(20))
    rows = ((part + part.swapaxes(2, 3)).reshape(m, -1) / 2 for part in parts)
    return max(np.linalg.eigvalsh(each @ each.T)[-1] for each in rows)


def matrix_curves(paper_size: bool = False, published: bool = False) -> Panels:
    """The sampling schemes of Figure 3."""
    size = 100 if paper_size else 20
    D, y = make_matrix_classification(100, n_blocks=100, size=size, random_state=0)
    curves, tol = [], ROUGH_TARGET if published else TARGET
    for m, q in (5, 50), (50, 5), (20, 20):
        for label, solver in rivals(m, q, published).items():
            if published:
                solver.set_params(Lambda=measured_lambda(D, m, solver.n_coordinates))
            # An epoch lasts until every block has been visited too.
            passes = max(m / solver.n_coordinates, 1)
            curves.append(trace(label, MatrixRisk(solver, tol), D, y, passes))
    return {f"Matrix risk: n=100, p=100, d={size}": curves}


def metric_curves(paper_size: bool = False, published: bool = False) -> Panels:
    """The model of Figure 4, with a fifth of the blocks in each iteration as there."""
    n_tasks, per_class, size, m = (100, 64, 128, 2000) if paper_size else (20, 8, 24, 400)
    X, y, tasks = make_multitask_classification(
        n_tasks, n_per_class=per_class, n_features=size, random_state=0
    )
    model = MultiTaskLMNN(
        n_targets=3,
        impostors="nearest",
        pull=1 / 6,
        l2_shared=0.01,
        l2_task=0.1,
        n_rounds=1,
        task_column=-1,
        tol=TARGET,
        max_iter=200,
        random_state=0,
    )
    table = np.column_stack([X, tasks])
    solvers = rivals(m, n_tasks // 5, published).items()
    curves = [trace(label, model.set_params(solver=solver), table, y) for label, solver in solvers]
    curves.append(by_tolerance("accelerated", model.set_params(solver="accelerated"), table, y))
    return {f"Multi-task LMNN: {n_tasks} tasks, d={size}, {model.n_triplets_:,} triplets": curves}


def compare(paper_size: bool = False) -> Panels:
    return factorized_curves() | matrix_curves(paper_size) | metric_curves(paper_size)


def run(output: Path, paper_size: bool = False) -> None:
    """Print when each method reaches the target, and draw output/dspdc.png."""
    output.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1):
        draw(output / "dspdc.png", compare(paper_size), target=TARGET)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("build/benchmarks"))
    parser.add_argument(
        "--paper-size", action="store_true", help="matrices as large as the paper's (slow)"
    )
    arguments = parser.parse_args()
    run(arguments.output, arguments.paper_size)
