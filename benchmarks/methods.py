"""Time the papers' methods by name beside `auto`, at default settings on one thread.

python -m benchmarks.methods FILE ...
"""

import argparse
import warnings
from time import perf_counter

import numpy as np
import scipy.sparse as sp
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from benchmarks.files import Dataset, load_all
from benchmarks.peers import Task
from pdsolvers.solvers import ASVRGADMM, BPD, RBPD, SDCAADMM, SPDC

N_SEEDS = 5


def problems(data: Dataset):
    """Those that suit the data, each with the method that was made for it."""
    X, y = data.X, data.signs
    if data.edges is not None:
        graph = {"loss": "hinge", "l1": 1e-4, "edges": data.edges}
        yield "graph SVM", Task(X, y, alpha=1e-4, l2=1e-4, **graph), SDCAADMM()
        yield "graph SVM, no l2", Task(X, y, alpha=3e-4, **graph), SDCAADMM()
    elif data.groups is not None:
        X = scale(np.log2(X) if X.min() > 0 else X)
        yield "group logit", Task(X, y, "log_loss", alpha=2e-3, groups=data.groups), ASVRGADMM()
    elif data.is_regression:
        yield "LAD", Task(X, data.y * 1.0, "absolute_error", l1=1e-3), BPD()
    elif sp.issparse(X):
        X = TfidfTransformer().fit_transform(X)
        for solver in SPDC(), SPDC(dual_free=True):
            yield "logistic", Task(X, y, "log_loss", l2=0.1 / len(y)), solver
        yield "SVM", Task(X, y, "hinge", l2=1e-4), RBPD()


def cell(task: Task, solver, n_seeds: int = N_SEEDS) -> str:
    """The median time, with a star if any fit warned."""
    model, times = task.estimator(tol=1e-6).set_params(solver=solver), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        for seed in range(n_seeds):
            started = perf_counter()
            model.set_params(random_state=seed).fit(task.X, task.y)
            times.append(perf_counter() - started)
    warned = any(issubclass(warning.category, ConvergenceWarning) for warning in caught)
    return f"{np.median(times):9.2f}{'*' if warned else ' '}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="LIBSVM or .npz files")
    print(f"{'seconds; * warned':42}{'auto':>9} {'method':>9} working_set=False")
    for data in load_all(parser.parse_args().files):
        for name, task, solver in problems(data):
            whole = clone(solver).set_params(working_set=False)
            cells = cell(task, "auto"), cell(task, solver), cell(task, whole, 1)
            print(f"{data.name:13}{name:18}{solver.name:11}", *cells, sep="", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
