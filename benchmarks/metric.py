"""MultiTaskLMNN: its test error, its solvers, wide and large data, and metric-learn beside it.

    python -m benchmarks.metric [files] [--only SECTION ...]

Of the files, those that hold a `task` for each row are used. Data with more than 100 features is
reduced to 100 principal components. The `peer` section takes minutes, and runs only on request.
"""

import argparse
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from time import perf_counter

import numpy as np
import scipy.sparse as sp
from scipy import ndimage
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from benchmarks.files import Dataset, load_all
from benchmarks.linear import text_like
from pdsolvers import MultiTaskLMNN
from pdsolvers.datasets import make_multitask_classification

MOST_FEATURES = 100
SECTIONS = ("errors", "solvers", "wide", "large", "peer")


def bundled() -> list[Dataset]:
    names = ("wine", "breast_cancer", "digits")
    return [Dataset(name, *getattr(datasets, f"load_{name}")(return_X_y=True)) for name in names]


def split(dataset: Dataset, seed: int):
    """(X, y, tasks) for training and for testing: 60/40, stratified by task and label."""
    X = dataset.X.toarray() if sp.issparse(dataset.X) else dataset.X
    tasks = dataset.extras.get("task", np.zeros(len(X), int))
    strata = np.unique(np.column_stack([tasks, dataset.y]), axis=0, return_inverse=True)[1]
    parts = train_test_split(
        X, dataset.y, tasks, train_size=0.6, stratify=strata.ravel(), random_state=seed
    )
    if X.shape[1] > MOST_FEATURES:
        pca = PCA(MOST_FEATURES, svd_solver="covariance_eigh").fit(parts[0])
        parts[:2] = map(pca.transform, parts[:2])
    return parts[::2], parts[1::2]


def timed_fit(model, *data) -> float:
    start = perf_counter()
    model.fit(*data)
    return perf_counter() - start


def error(model: MultiTaskLMNN, test) -> float:
    X, y, tasks = test
    return 100 * (1 - model.score(X, y, tasks=tasks))


def error_task_by_task(model, train, test, chosen=None) -> tuple[float, float]:
    """The test error in percent, and the seconds of all fits."""
    wrong, seconds = [], 0.0
    for task in np.unique(train[2]) if chosen is None else chosen:
        seconds += timed_fit(model, *(part[train[2] == task] for part in train[:2]))
        X, y = (part[test[2] == task] for part in test[:2])
        wrong.append(model.predict(X) != y)
    return 100 * np.concatenate(wrong).mean(), seconds


def report_errors(data: list[Dataset], n_splits: int) -> None:
    print(f"3-NN test error in percent: mean and standard deviation over {n_splits} splits")
    for dataset in data:
        errors = {"Euclidean": [], "MultiTaskLMNN": [], "each task alone": []}
        for seed in range(n_splits):
            train, test = split(dataset, seed)
            errors["Euclidean"].append(error_task_by_task(KNeighborsClassifier(3), train, test)[0])
            errors["MultiTaskLMNN"].append(error(MultiTaskLMNN().fit(*train), test))
            if "task" in dataset.extras:
                errors["each task alone"].append(
                    error_task_by_task(MultiTaskLMNN(), train, test)[0]
                )
        cells = [f"{k} {np.mean(v):.2f} ({np.std(v):.2f})" for k, v in errors.items() if v]
        print(f"    {dataset.name:14}", ", ".join(cells), flush=True)
        if "is_train" in dataset.extras:
            report_unseen(dataset)


def report_unseen(dataset: Dataset) -> None:
    """On a published split whose sides have no task in common."""
    known, columns = dataset.extras["is_train"] > 0, (dataset.X, dataset.y, dataset.extras["task"])
    train, test = ([column[side] for column in columns] for side in (known, ~known))
    euclidean = 100 * (1 - KNeighborsClassifier(3).fit(*train[:2]).score(*test[:2]))
    shared, strong, mean = (
        error(MultiTaskLMNN(unseen_tasks=choice, **options).fit(*train), test)
        for choice, options in (("shared", {}), ("shared", {"l2_shared": 0.1}), ("mean", {}))
    )
    print(
        f"        unseen tasks: Euclidean {euclidean:.0f}, shared {shared:.0f}, "
        f"with l2_shared=0.1 {strong:.0f}, mean {mean:.0f}"
    )


def report_solvers(data: list[Dataset]) -> None:
    print("A fit at the defaults: the median passes and seconds over three seeds")
    for dataset in data:
        (X, y, tasks), _ = split(dataset, 0)
        for name, rows in (dataset.name, X), ("    scaled", scale(X)):
            cells = []
            for solver in ("accelerated", "dspdc", "spdc")[: 3 if "task" in dataset.extras else 2]:
                models = [MultiTaskLMNN(solver=solver, random_state=seed) for seed in range(3)]
                seconds = np.median([timed_fit(model, rows, y, tasks) for model in models])
                cells.append(
                    f"{solver} {np.median([m.n_iter_ for m in models]):.0f}, {seconds:.2f}"
                )
            print(f"    {name:14}", " | ".join(cells), flush=True)


