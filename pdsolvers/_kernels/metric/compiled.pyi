from pdsolvers._kernels.losses import LossKernel
from pdsolvers._typing import Floats, Indices

class Cone:
    def __init__(self, sizes: Indices) -> None: ...
    def project(self, blocks: Floats) -> None: ...
    def eigenvalues(self, blocks: Floats, out: Floats) -> None: ...

class BlockRows:
    def gram_product(self, batch: Indices, steps: Floats, vector: Floats) -> Floats: ...

class MatrixRows(BlockRows):
    def __init__(self, rows: Floats) -> None: ...

class TripletRows(BlockRows):
    def __init__(
        self,
        shared: Floats,
        own: Floats,
        sizes: Indices,
        ends: Indices,
        near: Indices,
        far: Indices,
        row_indptr: Indices,
        pair_indptr: Indices,
    ) -> None: ...

class BlockDSPDC:
    def __init__(
        self,
        rows: BlockRows,
        loss: LossKernel,
        y: Floats,
        sizes: Indices,
        l2: Floats,
        centre: Floats,
        scales: Floats,
        blocks: Floats,
        theta: Floats,
        link: Floats,
        gradient: Floats,
        accuracy: float,
    ) -> None: ...
    def iterate(
        self,
        samples: Indices,
        indptr: Indices,
        groups: Indices,
        chosen: Indices,
        inverse_sigma: Floats,
        tau: float,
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
def pair_distances(rows: Floats, ends: Indices, metric: Floats, out: Floats) -> None: ...
def pair_scatter(rows: Floats, ends: Indices, weights: Floats, out: Floats) -> None: ...
def subtract_pairs(values: Floats, far: Indices, near: Indices) -> Floats: ...
def net_weights(weights: Floats, far: Indices, near: Indices, count: int) -> Floats: ...
