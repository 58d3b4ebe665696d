"""Graph-guided logistic regression on generated data of the shape of HIGGS."""

import resource
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import wait

from benchmarks.distributed.cluster import WORKERS, local_cluster, report
from pdsolvers import GraphGuidedSVM

FEATURES = 28


def make_block(seed: int, rows: int, correlation: float = 0.8) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal features, correlated along a chain, and labels from a logistic model."""
    rng, columns = np.random.default_rng(seed), np.arange(FEATURES)
    covariance = correlation ** np.abs(columns[:, None] - columns)
    X = rng.standard_normal((rows, FEATURES)) @ np.linalg.cholesky(covariance).T
    coef = np.repeat([0.3, 0.0, -0.2, 0.1, 0.0, -0.3, 0.2], FEATURES // 7)
    return X, (X @ coef + 0.1 + rng.logistic(size=rows) > 0).astype(float)


def make_data(rows: int, blocks: int, correlation: float = 0.8) -> tuple[Any, Any]:
    size = rows // blocks
    pairs = [dask.delayed(make_block)(seed, size, correlation) for seed in range(blocks)]
    X = da.concatenate([da.from_delayed(pair[0], (size, FEATURES), float) for pair in pairs])
    return X, da.concatenate([da.from_delayed(pair[1], (size,), float) for pair in pairs])


def graph_model(**options: Any) -> GraphGuidedSVM:
    settings = {"loss": "log_loss", "alpha": 1e-4, "l1": 1e-4, "l2": 0.0}
    return GraphGuidedSVM("chain", **settings | options)


def against_memory(rows: int, blocks: int) -> None:
    X, y = dask.compute(*make_data(rows, blocks))
    report(f"in memory, n_jobs={WORKERS}", graph_model(n_jobs=WORKERS), X, y)
    del X, y
    with local_cluster():
        for label, count in (("cluster", rows), ("cluster, blocks of 100 rows", 100 * blocks)):
            X, y = dask.persist(*make_data(count, blocks))
            wait([X, y])
            report(label, graph_model(), X, y)


def from_disk(rows: int, blocks: int, memory_limit: str) -> None:
    names = [f"x{column}" for column in range(FEATURES)]
    with TemporaryDirectory() as folder:
        for seed in range(2 * blocks):  # reading Parquet takes several copies of a block
            X, y = make_block(seed, rows // (2 * blocks))
            table = pd.DataFrame(X, columns=names).assign(y=y)
            table.to_parquet(Path(folder) / f"{seed:04}.parquet", use_dictionary=False)
        print(f"{8 * rows * (FEATURES + 1) / 1e6:.0f} MB of data")
        table = dd.read_parquet(folder)
        with local_cluster(memory_limit) as client:
            workers = set(client.nthreads())
            report(f"Parquet, {WORKERS} x {memory_limit}", graph_model(), table[names], table.y)
            peaks = client.run(_peak_megabytes)
            print(
                f"peak MB of each worker: {list(peaks.values())}, lost: {len(workers - set(peaks))}"
            )


def _peak_megabytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6)
