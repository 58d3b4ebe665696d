"""Tran-Dinh and Liu: the rates on the SVM (Figure 1), and LAD against BPD (Figure 5)."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.files import Dataset
from benchmarks.reproduce.curves import Curve, draw, find_optimum, trace
from pdsolvers import PDClassifier, PDRegressor
from pdsolvers.datasets import make_graph_classification, make_laplace_regression
from pdsolvers.solvers import BPD, RBPD

paper_options = partial(
    RBPD, sampling="uniform", restart=False, blocks="features", n_blocks=32, working_set=False
)

# A rate shows only after thousands of epochs. The paper's smallest set has 1,605 rows.
SVM_ROWS, SVM_EPOCHS, SVM_L2 = 1605, 3000, 1e-2
SVM_SOLVERS = {
    "convex": paper_options(fast=False),
    "convex, c = 2 / tau_0": paper_options(),
    "strongly convex": paper_options("strongly_convex", fast=False),
    "strongly convex, c = 2 / tau_0": paper_options("strongly_convex"),
}
LAD_EPOCHS = 300
# Without working sets, so that every iteration is one pass.
LAD_SOLVERS = {
    "BPD, fixed steps": BPD(adaptive=False, working_set=False),
    "RBPD, paper's options": paper_options(fast=False),
    "BPD, defaults": BPD(working_set=False),
    "RBPD, defaults": RBPD(working_set=False),
}


def slope(curve: Curve) -> float:
    """Of the gap against the passes, both in logarithms, over the last two thirds of the passes."""
    tail = curve.passes >= curve.passes[-1] / 3
    if tail.sum() < 2:
        return np.nan
    return float(np.polyfit(np.log(curve.passes[tail]), np.log(curve.gaps[tail]), 1)[0])


def svm_rates(dataset: Dataset) -> list[Curve]:
    rows = np.random.default_rng(0).permutation(len(dataset.y))[:SVM_ROWS]
    model = PDClassifier("hinge", l2=SVM_L2, fit_intercept=False, tol=1e-12, random_state=0)
    curves = []
    for label, solver in SVM_SOLVERS.items():
        model.set_params(solver=solver, max_iter=SVM_EPOCHS)
        curve = trace(label, model, dataset.X[rows], dataset.signs[rows])
        curves.append(
            Curve(f"{label} (slope {slope(curve):.2f})", curve.passes, curve.seconds, curve.gaps)
        )
    return curves


def lad(dataset: Dataset, fit_intercept: bool) -> list[Curve]:
    X, y = dataset.X, dataset.y
    # The paper sums the losses and takes lambda = 1 / n; pdsolvers takes their mean.
    model = PDRegressor("absolute_error", l1=len(y) ** -2.0, l2=0, fit_intercept=fit_intercept)
    optimum = find_optimum(model, X, y)
    model.set_params(tol=1e-9, max_iter=LAD_EPOCHS, random_state=0)
    return [
        trace(label, model.set_params(solver=solver), X, y, optimum=optimum)
        for label, solver in LAD_SOLVERS.items()
    ]


def run(datasets: list[Dataset], output: Path) -> None:
    generated = Dataset("generated", *make_graph_classification(SVM_ROWS, random_state=0)[:2])
    labelled = [generated, *(dataset for dataset in datasets if not dataset.is_regression)]
    panels = {f"{dataset.name}, SVM": svm_rates(dataset) for dataset in labelled}
    draw(output / "rbpd_svm.png", panels, loglog=True)

    panels = {}
    for density in 0.1, 0.01, 0.001:
        X, y, _ = make_laplace_regression(4000, 500, density=density, random_state=0)
        panels[f"generated, density {density}, LAD"] = lad(Dataset("", X, y), fit_intercept=False)
    for dataset in datasets:
        if dataset.is_regression:
            panels[f"{dataset.name}, LAD"] = lad(dataset, fit_intercept=True)
    draw(output / "rbpd_lad.png", panels, target=1e-4, measure="excess")
