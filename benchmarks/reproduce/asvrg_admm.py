"""Liu, Shang and Cheng: ASVRG-ADMM against SVRG-ADMM on three graph models (Figures 1 to 3)."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import train_test_split
from sklearn.utils.extmath import row_norms

from benchmarks.files import Dataset
from benchmarks.reproduce.claims import judge, judge_lead
from benchmarks.reproduce.curves import Curve, draw, find_optimum, fit_quietly, trace
from benchmarks.reproduce.regular_checks import CheckedEvery
from pdsolvers import GraphPenalty, PDClassifier
from pdsolvers.datasets import make_graph_classification
from pdsolvers.penalties.glasso import MAX_FEATURES
from pdsolvers.problem.losses.catalogue import make_loss
from pdsolvers.solvers import ASVRGADMM

STRENGTH = 1e-5  # the paper's lambda_1, on the edges and on the coefficients
# The loss and the paper's lambda_2. With that above zero, Algorithm 1 runs.
MODELS = {
    "fused lasso": ("log_loss", 0.0),
    "logistic regression": ("log_loss", 1e-2),
    "SVM": ("smooth_hinge", 1e-5),
}
EPOCHS, PASSES_PER_EPOCH = 100, 3
# eta times L: that of Remark 1, and nearly the most that condition (11) allows batches of 20.
STEPS = {"1 / (8 L)": 1 / 8, "0.9 / L": 0.9}
ACCURACY_EPOCHS = 1, 3, 10
ACCURACY_MARGIN = 0.002


def solvers(model: PDClassifier, X: Any) -> dict[str, CheckedEvery]:
    """Return the rivals, which report their iterates as they are: snapping moves a slow average."""
    L = row_norms(X, squared=True).max() / make_loss(model.loss).gamma + model.l2
    found = {
        f"{name}, eta = {label}": ASVRGADMM.as_published(eta=step / L, momentum=momentum)
        for label, step in STEPS.items()
        for name, momentum in (("SVRG-ADMM", False), ("ASVRG-ADMM", True))
    }
    found["default"] = ASVRGADMM(working_set=False)
    return {label: CheckedEvery(1, solver, snapped=False) for label, solver in found.items()}


def make_model(name: str, dataset: Dataset) -> PDClassifier:
    loss, l2 = MODELS[name]
    strengths = {"alpha": STRENGTH, "l1": STRENGTH, "l2": l2}
    penalty = GraphPenalty(dataset.edges)
    return PDClassifier(loss, penalty, **strengths, fit_intercept=False, random_state=0)


def compare(name: str, dataset: Dataset) -> list[Curve]:
    X, y, model = dataset.X, dataset.signs, make_model(name, dataset)
    optimum = find_optimum(model, X, y)
    model.set_params(tol=1e-10, max_iter=EPOCHS)
    return [
        trace(label, model.set_params(solver=solver), X, y, PASSES_PER_EPOCH, optimum)
        for label, solver in solvers(model, X).items()
    ]


def accuracies(dataset: Dataset) -> dict[str, list[float]]:
    """Return the SVM's accuracy on a fifth of the samples, with each class against the rest."""
    y = dataset.signs if dataset.is_regression else dataset.y
    X, held_X, y, held_y = train_test_split(dataset.X, y, test_size=0.2, random_state=0)
    model, found = make_model("SVM", dataset), {}
    for label, solver in solvers(model, X).items():
        models = (clone(model).set_params(solver=solver, max_iter=n) for n in ACCURACY_EPOCHS)
        found[label] = [fit_quietly(each, X, y).score(held_X, held_y) for each in models]
        print(f"    {dataset.name}; {label}:", *(f"{score:.4f}" for score in found[label]))
    return found


def with_graph(dataset: Dataset) -> Dataset:
    if dataset.edges is not None:
        return dataset
    model = PDClassifier(penalty=GraphPenalty("glasso"), tol=1.0)
    return replace(dataset, edges=model.fit(dataset.X, dataset.signs).edges_)


def run(datasets: list[Dataset], output: Path) -> None:
    X, y, edges = make_graph_classification(random_state=0)
    usable = [Dataset("generated", X, y, edges=edges)]
    for dataset in datasets:
        if dataset.is_regression or dataset.X.shape[1] > MAX_FEATURES:
            print(f"{dataset.name}: skipped, for a regression or over {MAX_FEATURES} features")
        else:
            usable.append(with_graph(dataset))
    for name in MODELS:
        panels = {f"{data.name}, {name}": compare(name, data) for data in usable}
        draw(output / f"asvrg_admm_{name.replace(' ', '_')}.png", panels, measure="excess")
        for step in STEPS:
            rivals = f"ASVRG-ADMM, eta = {step}", f"SVRG-ADMM, eta = {step}"
            judge_lead(f"on the {name}, the momentum pays at eta = {step}", panels, *rivals)
    print("Held-out accuracy after so many epochs:", *ACCURACY_EPOCHS)
    scores = {data.name: accuracies(data) for data in usable}
    for step in STEPS:
        leads = {
            name: np.mean(each[f"ASVRG-ADMM, eta = {step}"])
            - np.mean(each[f"SVRG-ADMM, eta = {step}"])
            for name, each in scores.items()
        }
        held = {name: lead > ACCURACY_MARGIN for name, lead in leads.items()}
        judge(f"the momentum makes the SVM accurate sooner at eta = {step}", held)
