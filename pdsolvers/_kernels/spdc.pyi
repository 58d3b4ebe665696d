from pdsolvers._kernels.losses import LossKernel
from pdsolvers._kernels.rows import Rows
from pdsolvers._typing import Floats, Indices

class Iterate:
    def __init__(
        self,
        coef: Floats,
        ahead: Floats,
        gradient: Floats,
        steps: Floats,
        l1: float,
        l2: float,
        momentum: float,
    ) -> None: ...

class LazyIterate(Iterate): ...

def epoch(
    rows: Rows,
    loss_kernel: LossKernel,
    y: Floats,
    samples: Floats,
    order: Indices,
    iterate: Iterate,
    theta: Floats,
    link: Floats,
    dual_free: bool,
    accuracy: float,
) -> float: ...
