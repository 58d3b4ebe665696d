"""Tran-Dinh and Liu: the rates on the SVM, and RBPD against SPDHG and PDHG (Figures 1 to 5)."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.preprocessing import normalize

from benchmarks.files import Dataset
from benchmarks.reproduce.claims import is_ahead, judge, judge_lead
from benchmarks.reproduce.curves import Curve, draw, find_optimum, trace
from benchmarks.reproduce.spdhg import SPDHG
from pdsolvers import PDClassifier, PDRegressor
from pdsolvers.datasets import make_graph_classification, make_laplace_regression
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.solvers import RBPD
from pdsolvers.solvers.common.norms import squared_spectral_norm

Panels = dict[str, list[Curve]]
PUBLISHED, DEFAULT = "RBPD as published", "RBPD by default"

# A rate shows only after thousands of epochs. The paper's smallest set has 1,605 rows.
RATE_ROWS, RATE_EPOCHS, RATE_L2 = 1605, 3000, 1e-2
SCHEDULES = {
    "convex": RBPD.as_published(),
    "convex, c = 2 / tau_0": RBPD.as_published(fast=True),
    "strongly convex": RBPD.as_published(schedule="strongly_convex"),
    "strongly convex, c = 2 / tau_0": RBPD.as_published(schedule="strongly_convex", fast=True),
    DEFAULT: RBPD(working_set=False),
}
SLOPE_TOLERANCE = 0.1

SVM_ROWS, SVM_L2, EPOCHS, BLOCK_EPOCHS = 2000, 1e-4, 300, 50
BLOCK_COUNTS = 64, 128, 256, 512
# The paper tunes each method on each problem. That search starts from these powers of ten.
FIRST_POWERS = -2.0, 0.0, 2.0
ALL = 10**9  # blocks: one for each coordinate


def slope(curve: Curve) -> float:
    """Return that of the gap against the passes, in logarithms, over the last two thirds."""
    tail = curve.passes >= curve.passes[-1] / 3
    return float(np.polyfit(np.log(curve.passes[tail]), np.log(curve.gaps[tail]), 1)[0])


def some_rows(dataset: Dataset, count: int) -> tuple[Any, np.ndarray]:
    rows = np.random.default_rng(0).permutation(len(dataset.y))[:count]
    return dataset.X[rows], dataset.signs[rows]


def rates(datasets: list[Dataset], output: Path) -> None:
    """Experiment 1."""
    generated = Dataset("generated", *make_graph_classification(RATE_ROWS, random_state=0)[:2])
    model = PDClassifier("hinge", l2=RATE_L2, fit_intercept=False, tol=1e-12, random_state=0)
    model.set_params(max_iter=RATE_EPOCHS)
    panels = {
        dataset.name: [
            trace(label, model.set_params(solver=solver), *some_rows(dataset, RATE_ROWS))
            for label, solver in SCHEDULES.items()
        ]
        for dataset in [generated, *datasets]
    }
    draw(output / "rbpd_rates.png", panels, loglog=True)
    slopes = {name: [slope(curve) for curve in curves[:4]] for name, curves in panels.items()}
    for name, values in slopes.items():
        print(f"Slopes on {name}:", *(f"{value:.2f}" for value in values))
    for at, power in (0, 1), (2, 2):
        schedule = list(SCHEDULES)[at]
        held = {name: each[at] <= SLOPE_TOLERANCE - power for name, each in slopes.items()}
        judge(f"the {schedule} schedule's gap falls as 1 / k^{power}", held)
        faster = {name: is_ahead(each[at + 1], each[at], 1e-12) for name, each in panels.items()}
        judge(f"c = 2 / tau_0 speeds up the {schedule} schedule", faster)


def tuned(run: Callable[[float], Curve]) -> Curve:
    """Return the run that ends lowest over a factor on one constant, to half a decade."""
    curves = {power: run(10.0**power) for power in FIRST_POWERS}
    while True:
        best = min(curves, key=lambda power: curves[power].gaps[-1])
        untried = [power for power in (best - 0.5, best + 0.5) if power not in curves]
        if not untried:
            return curves[best]
        curves |= {power: run(10.0**power) for power in untried}


def contest(
    model: Any, X: Any, y: np.ndarray, n_blocks: int, optimum: float | None = None
) -> list[Curve]:
    """Return the best run of each of the paper's three methods, and that of the default."""
    run = partial(trace, X=X, y=y, optimum=optimum)

    def best(label: str, make: Callable[[float], Any]) -> Curve:
        return tuned(lambda factor: run(label, model.set_params(solver=make(factor))))

    rho_0 = 10 / (len(y) * squared_spectral_norm(MatrixDesign(X, False)) ** 0.5)
    return [
        best(PUBLISHED, lambda factor: RBPD.as_published(n_blocks=n_blocks, rho_0=factor * rho_0)),
        best("SPDHG", partial(SPDHG, n_blocks)),
        best("PDHG", partial(SPDHG, 1)),
        run(DEFAULT, model.set_params(solver=RBPD(working_set=False))),
    ]


