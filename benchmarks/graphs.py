"""Graph models at the sizes of brain volumes, vocabularies and photographs, on one thread.

python -m benchmarks.graphs [FILE ...] [--only TEXT ...]

The cut-pursuit library is timed too if `pycut-pursuit` is installed, which needs NumPy 1.
"""

import argparse
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter, zoom
from sklearn.base import clone, is_classifier
from sklearn.datasets import load_digits, load_sample_image
from sklearn.preprocessing import normalize
from threadpoolctl import threadpool_limits

from benchmarks.files import load_all
from benchmarks.linear import EXCESS, time_to
from benchmarks.scaling import seconds
from pdsolvers import (
    GraphGuidedSVM,
    GraphPenalty,
    OperatorPenalty,
    PDRegressor,
    regularization_path,
)
from pdsolvers.graphs import grid_graph

# The peer gets this many seconds for a fit, and is spared larger X.
PEER_PATIENCE, PEER_ENTRIES = 60, 2e7


@dataclass(frozen=True)
class Job:
    model: Any
    X: Any
    y: np.ndarray

    @property
    def suits_cut_pursuit(self):
        return isinstance(getattr(self.model, "penalty", None), GraphPenalty)

    def objective(self, w):
        """Of a fused regression without an intercept."""
        left, right = self.model.penalty.graph.T
        penalty = self.model.l1 * np.abs(w).sum()
        penalty += self.model.alpha * np.abs(w[left] - w[right]).sum()
        return np.mean((self.X @ w - self.y) ** 2) / 2 + penalty


def fused_regression(shape, alpha, l1=0.0):
    penalty = GraphPenalty(grid_graph(shape))
    return PDRegressor(penalty=penalty, alpha=alpha, l1=l1, l2=0, fit_intercept=False)


def volumes(side, n=300):
    """Blurred noise, and a noisy target that sums two balls of voxels with opposite signs."""
    rng = np.random.default_rng(0)
    X = np.stack([gaussian_filter(rng.normal(size=(side,) * 3), 1).ravel() for _ in range(n)])
    X /= X.std()
    places = np.indices((side,) * 3).reshape(3, -1).T / side
    first, second = (np.linalg.norm(places - centre, axis=1) < 0.17 for centre in (0.3, 0.7))
    signal = X @ (1.0 * first - second)
    return X, signal / signal.std() + rng.normal(scale=0.3, size=n)


def volume_regression(side, l1=5e-3):
    return Job(fused_regression((side,) * 3, 5e-3, l1), *volumes(side))


def volume_classification(loss):
    X, y = volumes(32)
    model = GraphGuidedSVM(grid_graph((32,) * 3), alpha=3e-3, l1=3e-3, l2=1e-3, loss=loss)
    return Job(model, X, y > 0)


def ten_classes():
    digits = load_digits()
    images = np.tile(zoom(digits.images / 16, (1, 4, 4), order=1), (2, 1, 1))
    images += np.random.default_rng(0).normal(scale=0.5, size=images.shape)
    model = GraphGuidedSVM(grid_graph((32, 32)), alpha=1e-3, l1=1e-4, l2=0, loss="log_loss")
    return Job(model, images.reshape(len(images), -1), np.tile(digits.target, 2))


def denoising(clean, noise, strength):
    noisy = clean.ravel() + np.random.default_rng(0).normal(scale=noise, size=clean.size)
    model = fused_regression(clean.shape, strength / clean.size)
    return Job(model, sp.identity(clean.size, format="csr"), noisy)


