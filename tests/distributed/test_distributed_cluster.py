"""Fits on a LocalCluster of worker processes."""

import gc
import logging
import os
import signal
import time
from contextlib import contextmanager

import joblib
import numpy as np
import pytest
import scipy.sparse as sp
from linear import MODELS, NAMES, assert_same_fit, make_data, tight
from sklearn.model_selection import GridSearchCV

from pdsolvers import GraphGuidedSVM, PathSearchCV, PDClassifier, PDLogisticRegression, PDRegressor
from pdsolvers._threads import thread_count
from pdsolvers.problem.losses.catalogue import LOSSES

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            memory_limit="2GB",
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@contextmanager
def before_each_round(action):
    handler, logger = logging.Handler(), logging.getLogger("pdsolvers.distributed")
    handler.emit = lambda _: action()
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)


def held_keys(client):
    return {key for keys in client.has_what().values() for key in keys}


@pytest.mark.parametrize("loss", ["log_loss", "hinge"])
def test_only_model_sized_results_reach_the_client(client, monkeypatch, loss):
    rng = da.random.default_rng(0)
    X = rng.normal(size=(60_000, 5), chunks=(6000, 5))
    y = X[:, 0] + rng.normal(size=60_000, chunks=6000) > 0
    model = GraphGuidedSVM("chain", loss=loss, l2=0.01, tol=1e-4)
    expected = tight(model).fit(*da.compute(X, y)).objective_
    gather, sizes = client.gather, []

    def measured_gather(*arguments, **options):
        results = gather(*arguments, **options)
        sizes.append(len(distributed.protocol.pickle.dumps(results)))
        return results

    monkeypatch.setattr(client, "gather", measured_gather)
    model.fit(X, y)
    assert model.objective_ - model.dual_gap_ <= expected <= model.objective_ * (1 + 1e-11)
    assert len(sizes) > model.n_iter_
    assert max(sizes) < 6000  # a byte for each row of one block


def test_a_finished_fit_leaves_nothing_on_the_workers(client):
    X, y = make_data()
    during = []
    gc.disable()  # it must not depend on the collection of cycles
    try:
        with before_each_round(lambda: during.append(held_keys(client))):
            model = PDClassifier("hinge", l2=0.1, tol=1e-2, warm_start=True)
            model.fit(da.from_array(X, (20, -1)), y)
        deadline = time.monotonic() + 20
        while held_keys(client) & set().union(*during) and time.monotonic() < deadline:
            time.sleep(0.05)
        assert during[-1]
        assert not held_keys(client) & set().union(*during)
    finally:
        gc.enable()


@pytest.mark.parametrize(("share", "kept"), [(0.3, True), (0.0, False)])
def test_blocks_are_read_again_only_if_they_do_not_fit(client, monkeypatch, tmp_path, share, kept):
    monkeypatch.setattr("pdsolvers.distributed.rounds.KEPT_SHARE", share)
    X, y = make_data()

    def read(block):
        with open(tmp_path / "reads", "a") as log:
            log.write(".")
        return block

    lazy = da.from_array(X, (30, -1)).map_blocks(read, meta=X[:0])
    model = PDLogisticRegression()
    assert_same_fit(tight(model).fit(lazy, y), tight(model).fit(X, y))
    assert ((tmp_path / "reads").read_text() == "..") == kept


def test_wide_sparse_blocks(client):
    X = sp.random(60, 10_000, density=0.01, format="csr", random_state=0)
    y = np.arange(60) % 2
    lazy = da.from_array(X.toarray(), (20, -1)).map_blocks(sp.csr_matrix).persist()
    model = PDLogisticRegression(C=0.1).fit(lazy, y)
    assert model.objective_ == pytest.approx(tight(model).fit(X, y).objective_, rel=1e-6)
    np.testing.assert_array_equal(model.predict(lazy).compute(), model.predict(X))


