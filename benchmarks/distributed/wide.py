"""Newton with conjugate gradients against CoCoA+ (Ma et al. 2015), on wide sparse data.

CoCoA+ gets its easiest case: an l2 penalty, no intercept, shuffled rows, and a gap that costs it no
round of its own.
"""

from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp
from distributed import wait
from sklearn.feature_extraction.text import TfidfTransformer

from benchmarks.distributed.cluster import local_cluster, measure, report
from benchmarks.files import load
from pdsolvers import PDClassifier
from pdsolvers._kernels.methods import sdca_epoch
from pdsolvers._threads import Workers
from pdsolvers.distributed.rounds import Outcome

BLOCKS, TOLERANCE, MOST_ROUNDS = 8, 1e-6, 200


def against_cocoa(path: str | None) -> None:
    X, y = _word_counts() if path is None else (load(path).X, load(path).signs)
    order = np.random.default_rng(0).permutation(len(y))
    X, y = TfidfTransformer().fit_transform(X)[order], y[order]
    print(f"{X.shape[0]} x {X.shape[1]} in {BLOCKS} blocks")
    blocks = [X[rows] for rows in np.array_split(np.arange(len(y)), BLOCKS)]
    with local_cluster():
        parts = [da.from_delayed(dask.delayed(b), b.shape, meta=X[:0]) for b in blocks]
        lazy = da.concatenate(parts).persist()
        wait(lazy)
        for loss, C in (("log_loss", 1), ("log_loss", 100)):
            model = PDClassifier(loss, l1=0, l2=1 / (C * len(y)), fit_intercept=False)
            report(f"{loss}, C={C}, newton", model.set_params(tol=TOLERANCE), lazy, y)
            gaps: list[float] = []
            cost = measure(partial(_cocoa, model, lazy, y, gaps))
            print(f"{loss}, C={C}, CoCoA+: {cost}; relative gap {gaps[-1]:.1e}", flush=True)


def _word_counts(n: int = 8000, p: int = 20_000) -> tuple[Any, np.ndarray]:
    rng = np.random.default_rng(0)
    words = (p ** rng.random(60 * n)).astype(int) - 1  # Zipf's law
    X = sp.csr_matrix((np.ones(len(words)), (np.arange(len(words)) // 60, words)), shape=(n, p))
    scores = X @ rng.normal(size=p)
    return X, np.sign(scores - np.median(scores) + rng.normal(size=n))


def _cocoa(model: Any, X: Any, y: np.ndarray, gaps: list[float]) -> None:
    design = model._training_set(X, y, None, Workers()).terms[0].design
    coef, states = np.zeros((design.p + 1, 1)), None
    for seed in range(MOST_ROUNDS):
        task = partial(_local_epoch, design.view, coef, model.l2, seed)
        states, (pull, loss, conjugate) = design.rounds.advance(task, states)
        ridge = model.l2 / 2 * np.vdot(coef, coef)
        gaps.append((loss + conjugate + 2 * ridge) / (loss + ridge))
        if gaps[-1] <= TOLERANCE:
            return
        coef = -pull / model.l2


def _local_epoch(view: Any, coef: Any, l2: float, seed: int, block: Any, theta: Any = None) -> Any:
    """Judge the point that arrives, then run SDCA with a step that is safe to add over blocks."""
    data = view.term(block)
    n, loss = data.design.n, data.loss.kernel
    theta = np.zeros((n, 1)) if theta is None else theta.copy()
    values = data.value(coef), loss.conjugate(data.y, data.weights, theta, 1.0)
    steps = np.full(len(coef), BLOCKS / l2)
    order = np.random.default_rng(seed).permutation(n)
    metric = data.weights * data.design.squared_norms(steps), steps, True
    state = coef.copy(), theta, loss.link(data.y, theta).clip(-37, 37), np.zeros(n)
    sdca_epoch(
        data.design.rows, loss, data.y, data.weights, order, *metric, *state, None, None, n, 0.1
    )
    return Outcome(theta, (data.gradient(theta), *values))
