"""The samples of a search, with the arguments that belong to them, and their folds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import _safe_indexing, indexable  # the first is public, despite its name

from pdsolvers._typing import Indices, MatrixLike
from pdsolvers._validation.targets import check_sample_weight, weighted_rows
from pdsolvers.distributed import is_dask
from pdsolvers.model_selection.pipelines import Params

# An X with more entries is not copied for a fold that trains on most of it.
LARGE_DATA = 500_000

Split = tuple[Indices, Indices]


@dataclass(frozen=True)
class Dataset:
    """X, y and the arguments of the fit and the score.

    With `rows`, X is still the whole matrix, and the rest belongs to those rows of it.
    """

    X: MatrixLike
    y: Any
    fit_params: Params
    score_params: Params
    rows: Indices | None = None

    @classmethod
    def read(cls, X: MatrixLike, y: Any, fit_params: Params, score_params: Params) -> "Dataset":
        """Put everything in a form whose rows can be taken by position."""
        for name, value in ({"X": X, "y": y} | fit_params).items():
            if is_dask(value) and hasattr(value, "npartitions") and not hasattr(value, "chunks"):
                raise TypeError(
                    f"{name} is a Dask DataFrame or Series, whose rows cannot be put into folds by "
                    f"position. Pass {name}.to_dask_array(lengths=True), or {name}.compute()."
                )
        X, y = indexable(X, y)
        for_fit = {name: _indexable(value) for name, value in fit_params.items()}
        return cls(X, y, for_fit, {name: _indexable(value) for name, value in score_params.items()})

    @property
    def is_large(self) -> bool:
        plain = sp.issparse(self.X) or isinstance(self.X, np.ndarray)
        return plain and self.X.size > LARGE_DATA

    def take(self, rows: Indices, in_place: bool = False) -> "Dataset":
        def per_sample(params: Params) -> Params:
            return {
                name: _safe_indexing(value, rows) if _length(value) == _length(self.y) else value
                for name, value in params.items()
            }

        X, y = self.X if in_place else _safe_indexing(self.X, rows), _safe_indexing(self.y, rows)
        params = per_sample(self.fit_params), per_sample(self.score_params)
        return Dataset(X, y, *params, rows if in_place else None)

    def counting(self, rows: Indices) -> Indices:
        """Return those of the rows that have weight in a score."""
        weighted = weighted_rows(self.score_params.get("sample_weight"))
        return rows if weighted is None else rows[weighted[rows]]

    def weighted_to(self, rows: Indices) -> "Dataset":
        """Return all samples, with weights that give the fit on `rows`."""
        counts = np.zeros(self.X.shape[0])
        np.add.at(counts, rows, 1)
        weights = counts * check_sample_weight(self.fit_params.get("sample_weight"), len(counts))
        return replace(self, fit_params=self.fit_params | {"sample_weight": weights})

    def splits(self, given: Iterable[tuple[Any, Any]]) -> list[Split]:
        """Return the folds as positions, whether they are arrays, masks, ranges or slices."""
        everyone = np.arange(len(self.y))

        def positions(rows: Any) -> Indices:
            rows = rows if isinstance(rows, slice) else np.asarray(rows)
            try:
                return everyone[rows] if np.size(rows) else everyone[:0]
            except IndexError as error:
                message = f"cv must give positions among the {len(everyone)} samples: {error}"
                raise ValueError(message) from error

        splits = [(positions(train), positions(test)) for train, test in given]
        if not splits:
            raise ValueError("cv gave no folds. If it is an iterator, it may be exhausted.")
        return splits


def _indexable(value: Any) -> Any:
    """Make an array of a sequence that has no shape, such as a range or pyarrow's."""
    plain = hasattr(value, "shape") or isinstance(value, str | list | tuple | Mapping)
    sequence = hasattr(value, "__len__") and hasattr(value, "__getitem__")
    return np.asarray(value) if sequence and not plain and not hasattr(value, "fit") else value


def _length(value: Any) -> int | None:
    if hasattr(value, "shape"):
        return value.shape[0] if value.shape else None
    return len(value) if isinstance(value, list | tuple) else None
