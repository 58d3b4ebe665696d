from collections.abc import Callable

from pdsolvers._typing import Floats

def sweep(
    S: Floats, W: Floats, B: Floats, strength: float, accuracy: float, check: Callable[[], None]
) -> float: ...
