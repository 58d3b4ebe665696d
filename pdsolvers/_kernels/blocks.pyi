from pdsolvers._typing import Floats, Indices

class Blocks:
    def __init__(self, steps: Floats, dual: Floats) -> None: ...
    def run(self, coef: Floats, sweeps: int = ...) -> float: ...

class L1Blocks(Blocks):
    def __init__(self, steps: Floats, dual: Floats, radii: Floats) -> None: ...

class RowBlocks(Blocks):
    def __init__(
        self,
        steps: Floats,
        dual: Floats,
        indptr: Indices,
        indices: Indices,
        values: Floats,
        radii: Floats,
        quadratic: Floats,
        row_steps: Floats,
    ) -> None: ...

class GroupBlocks(Blocks):
    def __init__(
        self,
        steps: Floats,
        dual: Floats,
        indptr: Indices,
        indices: Indices,
        radii: Floats,
        multipliers: Floats,
    ) -> None: ...
