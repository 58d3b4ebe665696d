from pdsolvers._kernels.losses import LossKernel
from pdsolvers._kernels.proximal import Blocks
from pdsolvers._kernels.rows import Rows
from pdsolvers._typing import Floats, Indices

class ElasticNet:
    def __init__(
        self, rho: Floats, dual: Floats, l1_dual: Floats, l1: float, l2: float
    ) -> None: ...

def epoch(
    rows: Rows,
    loss_kernel: LossKernel,
    y: Floats,
    samples: Floats,
    order: Indices,
    bounds: Indices,
    rho: Floats,
    coef: Floats,
    excess: Floats,
    theta: Floats,
    link: Floats,
    structure: Blocks | None,
    elastic_net: ElasticNet | None,
    inflation: float,
    relaxation: float,
    memory: float,
    accuracy: float,
) -> tuple[float, float]: ...
