from typing import Any

from numpy.typing import NDArray

from pdsolvers._typing import Floats, Indices

THIN: int
VECTOR_LEVEL: int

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
        vector_level: int = ...,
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
