from pdsolvers._typing import Floats, Indices

def block_fills(
    slopes: Floats,
    bounds: Indices,
    cells: Indices,
    radii: Floats,
    factors: Floats,
    l1: Floats,
    alpha: Floats,
) -> tuple[Floats, Floats]: ...
def share_out(
    indptr: Indices,
    indices: Indices,
    radii: Floats,
    groups: Indices,
    squares: Floats,
    weights: Floats,
    enough: float,
    max_sweeps: int,
) -> tuple[Floats, Floats]: ...
