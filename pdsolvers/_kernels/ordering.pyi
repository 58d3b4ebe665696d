from collections.abc import Callable

from pdsolvers._typing import Indices, Mask

def minimum_degree(
    indptr: Indices, lists: Indices, last: Mask, max_fill: int, check: Callable[[], None]
) -> Indices: ...
