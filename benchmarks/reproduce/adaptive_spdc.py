"""Wang and Xiao: adaptive BPD and dual-free SPDC against their fixed forms, at l2 = 1e-4 / n."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.preprocessing import maxabs_scale
from sklearn.utils.extmath import row_norms, safe_sparse_dot

from benchmarks.files import Dataset
from benchmarks.reproduce.curves import Curve, draw, trace
from benchmarks.reproduce.regular_checks import CheckedEvery
from pdsolvers import PDClassifier, PDRegressor
from pdsolvers.datasets import make_correlated_regression
from pdsolvers.solvers import BPD, SPDC

N_TIMES_L2 = 1e-4
# The paper's 5000 x 3000 at the same aspect ratio, which keeps the condition number.
SYNTHETIC_SHAPE = 1500, 900
# Beyond this many columns, the true mu is too dear to compute.
WIDEST_GRAM = 3000
# For each method: the options of the paper, the most passes, and the passes between checks.
METHODS = {
    "bpd": (BPD(working_set=False), 1000, 10),
    "df_spdc": (SPDC(dual_free=True, step_scale=0.25, working_set=False), 200, 5),
}


def compare(method: str, X: Any, y: np.ndarray, regression: bool) -> list[Curve]:
    paper, max_iter, interval = METHODS[method]
    # The paper does not say where the adaptation starts: try a mu worth as much as l2, and a guess.
    variants: dict[str, dict[str, Any]] = {
        "fixed, l2 alone": {"adaptive": False, "mu": 0},
        "Algorithm 4 from l2": {"rule": "robust", "mu": N_TIMES_L2**0.5},
        "fixed, guessed mu": {"adaptive": False},
        "Algorithm 4 from the guess": {"rule": "robust"},
        "default options": {"step_scale": 1.0},
    }
    if regression and X.shape[1] <= WIDEST_GRAM:
        smallest = np.linalg.eigvalsh(safe_sparse_dot(X.T, X, dense_output=True))[0]
        variants["fixed, true mu"] = {"adaptive": False, "mu": max(smallest, 0) ** 0.5}
    model = (PDRegressor if regression else PDClassifier)(
        l2=N_TIMES_L2 / len(y), fit_intercept=False, tol=1e-7, max_iter=max_iter, random_state=0
    )
    curves = []
    for label, options in variants.items():
        solver = CheckedEvery(interval, clone(paper).set_params(**options))
        curves.append(trace(label, model.set_params(solver=solver), X, y))
    return curves


def run(datasets: list[Dataset], output: Path) -> None:
    X, y = make_correlated_regression(*SYNTHETIC_SHAPE, random_state=0)
    problems = {"generated, ridge": (X, y, True)}
    for data in datasets:
        X = maxabs_scale(data.X)
        X = X / row_norms(X).max()
        if data.is_regression:
            problems[f"{data.name}, ridge"] = X, data.y, True
        else:
            problems[f"{data.name}, logistic"] = X, data.signs, False
    for method in METHODS:
        panels = {f"{method}: {name}": compare(method, *data) for name, data in problems.items()}
        draw(output / f"adaptive_{method}.png", panels)
