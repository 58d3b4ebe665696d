from collections.abc import Callable

from pdsolvers._kernels.losses import LossKernel
from pdsolvers._typing import Floats, Indices

class Blocks:
    def __init__(self, metric: Floats, dual: Floats) -> None: ...
    def run(self, coef: Floats, sweeps: int = ...) -> float: ...
    def project(self, coef: Floats) -> float: ...

class Prox:
    size: int
    def __init__(self, size: int) -> None: ...
    def __call__(self, point: Floats, rates: Floats, t: float = 1) -> Floats: ...

class Elementwise(Prox):
    def __init__(self, table: Floats) -> None: ...

class LossConjugate(Prox):
    def __init__(
        self, loss_kernel: LossKernel, y: Floats, weights: Floats, theta: Floats, accuracy: float
    ) -> None: ...

class Stack(Prox):
    def __init__(self, head: Prox, tail: Prox) -> None: ...

class Conjugate(Prox):
    argument: Floats
    def __init__(self, function: Prox) -> None: ...

class Callback(Prox):
    def __init__(self, size: int, prox: Callable[[Floats, Floats, int], Floats]) -> None: ...

class L1Blocks(Blocks):
    def __init__(self, metric: Floats, dual: Floats, radii: Floats, *bounds: Floats) -> None: ...

class BothBlocks(Blocks):
    def __init__(self, first: Blocks, second: Blocks) -> None: ...

class RowGroupBlocks(Blocks):
    def __init__(
        self,
        metric: Floats,
        dual: Floats,
        indptr: Indices,
        indices: Indices,
        values: Floats,
        groups: Indices,
        radius: float,
        group_steps: Floats,
    ) -> None: ...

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

def block_dual_norms(
    slopes: Floats,
    indptr: Indices,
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
