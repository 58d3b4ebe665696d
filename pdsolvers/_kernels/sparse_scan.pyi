from typing import Any

from numpy.typing import NDArray

from pdsolvers._typing import Mask

def has_duplicates(indices: NDArray[Any], indptr: NDArray[Any], width: int) -> bool: ...
def full_columns(indices: NDArray[Any], indptr: NDArray[Any], width: int) -> Mask: ...
