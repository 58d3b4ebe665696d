from typing import Any

from numpy.typing import NDArray

from pdsolvers._typing import Floats, Indices, Mask

def merge_dense(
    X: NDArray[Any],
    offset: Floats,
    runs: Indices,
    signs: Floats,
    out: Floats,
    start: int,
    stop: int,
) -> None: ...
def merge_sparse(
    data: NDArray[Any],
    indices: NDArray[Any],
    indptr: NDArray[Any],
    offset: Floats,
    columns: Indices,
    signs: Floats,
    width: int,
    new_data: Floats,
    new_indices: NDArray[Any],
    new_indptr: NDArray[Any],
) -> None: ...
def has_duplicates(indices: NDArray[Any], indptr: NDArray[Any], width: int) -> bool: ...
def full_columns(indices: NDArray[Any], indptr: NDArray[Any], width: int) -> Mask: ...
def select_columns(
    data: NDArray[Any],
    indices: NDArray[Any],
    indptr: NDArray[Any],
    position: NDArray[Any],
    new_data: NDArray[Any],
    new_indices: NDArray[Any],
    new_indptr: NDArray[Any],
) -> None: ...
def column_counts(indices: NDArray[Any], width: int) -> Indices: ...
