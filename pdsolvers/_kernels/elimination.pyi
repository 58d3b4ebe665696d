from collections.abc import Callable

from pdsolvers._typing import Floats, Indices

class Elimination:
    fill: float
    work: float
    affordable: bool
    def __init__(
        self, indptr: Indices, indices: Indices, order: Indices, max_fill: float, max_work: float
    ) -> None: ...
    def factorise(self, data: Floats, check: Callable[[], None]) -> Floats: ...
    def substitute(self, x: Floats) -> None: ...