@pytest.mark.parametrize("shuffle", [False, True])
def test_a_persisted_data_frame(client, shuffle):
    pd, dd = pytest.importorskip("pandas"), pytest.importorskip("dask.dataframe")
    X, y = make_data()
    table = dd.from_pandas(pd.DataFrame(X, columns=NAMES).assign(y=y), npartitions=2).persist()
    table = table.shuffle("y") if shuffle else table
    model = PDLogisticRegression()
    assert_same_fit(tight(model).fit(table[NAMES], table.y), tight(model).fit(X, y))


@pytest.mark.parametrize(
    "model",
    [
        *MODELS,
        *(PDClassifier(name) for name, loss in LOSSES.items() if loss.classifies),
        *(PDRegressor(name, l2=0) for name, loss in LOSSES.items() if not loss.classifies),
    ],
    ids=lambda model: f"{type(model).__name__}-{model.loss}",
)
def test_every_estimator_and_loss(client, model):
    X, y = make_data(model, n_classes=3 if model.loss == "log_loss" else 2, n=120)
    X, weights, model = X + 0.1, 1.0 + np.arange(120) % 3, tight(model, tol=1e-3)
    best = tight(model).fit(X, y, weights).objective_
    model.fit(da.from_array(X, (60, 4)), da.from_array(y, 60), da.from_array(weights, 60))
    assert model.objective_ - model.dual_gap_ <= best * (1 + 1e-11)
    assert model.dual_gap_ <= 1e-3 * model.objective_


def test_a_fit_keeps_to_its_workers_share_of_the_cores(client):
    with joblib.parallel_config(backend="dask"):
        assert joblib.Parallel(2)(joblib.delayed(thread_count)(8) for _ in range(2)) == [1, 1]
    assert thread_count(8) == 8


def test_nan_in_one_block(client):
    X, y = make_data()
    X[45, 2] = np.nan
    with pytest.raises(ValueError, match=r"block 2 .*X contains NaN"):
        PDLogisticRegression().fit(da.from_array(X, (20, -1)), y)


@pytest.mark.parametrize("search", [GridSearchCV, PathSearchCV])
@pytest.mark.parametrize("lazy", [False, True], ids=["numpy", "dask"])
def test_searches_run_on_the_cluster(client, search, lazy):
    X, y = make_data()

    def scoring(model, X, y):
        return {"score": model.score(X, y), "process": os.getpid()}

    options = {"cv": 2, "scoring": scoring, "refit": "score", "error_score": "raise"}
    model, grid = tight(PDLogisticRegression()), {"C": [0.01, 1.0]}
    local = search(model, grid, **options).fit(X, y)
    with joblib.parallel_config(backend="dask"):
        remote = search(model, grid, n_jobs=-1, **options)
        remote.fit(da.from_array(X, (30, -1)) if lazy else X, y)
    scores = remote.cv_results_["mean_test_score"]
    np.testing.assert_allclose(scores, local.cv_results_["mean_test_score"])
    assert set(remote.cv_results_["split0_test_process"]) <= set(client.run(os.getpid).values())
    assert_same_fit(remote.best_estimator_, local.best_estimator_)


# The hinge keeps multipliers on the workers, so this loses states as well as blocks.
def test_a_fit_survives_the_loss_of_a_worker(client):
    X, y = make_data(n=400)
    model = GraphGuidedSVM("chain", alpha=0.02, l2=0.02)
    processes, lost, rounds = client.run(os.getpid), [], iter(range(10**6))

    def kill_the_busiest_worker_once():
        if next(rounds) == 12:
            address, keys = max(client.has_what().items(), key=lambda item: len(item[1]))
            lost.extend(keys)
            os.kill(processes[address], getattr(signal, "SIGKILL", signal.SIGTERM))

    with before_each_round(kill_the_busiest_worker_once):
        model.fit(da.from_array(X, (100, -1)), da.from_array(y, 100))
    assert any("chunk" in str(key) for key in lost)
    assert any("proceed" in str(key) for key in lost)
    assert set(client.run(os.getpid).values()) != set(processes.values())
    assert model.dual_gap_ <= 1e-6 * model.objective_
    assert model.objective_ == pytest.approx(tight(model).fit(X, y).objective_, rel=1e-6)
