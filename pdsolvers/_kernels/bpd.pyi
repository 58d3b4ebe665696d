from pdsolvers._kernels.losses import LossKernel
from pdsolvers._kernels.rows import Rows
from pdsolvers._typing import Floats

def dual_pass(
    rows: Rows,
    loss_kernel: LossKernel,
    y: Floats,
    weights: Floats,
    ahead: Floats,
    theta: Floats,
    link: Floats,
    q: float,
    dual_free: bool,
    accuracy: float,
    out: Floats,
    start: int,
    stop: int,
) -> None: ...
