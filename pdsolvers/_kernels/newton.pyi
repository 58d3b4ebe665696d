from pdsolvers._kernels.losses import LossKernel
from pdsolvers._typing import Floats, Indices

def box_line(
    loss_kernel: LossKernel,
    y: Floats,
    weights: Floats,
    argument: Floats,
    direction: Floats,
    step: float,
    sharpness: float,
    start: int,
    stop: int,
) -> tuple[float, float]: ...
def box_move(
    loss_kernel: LossKernel,
    y: Floats,
    weights: Floats,
    argument: Floats,
    direction: Floats,
    step: float,
    sharpness: float,
    anchor: Floats,
    guess: Floats | None,
    theta: Floats,
    curvature: Floats,
    start: int,
    stop: int,
) -> tuple[float, float]: ...
def curved_line(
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
