from collections.abc import Callable

from pdsolvers._kernels.proximal import Prox
from pdsolvers._kernels.rows import Rows
from pdsolvers._typing import Floats, Indices

class Gradient:
    def __call__(self, x: Floats) -> Floats: ...

class QuadraticGradient(Gradient):
    def __init__(self, matrix: Rows, linear: Floats) -> None: ...

class CallbackGradient(Gradient):
    def __init__(self, size: int, gradient: Callable[[Floats], Floats]) -> None: ...

class Columns:
    def __init__(self, head: Rows, tail: Rows, bounds: Indices, width: int) -> None: ...
    def block_norms(
        self, rates: Floats, scales: Floats, vector: Floats, out: Floats, first: int, last: int
    ) -> None: ...

class Schedule:
    tau_0: float
    rho_0: float
    tau: float
    rho: float
    decay: float
    def __init__(self, tau: float, rho: float, pace: float, strongly_convex: bool) -> None: ...

def iterate(
    columns: Columns,
    f: Prox,
    g_conjugate: Prox,
    h: Gradient,
    schedule: Schedule,
    order: Indices,
    rates: Floats,
    bounds: Floats,
    primal: Floats,
    dual: Floats,
) -> None: ...
