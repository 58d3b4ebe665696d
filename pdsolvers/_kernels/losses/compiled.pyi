from enum import IntEnum

from pdsolvers._typing import Floats, Indices

class LossKind(IntEnum):
    BOX = 0
    LOGISTIC = 1
    SOFTMAX = 2
    POISSON = 3

class LossKernel:
    def __init__(
        self, kind: LossKind, mirrored: bool, gamma: float, low: float, high: float
    ) -> None: ...
    def value(self, y: Floats, weights: Floats, z: Floats) -> float: ...
    def conjugate(self, y: Floats, weights: Floats, theta: Floats, scale: float) -> float: ...
    def gradient(self, y: Floats, z: Floats) -> Floats: ...
    def project(self, y: Floats, theta: Floats) -> Floats: ...
    def link(self, y: Floats, theta: Floats) -> Floats: ...
    def imbalance(self, y: Floats, weights: Floats, theta: Floats) -> Floats: ...
    def affine_scaling(self, y: Floats, theta: Floats) -> Floats: ...
    def dual_steps(
        self, y: Floats, z: Floats, q: Floats, accuracy: float, theta: Floats, link: Floats
    ) -> None: ...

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