def staircase(n=100_000):
    return denoising(np.random.default_rng(1).normal(size=50).repeat(n // 50), 0.5, 20)


def photograph():
    return denoising(load_sample_image("flower.jpg").mean(axis=2) / 255, 0.1, 0.1)


def trend(n=100_000):
    corners = np.random.default_rng(1).normal(size=21)
    job = denoising(np.interp(np.arange(n), np.linspace(0, n, 21), corners), 0.5, 1e5)
    bends = sp.diags([1.0, -2.0, 1.0], [0, 1, 2], (n - 2, n))
    job.model.set_params(penalty=OperatorPenalty(bends))
    return job


def jobs(paths):
    yield "32^3 voxels: squared", partial(volume_regression, 32)
    yield "69^3 voxels: squared", partial(volume_regression, 69)
    yield "32^3 voxels, no l1: squared", partial(volume_regression, 32, 0.0)
    yield "69^3 voxels, no l1: squared", partial(volume_regression, 69, 0.0)
    yield "32^3 voxels: logistic", partial(volume_classification, "log_loss")
    yield "32^3 voxels: hinge", partial(volume_classification, "hinge")
    yield "32^2 pixels: softmax", ten_classes
    yield "signal: denoising", staircase
    yield "photograph: denoising", photograph
    yield "signal: trend filter", trend
    for data in load_all(paths):
        if data.edges is not None and data.X.shape[1] > 5000:
            model = GraphGuidedSVM(data.edges, alpha=2e-5, l1=2e-5, l2=0)
            yield f"{data.name}: hinge", partial(Job, model, normalize(data.X), data.signs)


def cut_pursuit(job, columns, tol):
    from pycut_pursuit.cp_d1_ql1b import cp_d1_ql1b

    (n, p), model = job.X.shape, job.model
    adjacency = sp.csr_matrix((np.ones(len(model.penalty.graph)), model.penalty.graph.T), (p, p))
    graph = adjacency.indptr.astype(np.uint32), adjacency.indices.astype(np.uint32)
    strengths = {"edge_weights": n * model.alpha, "l1_weights": n * model.l1 or None}
    limits = {"cp_dif_tol": tol, "cp_it_max": 100, "pfdr_it_max": 100_000, "pfdr_rho": 1.5}
    quiet = {"verbose": 0, "max_num_threads": 1}
    labels, levels = cp_d1_ql1b(job.y, columns, *graph, **strengths, **limits, **quiet)
    return (levels[labels],)


def one_pass(job):
    classes = len(np.unique(job.y)) if is_classifier(job.model) else 1
    vectors = np.ones((job.X.shape[1], classes if classes > 2 else 1)).squeeze()
    return seconds(lambda: job.X.T @ (job.X @ vectors), 10)


def race(name, job, with_peer):
    model, X = job.model, job.X
    own = seconds(partial(model.fit, X, job.y))
    line = f"{name:30}{own:8.2f}{own / one_pass(job):8.0f}{len(np.unique(model.coef_)):10}"
    if with_peer and job.suits_cut_pursuit and X.size <= PEER_ENTRIES:
        # It takes a scalar for the identity, and otherwise columns that lie together.
        columns = np.array([1.0]) if sp.issparse(X) else np.asfortranarray(X)
        goal = model.objective_ * (1 + EXCESS)
        theirs = time_to(goal, job, partial(cut_pursuit, job, columns), PEER_PATIENCE)
        line += f"{theirs:14.2f}{theirs / own:8.1f}"
    print(line, flush=True)


def two_digits(loss):
    job = ten_classes()
    chosen = np.isin(job.y, [1, 4, 7, 9])
    return Job(job.model.set_params(loss=loss, l1=0, l2=1e-3), job.X[chosen], job.y[chosen] > 5)


def path_jobs(paths):
    yield "path, 32^3 voxels: squared", partial(volume_regression, 32)
    yield "path, no l1: squared", partial(volume_regression, 32, 0.0)
    yield "path, 32^3 voxels: logistic", partial(volume_classification, "log_loss")
    yield "path, 32^3 voxels: hinge", partial(volume_classification, "hinge")
    yield "path, 32^2 pixels: logistic", partial(two_digits, "log_loss")
    yield "path, 32^2 pixels: hinge", partial(two_digits, "hinge")
    for data in load_all(paths):
        if data.edges is not None and data.X.shape[1] > 5000:
            model = GraphGuidedSVM(data.edges, l1=0, l2=1e-3)
            yield f"path, {data.name}: hinge", partial(Job, model, normalize(data.X), data.signs)


def walk(name, job):
    """Time the default path, with the search for its top, and a cold fit at each strength."""
    started = perf_counter()
    strengths = regularization_path(job.model, job.X, job.y).strengths
    own, started = perf_counter() - started, perf_counter()
    for alpha in strengths:
        clone(job.model).set_params(alpha=alpha).fit(job.X, job.y)
    cold = perf_counter() - started
    print(f"{name:30}{own:8.2f}{own / one_pass(job):8.0f}{cold:14.1f}{cold / own:8.1f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help=".npz files of wide data, and of their graphs")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the problems' names")
    arguments = parser.parse_args()
    with_peer = find_spec("pycut_pursuit") is not None
    print(f"{'problem':30}{'ours s':>8}{'passes':>8}{'distinct':>10}{'cut pursuit s':>14}   ratio")
    for name, make in jobs(arguments.files):
        if any(text in name for text in arguments.only):
            race(name, make(), with_peer)
    print(f"{'30 strengths':30}{'ours s':>8}{'passes':>8}{'cold fits s':>14}   ratio")
    for name, make in path_jobs(arguments.files):
        if any(text in name for text in arguments.only):
            walk(name, make())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
