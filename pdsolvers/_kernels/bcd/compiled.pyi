from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pdsolvers._kernels.losses import LossKernel
from pdsolvers._typing import Floats, Indices, Mask

BLAS_SPEEDUP: int

class _Callbacks(Protocol):
    spread: float
    couples_samples: bool
    def value(self, z: Floats) -> float: ...
    def expand(self, z: Floats, caution: float, slopes: Floats, curvatures: Floats) -> None: ...
    def curve(self, change: Floats, out: Floats) -> None: ...

class Expansion:
    def __init__(
        self,
        loss: LossKernel | _Callbacks,
        y: Floats,
        weights: Floats,
        K: int,
        indptr: Indices,
        cells: Indices,
        radii: Floats,
        shared: bool,
        l1_factors: Floats,
        l2_factors: Floats,
        scales: Floats,
        lower: Floats,
        upper: Floats,
        w: Floats,
        check: Callable[[], None],
    ) -> None: ...
    def load(
        self,
        values: Floats,
        rows: NDArray[np.int32],
        starts: Indices,
        counts: Indices,
        indicators: Mask,
    ) -> None: ...
    @property
    def spent(self) -> int: ...

class Descent:
    def __init__(
        self, expansion: Expansion, history: Floats, constant: float, largest: int, longest: int
    ) -> None: ...
    def walk(
        self,
        blocks: Indices,
        variables: Indices,
        strengths: Floats,
        guides: Floats,
        resume: bool,
        tol: float,
        max_iter: int,
    ) -> tuple[Floats, Indices, Floats]: ...
    def scores_of(self, solutions: Floats) -> Floats: ...
    def sketch_once(self, direction: Floats) -> tuple[float, float | None]: ...
    def sweep_once(self, strengths: Sequence[float]) -> None: ...
