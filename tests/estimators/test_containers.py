"""Any ordinary container gives the same fit and is left alone; a corrupt one raises."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from linear import MODELS, NAMES, N, P, assert_same_fit, every_model, every_solver, make_data, tight
from numpy.testing import assert_allclose, assert_array_equal

from pdsolvers import (
    GraphGuidedSVM,
    OperatorPenalty,
    OverlappingGroupLasso,
    PDLogisticRegression,
    PDRegressor,
)


def with_index_types(X, indices, indptr):
    matrix = sp.csr_array(X)
    matrix.indices, matrix.indptr = matrix.indices.astype(indices), matrix.indptr.astype(indptr)
    return matrix


def untidy(X, copies, kind=sp.csr_matrix):
    """Every entry stored, zeros too, in falling order and split into equal parts."""
    rows = X if kind is sp.csr_matrix else X.T
    count, width = rows.shape
    indices = np.tile(np.arange(width)[::-1], count * copies)
    data = np.tile(rows[:, ::-1], copies).ravel() / copies
    return kind((data, indices, np.arange(count + 1) * width * copies), shape=X.shape)


def integer_duplicates(X):
    matrix = untidy(X, 2)
    matrix.data = np.hstack([X[:, ::-1] - 1, np.ones_like(X)]).ravel().astype(int)
    return matrix


def read_only(array):
    array = array.copy()
    for part in (array.data, array.indices, array.indptr) if sp.issparse(array) else (array,):
        part.flags.writeable = False
    return array


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)


CONTAINERS = {
    "Fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(np.repeat(X, 2, 0), 3, 1)[::2, ::3],
    "backwards": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "lists": np.ndarray.tolist,
    "int8": lambda X: X.astype(np.int8),
    "float16": lambda X: X.astype(np.float16),
    "float32": lambda X: X.astype(np.float32),
    "big-endian": lambda X: X.astype(">f8"),
    "objects": lambda X: X.astype(object),
    "unaligned": unaligned,
    "read-only": read_only,
    "CSR": sp.csr_matrix,
    "CSR float32": lambda X: sp.csr_array(X.astype(np.float32)),
    "CSR int": lambda X: sp.csr_array(X.astype(int)),
    "CSC array": sp.csc_array,
    "COO": sp.coo_matrix,
    "LIL": sp.lil_array,
    "DOK": sp.dok_array,
    "BSR": lambda X: sp.bsr_array(X, blocksize=(2, 2)),
    "int64 indices": lambda X: with_index_types(X, np.int64, np.int64),
    "mixed indices": lambda X: with_index_types(X, np.int32, np.int64),
    "unsorted, stored zeros": lambda X: untidy(X, 1),
    "duplicates": lambda X: untidy(X, 2),
    "duplicates, read-only": lambda X: read_only(untidy(X, 2)),
    "duplicates, int": integer_duplicates,
    "duplicates, CSC": lambda X: untidy(X, 2, sp.csc_matrix),
    "duplicates, COO": lambda X: untidy(X, 2).tocoo(),
    "pandas": lambda X: pd.DataFrame(X, columns=NAMES),
    "pandas nullable": lambda X: pd.DataFrame(X).astype({0: "Int64", 1: "Float32", 2: "UInt8"}),
    "pandas sparse": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
    "polars": lambda X: pl.DataFrame(X, schema=NAMES).cast({"a": pl.Int32}),
}


def contents(value):
    """Everything that a fit could change."""
    if sp.issparse(value) and value.format in ("csr", "csc", "coo", "bsr"):
        parts = ("row", "col") if value.format == "coo" else ("indices", "indptr")
        return [contents(getattr(value, name)) for name in ("data", *parts)]
    if isinstance(value, pd.DataFrame | pd.Series | pl.DataFrame | pl.Series):
        return value.to_numpy().tolist()
    return pickle.dumps(value)


@pytest.fixture(scope="module")
def expected():
    return tight(MODELS[0]).fit(*make_data())


@every_solver
@pytest.mark.parametrize("container", CONTAINERS)
def test_containers_of_X(container, solver, expected):
    X, y = make_data()
    given = CONTAINERS[container](X)
    before = contents(given)
    model = tight(MODELS[0], solver=solver).fit(given, y)
    assert_same_fit(model, expected)
    assert_allclose(model.decision_function(given), expected.decision_function(X), atol=1e-4)
    assert contents(given) == before


@every_model
@pytest.mark.parametrize(
    "convert",
    [np.asarray, sp.csr_matrix, lambda X: pd.DataFrame(X).astype("boolean"), pl.DataFrame],
    ids=["array", "CSR", "pandas", "polars"],
)
def test_boolean_X(model, convert):
    X, y = make_data(model)
    assert_same_fit(tight(model).fit(convert(X > 0), y), tight(model).fit(1.0 * (X > 0), y))


@every_model
@every_solver
def test_read_only_memory_maps(model, solver, tmp_path):
    arrays = (*make_data(model), np.linspace(0.5, 2, N))
    maps = []
    for position, array in enumerate(arrays):
        np.save(tmp_path / f"{position}.npy", array)
        maps.append(np.load(tmp_path / f"{position}.npy", mmap_mode="r"))
    assert_same_fit(tight(model, solver=solver).fit(*maps), tight(model).fit(*arrays))


VECTORS = {
    "float64": lambda v: v.astype(float),
    "list": np.ndarray.tolist,
    "tuple": tuple,
    "uint8": lambda v: v.astype(np.uint8),
    "float32": lambda v: v.astype(np.float32),
    "big-endian": lambda v: v.astype(">f8"),
    "strided": lambda v: np.repeat(v.astype(float), 2)[::2],
    "pandas": lambda v: pd.Series(v.astype(float), index=np.arange(N)[::-1]),
    "pandas nullable": lambda v: pd.Series(v, dtype="Int64"),
    "polars": pl.Series,
}


@pytest.mark.parametrize("model", MODELS[::2], ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("container", VECTORS)
def test_containers_of_y_and_weights(model, container):
    X, y = make_data(n_classes=3)
    weights = np.arange(N) % 4
    given = [VECTORS[container](vector) for vector in (y, weights)]
    before = list(map(contents, given))
    assert_same_fit(tight(model).fit(X, *given), tight(model).fit(X, y, weights))
    assert list(map(contents, given)) == before


def test_the_arrays_of_a_penalty_are_left_alone():
    X, y = make_data()
    operator, adjacency = untidy(np.diff(np.eye(P), axis=0), 2), untidy(np.eye(P, k=1), 2)
    for model in [
        PDRegressor(penalty=OperatorPenalty(operator)),
        GraphGuidedSVM(adjacency, edge_weights=np.arange(P - 1.0)),
        GraphGuidedSVM(np.array([[3, 1], [2, 2]])),
        OverlappingGroupLasso(adjacency, group_weights=np.arange(P) + 1.0),
    ]:
        arguments = [v for v in model.get_params().values() if sp.issparse(v) or np.ndim(v)]
        before = list(map(contents, arguments))
        model.fit(X, y)
        assert list(map(contents, arguments)) == before


LABELS = {
    "strings": lambda y: np.array(["no", "yes"])[y],
    "list of strings": lambda y: [["no", "yes"][code] for code in y],
    "objects": lambda y: np.array(["no", "yes"], object)[y],
    "bools": lambda y: y == 1,
    "negative": lambda y: 10 * y - 7,
    "pandas strings": lambda y: pd.Series(np.array(["no", "yes"])[y], dtype="string"),
    "pandas bools": lambda y: pd.Series(y == 1, dtype="boolean"),
    "pandas integers": lambda y: pd.Series(y + 2**60, dtype="Int64"),
    "categories": lambda y: pd.Series(pd.Categorical.from_codes(1 - y, ["yes", "no", "unused"])),
    "integer categories": lambda y: pd.Series(y).astype("category"),
    "polars strings": lambda y: pl.Series(np.array(["no", "yes"])[y]),
    "polars categories": lambda y: pl.Series(np.array(["no", "yes"])[y], dtype=pl.Categorical),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_come_back_as_given(kind):
    X, y = make_data()
    labels = LABELS[kind](y)
    low, high = sorted(set(labels))
    expected = tight(PDLogisticRegression(class_weight={1: 2})).fit(X, y)
    model = tight(PDLogisticRegression(class_weight={high: 2})).fit(X, labels)
    assert_same_fit(model, expected)
    assert list(map(str, model.classes_)) == [str(low), str(high)]
    assert_array_equal(model.predict(X) == high, expected.predict(X) == 1)


@every_model
@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_reordered_columns_raise(model, library):
    X, y = make_data(model)
    frame = library.DataFrame(dict(zip(NAMES, X.T, strict=True)))
    with pytest.raises(ValueError, match="same order"):
        tight(model).fit(frame, y).predict(frame[NAMES[::-1]])


def set_item(name, position, value):
    return lambda matrix: getattr(matrix, name).__setitem__(position, value)


def shorten(name):
    return lambda matrix: setattr(matrix, name, getattr(matrix, name)[:-2])


COMPRESSED_FAULTS = {
    "large index": set_item("indices", 2, 10**8),
    "index just too large": set_item("indices", 2, P),
    "negative index": set_item("indices", 2, -1),
    "pointer falls": set_item("indptr", 2, 10**8),
    "pointer too far": set_item("indptr", -1, 10**8),
    "negative pointer": set_item("indptr", 0, -5),
    "short pointers": shorten("indptr"),
    "short indices": shorten("indices"),
    "short data": shorten("data"),
}
CORRUPTIONS = [
    *(
        pytest.param(kind, fault, id=f"{kind.__name__}: {name}")
        for kind in (sp.csr_matrix, sp.csc_array, sp.bsr_matrix)
        for name, fault in COMPRESSED_FAULTS.items()
    ),
    pytest.param(sp.coo_matrix, set_item("row", 2, 10**8), id="coo: large row"),
    pytest.param(sp.coo_array, set_item("col", 2, -1), id="coo: negative column"),
    pytest.param(sp.coo_array, shorten("data"), id="coo: short data"),
    pytest.param(sp.lil_matrix, lambda m: m.rows[0].__setitem__(0, 10**8), id="lil: large index"),
    pytest.param(
        sp.lil_matrix, lambda m: (shorten("rows")(m), shorten("data")(m)), id="lil: short"
    ),
    pytest.param(sp.dia_matrix, shorten("offsets"), id="dia: short offsets"),
]


@pytest.mark.parametrize(("kind", "corrupt"), CORRUPTIONS)
def test_corrupt_sparse_matrices_raise(kind, corrupt):
    X, y = np.eye(P) + np.eye(P, k=3) + np.eye(P, k=-3), np.arange(P) % 2
    matrix = kind(X)
    corrupt(matrix)
    for name, use in [
        ("X", lambda: PDLogisticRegression().fit(matrix, y)),
        ("X", lambda: PDLogisticRegression().fit(X, y).predict(matrix)),
        ("graph", lambda: GraphGuidedSVM(matrix).fit(X, y)),
        ("groups", lambda: OverlappingGroupLasso(matrix).fit(X, y)),
        ("D", lambda: PDRegressor(penalty=OperatorPenalty(matrix)).fit(X, y)),
    ]:
        with pytest.raises(ValueError, match=f"{name} is a corrupt"):
            use()
