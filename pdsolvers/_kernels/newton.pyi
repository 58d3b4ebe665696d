from pdsolvers._kernels.losses import LossKernel
from pdsolvers._typing import Floats, Indices

def box_line(
    loss_kernel: LossKernel,
    sharpness: float,
    y: Floats,
    weights: Floats,
    argument: Floats,
    direction: Floats,
    step: float,
    start: int,
    stop: int,
) -> tuple[float, float]: ...
def box_move(
    loss_kernel: LossKernel,
    sharpness: float,
    y: Floats,
    weights: Floats,
    argument: Floats,
    direction: Floats,
    step: float,
    anchor: Floats,
    guess: Floats | None,
    theta: Floats,
    curvature: Floats,
    start: int,
    stop: int,
) -> tuple[float, float]: ...
def logistic_line(
    loss_kernel: LossKernel,
    y: Floats,
    weights: Floats,
    argument: Floats,
    direction: Floats,
    step: float,
    theta: Floats,
    curvature: Floats,
    start: int,
    stop: int,
) -> tuple[float, float]: ...
def stale_rows(
    curvature: Floats, held: Floats, slack: float, negligible: float
) -> tuple[Indices, int]: ...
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