def generated_text(n: int = SVM_ROWS, p: int = 4000, length: int = 50) -> Dataset:
    """Return word counts with Zipf's frequencies, and the labels of a noisy linear model."""
    rng, frequencies = np.random.default_rng(0), 1 / np.arange(10, p + 10)
    words = rng.permutation(p)[rng.choice(p, n * length, p=frequencies / frequencies.sum())]
    X = sp.csr_matrix((np.ones(n * length), (np.arange(n).repeat(length), words)), (n, p))
    scores = X @ rng.normal(size=p)
    return Dataset("generated", X, scores + 0.3 * scores.std() * rng.normal(size=n) > 0)


def svm_contests(datasets: list[Dataset], output: Path) -> None:
    """Experiments 2 to 4, on rows of unit length like those of the paper's texts."""
    model = PDClassifier("hinge", l2=SVM_L2, fit_intercept=False, tol=1e-9, random_state=0)
    figures: dict[str, Panels] = {"32_blocks": {}, "single": {}, "block_counts": {}}
    for dataset in [generated_text(), *datasets]:
        X, y = some_rows(dataset, SVM_ROWS)
        runs = [("32_blocks", "32", 32, EPOCHS), ("single", "single", ALL, 3)]
        if X.shape[1] >= max(BLOCK_COUNTS):
            runs += [("block_counts", str(count), count, BLOCK_EPOCHS) for count in BLOCK_COUNTS]
        for figure, name, n_blocks, epochs in runs:
            curves = contest(model.set_params(max_iter=epochs), normalize(X), y, n_blocks)
            figures[figure][f"{dataset.name}, {name} blocks"] = curves
    for figure, panels in figures.items():
        draw(output / f"rbpd_{figure}.png", panels)
        if figure == "single":
            judge_lead("on single coordinates SPDHG is mostly ahead", panels, "SPDHG", PUBLISHED)
        else:
            for rival in "SPDHG", "PDHG":
                judge_lead(f"on the SVM RBPD beats {rival}", panels, PUBLISHED, rival)


def lad_contests(datasets: list[Dataset], output: Path) -> None:
    """Section 4.2."""
    problems = {
        f"density {density}": make_laplace_regression(4000, 500, density=density, random_state=0)
        for density in (0.1, 0.01, 0.001)
    }
    problems |= {data.name: (normalize(data.X, axis=0), data.y, None) for data in datasets}
    panels = {}
    for name, (X, y, _) in problems.items():
        # The paper sums the losses and takes lambda = 1 / n; pdsolvers takes their mean.
        model = PDRegressor("absolute_error", l1=len(y) ** -2.0, l2=0, fit_intercept=False)
        optimum = find_optimum(model, X, y)
        model.set_params(tol=1e-9, max_iter=EPOCHS, random_state=0)
        panels[f"{name}, LAD"] = contest(model, X, y, 32, optimum)
    draw(output / "rbpd_lad.png", panels, measure="excess")
    judge_lead("on LAD RBPD beats PDHG", panels, PUBLISHED, "PDHG")
    level = {name: not is_ahead(curves[1], curves[0]) for name, curves in panels.items()}
    judge("on LAD RBPD keeps up with SPDHG", level)


def run(datasets: list[Dataset], output: Path) -> None:
    labelled = [dataset for dataset in datasets if not dataset.is_regression]
    rates(labelled, output)
    svm_contests(labelled, output)
    lad_contests([dataset for dataset in datasets if dataset.is_regression], output)
