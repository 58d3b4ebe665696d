from pdsolvers._kernels.blocks import Blocks
from pdsolvers._typing import Floats, Indices

class LatentBlocks(Blocks):
    def __init__(
        self,
        steps: Floats,
        dual: Floats,
        indptr: Indices,
        indices: Indices,
        owners_indptr: Indices,
        owners: Indices,
        radii: Floats,
        multipliers: Floats,
    ) -> None: ...
    def coupling(self, weights: Floats) -> Floats: ...
    def project(self, coef: Floats) -> float: ...
    def gains(self) -> Floats: ...
