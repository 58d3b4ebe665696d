"""Liu, Shang and Cheng, Figure 1: ASVRG-ADMM against SVRG-ADMM on the graph-guided fused lasso."""

from dataclasses import replace
from pathlib import Path

from benchmarks.files import Dataset
from benchmarks.reproduce.curves import Curve, draw, find_optimum, trace
from pdsolvers import GraphPenalty, PDClassifier
from pdsolvers.datasets import make_graph_classification
from pdsolvers.penalties.glasso import MAX_FEATURES
from pdsolvers.problem.problem import Point
from pdsolvers.solvers import ASVRGADMM

STRENGTH, BATCH_SIZE = 1e-5, 20  # the paper's Table 2
EPOCHS, PASSES_PER_EPOCH = 100, 3


class Unsnapped(ASVRGADMM):
    """Reports its iterate as it is. Early snapping moves a slow average the most."""

    def method(self, problem, rng):
        method = super().method(problem, rng)

        def begin(problem, point):
            run = method.begin(problem, point)
            run.point = lambda: Point(run.snapshot)
            return run

        return replace(method, begin=begin)


SOLVERS = {
    "SVRG-ADMM": Unsnapped(momentum=False, batch_size=BATCH_SIZE, working_set=False),
    "ASVRG-ADMM": Unsnapped(batch_size=BATCH_SIZE, restart=False, working_set=False),
    "ASVRG-ADMM with restarts": Unsnapped(batch_size=BATCH_SIZE, working_set=False),
}


def compare(dataset: Dataset) -> list[Curve]:
    X, y = dataset.X, dataset.signs
    model = PDClassifier(alpha=STRENGTH, l1=STRENGTH, l2=0, fit_intercept=False, random_state=0)
    edges = dataset.edges
    if edges is None:
        edges = model.set_params(penalty=GraphPenalty("glasso")).fit(X, y).edges_
    model.set_params(penalty=GraphPenalty(edges), tol=0, max_iter=EPOCHS)
    optimum = find_optimum(model, X, y)
    return [
        trace(label, model.set_params(solver=solver), X, y, PASSES_PER_EPOCH, optimum)
        for label, solver in SOLVERS.items()
    ]


def run(datasets: list[Dataset], output: Path) -> None:
    X, y, edges = make_graph_classification(random_state=0)
    panels = {}
    for dataset in [Dataset("generated", X, y, edges=edges), *datasets]:
        if dataset.X.shape[1] > MAX_FEATURES:
            print(f"{dataset.name}: skipped, over {MAX_FEATURES} features")
        else:
            panels[f"{dataset.name}, graph-guided fused lasso"] = compare(dataset)
    draw(output / "asvrg_admm.png", panels, measure="excess")
