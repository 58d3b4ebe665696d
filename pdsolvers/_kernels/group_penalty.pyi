from pdsolvers._kernels.proximal import Blocks, Elementwise, Prox
from pdsolvers._typing import Floats, Indices

class GroupBlocks(Blocks):
    def __init__(
        self,
        metric: Floats,
        dual: Floats,
        indptr: Indices,
        indices: Indices,
        radii: Floats,
        multipliers: Floats,
    ) -> None: ...

class GroupNorms(Prox):
    def __init__(
        self, separable: Elementwise, indptr: Indices, indices: Indices, radii: Floats
    ) -> None: ...

class Balls(Prox):
    def __init__(self, indptr: Indices, radii: Floats) -> None: ...

def group_line(
    indptr: Indices,
    radii: Floats,
    sharpness: Floats,
    argument: Floats,
    direction: Floats,
    step: float,
    dual: Floats,
    multipliers: Floats,
    diagonal: Floats,
    normals: Floats,
) -> tuple[float, float]: ...
def group_guess(
    indptr: Indices,
    radii: Floats,
    direction: Floats,
    dual: Floats,
    diagonal: Floats,
    normals: Floats,
    guess: Floats,
) -> None: ...
def soften_normals(
    indptr: Indices, radii: Floats, dual: Floats, guess: Floats, margin: float, normals: Floats
) -> None: ...
