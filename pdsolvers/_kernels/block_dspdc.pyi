from pdsolvers._kernels.losses import LossKernel
from pdsolvers._typing import Floats, Indices

class BlockRows: ...

class MatrixRows(BlockRows):
    def __init__(self, rows: Floats) -> None: ...

class TripletRows(BlockRows):
    def __init__(self, rows: Floats, triplets: Indices, own_block: Indices) -> None: ...
    def squared_norms(self, batch: Indices) -> Floats: ...

class BlockDSPDC:
    def __init__(
        self,
        rows: BlockRows,
        loss: LossKernel,
        y: Floats,
        l2: Floats,
        centre: Floats,
        blocks: Floats,
        theta: Floats,
        link: Floats,
        gradient: Floats,
    ) -> None: ...
    def iterate(
        self,
        samples: Indices,
        chosen: Indices,
        inverse_sigma: Floats,
        steps: Floats,
        extrapolation: float,
    ) -> None: ...
