from typing import Any

from numpy.typing import NDArray

from pdsolvers._typing import Floats, Indices, Mask

THIN: int
INSTRUCTION_SET: int

class Rows:
    @property
    def sparse(self) -> bool: ...
    def __init__(
        self,
        data: NDArray[Any],
        indices: NDArray[Any] | None,
        indptr: NDArray[Any] | None,
        n: int,
        p: int,
        offset: Floats | None,
        intercept: bool,
        subset: Indices | None = ...,
        instruction_set: int = ...,
    ) -> None: ...
    def multiply(self, coef: Floats, out: Floats, start: int, stop: int) -> None: ...
    def accumulate(self, weights: Floats, out: Floats, start: int, stop: int) -> None: ...
    def gram_product(
        self, weights: Floats, vector: Floats, out: Floats, start: int, stop: int
    ) -> None: ...
    def moments(self, weights: Floats, out: Floats, start: int, stop: int) -> None: ...
    def squared_norms(self, scale: Floats, out: Floats, start: int, stop: int) -> None: ...
    def gather(self, rows: Indices, weights: Floats | None, out: Floats) -> None: ...
    def add_half_outer(self, rows: Indices, weights: Floats, out: Floats) -> None: ...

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
