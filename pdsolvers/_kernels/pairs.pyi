from pdsolvers._typing import Floats, Indices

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
