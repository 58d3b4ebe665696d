from pdsolvers._kernels.proximal import Blocks, Prox
from pdsolvers._typing import Floats, Indices

class L1Blocks(Blocks):
    def __init__(self, metric: Floats, dual: Floats, radii: Floats) -> None: ...

class RowBlocks(Blocks):
    def __init__(
        self,
        metric: Floats,
        dual: Floats,
        indptr: Indices,
        indices: Indices,
        values: Floats,
        radii: Floats,
        quadratic: Floats,
        row_steps: Floats,
    ) -> None: ...

class RowConjugate(Prox):
    def __init__(self, radii: Floats, quadratic: Floats) -> None: ...

def row_line(
    radii: Floats,
    quadratic: Floats,
    sharpness: Floats,
    argument: Floats,
    direction: Floats,
    step: float,
    dual: Floats,
) -> tuple[float, float]: ...
def row_move(
    radii: Floats,
    quadratic: Floats,
    sharpness: Floats,
    argument: Floats,
    direction: Floats,
    step: float,
    margin: float,
    guess: Floats,
    curvature: Floats,
) -> None: ...
