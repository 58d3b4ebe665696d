from typing import Any

from numpy.typing import NDArray

from pdsolvers._typing import Floats, Indices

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
