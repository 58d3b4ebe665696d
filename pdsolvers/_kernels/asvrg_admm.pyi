from pdsolvers._kernels.losses import LossKernel
from pdsolvers._kernels.proximal import Prox
from pdsolvers._kernels.rows import Rows
from pdsolvers._typing import Floats, Indices

class Operator:
    def __init__(
        self, indptr: Indices, indices: Indices, values: Floats, conjugate: Prox, split: Floats
    ) -> None: ...

def iterate(
    rows: Rows,
    loss_kernel: LossKernel,
    order: Indices,
    batch_ends: Indices,
    position: int,
    momentum: float,
    samples: Floats,
    features: Floats,
    operator: Operator | None,
    l1: float,
    l1_split: Floats,
) -> None: ...