def pictures(n: int, side: int, rng: np.random.Generator):
    """scikit-learn's digits, enlarged, moved, turned, and with noise in every pixel."""
    X, y = datasets.load_digits(return_X_y=True)
    chosen, rows = rng.integers(len(X), size=n), []
    for digit in X[chosen].reshape(n, 8, 8):
        picture = ndimage.zoom(np.pad(digit, 1), side / 10, order=1)
        picture = ndimage.rotate(picture, rng.normal(0, 10), reshape=False, order=1)
        rows.append(ndimage.shift(picture, rng.normal(size=2), order=1).ravel())
    return np.array(rows) + rng.normal(0, 0.25, (n, side**2)), y[chosen]


def blobs(n: int, size: int, rng: np.random.Generator):
    """Five Gaussian classes that overlap about equally in any dimension."""
    y = np.arange(n) % 5
    return rng.normal(size=(n, size)) + rng.normal(0, 3 / size**0.5, (5, size))[y], y


def report_wide() -> None:
    print("One task, many features")
    rng = np.random.default_rng(0)
    shapes = (200, 200), (200, 2352), (50, 8000), (4000, 784)
    cases = [("blobs", blobs(*shape, rng)) for shape in shapes]
    cases += [("pictures", pictures(n, 28, rng)) for n in (1000, 4000)]
    cases.append(("sparse", (text_like(500, 10**6, 100, rng))))
    for name, (X, y) in cases:
        model = MultiTaskLMNN()
        seconds = timed_fit(model, X, y)
        print(f"    {name:9} {X.shape!s:15} {model.n_iter_} passes, {seconds:.2f} s", flush=True)


def fit_large(n_jobs: int) -> str:
    data = make_multitask_classification(100, n_per_class=64, n_features=128, random_state=0)
    model = MultiTaskLMNN(n_jobs=n_jobs)
    seconds = timed_fit(model, *data)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return (
        f"n_jobs={n_jobs}: {model.n_triplets_:,} triplets, {model.n_iter_} passes, "
        f"{seconds:.1f} s, {peak:.2f} GB at the process's peak"
    )


def report_large(n_jobs: int) -> None:
    print("100 tasks, 128 features, 64,000 samples")
    # In a new process, so that the peak is this fit's own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print("   ", pool.submit(fit_large, n_jobs).result(), flush=True)


def metric_learn_lmnn():
    """metric-learn 0.7 passes a keyword that scikit-learn has since renamed."""
    import metric_learn

    def renamed(check):
        def call(*args, force_all_finite=True, **kwargs):
            return check(*args, ensure_all_finite=force_all_finite, **kwargs)

        return call

    for name in ("check_array", "check_X_y"):
        setattr(metric_learn._util, name, renamed(getattr(metric_learn._util, name)))
    return metric_learn.LMNN(n_neighbors=3, random_state=0)


def report_peer(data: list[Dataset], n_tasks: int | None) -> None:
    print("Against metric-learn's LMNN, which is fitted task by task")
    peer = make_pipeline(metric_learn_lmnn(), KNeighborsClassifier(3))
    for dataset in data:
        train, test = split(dataset, 0)
        model = MultiTaskLMNN()
        seconds = min(timed_fit(model, *train) for _ in range(3))
        print(f"    {dataset.name}: MultiTaskLMNN on all tasks, {seconds:.2f} s")
        for task in model.tasks_[:n_tasks]:
            theirs, seconds = error_task_by_task(peer, train, test, [task])
            ours = error(model, [part[test[2] == task] for part in test])
            print(
                f"        task {task}: metric-learn {seconds:.1f} s, {peer[0].n_iter_} iterations, "
                f"error {theirs:.2f}% against {ours:.2f}%",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS[:4])
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--n-jobs", type=int, default=1, help="of the large fit")
    parser.add_argument("--peer-tasks", type=int, help="fit metric-learn on this many tasks only")
    arguments = parser.parse_args()
    given = [dataset for dataset in load_all(arguments.files) if "task" in dataset.extras]
    with threadpool_limits(1):
        if "errors" in arguments.only:
            report_errors(given + bundled(), arguments.splits)
        if "solvers" in arguments.only:
            report_solvers(given + bundled())
        if "wide" in arguments.only:
            report_wide()
        if "large" in arguments.only:
            report_large(arguments.n_jobs)
        if "peer" in arguments.only:
            report_peer(given or bundled()[:1], arguments.peer_tasks)


if __name__ == "__main__":
    main()
