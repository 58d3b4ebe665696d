"""Dask collections on the local scheduler, against the same data in memory."""

import logging
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from linear import GROUPS, NAMES, N, P, assert_same_fit, every_model, make_data, tight
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from pdsolvers import (
    GraphGuidedSVM,
    GraphPenalty,
    OverlappingGroupLasso,
    PDClassifier,
    PDLogisticRegression,
    PDRegressor,
    regularization_path,
)
from pdsolvers.distributed.chunks import load_chunk
from pdsolvers.problem.losses.catalogue import make_loss
from pdsolvers.solvers import Newton
from pdsolvers.solvers.registry import SOLVERS

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
pd = pytest.importorskip("pandas")

UNEVEN = (25, 0, 1, 34)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def chunked(array, rows=UNEVEN):
    return da.from_array(array, chunks=(rows, *array.shape[1:]))


def assert_fits_as_in_memory(model, X, y, lazy_X, lazy_y, weights=None, lazy_weights=None):
    actual = tight(model).fit(lazy_X, lazy_y, lazy_weights)
    assert_same_fit(actual, tight(model).fit(X, y, weights))
    return actual


@every_model
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_every_estimator_reaches_the_optimum_in_memory(model, layout):
    X, y = make_data(model)
    weights = np.arange(N) % 4 * (np.arange(N) != 25)  # one block has no weight at all
    lazy = chunked(X).map_blocks(layout), chunked(y)
    fitted = assert_fits_as_in_memory(model, X, y, *lazy, weights, chunked(weights))
    assert fitted.dual_gap_ <= 1e-12 * fitted.objective_ + 1e-14
    assert fitted.solver_ == "newton"


@pytest.mark.parametrize("system", ["cholesky", "cg"])
@pytest.mark.parametrize(
    "model",
    [
        PDClassifier("log_loss", l1=0.02, l2=0.0),
        PDClassifier("smooth_hinge", l2=0.05, fit_intercept=False),
        PDRegressor("quantile", quantile=0.3, l2=0.05),
        PDRegressor("squared_error", l1=0.1, l2=0.0, fit_intercept=False),
    ],
    ids=lambda model: model.loss,
)
def test_each_gap_bounds_the_excess_over_the_other_fit(model, system):
    X, y = make_data(model, n_classes=3)
    best = tight(model).fit(X, y).objective_
    fitted = tight(model, solver=Newton(system), tol=1e-4).fit(chunked(X, 30), chunked(y, 30))
    assert np.all(fitted.dual_gap_ <= 1e-4 * fitted.objective_)
    assert np.all(fitted.objective_ - fitted.dual_gap_ <= best * (1 + 1e-12))
    assert np.all(fitted.objective_ >= best * (1 - 1e-11))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("loss", ["log_loss", "hinge"])
def test_the_gap_of_an_unfinished_fit_is_a_bound(loss):
    X, y = make_data(n_classes=3)
    model = PDClassifier(loss, l2=0.05, class_weight={0: 20.0})
    best = tight(model).fit(X, y).objective_
    early = tight(model, max_iter=1).fit(chunked(X), chunked(y))
    assert np.all(early.objective_ > best)
    assert np.all(early.objective_ - early.dual_gap_ <= best)


@settings(max_examples=10)
@given(*[st.lists(st.integers(0, N), max_size=4)] * 3)
def test_any_three_chunkings_give_one_fit(X_cuts, y_cuts, weight_cuts):
    X, y = make_data()
    weights = 1.0 + np.arange(N) % 3
    lazy_X, lazy_y, lazy_weights = (
        chunked(array, tuple(np.diff([0, *sorted(cuts), N]).tolist()))
        for array, cuts in [(X, X_cuts), (y, y_cuts), (weights, weight_cuts)]
    )
    assert_fits_as_in_memory(PDLogisticRegression(), X, y, lazy_X, lazy_y, weights, lazy_weights)


@pytest.mark.parametrize("class_weight", [None, "balanced", {"b": 0.0}])
def test_blocks_of_a_single_class(class_weight):
    X, y = make_data(n_classes=3)
    X, y = X[np.argsort(y)], np.array(["c", "a", "b"])[np.sort(y)]
    rows = tuple(int((y == label).sum()) for label in "cab")
    model = PDLogisticRegression(class_weight=class_weight)
    fitted = assert_fits_as_in_memory(model, X, y, chunked(X, rows), chunked(y, rows))
    assert fitted.classes_.tolist() == (["a", "c"] if class_weight == {"b": 0} else list("abc"))


