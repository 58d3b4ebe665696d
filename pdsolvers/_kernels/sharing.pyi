from pdsolvers._typing import Floats, Indices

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
