from collections.abc import Callable

from pdsolvers._kernels.losses import LossKernel
from pdsolvers._typing import Floats, Indices

class Prox:
    size: int
    def __init__(self, size: int) -> None: ...
    def __call__(self, point: Floats, metric: Floats, t: float = 1) -> Floats: ...

class Separable(Prox):
    def __init__(self, table: Floats) -> None: ...

class GroupNorms(Prox):
    def __init__(
        self, separable: Separable, indptr: Indices, indices: Indices, radii: Floats
    ) -> None: ...

class Balls(Prox):
    def __init__(self, indptr: Indices, radii: Floats) -> None: ...

class RowConjugate(Prox):
    def __init__(self, radii: Floats, quadratic: Floats) -> None: ...

class LossConjugate(Prox):
    def __init__(
        self, loss_kernel: LossKernel, y: Floats, weights: Floats, theta: Floats
    ) -> None: ...

class Stack(Prox):
    def __init__(self, head: Prox, tail: Prox) -> None: ...

class Conjugate(Prox):
    argument: Floats
    def __init__(self, function: Prox) -> None: ...

class Callback(Prox):
    def __init__(self, size: int, prox: Callable[[Floats, Floats, int], Floats]) -> None: ...
