from pdsolvers._kernels.losses import LossKernel
from pdsolvers._kernels.rows import Rows
from pdsolvers._typing import Floats, Indices

class LinearDSPDC:
    def __init__(
        self,
        left: Rows | None,
        right: Rows | None,
        loss: LossKernel,
        y: Floats,
        weights: Floats,
        l1: float,
        l2: float,
        coef: Floats,
        theta: Floats,
        link: Floats,
        u: Floats,
        v: Floats,
    ) -> None: ...
    def iterate(
        self,
        samples: Indices,
        sample_starts: Indices,
        coordinates: Indices,
        coordinate_starts: Indices,
        inverse_sigma: Floats,
        steps: Floats,
        dual_lead: float,
        primal_lead: float,
        dual_change: Floats,
        primal_change: Floats,
        last_chosen: Indices,
    ) -> None: ...
