"""The benchmarks read both formats alike, and say what is wrong with a file."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from sklearn.datasets import dump_svmlight_file

load_all = runpy.run_path(Path(__file__).parents[1] / "benchmarks" / "files.py")["load_all"]


def test_every_format_gives_the_same_data(tmp_path):
    X, y = np.arange(12.0).reshape(6, 2) % 5, np.array([1, 1, 2, 3, 4, 4])
    csr = sp.csr_matrix(X)
    np.savez(tmp_path / "a.npz", X=X, y=y, group_indices=[0, 0, 1], group_indptr=[0, 1, 3])
    parts = {name: getattr(csr, name) for name in ("data", "indices", "indptr", "shape")}
    np.savez(tmp_path / "b.npz", y=y, **parts)
    dump_svmlight_file(X, y, str(tmp_path / "c.txt"), zero_based=False)
    np.savez(tmp_path / "graphs.npz", c=[[0, 1]])
    a, b, c = datasets = load_all(sorted(tmp_path.iterdir()))
    for dataset in datasets:
        assert_array_equal(sp.csr_matrix(dataset.X).toarray(), X)
        assert dataset.signs.tolist() == [-1, -1, -1, 1, 1, 1]
        assert not dataset.is_regression
    assert [group.tolist() for group in a.groups] == [[0], [0, 1]]
    assert (b.groups, b.edges, c.edges.tolist()) == (None, None, [[0, 1]])


def test_bad_files(tmp_path):
    np.savez(tmp_path / "a.npz", X=np.eye(2))
    (tmp_path / "b").write_text("x,y\n")
    with pytest.raises(ValueError, match="needs y"):
        load_all([tmp_path / "a.npz"])
    with pytest.raises(ValueError, match="not in LIBSVM format"):
        load_all([tmp_path / "b"])
