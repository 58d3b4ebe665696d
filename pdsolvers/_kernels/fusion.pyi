from pdsolvers._typing import Floats, Indices, Mask

def fuse(
    w: Floats, ends: Indices, signs: Floats, tight: Mask, zero: Mask, masses: Floats
) -> None: ...
def spanning_forest(
    size: int, tails: Indices, heads: Indices, order: Indices
) -> tuple[Indices, Indices, Indices]: ...
def route(
    tails: Indices, heads: Indices, nodes: Indices, edges: Indices, supply: Floats, flows: Floats
) -> None: ...