@pytest.mark.parametrize("target", ["filtered", "recut", "numpy", "list"])
def test_chunks_of_unknown_size(target):
    X, y = make_data()
    keep = (X[:, 0] < 3) & (np.arange(N) >= 15)
    lazy_y = {
        "filtered": chunked(y, 15)[chunked(keep, 15)],
        "recut": chunked(y, (30, 10, 10, 10))[chunked(keep, (30, 10, 10, 10))],
        "numpy": y[keep],
        "list": y[keep].tolist(),
    }[target]
    lazy_X = chunked(X, 15)[chunked(keep, 15)]
    fitted = assert_fits_as_in_memory(
        PDLogisticRegression(), X[keep], y[keep], lazy_X, lazy_y, 2, 2
    )
    np.testing.assert_array_equal(fitted.predict(lazy_X).compute(), fitted.predict(X[keep]))
    assert fitted.score(lazy_X, lazy_y) == fitted.score(X[keep], y[keep])


@pytest.mark.parametrize("layout", [np.asfortranarray, np.float32, np.int8, sp.csc_array])
def test_blocks_of_any_layout_that_split_the_columns_too(layout):
    X, y = make_data()
    lazy = da.from_array(X, chunks=(30, 4)).map_blocks(layout)
    fitted = assert_fits_as_in_memory(PDLogisticRegression(), X, y, lazy, chunked(y))
    np.testing.assert_allclose(fitted.predict_proba(lazy).compute(), fitted.predict_proba(X))


def test_far_off_columns_and_targets_are_centred():
    model = PDRegressor("squared_error", l2=0.1)
    X, y = make_data(model)
    X[:, 5] = 7.0
    near = tight(model).fit(X, y)
    far = tight(model).fit(chunked(X + 1e9), chunked(y + 1e6))
    np.testing.assert_allclose(far.coef_, near.coef_, atol=1e-6)
    assert far.coef_[5] == 0


def test_a_data_frame_from_parquet_with_named_groups(tmp_path):
    pytest.importorskip("pyarrow")
    X, y = make_data()
    table = pd.DataFrame(X, columns=NAMES).astype({"a": "Int64", "b": "float32"})
    table = table.assign(label=np.where(y, "yes", "no"), weight=1 + np.arange(N) % 2)
    dd.from_pandas(table, npartitions=3).to_parquet(tmp_path)
    lazy = dd.read_parquet(tmp_path)
    lazy, table = lazy[lazy.c < 3], table[table.c < 3]
    model = GraphGuidedSVM([("a", "b"), ("b", "d")], loss="log_loss", alpha=0.02)
    fitted = assert_fits_as_in_memory(
        model, table[NAMES], table.label, lazy[NAMES], lazy.label, table.weight, lazy.weight
    )
    assert fitted.feature_names_in_.tolist() == NAMES
    assert fitted.predict(lazy[NAMES]).compute().tolist() == fitted.predict(table[NAMES]).tolist()
    assert fitted.score(lazy[NAMES], lazy.label, lazy.weight) == pytest.approx(
        fitted.score(table[NAMES], table.label, table.weight)
    )
    with pytest.raises(ValueError, match="same order"):
        fitted.predict(lazy[NAMES[::-1]])


