from pdsolvers._kernels.losses import LossKernel
from pdsolvers._typing import Floats, Indices

class Cone:
    def __init__(self, size: int) -> None: ...
    def project(self, blocks: Floats) -> None: ...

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

def select_nearest(
    products: Floats,
    query_norms: Floats,
    norms: Floats,
    own_row: Indices,
    labels: Indices,
    alike: Indices,
    unlike: Indices,
    n_distant: int,
    scratch: Floats,
) -> None: ...
def pair_distances(rows: Floats, mapped: Floats, pairs: Indices, out: Floats) -> None: ...
def add_laplacian_product(rows: Floats, pairs: Indices, weights: Floats, out: Floats) -> None: ...
def subtract_pairs(values: Floats, far: Indices, near: Indices) -> Floats: ...
def net_weights(weights: Floats, far: Indices, near: Indices, count: int) -> Floats: ...
