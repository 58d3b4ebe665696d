from collections.abc import Callable

import numpy as np

from pdsolvers._kernels.losses import LossKernel
from pdsolvers._kernels.penalties import Blocks, Prox
from pdsolvers._kernels.rows import Rows
from pdsolvers._typing import Floats, Indices, MatrixLike

def shuffled(array: Indices, rng: np.random.Generator) -> Indices: ...
def random_subsets(pool: Indices, size: int, count: int, rng: np.random.Generator) -> Indices: ...
def sdca_epoch(
    rows: Rows,
    loss_kernel: LossKernel,
    y: Floats,
    weights: Floats,
    order: Indices,
    curvatures: Floats,
    steps: Floats,
    uniform: bool,
    coef: Floats,
    theta: Floats,
    link: Floats,
    activity: Floats,
    structure: Blocks | None,
    l1: Blocks | None,
    sweep_interval: int,
    accuracy: float,
) -> tuple[float, float, float, float]: ...
def extrapolate_duals(
    rows: Rows,
    loss_kernel: LossKernel,
    y: Floats,
    weights: Floats,
    moved: Indices,
    factor: float,
    theta: Floats,
    last: Floats,
    velocity: Floats,
    change: Floats,
) -> bool: ...
def dual_pass(
    rows: Rows,
    loss_kernel: LossKernel,
    y: Floats,
    weights: Floats,
    ahead: Floats,
    theta: Floats,
    link: Floats,
    q: float,
    dual_free: bool,
    accuracy: float,
    out: Floats,
    start: int,
    stop: int,
) -> None: ...

class AnchoredSteps:
    @property
    def count(self) -> int: ...
    def __init__(
        self,
        points: Floats,
        features: Floats,
        masses: Floats,
        inverse: Rows | None,
        prox: Prox | None,
    ) -> None: ...
    def begin(self) -> None: ...
    def finish(self, change: Floats) -> float: ...

class Iterate:
    def __init__(
        self,
        coef: Floats,
        ahead: Floats,
        gradient: Floats,
        steps: Floats,
        l1: float,
        l2: float,
        momentum: float,
        bounds: Floats | None = None,
    ) -> None: ...

class ProximalIterate(Iterate):
    def __init__(
        self,
        coef: Floats,
        ahead: Floats,
        gradient: Floats,
        steps: Floats,
        ridge: Floats,
        prox: Prox,
        momentum: float,
    ) -> None: ...

class LazyIterate(Iterate): ...

def spdc_epoch(
    rows: Rows,
    loss_kernel: LossKernel,
    y: Floats,
    samples: Floats,
    order: Indices,
    iterate: Iterate,
    theta: Floats,
    link: Floats,
    dual_free: bool,
    accuracy: float,
) -> float: ...

class ElasticNet:
    def __init__(
        self, rho: Floats, dual: Floats, l1_dual: Floats, l1: Floats, l2: Floats
    ) -> None: ...

class BoundedElasticNet(ElasticNet):
    def __init__(
        self,
        rho: Floats,
        dual: Floats,
        l1_dual: Floats,
        l1: Floats,
        l2: Floats,
        lower: Floats,
        upper: Floats,
    ) -> None: ...

class LinearisedStep(Blocks):
    def __init__(
        self, matrix: MatrixLike, conjugate: Prox, dual: Floats, rho: float, eta: float
    ) -> None: ...

def sdca_admm_epoch(
    rows: Rows,
    loss_kernel: LossKernel,
    y: Floats,
    samples: Floats,
    order: Indices,
    indptr: Indices,
    rho: Floats,
    coef: Floats,
    excess: Floats,
    theta: Floats,
    link: Floats,
    structure: Blocks | None,
    elastic_net: ElasticNet | None,
    inflation: float,
    relaxation: float,
    memory: float,
    accuracy: float,
    in_turn: bool,
) -> tuple[float, float]: ...

class Operator:
    def __init__(
        self, indptr: Indices, indices: Indices, values: Floats, conjugate: Prox, split: Floats
    ) -> None: ...

def asvrg_admm_iterate(
    rows: Rows,
    loss_kernel: LossKernel,
    order: Indices,
    batch_ends: Indices,
    position: int,
    momentum: float,
    samples: Floats,
    features: Floats,
    operator: Operator | None,
    l1_radii: Floats,
    l1_split: Floats | None,
    bounds: Floats | None,
) -> None: ...

class PrimalBlocks:
    def __init__(self, members: Indices, starts: Indices, ridge: Floats, prox: Prox) -> None: ...

class LinearDSPDC:
    def __init__(
        self,
        left: Rows | None,
        right: Rows | None,
        loss: LossKernel,
        y: Floats,
        weights: Floats,
        l1: float,
        l2: float,
        coef: Floats,
        theta: Floats,
        link: Floats,
        u: Floats,
        v: Floats,
        accuracy: float,
        blocks: PrimalBlocks | None,
    ) -> None: ...
    def iterate(
        self,
        samples: Indices,
        sample_starts: Indices,
        coordinates: Indices,
        coordinate_starts: Indices,
        inverse_sigma: Floats,
        steps: Floats,
        dual_lead: float,
        primal_lead: float,
        dual_change: Floats,
        primal_change: Floats,
        last_chosen: Indices,
    ) -> None: ...

class Gradient:
    def reset(self, x: Floats) -> None: ...
    def __call__(self, x: Floats) -> Floats: ...

class QuadraticGradient(Gradient):
    def __init__(self, matrix: Rows, linear: Floats) -> None: ...

class CallbackGradient(Gradient):
    def __init__(self, size: int, gradient: Callable[[Floats], Floats]) -> None: ...

class FactoredGradient(Gradient):
    def __init__(self, matrix: Rows, scales: Floats, images: Floats) -> None: ...

class Columns:
    def __init__(self, head: Rows, tail: Rows, indptr: Indices, width: int) -> None: ...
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

def rbpd_iterate(
    columns: Columns,
    f: Prox,
    g_conjugate: Prox,
    h: Gradient,
    schedule: Schedule,
    order: Indices,
    rates: Floats,
    majorants: Floats,
    primal: Floats,
    dual: Floats,
) -> None: ...
