"""Wang and Xiao: adaptive BPD and SPDC against their fixed forms, at l2 = 1e-4 / n."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.preprocessing import maxabs_scale
from sklearn.utils.extmath import row_norms, safe_sparse_dot

from benchmarks.files import Dataset
from benchmarks.reproduce.claims import judge_lead
from benchmarks.reproduce.curves import Curve, draw, trace
from benchmarks.reproduce.regular_checks import CheckedEvery
from pdsolvers import PDClassifier, PDRegressor
from pdsolvers.datasets import make_correlated_classification, make_correlated_regression
from pdsolvers.solvers import BPD, SPDC

N_TIMES_L2 = 1e-4
# The paper's 5000 x 3000 at the same aspect ratio, which keeps the condition number.
SYNTHETIC_SHAPE = 1500, 900
# Beyond this many columns, the true mu is too dear to compute.
WIDEST_GRAM = 3000
# For each method: its class, whether it is dual-free, the most passes, and those between checks.
METHODS = {
    "bpd": (BPD, False, 1000, 10),
    "spdc": (SPDC, False, 300, 5),
    "df_spdc": (SPDC, True, 300, 5),
}
FIXED, TRUE_MU = "fixed, l2 alone", "fixed, true mu"
# The paper does not say where the adaptation starts: try a mu worth as much as l2, and our guess.
STARTS = {"adaptive from l2": N_TIMES_L2**0.5, "adaptive from the guess": None}


def compare(method: str, X: Any, y: np.ndarray, regression: bool) -> list[Curve]:
    kind, dual_free, max_iter, interval = METHODS[method]
    variants: dict[str, dict[str, Any]] = {FIXED: {"adaptive": False}}
    variants |= {label: {"mu": mu} for label, mu in STARTS.items()}
    if regression and X.shape[1] <= WIDEST_GRAM:
        smallest = np.linalg.eigvalsh(safe_sparse_dot(X.T, X, dense_output=True))[0]
        variants[TRUE_MU] = {"adaptive": False, "mu": max(smallest, 0) ** 0.5}
    solvers = {name: kind.as_published(dual_free=dual_free, **v) for name, v in variants.items()}
    solvers["default"] = kind(dual_free=dual_free, working_set=False)
    model = (PDRegressor if regression else PDClassifier)(
        l2=N_TIMES_L2 / len(y), fit_intercept=False, max_iter=max_iter, random_state=0
    )
    return [
        trace(label, model.set_params(solver=CheckedEvery(interval, solver)), X, y)
        for label, solver in solvers.items()
    ]


def run(datasets: list[Dataset], output: Path) -> None:
    problems = {
        "generated, ridge": (*make_correlated_regression(*SYNTHETIC_SHAPE, random_state=0), True),
        "generated, logistic": (*make_correlated_classification(random_state=0), False),
    }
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
        for label in TRUE_MU, *STARTS:
            judge_lead(f"{method}, {label}, beats l2 alone", panels, label, FIXED)
