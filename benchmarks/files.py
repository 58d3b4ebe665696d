"""Read the data files that a benchmark is pointed at.

A file is in LIBSVM's text format (optionally .gz or .bz2), or is an .npz archive with `y` and
either a dense `X` or the CSR parts `data`, `indices`, `indptr` and `shape`. An archive without `y`
holds feature graphs: an (n_edges, 2) array under the name of each data set.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.datasets import load_svmlight_file

CSR_PARTS = ("data", "indices", "indptr", "shape")
# Targets with more distinct values than this are taken for a regression.
MOST_CLASSES = 30


@dataclass(frozen=True)
class Dataset:
    name: str  # the file's name without its extensions
    X: Any
    y: np.ndarray
    extras: dict[str, np.ndarray] = field(default_factory=dict)  # an archive's other arrays
    edges: np.ndarray | None = None

    @property
    def is_regression(self) -> bool:
        """Whether the targets are fractional, or take many values on few features."""
        distinct = len(np.unique(self.y))
        return bool((self.y % 1).any()) or distinct > max(MOST_CLASSES, self.X.shape[1] // 10)

    @property
    def signs(self) -> np.ndarray:
        """Labels of -1 and +1, cut at the target that splits the samples most evenly."""
        values, counts = np.unique(self.y, return_counts=True)
        cut = np.abs(counts.cumsum()[:-1] - len(self.y) / 2).argmin()
        return np.where(self.y > values[cut], 1.0, -1.0)

    @property
    def groups(self) -> list[np.ndarray] | None:
        """The groups of columns in `group_indices` and `group_indptr`, if the archive has them."""
        if "group_indptr" not in self.extras:
            return None
        return np.split(self.extras["group_indices"], self.extras["group_indptr"][1:-1])


def load(path: str | Path) -> Dataset:
    """Read one data set."""
    path = Path(path)
    name = path.name.removesuffix(".gz").removesuffix(".bz2")
    name = name.removesuffix(".npz").removesuffix(".txt").removesuffix(".libsvm")
    if path.suffix != ".npz":
        try:
            return Dataset(name, *load_svmlight_file(str(path)))
        except ValueError as error:
            raise ValueError(f"{path} is not in LIBSVM format: {error}") from error
    arrays = _arrays(path)
    if "y" not in arrays or not ("X" in arrays or set(CSR_PARTS) <= set(arrays)):
        raise ValueError(f"{path} needs y, and either X or all of {', '.join(CSR_PARTS)}.")
    if "X" in arrays:
        X = arrays.pop("X")
    else:
        *parts, shape = (arrays.pop(key) for key in CSR_PARTS)
        X = sp.csr_matrix(tuple(parts), shape=tuple(shape))
    return Dataset(name, X, arrays.pop("y"), arrays)


def load_all(paths: Iterable[str | Path]) -> list[Dataset]:
    """Read several files, and give each data set its graph if one of the files holds it."""
    graphs: dict[str, np.ndarray] = {}
    datasets = []
    for path in map(Path, paths):
        if _holds_graphs(path):
            graphs |= _arrays(path)
        else:
            datasets.append(load(path))
    return [replace(dataset, edges=graphs.get(dataset.name)) for dataset in datasets]


def _arrays(path: Path) -> dict[str, np.ndarray]:
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)


def _holds_graphs(path: Path) -> bool:
    if path.suffix != ".npz":
        return False
    with np.load(path, allow_pickle=False) as archive:
        return not {"y", "X", "data"} & set(archive.files)