def test_a_fit_from_zarr_holds_a_fraction_of_the_data(tmp_path):
    pytest.importorskip("zarr")
    rng = np.random.default_rng(0)
    X = rng.integers(4, size=(24_000, 100)).astype(float)
    y = X[:, 0] + rng.normal(size=len(X))
    chunked(X, 1500).to_zarr(tmp_path / "X")
    model = PDRegressor("squared_error", l2=0.1)
    tracemalloc.start()
    try:
        fitted = tight(model).fit(da.from_zarr(tmp_path / "X"), y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < X.nbytes / 2
    assert_same_fit(fitted, tight(model).fit(X, y))


def test_each_block_of_a_parquet_table_is_read_in_one_task(tmp_path):
    pytest.importorskip("pyarrow")
    X, y = make_data()
    dd.from_pandas(pd.DataFrame(X, columns=NAMES).assign(y=y), npartitions=6).to_parquet(tmp_path)
    table, sizes = dd.read_parquet(tmp_path), []

    def scheduler(graph, keys, **options):
        sizes.append(len(graph))
        return dask.get(graph, keys, **options)

    with dask.config.set(scheduler=scheduler):
        PDLogisticRegression().fit(table[NAMES], table.y)
    assert set(sizes) == {6}


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_a_block_that_was_spilled_to_any_address_still_works(layout):
    from pdsolvers.distributed.survey import survey

    X, y = make_data()
    block = load_chunk(layout(X), y, None, index=0, n_features=P, loss=make_loss("hinge"))
    buffers = []
    header = pickle.dumps(block, protocol=5, buffer_callback=buffers.append)
    shifted = [memoryview(b"." + bytes(buffer.raw()))[1:] for buffer in buffers]
    np.testing.assert_array_equal(survey(pickle.loads(header, buffers=shifted)).anchor, X[0])


@pytest.mark.parametrize("loss", ["log_loss", "hinge"])
def test_wide_sparse_data_with_few_relevant_columns(loss):
    X = sp.random(40, 3500, density=0.01, format="csr", random_state=0)
    y = np.arange(40) % 2
    model = PDClassifier(loss, l1=0.005, l2=1e-3, tol=1e-7)
    best = tight(model).fit(X, y)
    model.fit(chunked(X.toarray(), 20).map_blocks(sp.csr_matrix), y)
    assert model.objective_ == pytest.approx(best.objective_, rel=1e-7)
    assert 0 < np.count_nonzero(model.coef_) < 500


@pytest.mark.parametrize("trap", ["none", "rare feature", "rare difference", "rare class"])
@pytest.mark.parametrize("model", [PDLogisticRegression(l1_ratio=0.5), PDRegressor(l2=1e-6)])
def test_thinned_rows_do_not_mislead_the_fit(monkeypatch, model, trap):
    monkeypatch.setattr("pdsolvers.distributed.newton._stride", lambda data: 16)
    X, y = make_data(model, n=6000)
    rare = np.isin(np.arange(len(y)), [5, 2600, 2700, 5000])
    if trap == "rare feature":
        X[:, 5] = rare
    elif trap == "rare difference":  # which the columns' sizes do not give away
        X[:, 5] = X[:, 4] + 10 * rare
    elif trap == "rare class":
        y = rare * 1.0
    fitted = tight(model, tol=1e-9).fit(chunked(X, 3000), y)
    assert fitted.objective_ == pytest.approx(tight(model).fit(X, y).objective_, rel=1e-9)
    assert fitted.n_iter_ <= 40


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_graph_is_learned_from_all_blocks(fit_intercept):
    X, y = make_data()
    X[:, 1] += X[:, 0]
    model = PDClassifier(penalty=GraphPenalty("glasso"), fit_intercept=fit_intercept, l2=0.01)
    fitted = assert_fits_as_in_memory(model, X, y, chunked(X), y)
    assert fitted.edges_.tolist() == tight(model).fit(X, y).edges_.tolist()
    assert [0, 1] in fitted.edges_.tolist()


def test_one_vs_rest_on_threads():
    X, y = make_data(n_classes=3)
    with dask.config.set(scheduler="threads"):
        assert_fits_as_in_memory(PDClassifier("squared_hinge", n_jobs=2), X, y, chunked(X), y)


def test_a_path_matches_the_one_in_memory():
    model = tight(OverlappingGroupLasso(GROUPS))
    X, y = make_data(model)
    lazy = regularization_path(model, chunked(X, 30), y, strengths=[0.3, 0.1])
    local = regularization_path(model, X, y, strengths=[0.3, 0.1])
    np.testing.assert_allclose(lazy.coefs, local.coefs, atol=1e-5)


@pytest.mark.parametrize("loss", ["log_loss", "hinge"])
def test_a_warm_estimator_holds_nothing_of_dask(loss):
    X, y = make_data()
    model = PDClassifier(loss, l2=0.05, warm_start=True).fit(chunked(X, 30), y)
    pickled = pickle.dumps(model)
    assert b"dask" not in pickled
    assert b"distributed" not in pickled
    cold = model.history_["objective"][-1]
    warm = pickle.loads(pickled).fit(chunked(X, 30), y)
    assert warm.history_[["n_iter", "objective"]][0].tolist() == (0, pytest.approx(cold))
    assert warm.fit(X, y).objective_ == pytest.approx(cold, rel=1e-5)


def test_a_quadratic_loss_settles_its_penalties_on_the_client(caplog):
    model = tight(OverlappingGroupLasso(GROUPS, alpha=0.1, l1=0.05))
    X, y = make_data(model)
    with caplog.at_level(logging.DEBUG, "pdsolvers.distributed"):
        model.fit(chunked(X), y)
    assert sum("answer_at" in message for message in caplog.messages) < model.n_iter_


def test_a_step_on_a_smooth_loss_is_one_round(caplog):
    X, y = make_data()
    with caplog.at_level(logging.DEBUG, "pdsolvers.distributed"):
        model = PDLogisticRegression(C=0.01, tol=1e-10).fit(chunked(X), y)
    setup, check = 3, 3
    assert setup < len(caplog.records) <= setup + model.n_iter_ + check * len(model.history_)


@pytest.mark.parametrize("system", ["cholesky", "cg"])
@pytest.mark.parametrize("loss", ["log_loss", "hinge"])
def test_tasks_are_pure(monkeypatch, loss, system):
    from pdsolvers.distributed import rounds

    call, calls = rounds._call, []

    def call_twice(*arguments):
        before = pickle.dumps(arguments)
        result = call(*arguments)
        assert pickle.dumps(arguments) == before
        assert pickle.dumps(call(*arguments)) == pickle.dumps(result)
        calls.append(result)
        return result

    monkeypatch.setattr(rounds, "_call", call_twice)
    X, y = make_data()
    PDClassifier(loss, l2=0.1, solver=Newton(system), tol=1e-3).fit(chunked(X, 30), y)
    assert calls


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "method", ["predict", "decision_function", "predict_proba", "predict_log_proba"]
)
def test_predictions_are_lazy(method, n_classes):
    X, y = make_data(n_classes=n_classes)
    model = PDLogisticRegression().fit(X, y)
    expected, reads = getattr(model, method)(X), []
    lazy_X = chunked(X).map_blocks(lambda block: reads.append(1) or block, meta=X[:0])
    lazy = getattr(model, method)(lazy_X)
    assert isinstance(lazy, da.Array)
    assert (lazy.shape, lazy.dtype, lazy.chunks[0]) == (expected.shape, expected.dtype, UNEVEN)
    assert not reads
    model.fit(X, y[::-1])  # a later fit does not reach back
    np.testing.assert_allclose(lazy.compute(), expected)


