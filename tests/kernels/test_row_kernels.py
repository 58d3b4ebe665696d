"""The row accessor against NumPy, for every layout and instruction set."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pdsolvers._kernels.methods import shuffled
from pdsolvers._kernels.rows import Rows
from pdsolvers._threads import Workers
from pdsolvers.problem.designs import base as design_module
from pdsolvers.problem.designs.columns import column_design
from pdsolvers.problem.designs.matrix import MatrixDesign, centred_design


def stored(values, layout):
    if layout == "dense":
        values.flags.writeable = False
        return values
    X = sp.csr_matrix(values)
    X.indices, X.indptr = X.indices.astype(layout), X.indptr.astype(layout)
    for array in X.data, X.indices, X.indptr:
        array.flags.writeable = False
    return X


def assert_products(design, matrix, K, rng):
    n = len(matrix)
    coef, weights = rng.normal(size=(design.p + 1, K)), rng.normal(size=(n, K))
    weights[::3] = 0
    first, scale = weights[:, 0].copy(), rng.random(design.p + 1)
    gram = matrix.T @ (first[:, None] * matrix)
    pairs = [
        (design.multiply(coef), matrix @ coef),
        (design.accumulate(weights), matrix.T @ weights),
        (design.gram(np.arange(n), first), gram),
        (design.gram_product(first, coef[:, :1].copy()), gram @ coef[:, :1]),
        (design.moments(first), [first @ matrix, first @ matrix**2]),
        (design.squared_norms(scale), matrix**2 @ scale),
    ]
    for actual, expected in pairs:
        assert_allclose(actual, expected, atol=1e-9)


@pytest.mark.parametrize("layout", ["dense", "int32", "int64"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("instruction_set", [0, 1, 2])
@given(
    p=st.sampled_from([1, 2, 3, 7, 18, 39, 40, 67, 131]),
    K=st.sampled_from([1, 3, 31]),
    intercept=st.booleans(),
    full_column=st.booleans(),
)
def test_products(layout, dtype, instruction_set, p, K, intercept, full_column):
    rng = np.random.default_rng(p * K)
    values = (rng.normal(size=(13, p)) * (rng.random((13, p)) < 0.6)).astype(dtype)
    values[:, 0] += 5 * full_column
    values[0, 1:] = 0  # no other column is full by chance
    values[0, 0] *= full_column
    design, _ = centred_design(stored(values, layout), np.full(13, 1 / 13), intercept)
    centred = intercept & (values.all(axis=0) | (layout == "dense"))
    matrix = values - centred * values.mean(axis=0, dtype=float)
    matrix = np.column_stack([matrix, np.full(13, float(intercept))])
    rows, columns = np.array([12, 0, 5, 5, 7, 3, 9]), np.arange(0, p, 2)
    views = [
        (design, matrix),
        (design.take_rows(rows), matrix[rows]),
        (design.take_columns(columns), matrix[:, [*columns, p]]),
    ]
    for view, expected in views:
        view.rows = view.kernel_view(instruction_set)
        assert_products(view, expected, K, rng)


@pytest.mark.parametrize("convert", [sp.csr_matrix, sp.csc_matrix])
@pytest.mark.parametrize(
    ("means", "spread", "centred"),
    [([2.5, 0], 1, False), ([2.5, 2.5], 1, True), ([-4, 0], 1, True), ([0.1, 0.1], 0, True)],
)
def test_full_sparse_columns_are_centred_only_if_their_means_matter(
    convert, means, spread, centred
):
    signs = np.resize([1.0, -1.0], 12)
    values = np.column_stack([np.add.outer(spread * signs, means), signs > 0])
    build = centred_design if convert is sp.csr_matrix else column_design
    design, squares = build(convert(values), np.full(12, 1 / 12), True, Workers())
    offset = centred * np.append(means, 0)
    assert_allclose(design.offset, offset, atol=1e-15)
    if squares is not None:
        assert_allclose(squares[:-1], ((values - offset) ** 2).mean(axis=0), atol=1e-15)


@pytest.mark.parametrize("layout", ["dense", "int32"])
@pytest.mark.parametrize("threads", [1, 3])
def test_passes_in_pieces_and_on_threads(layout, threads, monkeypatch):
    for limit in "WORK_PER_CALL", "WORK_PER_THREAD":
        monkeypatch.setattr(design_module, limit, 100)
    monkeypatch.setattr("pdsolvers.problem.designs.matrix.PANEL_ENTRIES", 100)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(101, 5))
    with Workers(threads) as workers:
        design = MatrixDesign(stored(values, layout), True, workers=workers)
        for K in 1, 3:
            assert_products(design, np.column_stack([values, np.ones(101)]), K, rng)


def test_mean_squares_survive_a_huge_mean():
    values = 1e9 + np.random.default_rng(0).normal(size=(50, 3))
    _, mean_squares = centred_design(values, np.full(50, 0.02), True)
    assert_allclose(mean_squares[:3], values.var(axis=0), rtol=1e-9)


def test_shuffle_is_uniform():
    counts = np.zeros((4, 4))
    for seed in range(4000):
        order = shuffled(np.arange(4), np.random.default_rng(seed))
        counts[np.arange(4), order] += 1
    assert np.abs(counts - 1000).max() < 4 * np.sqrt(4000 * 3 / 16)


def test_subnormal_numbers_still_exist():
    """A library linked with fast-math flushes them to zero for the whole process."""
    assert np.finfo(float).smallest_normal / np.float64(4) > 0


@pytest.mark.parametrize("name", ["data", "indices", "indptr", "offset", "subset"])
def test_arrays_of_another_dtype_are_refused(name):
    X = sp.identity(3, format="csr")
    arrays = {"data": X.data, "indices": X.indices, "indptr": X.indptr}
    arrays |= {"offset": np.zeros(3), "subset": np.arange(3, dtype=np.int64)}
    wrong = {"data": np.float16, "indices": np.int16, "indptr": np.int64, "offset": np.float32}
    arrays[name] = arrays[name].astype(wrong.get(name, np.int32))
    with pytest.raises(TypeError, match=f"{name} of dtype"):
        Rows(n=3, p=3, intercept=True, **arrays)
