from pdsolvers._kernels.losses import LossKernel
from pdsolvers._kernels.proximal import Blocks
from pdsolvers._kernels.rows import Rows
from pdsolvers._typing import Floats, Indices

def epoch(
    rows: Rows,
    loss_kernel: LossKernel,
    y: Floats,
    weights: Floats,
    order: Indices,
    curvatures: Floats,
    steps: Floats,
    uniform: bool,
    coef: Floats,
    theta: Floats,
    link: Floats,
    activity: Floats,
    structure: Blocks | None,
    l1: Blocks | None,
    sweep_interval: int,
    accuracy: float,
) -> tuple[float, float, float, float]: ...