def test_a_regressor_predicts_and_scores():
    model = PDRegressor()
    X, y = make_data(model)
    with pytest.raises(NotFittedError):
        model.predict(chunked(X))
    model.fit(X, y)
    np.testing.assert_allclose(model.predict(chunked(X)).compute(), model.predict(X))
    assert model.score(chunked(X), chunked(y, 7)) == pytest.approx(model.score(X, y))
    with pytest.raises(ValueError, match="5 features"):
        model.predict(chunked(X[:, :5]))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("X", np.nan, "X contains NaN"),
        ("X", np.inf, "X contains infinity"),
        ("y", np.nan, "y contains NaN"),
        ("sample_weight", np.nan, "sample_weight contains NaN"),
        ("sample_weight", -1, "sample_weight must not be negative"),
    ],
)
@pytest.mark.parametrize("model", [PDLogisticRegression(), PDRegressor()], ids=["labels", "values"])
def test_a_bad_value_is_reported_with_its_block(model, name, value, message):
    X, y = make_data()
    data = {"X": X, "y": y.astype(float), "sample_weight": np.ones(N)}
    data[name][40] = value
    with pytest.raises(ValueError, match=f"block 3 .*{message}"):
        model.fit(**{key: chunked(array) for key, array in data.items()})
    assert not hasattr(model, "n_features_in_")


def corrupt(block):
    matrix = sp.csr_matrix(block)
    matrix.indices[:1] = 1000
    return matrix


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y: (X, y[:-1]), "inconsistent numbers of samples: 60 and 59"),
        (lambda X, y: (X[X[:, 0] >= 0], y[y == 1]), "inconsistent numbers of samples"),
        (lambda X, y: (X, None), "requires y"),
        (lambda X, y: (X, X), "1d array"),
        (lambda X, y: (X, y * 0), "only one class"),
        (lambda X, y: (X, y + X[:, 0] / 7), "Unknown label type"),
        (lambda X, y: (X, y, y * 0), "weight zero"),
        (lambda X, y: (X[:, 0], y), "two-dimensional"),
        (lambda X, y: (dask.delayed(X), y), "two-dimensional"),
        (lambda X, y: (X[:, X[0] >= 0], y), "unknown number of columns"),
        (lambda X, y: (X[:0], y[:0]), "0 samples"),
        (lambda X, y: (X.map_blocks(lambda b: b[:, 1:]), y), f"5 columns, but Dask declares {P}"),
        (lambda X, y: (X.map_blocks(lambda b: b[1:]), y), r".4 rows of X and .5 of y"),
        (lambda X, y: (X.map_blocks(corrupt), y), "corrupt"),
    ],
)
def test_bad_data_are_refused(change, message):
    X, y = make_data()
    with pytest.raises(ValueError, match=message):
        PDLogisticRegression().fit(*change(chunked(X, (25, 0, 35)), chunked(y, (25, 0, 35))))


def test_separable_classes_warn():
    X, _ = make_data()
    with pytest.warns(ConvergenceWarning, match="separable"):
        PDLogisticRegression(C=np.inf).fit(chunked(X), X[:, 0] > 1)


@pytest.mark.parametrize("solver", [*sorted(set(SOLVERS) - {"auto", "newton"}), Newton("woodbury")])
def test_a_solver_that_cannot_run_distributed_says_so(solver):
    X, y = make_data()
    with pytest.raises(ValueError, match=r"does not take .*'auto'"):
        PDLogisticRegression(solver=solver).fit(chunked(X), y)


def test_the_package_neither_imports_nor_needs_dask():
    script = (
        "import sys; sys.modules['dask'] = sys.modules['distributed'] = None; import pdsolvers; "
        "print(pdsolvers.PDLogisticRegression().fit([[0], [1]], [0, 1]).predict([[1]]))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[1]"
