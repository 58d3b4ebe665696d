from pdsolvers._kernels.proximal import Blocks
from pdsolvers._typing import Floats, Indices

class LatentBlocks(Blocks):
    def __init__(
        self,
        metric: Floats,
        dual: Floats,
        indptr: Indices,
        indices: Indices,
        owners_indptr: Indices,
        owners: Indices,
        radii: Floats,
        multipliers: Floats,
    ) -> None: ...
    def coupling(self, weights: Floats) -> Floats: ...
    def gains(self) -> Floats: ...
