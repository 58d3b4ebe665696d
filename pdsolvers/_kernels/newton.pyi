from pdsolvers._kernels.losses import LossKernel
from pdsolvers._typing import Floats, Indices

def sample_terms(
    loss_kernel: LossKernel,
    sharpness: float,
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
def row_terms(
    radii: Floats,
    quadratic: Floats,
    sharpness: Floats,
    argument: Floats,
    direction: Floats,
    step: float,
    dual: Floats,
    curvature: Floats,
) -> tuple[float, float]: ...
def group_terms(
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
